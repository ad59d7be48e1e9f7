//! The annotated listing in a data file, which quotes each source line as it was compiled. It is
//! the only trace of old code behind a fresh index.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::source::SourceText;
use crate::parse::pickle;

static LINE: LazyLock<Finder> = LazyLock::new(|| Finder::new("# --- LINE "));
static GLOBAL: LazyLock<Finder> = LazyLock::new(|| Finder::new(" = global("));
static LIFTED: LazyLock<Finder> =
    LazyLock::new(|| Finder::new("\n# The function contains lifted loops\n"));

#[derive(Debug)]
pub struct Listing<'a> {
    /// The source's path, as raw pickle text.
    path: &'a [u8],
    first_line: usize,
    /// The function's lines, less their common indentation and trailing space.
    lines: Vec<&'a str>,
    /// All after the first line.
    body: &'a str,
}

impl<'a> Listing<'a> {
    /// `None` where Numba could not see the source.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let text = text.strip_prefix(b"# File: ")?;
        let (path, body) = text.split_at(memchr::memchr(b'\n', text)?);
        let mut listing = Self { path, first_line: 0, lines: Vec::new(), body: "" };
        if let Ok(body) = str::from_utf8(body) {
            listing.body = body;
            listing.read_lines(body);
        }
        Some(listing)
    }

    /// Each block is a marker line, annotations, a blank line, the source line and a blank line.
    /// A marker ends in a space and a quoted line never does, so source cannot pass for one.
    fn read_lines(&mut self, body: &'a str) {
        let body = &body[..LIFTED.find(body.as_bytes()).unwrap_or(body.len())];
        let quoted_before = |end: usize| {
            let block = body[..end].trim_end_matches(' ').strip_suffix('\n')?;
            let block = block.strip_suffix('\n').unwrap_or(block);
            Some(&block[memchr::memrchr(b'\n', block.as_bytes())? + 1..])
        };
        let mut expected = None;
        for at in LINE.find_iter(body.as_bytes()) {
            let tail = &body[at + LINE.needle().len()..];
            let (digits, tail) = tail.split_at(tail.bytes().take_while(u8::is_ascii_digit).count());
            let Ok(number) = digits.parse::<u32>().map(|number| number as usize) else { continue };
            if !tail.starts_with(" --- \n") || expected.is_some_and(|next| next != number) {
                continue;
            }
            match expected {
                None => self.first_line = number,
                Some(_) => match quoted_before(at) {
                    Some(line) => self.lines.push(line),
                    None => continue,
                },
            }
            expected = Some(number + 1);
        }
        if expected.is_some() {
            self.lines.extend(quoted_before(body.len()));
        }
    }

    pub fn source(&self) -> PathBuf {
        OsString::from_vec(pickle::file_name(self.path)).into()
    }

    /// Each global name that the function reads, with the name and path of a module that it is.
    pub fn globals(&self) -> impl Iterator<Item = (&'a str, Option<(&'a str, &'a str)>)> {
        let body = self.body;
        GLOBAL.find_iter(body.as_bytes()).filter_map(move |at| {
            let line = &body[at + GLOBAL.needle().len()..body.floor_char_boundary(at + 4096)];
            let line = &line[..memchr::memchr(b'\n', line.as_bytes()).unwrap_or(line.len())];
            let (name, value) = line.split_once(':')?;
            let module = || {
                let (module, rest) = value.strip_prefix(" <module '")?.split_once('\'')?;
                let rest = rest.strip_prefix(" from '")?;
                let end = rest.as_bytes().windows(2).position(|pair| pair == b"'>")?;
                Some((module, &rest[..end]))
            };
            Some((name, module()))
        })
    }

    /// Whether it quotes the function at this line. With `functools.wraps` it quotes the wrapped
    /// one instead, maybe from another file, and proves nothing.
    pub fn starts_at(&self, line: Option<usize>) -> bool {
        line == Some(self.first_line)
    }

    /// The number of the first line of `source` that is not what was compiled.
    pub fn first_difference(&self, source: &SourceText) -> Option<usize> {
        let mut margin = None;
        for (number, quoted) in (self.first_line..).zip(&self.lines) {
            let Some(actual) = source.line(number) else { return Some(number) };
            // Numba splits lines at these too, so from here on its numbers are off.
            let is_plain = actual.bytes().fold(true, |all, byte| all & matches!(byte, b' '..=b'~'));
            if !is_plain
                && actual.contains([
                    '\x0b', '\x0c', '\x1c', '\x1d', '\x1e', '\u{85}', '\u{2028}', '\u{2029}',
                ])
            {
                return None;
            }
            let actual = actual.trim_end();
            let undecodable = !source.is_utf8() && !actual.is_ascii();
            if undecodable || (actual.is_empty() && quoted.is_empty()) {
                continue;
            }
            let indent = actual.strip_suffix(quoted).filter(|indent| indent.trim().is_empty());
            if indent.is_none_or(|indent| *margin.get_or_insert(indent) != indent) {
                return Some(number);
            }
        }
        self.added_line(source)
    }

    /// A statement after the quoted lines that is still indented into the function.
    fn added_line(&self, source: &SourceText) -> Option<usize> {
        let indent = |line: &str| line.len() - line.trim_start_matches([' ', '\t']).len();
        let is_def = |line: &&str| line.trim_start().starts_with("def ");
        let start = self.lines.first()?.trim_start();
        if !(start.starts_with('@') || is_def(&start)) {
            return None;
        }
        let def = source.line(self.first_line + self.lines.iter().position(is_def)?)?;
        let (number, next) = (self.first_line + self.lines.len()..)
            .map_while(|number| Some((number, source.line(number)?)))
            .find(|(_, line)| !line.trim().is_empty() && !line.trim_start().starts_with('#'))?;
        (indent(next) > indent(def)).then_some(number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LISTING: &str = "# File: /k.py\n# --- LINE 2 --- \n# label 0\n\ndef f(a):\n\n\
        # --- LINE 3 --- \n\n\n\n    # --- LINE 4 --- \n    #   del a\n\n    g('é')\n\n";

    fn difference(source: &[u8]) -> Option<usize> {
        Listing::parse(LISTING.as_bytes()).unwrap().first_difference(&SourceText::new(source))
    }

    #[test]
    fn the_same_code_matches_however_it_is_saved() {
        for source in [
            "\ndef f(a):\n\n    g('é')\nx = 1\n",
            "\u{feff}\r\ndef f(a):  \r\n  \r\n    g('é')",
            "\rdef f(a):\r\r    g('é')\r",
            "if x:\n    def f(a):\n\n        g('é')\n           # comment\n    y = 1\n",
        ] {
            assert_eq!(difference(source.as_bytes()), None, "{source:?}");
        }
        assert_eq!(difference(b"# coding: latin-1\ndef f(a):\n\n    g('\xe9')\n"), None);
    }

    #[test]
    fn an_edit_is_found_at_its_line() {
        for (source, line) in [
            ("\ndef f(a):\n\n    g('e')\n", 4),
            ("\ndef f(a):\n\n        g('é')\n", 4),
            ("\ndef f(a):\n    h()\n    g('é')\n", 3),
            ("\ndef f(a):\n\n    g('é')\n\n    h()\n", 6),
            ("\ndef f(a):", 3),
        ] {
            assert_eq!(difference(source.as_bytes()), Some(line), "{source:?}");
        }
    }
}
