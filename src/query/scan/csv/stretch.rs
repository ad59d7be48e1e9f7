//! Parses one stretch of rows: a block of them into fields, then the block column by column, so
//! that each loop sees one type and its data stays in the core's cache.

use std::borrow::Cow;
use std::ops::Range;

use foldhash::HashMap;

use super::Refusal;
use super::body::{Body, fill_block};
use super::number::{self, ANY, COMMA, Number, POINT, Reading, Traits};
use super::tokens::Span;

/// After this many words, text that has hardly repeated is no longer looked up.
const WORDS_TO_JUDGE_BY: usize = 1 << 13;

pub(super) struct Outcome<'a> {
    /// Where the next record starts.
    pub end: usize,
    pub rows: usize,
    pub ragged_rows: usize,
    /// By column.
    pub pieces: Vec<Piece<'a>>,
}

/// What a stretch found out about one column, besides the slots that it filled.
pub(super) struct Piece<'a> {
    pub traits: Traits,
    pub null_rows: Vec<u32>,
    /// What each code in this stretch's slots stands for. A word may be there more than once.
    pub words: Vec<Cow<'a, [u8]>>,
    codes: HashMap<&'a [u8], u32>,
    /// By [`Span::packed`], which spares most fields a call to compare bytes.
    short_codes: HashMap<u128, u32>,
}

/// Parses the records that start in `range`. `slots` has each column's room for them.
pub(super) fn parse<'a>(
    body: &Body<'a>,
    range: Range<usize>,
    readings: &[Option<Reading>],
    slots: &mut [&mut [u8]],
) -> Result<Outcome<'a>, Refusal> {
    let piece = |_| Piece {
        traits: ANY,
        null_rows: Vec::new(),
        words: Vec::new(),
        codes: HashMap::default(),
        short_codes: HashMap::default(),
    };
    let mut outcome = Outcome {
        end: range.start,
        rows: 0,
        ragged_rows: 0,
        pieces: readings.iter().map(piece).collect(),
    };
    let (mut tokenizer, mut fields, width) =
        (body.tokenizer(range.start), Vec::new(), body.width());
    while tokenizer.position < range.end {
        fill_block(body, &mut tokenizer, range.end, &mut fields, &mut outcome.ragged_rows)?;
        let rows = outcome.rows..outcome.rows + fields.len() / width;
        for (column, (piece, slots)) in outcome.pieces.iter_mut().zip(&mut *slots).enumerate() {
            let spans = fields.chunks_exact(width).map(|row| row[column]);
            match readings[column] {
                Some(Reading::Text) => piece.texts(
                    body,
                    spans,
                    &mut bytemuck::cast_slice_mut(slots)[rows.start..],
                    rows.start,
                ),
                Some(reading) => piece.numbers(
                    body,
                    spans,
                    reading,
                    &mut bytemuck::cast_slice_mut(slots)[rows.clone()],
                    rows.start,
                ),
                None => {}
            }
        }
        outcome.rows = rows.end;
    }
    outcome.end = tokenizer.position;
    Ok(outcome)
}

impl<'a> Piece<'a> {
    fn numbers(
        &mut self,
        body: &Body,
        spans: impl Iterator<Item = Span>,
        reading: Reading,
        slots: &mut [i64],
        first_row: usize,
    ) {
        let (text, mut traits) = (body.text, self.traits);
        if traits & (POINT | COMMA) == 0 {
            return;
        }
        // The quick paths would take a null such as -999 for a number.
        let is_quick =
            body.options.nulls.iter().all(|null| !null.ends_with(|c: char| c.is_ascii_digit()));
        for (row, (span, slot)) in (first_row..).zip(spans.zip(slots)) {
            let quick = match reading {
                _ if !is_quick => None,
                Reading::Float(mark) => number::quick_float(text, span.start, span.end, mark)
                    .map(|(float, t)| (float.to_bits() as i64, t)),
                _ => number::quick_int(text, span.start, span.end).map(|int| (int, ANY)),
            };
            let (value, found) =
                quick.unwrap_or_else(|| self.unusual_number(body, span, reading, row));
            (*slot, traits) = (value, traits & found);
        }
        self.traits = traits;
    }

    /// A value that does not fit the reading gives zero, and traits that have the column read again.
    #[inline(never)]
    fn unusual_number(
        &mut self,
        body: &Body,
        span: Span,
        reading: Reading,
        row: usize,
    ) -> (i64, Traits) {
        let value = span.value(body.text);
        if body.is_null_among_numbers(&value) {
            self.null_rows.push(row as u32);
            return (0, ANY);
        }
        let slot = match (reading, number::parse(&value, reading.mark())) {
            (Reading::Int(_), Some(Number::Int(int))) => int,
            (Reading::Float(_), Some(number)) => number.to_float().to_bits() as i64,
            _ => 0,
        };
        (slot, number::traits(&value))
    }

    /// `slots` reaches to the stretch's end.
    fn texts(
        &mut self,
        body: &Body<'a>,
        spans: impl Iterator<Item = Span>,
        slots: &mut [u32],
        first_row: usize,
    ) {
        let known = self.words.len();
        let repeats =
            known < WORDS_TO_JUDGE_BY || known < (first_row - self.null_rows.len()) / 10 * 9;
        let (rows_left, fields) = (slots.len(), (first_row..).zip(spans.zip(slots)));
        if !repeats {
            self.words.reserve_exact(rows_left);
            return fields.for_each(|(row, (span, slot))| {
                *slot = self.add_word(body, span, row).unwrap_or(0);
            });
        }
        for (row, (span, slot)) in fields {
            let code = match span.packed(body.text) {
                Some(packed) => self.short_codes.get(&packed),
                None => self.codes.get(span.raw(body.text)),
            };
            *slot = code.copied().or_else(|| self.learn_word(body, span, row)).unwrap_or(0);
        }
    }

    /// Returns its code, unless it is a null.
    #[inline(always)]
    fn add_word(&mut self, body: &Body<'a>, span: Span, row: usize) -> Option<u32> {
        let value = span.value(body.text);
        if body.is_null(&value) {
            self.null_rows.push(row as u32);
            return None;
        }
        self.words.push(value);
        Some(self.words.len() as u32 - 1)
    }

    #[inline(never)]
    fn learn_word(&mut self, body: &Body<'a>, span: Span, row: usize) -> Option<u32> {
        let code = self.add_word(body, span, row)?;
        match span.packed(body.text) {
            Some(packed) => self.short_codes.insert(packed, code),
            None => self.codes.insert(span.raw(body.text), code),
        };
        Some(code)
    }
}
