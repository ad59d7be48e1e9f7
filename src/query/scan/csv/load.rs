//! From a file to UTF-8 text. The file is read and not mapped: if another program truncated a
//! mapped file, SIGBUS would kill us.

use std::borrow::Cow;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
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

pub(super) fn decode<'a>(
    raw: &'a [u8],
    options: &CsvOptions,
    notices: &mut Vec<String>,
) -> Result<Cow<'a, [u8]>, Refusal> {
    refuse_other_formats(raw)?;
    let (encoding, start) = match (Encoding::for_bom(raw), &options.encoding) {
        (Some(marked), _) => marked,
        (None, Some(label)) => {
            let unknown =
                || Refusal::of_file(ErrorKind::Invalid, format!("'{label}' is no known encoding"));
            (Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)?, 0)
        }
        (None, None) => (guess_utf16(raw).unwrap_or(UTF_8), 0),
    };
    let body = &raw[start..];
    let text = if encoding != UTF_8 {
        transcode(body, encoding)?.into()
    } else if let Some(invalid) = first_invalid_utf8(body) {
        // Valid UTF-8 beyond ASCII hardly ever arises by chance, so such a file is mixed or damaged.
        let has_utf8 = body.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
        if has_utf8 || start > 0 || options.encoding.is_some() {
            let cause = match start == 0 && is_another_script(body) {
                true => {
                    "it is not UTF-8, but seems to be in an encoding such as GBK, Shift_JIS or Windows-1251; give --encoding"
                }
                false if start > 0 => "it has UTF-8's byte-order mark, but is not UTF-8; mend it",
                false => {
                    "it is not UTF-8, though other parts of the file are; mend it, or give --encoding"
                }
            };
            return Err(Refusal::at(start + invalid, cause));
        }
        let line = tokens::line_at(body, invalid);
        let doubt = if is_another_script(body) {
            ", though it looks more like GBK or Windows-1251"
        } else {
            ""
        };
        notices.push(format!("line {line} is not UTF-8, so the file was read as Windows-1252{doubt}; --encoding chooses another"));
        transcode(body, WINDOWS_1252)?.into()
    } else {
        Cow::Borrowed(body)
    };
    if text[..text.len().min(1 << 16)].contains(&0) {
        return Err(Refusal::of_file(
            ErrorKind::Invalid,
            "it holds NUL bytes, so it is no text; if it is UTF-16, give --encoding",
        ));
    }
    refuse_other_text(&text).map(|()| text)
}

/// Western text has its accented letters singly, and UTF-8 with some damage is mostly valid.
fn is_another_script(text: &[u8]) -> bool {
    let runs = text[..text.len().min(1 << 20)].split(u8::is_ascii).filter(|run| !run.is_empty());
    let (foreign, other): (Vec<_>, Vec<_>) =
        runs.partition(|run| run.len() > 2 && str::from_utf8(run).is_err());
    foreign.len() > other.len()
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

/// Delimiters and line ends are ASCII, so UTF-16 has zeroes at every other byte, and hardly elsewhere.
fn guess_utf16(raw: &[u8]) -> Option<&'static Encoding> {
    let head = &raw[..raw.len().min(4096)];
    let [even, odd] =
        [0, 1].map(|start| head.iter().skip(start).step_by(2).filter(|&&byte| byte == 0).count());
    // Other scripts in UTF-16 give bytes that are not printable. Without those, it would be all ASCII.
    let is_printable = |byte: &u8| matches!(byte, 0 | b'\t' | b'\n' | b'\r' | b' '..=b'~');
    let least = head.len() / if head.iter().all(is_printable) { 3 } else { 16 };
    let is_typical = |many: usize, few: usize| many > least && few <= many / 8;
    is_typical(odd, even).then_some(UTF_16LE).or(is_typical(even, odd).then_some(UTF_16BE))
}

fn first_invalid_utf8(bytes: &[u8]) -> Option<usize> {
    let ascii =
        bytes.par_chunks(READ_BYTES).position_first(|chunk| !chunk.is_ascii())? * READ_BYTES;
    Some(ascii + Encoding::utf8_valid_up_to(&bytes[ascii..])).filter(|&valid| valid < bytes.len())
}

fn transcode(bytes: &[u8], encoding: &'static Encoding) -> Result<Vec<u8>, Refusal> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    let room =
        decoder.max_utf8_buffer_length_without_replacement(bytes.len()).unwrap_or(usize::MAX);
    text.try_reserve_exact(room).map_err(io::Error::from)?;
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text.into_bytes()),
        _ => {
            let (line, name) = (tokens::line_at(text.as_bytes(), text.len()), encoding.name());
            Err(Refusal::of_file(
                ErrorKind::Invalid,
                format!("line {line}: it is not valid {name}; mend it, or give --encoding"),
            ))
        }
    }
}
