//! One pass over all rows, in stretches that are parsed side by side.
//!
//! A stretch starts at a line, on the assumption that this is no line break inside quotes. Where
//! the stretch before it turns out to end elsewhere, it is parsed again from there.

use std::ops::Range;

use rayon::prelude::*;

use super::dialect::Dialect;
use super::infer::Reading;
use super::number::{self, ANY, Traits};
use super::stretch::{self, Outcome, Piece};
use super::tokens::Tokenizer;
use super::{CsvOptions, Ragged, Refusal};
use crate::ErrorKind;
use crate::scan::pages::Pages;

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
}

pub(super) struct Parsed<'a> {
    pub columns: Vec<ParsedColumn<'a>>,
    /// By stretch.
    pub rows: Vec<usize>,
    pub ragged_rows: usize,
}

/// Each stretch has its own part of the slots, which it may not have filled.
pub(super) struct ParsedColumn<'a> {
    pub slots: Pages,
    pub pieces: Vec<Piece<'a>>,
}

impl<'a> Body<'a> {
    pub fn new(
        text: &'a [u8],
        dialect: &'a Dialect,
        options: &'a CsvOptions,
        notices: &mut Vec<String>,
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
        Ok(Self { text, dialect, options, stretches })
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
        self.is_null(value) || (self.options.nulls.is_empty() && number::is_missing(value))
    }

    pub fn traits(&self, value: &[u8]) -> Traits {
        if self.is_null_among_numbers(value) { ANY } else { number::traits(value) }
    }

    /// Parses the columns that have a reading.
    pub fn parse(&self, readings: &[Option<Reading>]) -> Result<Parsed<'a>, Refusal> {
        let capacity: usize = self.stretches.iter().map(|(_, rows)| rows).sum();
        let slot_bytes = |reading: &Option<Reading>| reading.map_or(0, Reading::slot_bytes);
        let slots = readings.iter().map(|reading| Pages::zeroed(capacity * slot_bytes(reading)));
        let mut slots = slots.collect::<Result<Vec<_>, _>>()?;
        let mut rest: Vec<_> = slots.iter_mut().map(Pages::bytes_mut).collect();
        let mut parts: Vec<Vec<&mut [u8]>> = Vec::new();
        for (_, rows) in &self.stretches {
            let part = rest
                .iter_mut()
                .zip(readings)
                .map(|(rest, reading)| rest.split_off_mut(..rows * slot_bytes(reading)));
            parts.push(part.map(Option::unwrap_or_default).collect());
        }
        let speculated: Vec<_> = (parts.par_iter_mut().zip(&self.stretches).with_max_len(1))
            .map(|(part, (range, _))| stretch::parse(self, range.clone(), readings, part))
            .collect();
        let (mut position, mut outcomes) = (self.dialect.body, Vec::<Outcome>::new());
        for ((outcome, part), (range, _)) in
            speculated.into_iter().zip(&mut parts).zip(&self.stretches)
        {
            let is_right = range.start == position;
            let outcome = if is_right {
                outcome
            } else {
                stretch::parse(self, position..range.end, readings, part)
            }?;
            position = outcome.end;
            outcomes.push(outcome);
        }
        let mut columns: Vec<_> =
            slots.into_iter().map(|slots| ParsedColumn { slots, pieces: Vec::new() }).collect();
        let rows = outcomes.iter().map(|outcome| outcome.rows).collect();
        let ragged_rows = outcomes.iter().map(|outcome| outcome.ragged_rows).sum();
        for outcome in outcomes {
            columns
                .iter_mut()
                .zip(outcome.pieces)
                .for_each(|(column, piece)| column.pieces.push(piece));
        }
        Ok(Parsed { columns, rows, ragged_rows })
    }
}

impl Reading {
    pub fn slot_bytes(self) -> usize {
        if self == Self::Text { 4 } else { 8 }
    }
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
    if text[end..].contains(&dialect.delimiter) {
        notices.push("the empty rows at the end were left out".into());
    }
    &text[..end]
}
