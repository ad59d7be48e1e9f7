//! Layout 1's text sidecars: a header line, then rows of tab-separated fields.

use std::collections::BTreeMap;

use crate::parse::{Fault, damaged};
use crate::text;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Symbols,
    ConstantPointers,
    DynamicPointers,
}

impl Kind {
    pub fn from_suffix(suffix: &[u8]) -> Option<Self> {
        match suffix.strip_prefix(b".mlirbc.")? {
            b"sym" => Some(Self::Symbols),
            b"constptrmap" => Some(Self::ConstantPointers),
            b"dynptrmap" => Some(Self::DynamicPointers),
            _ => None,
        }
    }

    /// The header without its number, and the number that we know.
    fn header(self) -> (&'static str, u32) {
        match self {
            Self::Symbols => ("nautilus.mlirbc.sym.v", 2),
            Self::ConstantPointers => ("nautilus.mlirbc.constptr.v", 1),
            Self::DynamicPointers => ("nautilus.mlirbc.dynptr.v", 1),
        }
    }
}

#[derive(Debug)]
pub struct Sidecar<'a> {
    pub header: &'a str,
    kind: Kind,
    version: u32,
    body: &'a [u8],
}

#[derive(Debug, Default)]
pub struct Rows<'a> {
    pub count: usize,
    /// The executables and libraries that addresses are relative to, and whether each is needed.
    /// One with only named symbols is not, since those can be looked up by name.
    pub modules: BTreeMap<&'a [u8], bool>,
    /// The first line with an address that is in no module, and so means nothing to a new process.
    pub unrelocatable_line: Option<usize>,
}

impl<'a> Sidecar<'a> {
    pub fn parse(kind: Kind, bytes: &'a [u8]) -> Result<Self, Fault> {
        let (first, body) = bytes.split_at(memchr::memchr(b'\n', bytes).unwrap_or(bytes.len()));
        let (prefix, known) = kind.header();
        let parsed = str::from_utf8(first).ok().and_then(|header| {
            Some(Self { header, kind, version: header.strip_prefix(prefix)?.parse().ok()?, body })
        });
        parsed.map(Ok).unwrap_or_else(|| match first {
            _ if let Some(how) = crate::text::how_marked(first) => {
                damaged(format!("it was saved {how}"))
            }
            [.., b'\r'] => damaged("it was saved with CRLF line ends"),
            _ => damaged(format!("its first line is not '{prefix}{known}'")),
        })
    }

    pub fn is_outdated(&self) -> bool {
        self.version < self.kind.header().1
    }

    pub fn rows(&self) -> Result<Rows<'a>, Fault> {
        if self.version > self.kind.header().1 {
            return Err(Fault::Newer(format!("the header {}", self.header)));
        }
        let mut rows = Rows::default();
        let lines = (1..).zip(self.body.split(|&b| b == b'\n'));
        for (number, line) in lines.filter(|(_, line)| !line.is_empty()) {
            let fields: Vec<_> = line.splitn(5, |&b| b == b'\t').collect();
            let location = match (self.kind, &fields[..]) {
                (Kind::Symbols, [[_, ..], address, location @ ..]) if is_number(address) => {
                    Some(location)
                }
                (Kind::ConstantPointers, [pointer, _, _]) if is_number(pointer) => {
                    Some(&fields[1..])
                }
                (Kind::DynamicPointers, [pointer, [_, ..]]) if is_number(pointer) => Some(&[][..]),
                _ => None,
            };
            let is_nameless = self.kind != Kind::DynamicPointers && is_number(fields[0]);
            match location {
                Some([] | [b"-", b"-"]) if is_nameless => {
                    rows.unrelocatable_line.get_or_insert(number);
                }
                Some([] | [b"-", b"-"]) => {}
                Some([module @ [_, ..], offset]) if is_number(offset) => {
                    *rows.modules.entry(module).or_default() |= is_nameless;
                }
                _ => {
                    let line = text::bytes(&line[..line.len().min(400)]);
                    return damaged(format!(
                        "line {number} is no valid row: '{}'",
                        text::excerpt(&line)
                    ));
                }
            }
            rows.count += 1;
        }
        Ok(rows)
    }
}

fn is_number(field: &[u8]) -> bool {
    let digits = field.strip_prefix(b"0x").unwrap_or_default();
    (1..=16).contains(&digits.len()) && digits.iter().all(u8::is_ascii_hexdigit)
}
