//! Joins the stretches of a pass into Arrow columns.

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer, OffsetBuffer};
use rayon::prelude::*;

use super::body::Body;
use super::number::Reading;
use super::pass::{Parsed, ParsedColumn};
use super::stretch::Piece;
use super::{Ragged, Refusal, suspicions};
use crate::scan::{Column, Table, Values};

pub(super) fn table(
    body: &Body,
    readings: &[Reading],
    parsed: Parsed,
    mut notices: Vec<String>,
) -> Result<Table, Refusal> {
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
        let fate = if body.options.ragged == Ragged::Skip { "left out" } else { "padded or cut" };
        notices.push(format!("rows of the wrong length were {fate}: {ragged_rows}"));
    }
    let bytes = built.iter().map(|(_, bytes)| bytes).sum();
    let columns: Vec<_> = built.into_iter().map(|(column, _)| column).collect();
    notices.extend(suspicions::of(&columns, rows, body.options));
    Ok(Table::new(columns, rows, bytes, notices))
}

/// Returns the column's memory too.
fn column(
    body: &Body,
    name: String,
    parsed: ParsedColumn,
    reading: Reading,
    stretch_rows: &[usize],
) -> (Column, u64) {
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
    let values = match reading {
        Reading::Int(_) => Values::Int(slots.freeze(rows * size).into()),
        Reading::Float(_) => Values::Float(slots.freeze(rows * size).into()),
        Reading::Text => {
            let dictionary =
                recode(bytemuck::cast_slice_mut(slots.bytes_mut()), &pieces, stretch_rows);
            bytes += dictionary.get_buffer_memory_size() as u64;
            Values::Text { codes: slots.freeze(rows * size).into(), dictionary }
        }
    };
    (Column::new(name, values, nulls), bytes)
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

/// A word's first 16 bytes, its piece, and its code there.
type Word = ([u64; 2], u32, u32);

/// Merges the stretches' words into one sorted dictionary, and changes the codes to match.
fn recode(mut codes: &mut [u32], pieces: &[Piece], stretch_rows: &[usize]) -> LargeStringArray {
    // Most comparisons end at the prefix, without following the pointer.
    let prefix = |word: &[u8]| {
        let mut prefix = [0; 16];
        prefix[..word.len().min(16)].copy_from_slice(&word[..word.len().min(16)]);
        let prefix = u128::from_be_bytes(prefix);
        [(prefix >> 64) as u64, prefix as u64]
    };
    let mut words = Vec::<Word>::with_capacity(pieces.iter().map(|piece| piece.words.len()).sum());
    for (at, piece) in (0u32..).zip(pieces) {
        words.par_extend(
            piece
                .words
                .par_iter()
                .enumerate()
                .with_min_len(1 << 14)
                .map(|(code, word)| (prefix(word), at, code as u32)),
        );
    }
    let whole = |&(_, piece, code): &Word| &*pieces[piece as usize].words[code as usize];
    let compare = |a: &Word, b: &Word| {
        (a.0[0], a.0[1]).cmp(&(b.0[0], b.0[1])).then_with(|| whole(a).cmp(whole(b)))
    };
    words.par_sort_unstable_by(compare);
    let (mut text, mut ends) = (Vec::new(), vec![0]);
    let mut new_codes: Vec<_> =
        pieces.iter().map(|piece| vec![0; piece.words.len().max(1)]).collect();
    for (new_code, same) in (0..).zip(words.chunk_by(|a, b| compare(a, b).is_eq())) {
        text.extend_from_slice(whole(&same[0]));
        ends.push(text.len() as i64);
        same.iter()
            .for_each(|&(_, piece, code)| new_codes[piece as usize][code as usize] = new_code);
    }
    text.shrink_to_fit();
    ends.shrink_to_fit();
    let parts: Vec<_> =
        stretch_rows.iter().map(|&rows| codes.split_off_mut(..rows).unwrap_or_default()).collect();
    parts.into_par_iter().zip(new_codes).zip(pieces).for_each(|((codes, new_codes), piece)| {
        codes.iter_mut().for_each(|code| *code = new_codes[*code as usize]);
        piece.null_rows.iter().for_each(|&row| codes[row as usize] = 0);
    });
    // The file is UTF-8 by now, and fields are cut at ASCII bytes, so this cannot fail.
    LargeStringArray::new(OffsetBuffer::new(ends.into()), text.into(), None)
}
