//! MLIR bytecode: the header, the sections, and the tables that name dialects and operations.
//! The operations themselves are each dialect's business, and are not decoded.

use crate::parse::cursor::Cursor;
use crate::parse::{Fault, damaged};

pub const MAGIC: &[u8] = b"ML\xefR";
const NEWEST_VERSION: u64 = 6;
const PADDING: u8 = 0xcb;

/// The versions that added a dialect's version, the count of operation names, and properties.
const DIALECT_VERSIONS_SINCE: u64 = 1;
const OPERATION_COUNT_SINCE: u64 = 4;
const PROPERTIES_SINCE: u64 = 5;

/// Far above any real module, and low enough to bound what a few bytes can make us allocate.
const MAX_STRINGS: u64 = 1 << 22;
const MAX_DIALECTS: u64 = 4096;

const SECTIONS: [&str; 9] = [
    "strings",
    "dialects",
    "attributes",
    "attribute offsets",
    "operations",
    "resources",
    "resource offsets",
    "dialect versions",
    "properties",
];

#[derive(Debug)]
pub struct Header<'a> {
    pub version: u64,
    pub producer: &'a [u8],
    body: Cursor<'a>,
}

#[derive(Debug)]
pub struct Module<'a> {
    /// The name and length of each section.
    pub sections: Vec<(&'static str, usize)>,
    pub dialects: Vec<&'a [u8]>,
}

impl<'a> Header<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Fault> {
        let mut body = Cursor::new(bytes);
        if body.take(MAGIC.len() as u64)? != MAGIC {
            return damaged("it does not start like MLIR bytecode");
        }
        let (version, producer) = (varint(&mut body)?, body.until(0)?);
        // Zeroes after the magic would otherwise pass for a version from the far future.
        if version > 1000 || producer.len() > 1024 {
            return damaged("its header is garbled");
        }
        Ok(Self { version, producer, body })
    }

    pub fn module(mut self) -> Result<Module<'a>, Fault> {
        if self.version > NEWEST_VERSION {
            return Err(Fault::Newer(format!("MLIR bytecode version {}", self.version)));
        }
        let mut found = [None; SECTIONS.len()];
        while !self.body.rest().is_empty() {
            let (id, data) = section(&mut self.body)?;
            match found.get_mut(id) {
                Some(slot @ None) => *slot = Some(data),
                Some(_) => return damaged(format!("it has two sections of {}", SECTIONS[id])),
                None => return damaged(format!("it has a section with the unknown id {id}")),
            }
        }
        let required = |id: usize| {
            found[id].map_or_else(|| damaged(format!("it has no section of {}", SECTIONS[id])), Ok)
        };
        if required(4)?.first().is_none_or(|&first| first == 0) {
            return damaged("its operations are blank");
        }
        if self.version >= PROPERTIES_SINCE {
            required(8)?;
        }
        if found[5].is_some() || found[6].is_some() {
            required(5).and(required(6))?;
        }
        let strings = strings(required(0)?)?;
        let dialects = dialects(required(1)?, self.version, &strings)?;
        check_offsets(required(3)?, required(2)?.len(), dialects.len())?;
        let sections =
            SECTIONS.into_iter().zip(found).filter_map(|(name, data)| Some((name, data?.len())));
        Ok(Module { sections: sections.collect(), dialects })
    }
}

/// The first byte has as many trailing zero bits as there are further bytes.
fn varint(input: &mut Cursor) -> Result<u64, Fault> {
    let first = input.u8()?;
    if first == 0 {
        return input.u64();
    }
    let further = first.trailing_zeros() as usize;
    let mut whole = [first, 0, 0, 0, 0, 0, 0, 0];
    whole[1..=further].copy_from_slice(input.take(further as u64)?);
    Ok(u64::from_le_bytes(whole) >> (further + 1))
}

fn section<'a>(input: &mut Cursor<'a>) -> Result<(usize, &'a [u8]), Fault> {
    let (id, length) = (input.u8()?, varint(input)?);
    if id & 0x80 != 0 {
        let alignment = varint(input)?;
        if !alignment.is_power_of_two() {
            return damaged("a section's alignment is no power of two");
        }
        let padding = input.take((input.position() as u64).wrapping_neg() % alignment)?;
        if padding.iter().any(|&byte| byte != PADDING) {
            return damaged("a section's padding is garbled");
        }
    }
    Ok((usize::from(id & 0x7f), input.take(length)?))
}

