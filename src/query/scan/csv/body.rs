//! The rows below the header: where their stretches start, and how they split into fields.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::dialect::Dialect;
use super::number::{self, ANY, Traits};
use super::tokens::{Span, Tokenizer};
use super::{CsvOptions, Ragged, Refusal};
use crate::error::ErrorKind;

const BLOCK_FIELDS: usize = 2048;

/// Row numbers are 32 bits, and a GPU's exact sums need one bit to spare.
const MAX_ROWS: usize = i32::MAX as usize;

/// Filling short rows with nulls must not turn a small file into a huge table.
const MAX_CELLS_PER_BYTE: usize = 64;

/// The rows of a file.
pub(super) struct Body<'a> {
    pub text: &'a [u8],
    pub dialect: &'a Dialect,
    pub options: &'a CsvOptions,
    /// The bytes of each stretch, and the most rows that can start there.
    pub stretches: Vec<(Range<usize>, usize)>,
    stop: &'a AtomicBool,
}

impl<'a> Body<'a> {
    pub fn new(
        text: &'a [u8],
        dialect: &'a Dialect,
        options: &'a CsvOptions,
        notices: &mut Vec<String>,
        stop: &'a AtomicBool,
    ) -> Result<Self, Refusal> {
        let text = without_padding_rows(text, dialect, notices);
        let length = (text.len() / (8 * rayon::current_num_threads()))
            .clamp(if cfg!(any(test, fuzzing)) { 8 } else { 64 << 10 }, 32 << 20);
        let next_start = |&start: &usize| {
            let line_end =
                memchr::memchr(dialect.newline, text.get(start + length..).unwrap_or_default());
            (start < text.len()).then(|| line_end.map_or(text.len(), |at| start + length + at + 1))
        };
        let starts: Vec<_> = std::iter::successors(Some(dialect.body), next_start).collect();
        let width = dialect.names.len();
        let stretches: Vec<_> = (starts.par_windows(2))
            .map(|pair| {
                let bytes = &text[pair[0]..pair[1]];
                let lines =
                    memchr::memchr_iter(dialect.newline, &bytes[..bytes.len() - 1]).count() + 1;
                (
                    pair[0]..pair[1],
                    if options.ragged == Ragged::Fit {
                        lines
                    } else {
                        lines.min(bytes.len() / width + 1)
                    },
                )
            })
            .collect();
        let rows: usize = stretches.iter().map(|(_, rows)| rows).sum();
        if rows > MAX_ROWS {
            return Err(Refusal::of_file(
                ErrorKind::Limit,
                format!("it has more than the limit of {MAX_ROWS} lines"),
            ));
        }
        if rows * width > MAX_CELLS_PER_BYTE * text.len() + (1 << 20) {
            let cause = format!(
                "filling its short rows would make more than the limit of {MAX_CELLS_PER_BYTE} cells for each byte"
            );
            return Err(Refusal::of_file(ErrorKind::Limit, cause));
        }
        Ok(Self { text, dialect, options, stretches, stop })
    }

    pub fn width(&self) -> usize {
        self.dialect.names.len()
    }

    pub fn tokenizer(&self, start: usize) -> Tokenizer<'a> {
        Tokenizer::new(self.text, self.dialect.delimiter, self.dialect.newline, start)
    }

    #[inline]
    pub fn is_null(&self, value: &[u8]) -> bool {
        value.is_empty() || self.options.nulls.iter().any(|null| null.as_bytes() == value)
    }

    pub fn is_null_among_numbers(&self, value: &[u8]) -> bool {
        self.is_null(value) || number::is_missing(value)
    }

    pub fn traits(&self, value: &[u8]) -> Traits {
        if self.is_null_among_numbers(value) { ANY } else { number::traits(value) }
    }
}

/// Replaces `fields` with those of the next rows that start before `end`.
pub(super) fn fill_block(
    body: &Body,
    tokenizer: &mut Tokenizer,
    end: usize,
    fields: &mut Vec<Span>,
    ragged_rows: &mut usize,
) -> Result<(), Refusal> {
    let width = body.width();
    fields.clear();
    if body.stop.load(Ordering::Relaxed) {
        return Err(Refusal::of_file(ErrorKind::Interrupted, "it was stopped"));
    }
    while tokenizer.position < end && fields.len() < BLOCK_FIELDS.max(16 * width) {
        let (start, before) = (tokenizer.position, fields.len());
        let found = tokenizer.record(fields, width)?;
        // With one column, a blank line is how a null is written.
        if (found, width) == (0, 1) {
            fields.push(Span::default());
        }
        if found == width || found == 0 {
            continue;
        }
        let line = body.text[start..tokenizer.position].trim_ascii_start();
        let last = line
            .iter()
            .rfind(|&&byte| byte == body.dialect.delimiter || !byte.is_ascii_whitespace());
        if body.dialect.ends_rows_with_delimiter
            && found == width + 1
            && last == Some(&body.dialect.delimiter)
        {
            continue;
        }
        *ragged_rows += 1;
        match body.options.ragged {
            Ragged::Fit => fields.resize(before + width, Span::default()),
            Ragged::Skip => fields.truncate(before),
            Ragged::Error => return Err(ragged(body, start, found)),
        }
    }
    Ok(())
}

#[cold]
fn ragged(body: &Body, start: usize, found: usize) -> Refusal {
    let (width, delimiter) = (body.width(), body.dialect.delimiter.escape_ascii());
    let fields = if found == 1 { "field" } else { "fields" };
    let advice = match body.text[start] {
        b'#' => "if it is a comment, give --comment '#'",
        _ => "give --ragged fit or --ragged skip, or else --delimiter, --quote or --skip",
    };
    let cause = format!(
        "it has {found} {fields} and the header has {width}, split at '{delimiter}'; {advice}"
    );
    Refusal::at(start, cause)
}

/// Spreadsheets write rows of bare delimiters for formatted cells below the data, and DOS ends a
/// file with Ctrl-Z.
fn without_padding_rows<'a>(
    text: &'a [u8],
    dialect: &Dialect,
    notices: &mut Vec<String>,
) -> &'a [u8] {
    let is_padding =
        |byte: &u8| *byte == dialect.delimiter || *byte == 0x1a || byte.is_ascii_whitespace();
    let last = text.iter().rposition(|byte| !is_padding(byte)).unwrap_or(0);
    let end = memchr::memchr(dialect.newline, &text[last..])
        .map_or(text.len(), |at| last + at + 1)
        .max(dialect.body);
    // With one column, a blank line is a row too.
    let sign_of_row = if dialect.names.len() == 1 { dialect.newline } else { dialect.delimiter };
    if text[end..].contains(&sign_of_row) {
        notices.push("the empty rows at the end were left out".into());
    }
    let text = &text[..end];
    text.strip_suffix(b"\x1a").filter(|_| end > dialect.body).unwrap_or(text)
}
