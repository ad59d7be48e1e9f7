//! Looks up strings in a protocol buffer whose schema we do not have, as the crates would need.

use super::cursor::Cursor;

/// The bytes at a path of field numbers; `None` if there are none, or this is no protocol buffer.
pub fn field<'a>(message: &'a [u8], path: &[u64]) -> Option<&'a [u8]> {
    let Some((&wanted, rest)) = path.split_first() else { return Some(message) };
    let mut input = Cursor::new(message);
    loop {
        let tag = varint(&mut input)?;
        let length = match tag & 7 {
            0 => varint(&mut input).map(|_| 0)?,
            1 => 8,
            2 => varint(&mut input)?,
            5 => 4,
            _ => return None,
        };
        // What is wanted may lie in the part of a field that was read.
        if tag == wanted << 3 | 2 {
            let value =
                input.take(length).unwrap_or(if rest.is_empty() { &[] } else { input.rest() });
            return field(value, rest).filter(|value| !value.is_empty());
        }
        input.take(length).ok()?;
    }
}

pub fn varint(input: &mut Cursor) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = input.u8().ok()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}
