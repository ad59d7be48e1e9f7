//! Reads a CSV file as people save it, on all cores.
//!
//! arrow-csv and csv parse on one core and need the types first. Here each core parses a stretch of
//! the file straight into the final columns, as the type that the first rows suggest, and notes
//! which types its values allow. A column that was guessed wrong is parsed once more.

mod assemble;
mod body;
mod dialect;
mod infer;
mod inflate;
mod load;
mod meaning;
mod number;
mod options;
mod pass;
mod quoting;
mod stretch;
mod suspicions;
mod tokens;

use std::path::Path;
use std::sync::atomic::AtomicBool;

use self::body::Body;
use self::dialect::Dialect;
use self::number::Reading;
pub use self::options::{CsvOptions, Quote, Ragged};
pub(crate) use self::suspicions::why_text;
use super::Sheet;
use crate::error::{Error, ErrorKind, Result};
use crate::key::ScanKey;
use crate::text;

/// Why a file was refused.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    kind: ErrorKind,
    /// The offset in the text, which gives the line.
    at: Option<usize>,
    cause: String,
}

impl Refusal {
    fn at(at: usize, cause: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, at: Some(at), cause: cause.into() }
    }

    fn of_file(kind: ErrorKind, cause: impl Into<String>) -> Self {
        Self { kind, at: None, cause: cause.into() }
    }
}

impl From<std::io::Error> for Refusal {
    fn from(cause: std::io::Error) -> Self {
        Self::of_file(ErrorKind::Io, crate::error::describe(&cause))
    }
}

/// Scans the state of the file that `key` names; `None` if the file changed before it was read.
pub(crate) fn read(
    path: &Path,
    key: &ScanKey,
    options: &CsvOptions,
    stop: &AtomicBool,
) -> Result<Option<Sheet>> {
    let Some(raw) = load::read_unchanged(path, key)? else { return Ok(None) };
    parse(raw.bytes(), options, &text::path(path), stop).map(Some)
}

pub(crate) fn parse(
    raw: &[u8],
    options: &CsvOptions,
    subject: &str,
    stop: &AtomicBool,
) -> Result<Sheet> {
    let refuse = |text: &[u8], Refusal { kind, at, cause }| {
        let line = at.map(|at| format!("line {}: ", tokens::line_at(text, at))).unwrap_or_default();
        Error::new(kind, "read", subject, line + &cause)
    };
    let inflated = inflate::inflate(raw, load::MAX_FILE_BYTES).map_err(|it| refuse(raw, it))?;
    let raw = inflated.as_deref().unwrap_or(raw);
    let text = load::decode(raw, options).map_err(|it| refuse(raw, it))?;
    match quoting::standardise(&text, options).map_err(|it| refuse(&text, it))? {
        None => parse_text(&text, options, stop).map_err(|it| refuse(&text, it)),
        Some(quoting::Standard { text, delimiter }) => {
            let options = CsvOptions { delimiter, ..options.clone() };
            parse_text(&text, &options, stop).map_err(|it| refuse(&text, it))
        }
    }
}

fn parse_text(text: &[u8], options: &CsvOptions, stop: &AtomicBool) -> Result<Sheet, Refusal> {
    let mut notices = Vec::new();
    let dialect = Dialect::sniff(text, options, &mut notices)?;
    let body = Body::new(text, &dialect, options, &mut notices, stop)?;
    let guessed = infer::guess(&body, &mut notices)?;
    let mut parsed = body.parse(&guessed.iter().copied().map(Some).collect::<Vec<_>>())?;
    let mut by_column = vec![Vec::new(); body.width()];
    let readings = infer::decide(&body, &guessed, &parsed, &mut by_column)?;
    let corrections: Vec<Option<Reading>> =
        readings.iter().zip(&guessed).map(|(r, guess)| (r != guess).then_some(*r)).collect();
    if corrections.iter().any(Option::is_some) {
        let again = body.parse(&corrections)?;
        for ((column, corrected), reading) in
            parsed.columns.iter_mut().zip(again.columns).zip(corrections)
        {
            if reading.is_some() {
                *column = corrected;
            }
        }
    }
    Ok(assemble::sheet(&body, &readings, parsed, notices, by_column))
}
