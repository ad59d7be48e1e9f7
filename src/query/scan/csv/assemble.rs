//! Joins the stretches of a pass into Arrow columns.

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer, OffsetBuffer};
use rayon::prelude::*;

use super::body::Body;
use super::number::Reading;
use super::pass::{Parsed, ParsedColumn};
use super::stretch::Piece;
use super::{Ragged, infer, meaning, suspicions};
use crate::query::scan::pages::Pages;
use crate::query::scan::sheet::{Outline, State};
use crate::query::scan::time::DateOrder;
use crate::query::scan::{Column, Head, Sheet, Values, dictionary};

/// A larger dictionary is sorted only when a query uses its column.
const WORDS_SORTED_AT_ONCE: usize = 1 << 17;

pub(super) fn sheet(
    body: &Body,
    readings: &[Reading],
    parsed: Parsed,
    mut notices: Vec<String>,
    by_column: Vec<Vec<String>>,
) -> Sheet {
    let Parsed { columns, rows: stretch_rows, ragged_rows } = parsed;
    let rows = stretch_rows.iter().sum();
    let build = |(at, (parsed, reading))| {
        column(body, body.dialect.name(at), parsed, reading, &stretch_rows)
    };
    let mut built: Vec<_> = columns
        .into_par_iter()
        .zip(readings.par_iter().copied())
        .enumerate()
        .with_max_len(1)
        .map(build)
        .collect();
    // A delimiter at the end of every line, the header's too, makes no column.
    while built.len() > 1
        && !body.options.no_header
        && body.dialect.names[built.len() - 1].is_empty()
        && built[built.len() - 1].0.nulls.as_ref().map_or(0, NullBuffer::null_count) == rows
    {
        built.pop();
    }
    if ragged_rows > 0 {
        let action = if body.options.ragged == Ragged::Skip { "left out" } else { "padded or cut" };
        notices.push(format!("rows of the wrong length were {action}: {ragged_rows}"));
    }
    let bytes = built.iter().map(|(.., bytes)| bytes).sum();
    let (columns, mut heads): (Vec<_>, Vec<_>) =
        built.into_iter().map(|(column, head, _)| (column, head)).unzip();
    heads
        .iter_mut()
        .zip(by_column)
        .for_each(|(head, mut notices)| head.notices.append(&mut notices));
    follow_settled_order(&columns, &mut heads);
    for (head, column) in heads.iter_mut().zip(&columns) {
        if let Values::Text { dictionary, .. } = &column.values {
            meaning::doubt_century(head, dictionary);
        }
    }
    infer::note_erased_columns(body, &mut heads);
    notices.extend(suspicions::of_table(body, &columns, &heads, rows));
    let states = columns.into_iter().map(|column| State::Read(column.into())).collect();
    let read_at = crate::units::Nanos::now().0 as u64;
    Sheet::new(Outline { rows, heads, notices, read_at }, states, bytes)
}

/// Where one column has shown that the month comes first, that is the better guess for the others.
fn follow_settled_order(columns: &[Column], heads: &mut [Head]) {
    if !heads.iter().any(|head| head.date_order == DateOrder::Mdy) {
        return;
    }
    for (head, column) in heads.iter_mut().zip(columns).filter(|(head, _)| head.doubt.is_some()) {
        if let (Values::Text { dictionary, .. }, DateOrder::Dmy) = (&column.values, head.date_order)
        {
            meaning::recognise(head, dictionary, None, Some(DateOrder::Mdy));
        }
    }
}

/// Returns the column's memory too.
fn column(
    body: &Body,
    name: String,
    parsed: ParsedColumn,
    reading: Reading,
    stretch_rows: &[usize],
) -> (Column, Head, u64) {
    let ParsedColumn { mut slots, pieces } = parsed;
    let (size, mut bytes) = (reading.slot_bytes(), slots.footprint());
    // Blank lines and quoted line breaks leave a stretch with fewer rows than it had room for.
    let (mut from, mut rows) = (0, 0);
    for ((_, room), filled) in body.stretches.iter().zip(stretch_rows) {
        if from != rows {
            slots.bytes_mut().copy_within(from * size..(from + filled) * size, rows * size);
        }
        (from, rows) = (from + room, rows + filled);
    }
    let nulls = null_mask(&pieces, stretch_rows, rows);
    bytes += nulls.as_ref().map_or(0, |nulls| nulls.buffer().capacity() as u64);
    let mut is_sorted = true;
    let values = match reading {
        Reading::Int(_) => Values::Int(slots.freeze(rows * size).into()),
        Reading::Float(_) => Values::Float(slots.freeze(rows * size).into()),
        Reading::Text => {
            let dictionary;
            (dictionary, is_sorted) =
                recode(bytemuck::cast_slice_mut(slots.bytes_mut()), &pieces, stretch_rows);
            bytes += (dictionary.value_data().len() + 8 * dictionary.len()) as u64;
            Values::Text { codes: slots.freeze(rows * size).into(), dictionary }
        }
    };
    let column = Column::new(name.clone(), values, nulls);
    let (kind, has_nulls, is_all_null) =
        (column.kind(), column.nulls.is_some(), column.is_all_null());
    let last_year = body.options.last_year;
    let mut head =
        Head { name, kind, has_nulls, is_all_null, is_sorted, last_year, ..Head::default() };
    let is_asked_for = |asked: &String| asked.to_lowercase() == head.name.to_lowercase();
    if let Values::Text { dictionary, .. } = &column.values
        && !body.options.text_columns.iter().any(is_asked_for)
    {
        meaning::recognise(&mut head, dictionary, body.options.date_order, None);
        head.notices
            .extend(suspicions::of_text(&column, body.options).filter(|_| !head.kind.is_spelled()));
    }
    (column, head, bytes)
}

