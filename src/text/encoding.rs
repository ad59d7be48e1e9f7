//! Turns the bytes of a user's file into text.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

/// Reads UTF-8, or what a byte-order mark names. An error is its cause.
///
/// ```
/// assert_eq!(cachectl::text::decode(b"\xff\xfeo\0k\0").unwrap(), "ok");
/// assert!(cachectl::text::decode(b"caf\xe9").unwrap_err().contains("line 1"));
/// ```
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    let (text, encoding, has_errors) = UTF_8.decode(bytes);
    // UTF-16 with no mark is valid UTF-8, but full of NULs.
    match text.find(|c| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER)) {
        Some(at) => {
            let line = 1 + text[..at].matches('\n').count();
            Err(format!("line {line} is no text in {}; save it as UTF-8", encoding.name()))
        }
        None => Ok(text),
    }
}

/// Completes "it was saved", for a file whose reader knows no byte-order mark.
pub(crate) fn how_marked(bytes: &[u8]) -> Option<&'static str> {
    let (encoding, _) = Encoding::for_bom(bytes)?;
    Some(if encoding == UTF_8 { "with a byte-order mark" } else { "as UTF-16" })
}
