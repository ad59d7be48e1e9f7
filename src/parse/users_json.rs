//! JSON files as people save them: with a byte-order mark, or as UTF-16.

use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::fs::check_size;
use crate::text;

const MAX_JSON_BYTES: u64 = 64 << 20;

/// Reads a text file, or a pipe.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    read_text_up_to(path, MAX_JSON_BYTES)
}

pub(crate) fn read_text_up_to(path: &Path, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| check_size(file.metadata()?.len(), limit).map(|()| file))
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .and_then(|length| check_size(length as u64, limit))
        .map_err(|cause| Error::io("read", path, cause))?;
    decode(bytes).map_err(|cause| Error::invalid("read", text::path(path), cause))
}

fn decode(bytes: Vec<u8>) -> Result<String, String> {
    // JSON starts with an ASCII character, which gives UTF-16 away even with no mark.
    let unit = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err("it is UTF-32, or no text at all; save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, ..] => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes).map_err(|error| {
                let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                let line = 1 + memchr::memchr_iter(b'\n', valid).count();
                format!("line {line} is not UTF-8; save the file as UTF-8")
            });
        }
    };
    let (units, odd_byte) = bytes.as_chunks();
    let text = char::decode_utf16(units.iter().map(|&pair| unit(pair))).collect::<Result<_, _>>();
    text.ok().filter(|_| odd_byte.is_empty()).ok_or_else(|| "it is damaged UTF-16".into())
}

/// `subject` names the text in an error.
pub(crate) fn parse<T: DeserializeOwned>(text: &str, subject: &str) -> Result<T> {
    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str(text).map_err(|cause| match text.trim() {
        "" => Error::invalid("read", subject, "it is empty"),
        _ if cause.is_data() => Error::invalid("read", subject, cause),
        _ => Error::invalid("read", subject, format_args!("it is not valid JSON: {cause}")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_encoding_gives_the_same_value() {
        for text in ["[\"é😀\"]\r\n", "\u{feff}[\"é😀\"]"] {
            let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
            for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(parse::<Vec<String>>(&decode(bytes).unwrap(), "it").unwrap(), ["é😀"]);
            }
        }
        assert!(decode(b"[\n\"caf\xe9\"]".into()).unwrap_err().starts_with("line 2 is not UTF-8"));
    }
}