fn null_mask(pieces: &[Piece], stretch_rows: &[usize], rows: usize) -> Option<NullBuffer> {
    pieces.iter().find(|piece| !piece.null_rows.is_empty())?;
    let mut valid = BooleanBufferBuilder::new(rows);
    for (piece, &filled) in pieces.iter().zip(stretch_rows) {
        let first = valid.len();
        valid.append_n(filled, true);
        piece.null_rows.iter().for_each(|&row| valid.set_bit(first + row as usize, false));
    }
    Some(NullBuffer::new(valid.finish()))
}

/// Joins the stretches' words into one dictionary, and changes the codes to match. Returns whether
/// it is sorted, too.
fn recode(
    mut codes: &mut [u32],
    pieces: &[Piece],
    stretch_rows: &[usize],
) -> (LargeStringArray, bool) {
    let mut dictionary = concatenate(pieces);
    let mut new_codes = None;
    if dictionary.len() <= WORDS_SORTED_AT_ONCE {
        let sorted = dictionary::sort(&dictionary);
        (new_codes, dictionary) = (Some(sorted.0), sorted.1);
    }
    let mut next = 0;
    let part = |(piece, &rows): (&Piece, _)| {
        next += piece.words.len() as u32;
        (codes.split_off_mut(..rows).unwrap_or_default(), next - piece.words.len() as u32)
    };
    let parts: Vec<_> = pieces.iter().zip(stretch_rows).map(part).collect();
    parts.into_par_iter().zip(pieces).for_each(|((codes, first), piece)| {
        match new_codes.as_ref().map(|all| &all[first as usize..]) {
            _ if piece.words.is_empty() => {}
            Some(new_codes) => codes.iter_mut().for_each(|code| *code = new_codes[*code as usize]),
            None => codes.iter_mut().for_each(|code| *code += first),
        }
        piece.null_rows.iter().for_each(|&row| codes[row as usize] = 0);
    });
    (dictionary, new_codes.is_some())
}

fn concatenate(pieces: &[Piece]) -> LargeStringArray {
    let lengths: Vec<usize> =
        pieces.par_iter().map(|piece| piece.words.iter().map(|word| word.len()).sum()).collect();
    let (total, count) =
        (lengths.iter().sum(), pieces.iter().map(|piece| piece.words.len()).sum::<usize>());
    let [mut text, mut ends] = [total, 8 * (count + 1)].map(Pages::zeroed_or_abort);
    let (mut bytes, mut offsets) =
        (text.bytes_mut(), &mut bytemuck::cast_slice_mut::<_, i64>(ends.bytes_mut())[1..]);
    let part = |(piece, &length): (&Piece, &usize)| {
        let start = total - bytes.len();
        (
            start,
            bytes.split_off_mut(..length).unwrap_or_default(),
            offsets.split_off_mut(..piece.words.len()).unwrap_or_default(),
        )
    };
    let parts: Vec<_> = pieces.iter().zip(&lengths).map(part).collect();
    parts.into_par_iter().zip(pieces).for_each(|((start, bytes, offsets), piece)| {
        let mut end = 0;
        for (word, offset) in piece.words.iter().zip(offsets) {
            bytes[end..end + word.len()].copy_from_slice(word);
            end += word.len();
            *offset = (start + end) as i64;
        }
    });
    // The file is UTF-8 by now, and fields are cut at ASCII bytes, so this cannot fail.
    LargeStringArray::new(
        OffsetBuffer::new(ends.freeze(8 * (count + 1)).into()),
        text.freeze(total),
        None,
    )
}
