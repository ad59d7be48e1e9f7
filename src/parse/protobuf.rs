//! Looks up values in a protocol buffer whose schema we do not have, as the crates would need.

use super::cursor::Cursor;

enum Value<'a> {
    Number(u64),
    Bytes(&'a [u8]),
    /// The part of a field that is there, if the message was not read to its end.
    CutBytes(&'a [u8]),
    Other,
}

/// Each field with its number, up to the end or to what is no protocol buffer.
fn fields(message: &[u8]) -> impl Iterator<Item = (u64, Value<'_>)> {
    let mut input = Some(Cursor::new(message));
    std::iter::from_fn(move || {
        let cursor = input.as_mut()?;
        let tag = varint(cursor)?;
        let value = match tag & 7 {
            0 => Value::Number(varint(cursor)?),
            1 => cursor.take(8).map(|_| Value::Other).ok()?,
            2 => match varint(cursor).map(|length| cursor.take(length))? {
                Ok(bytes) => Value::Bytes(bytes),
                Err(_) => Value::CutBytes(input.take()?.rest()),
            },
            5 => cursor.take(4).map(|_| Value::Other).ok()?,
            _ => return None,
        };
        Some((tag >> 3, value))
    })
}

/// The bytes at a path of field numbers; `None` if there are none, or this is no protocol buffer.
pub fn field<'a>(message: &'a [u8], path: &[u64]) -> Option<&'a [u8]> {
    let Some((&wanted, rest)) = path.split_first() else { return Some(message) };
    let value = fields(message).find_map(|field| match field {
        (number, Value::Bytes(bytes)) if number == wanted => Some(bytes),
        // What is wanted may lie in the part that was read.
        (number, Value::CutBytes(start)) if number == wanted && !rest.is_empty() => Some(start),
        _ => None,
    });
    field(value?, rest).filter(|value| !value.is_empty())
}

/// The bytes of each field that has this number.
pub fn repeated(message: &[u8], wanted: u64) -> impl Iterator<Item = &[u8]> {
    fields(message).filter_map(move |field| match field {
        (number, Value::Bytes(bytes)) if number == wanted => Some(bytes),
        _ => None,
    })
}

pub fn number(message: &[u8], wanted: u64) -> Option<u64> {
    fields(message).find_map(|field| match field {
        (number, Value::Number(value)) if number == wanted => Some(value),
        _ => None,
    })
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