fn count(input: &mut Cursor, limit: u64, what: &str) -> Result<u64, Fault> {
    match varint(input)? {
        count if count > input.rest().len() as u64 => {
            damaged(format!("it has fewer {what} than it says"))
        }
        count if count > limit => {
            Err(Fault::Limit(format!("it has more than the limit of {limit} {what}")))
        }
        count => Ok(count),
    }
}

/// A count, the lengths from last to first, then the strings, each ended by a NUL.
fn strings(section: &[u8]) -> Result<Vec<&[u8]>, Fault> {
    let mut input = Cursor::new(section);
    let count = count(&mut input, MAX_STRINGS, "strings")?;
    let lengths = (0..count).map(|_| varint(&mut input)).collect::<Result<Vec<_>, _>>()?;
    let string = |&length: &u64| match input.take(length)? {
        [text @ .., 0] => Ok(text),
        _ => damaged("a string does not end where its length says"),
    };
    let strings = lengths.iter().rev().map(string).collect::<Result<_, _>>()?;
    input.finish("the section of strings")?;
    Ok(strings)
}

fn dialects<'a>(
    section: &[u8],
    version: u64,
    strings: &[&'a [u8]],
) -> Result<Vec<&'a [u8]>, Fault> {
    let mut input = Cursor::new(section);
    let name = |number: u64| match usize::try_from(number).ok().and_then(|at| strings.get(at)) {
        Some(name) if (1..=1024).contains(&name.len()) && !name.contains(&0) => Ok(*name),
        _ => damaged("a dialect or operation has no valid name"),
    };
    let mut dialects = Vec::new();
    for _ in 0..count(&mut input, MAX_DIALECTS, "dialects")? {
        let (flagged, flag_bits) =
            (varint(&mut input)?, u64::from(version >= DIALECT_VERSIONS_SINCE));
        dialects.push(name(flagged >> flag_bits)?);
        if flagged & flag_bits != 0 {
            self::section(&mut input)?;
        }
    }
    if version >= OPERATION_COUNT_SINCE {
        varint(&mut input)?;
    }
    each_by_dialect(input, dialects.len(), |flagged| {
        name(flagged >> u64::from(version >= PROPERTIES_SINCE)).map(drop)
    })?;
    Ok(dialects)
}

/// The sizes of all attributes and types must add up to their section.
fn check_offsets(section: &[u8], data_bytes: usize, dialects: usize) -> Result<(), Fault> {
    let mut input = Cursor::new(section);
    let declared = u128::from(varint(&mut input)?) + u128::from(varint(&mut input)?);
    let (mut count, mut bytes) = (0, 0);
    each_by_dialect(input, dialects, |flagged| {
        (count, bytes) = (count + 1, bytes + u128::from(flagged >> 1));
        Ok(())
    })?;
    if (count, bytes) != (declared, data_bytes as u128) {
        return damaged("its attributes and their offsets disagree");
    }
    Ok(())
}

/// Reads groups of a dialect's number, a count, and that many numbers.
fn each_by_dialect(
    mut input: Cursor,
    dialects: usize,
    mut each: impl FnMut(u64) -> Result<(), Fault>,
) -> Result<(), Fault> {
    while !input.rest().is_empty() {
        if varint(&mut input)? >= dialects as u64 {
            return damaged("it refers to a dialect that it does not name");
        }
        for _ in 0..varint(&mut input)? {
            each(varint(&mut input)?)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_of_each_width() {
        for (bytes, value) in [
            (&b"\x0d"[..], 6),
            (b"\x02\x02", 128),
            (b"\x80\xff\xff\xff\xff\xff\xff\xff", (1 << 56) - 1),
            (b"\0\xff\xff\xff\xff\xff\xff\xff\xff", u64::MAX),
        ] {
            assert_eq!(varint(&mut Cursor::new(bytes)), Ok(value));
        }
    }
}
