//! From a file to UTF-8 text. The file is read and not mapped: if another program truncated a
//! mapped file, SIGBUS would kill us.

use std::borrow::Cow;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use encoding_rs::Encoding;
use rayon::prelude::*;

use super::{CsvOptions, Refusal, tokens};
use crate::error::{Error, ErrorKind, Result};
use crate::fs::{check_size, open_path};
use crate::key::ScanKey;
use crate::query::scan::pages::Pages;

/// The whole file is in memory while it is parsed.
pub(super) const MAX_FILE_BYTES: u64 = 16 << 30;
const READ_BYTES: usize = 2 << 20;

/// `None` unless the file was in the state that `key` names all the while.
pub(super) fn read_unchanged(path: &Path, key: &ScanKey) -> Result<Option<Pages>> {
    let read = || {
        check_size(key.size, MAX_FILE_BYTES)?;
        let (file, _) = open_path(path)?;
        // The change time also gives away a writer that puts the modification time back.
        let changed = || file.metadata().map(|meta| (meta.ctime(), meta.ctime_nsec(), meta.len()));
        let (before, mut pages) = (changed()?, Pages::zeroed(key.size as usize)?);
        let chunks = pages.bytes_mut().par_chunks_mut(READ_BYTES).enumerate();
        chunks.try_for_each(|(at, chunk)| file.read_exact_at(chunk, (at * READ_BYTES) as u64))?;
        io::Result::Ok((changed()? == before).then_some(pages))
    };
    match read() {
        Ok(pages) => Ok(pages.filter(|_| ScanKey::of(path).is_ok_and(|now| now == *key))),
        Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Ok(None),
        Err(cause) => Err(Error::io("read", path, cause)),
    }
}

pub(super) fn decode<'a>(raw: &'a [u8], options: &CsvOptions) -> Result<Cow<'a, [u8]>, Refusal> {
    refuse_other_formats(raw)?;
    let label = options.encoding.as_deref().unwrap_or("utf-8");
    let encoding = Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        Refusal::of_file(ErrorKind::Invalid, format!("'{label}' is no known encoding"))
    })?;
    let (text, encoding, has_errors) = encoding.decode(raw);
    if has_errors {
        let at = text.find(char::REPLACEMENT_CHARACTER).unwrap_or(0);
        let (line, name) = (tokens::line_at(text.as_bytes(), at), encoding.name());
        let cause = format!(
            "line {line}: it is not valid {name}; mend it, or give --encoding, such as windows-1252"
        );
        return Err(Refusal::of_file(ErrorKind::Invalid, cause));
    }
    let text = match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.as_bytes()),
        Cow::Owned(text) => Cow::Owned(text.into_bytes()),
    };
    if text[..text.len().min(1 << 16)].contains(&0) {
        return Err(Refusal::of_file(
            ErrorKind::Invalid,
            "it holds NUL bytes, so it is no text; if it is UTF-16, give --encoding",
        ));
    }
    refuse_other_text(&text).map(|()| text)
}

fn refuse_other_text(text: &[u8]) -> Result<(), Refusal> {
    let start: Vec<_> = text
        .iter()
        .filter(|byte| !byte.is_ascii_whitespace())
        .take(9)
        .map(u8::to_ascii_lowercase)
        .collect();
    let cause = match start[..] {
        [b'{', b'"', ..] | [b'[', b'{' | b'[', ..] => "it is JSON, and only CSV can be read",
        [b'<', b'?' | b'!', ..] | [b'<', b'h', b't', b'm', b'l', ..] => {
            "it is HTML or XML, and only CSV can be read"
        }
        _ => return Ok(()),
    };
    Err(Refusal::of_file(ErrorKind::Unsupported, cause))
}

fn refuse_other_formats(raw: &[u8]) -> Result<(), Refusal> {
    let cause = match raw {
        [0x1f, 0x8b, ..]
        | [0xfd, b'7', b'z', b'X', b'Z', ..]
        | [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => {
            "it is compressed, and not just once with gzip or zstd; unpack it first"
        }
        _ if raw.get(257..262) == Some(b"ustar") && raw[..257].contains(&0) => {
            "it is a tar archive; unpack it first"
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is a workbook or a zip; save it as CSV first"
        }
        [b'P', b'A', b'R', b'1', 0x15, ..] => "it is Parquet, and only CSV can be read",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "it is UTF-32; save it as UTF-8",
        _ => return Ok(()),
    };
    Err(Refusal::of_file(ErrorKind::Unsupported, cause))
}
