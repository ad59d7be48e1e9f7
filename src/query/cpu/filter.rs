//! Evaluates a predicate on a block of rows, into a bit for each. The loops are written so that the
//! compiler turns them into vector comparisons.

use std::ops::Range;

use multiversion::multiversion;

use crate::query::plan::Comparison;
use crate::query::scan::{Column, Table, Values, float_from_key, float_key};
use crate::query::task::Predicate;

pub const BLOCK_ROWS: usize = 8192;
const WORDS: usize = BLOCK_ROWS / 64;

/// Up to this many keys, a vector comparison for each beats a search for each row.
const SHORT_LIST: usize = 16;

/// The bits past the block's end mean nothing.
type Mask = [u64; WORDS];

/// The positions of each byte's set bits.
static POSITIONS: [[u8; 8]; 256] = {
    let (mut table, mut byte) = ([[0; 8]; 256], 0usize);
    while byte < 256 {
        let (mut bits, mut found) = (byte, 0);
        while bits != 0 {
            table[byte][found] = bits.trailing_zeros() as u8;
            (bits, found) = (bits & (bits - 1), found + 1);
        }
        byte += 1;
    }
    table
};

/// Room for [`passing_rows`], which writes eight rows at a time.
pub fn room() -> Vec<u32> {
    vec![0; BLOCK_ROWS + 8]
}

/// `block` starts at a multiple of 64.
#[inline(always)]
pub fn passing_rows<'a>(
    table: &Table,
    filter: &Predicate,
    block: Range<usize>,
    room: &'a mut [u32],
) -> &'a [u32] {
    let mask = evaluate(table, filter, block.clone());
    let mut count = 0;
    for (first, word) in block.clone().step_by(64).zip(mask) {
        let word = word & (u64::MAX >> 64usize.saturating_sub(block.end - first));
        if word == 0 {
            continue;
        }
        for (first, byte) in (first as u32..).step_by(8).zip(word.to_le_bytes()) {
            let rows = POSITIONS[usize::from(byte)].map(|position| first + u32::from(position));
            room[count..count + 8].copy_from_slice(&rows);
            count += byte.count_ones() as usize;
        }
    }
    &room[..count]
}

#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+bmi2+popcnt",
    "x86_64+avx2+bmi1+bmi2+popcnt"
))]
fn evaluate(table: &Table, predicate: &Predicate, block: Range<usize>) -> Mask {
    let flip = |negated: bool| if negated { u64::MAX } else { 0 };
    let valid = |column: usize| validity(&table.columns[column], &block);
    match *predicate {
        Predicate::All(ref parts) | Predicate::Any(ref parts) => {
            let is_all = matches!(predicate, Predicate::All(_));
            let mut mask = [flip(is_all); WORDS];
            for part in parts {
                if mask == [flip(!is_all); WORDS] {
                    break;
                }
                mask = combine(mask, evaluate(table, part, block.clone()), |a, b| {
                    if is_all { a & b } else { a | b }
                });
            }
            mask
        }
        Predicate::IsNull { column, negated } => valid(column).map(|word| word ^ flip(!negated)),
        Predicate::Range { column, low, high, negated } => {
            let inside = in_range(&table.columns[column], &block, low, high);
            combine(inside, valid(column), |inside, valid| (inside ^ flip(negated)) & valid)
        }
        Predicate::In { column, ref keys, negated, .. } => {
            let values = &table.columns[column];
            let mut listed = [0; WORDS];
            if keys.len() <= SHORT_LIST {
                for &key in keys {
                    listed = combine(listed, in_range(values, &block, key, key), |a, b| a | b);
                }
            } else {
                listed = by_row(&block, |row| {
                    values.key(row).is_some_and(|key| keys.binary_search(&key).is_ok())
                });
            }
            combine(listed, valid(column), |listed, valid| (listed ^ flip(negated)) & valid)
        }
        Predicate::Columns { left, comparison, right } => by_row(&block, |row| {
            compare_at(&table.columns[left], comparison, &table.columns[right], row)
        }),
    }
}

#[inline(always)]
fn combine(mut mask: Mask, other: Mask, join: impl Fn(u64, u64) -> u64) -> Mask {
    for (word, other) in mask.iter_mut().zip(other) {
        *word = join(*word, other);
    }
    mask
}

#[inline(always)]
fn validity(column: &Column, block: &Range<usize>) -> Mask {
    let mut bytes = [[u8::MAX; 8]; WORDS];
    if let Some(nulls) = &column.nulls {
        let stored = &nulls.validity()[block.start / 8..block.end.div_ceil(8)];
        bytes.as_flattened_mut()[..stored.len()].copy_from_slice(stored);
    }
    bytes.map(u64::from_le_bytes)
}

/// Subtracting `low` turns both bounds into one unsigned comparison.
#[inline(always)]
fn in_range(column: &Column, block: &Range<usize>, low: i64, high: i64) -> Mask {
    let span = high.abs_diff(low);
    match &column.values {
        _ if low > high => [0; WORDS],
        Values::Int(values) => {
            by_value(&values[block.clone()], |value| value.wrapping_sub(low) as u64 <= span)
        }
        Values::Float(bits) => {
            by_value(&bits[block.clone()], |bits| float_key(bits).wrapping_sub(low) as u64 <= span)
        }
        Values::Text { .. } if high < 0 => [0; WORDS],
        Values::Text { codes, .. } => {
            let [low, high] = [low, high].map(|key| key.clamp(0, u32::MAX.into()) as u32);
            by_value(&codes[block.clone()], |code| code.wrapping_sub(low) <= high - low)
        }
    }
}

#[inline(always)]
fn by_value<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> Mask {
    let mut mask = [0; WORDS];
    let (whole, rest) = values.as_chunks::<64>();
    for (word, values) in mask.iter_mut().zip(whole) {
        for (bit, &value) in values.iter().enumerate() {
            *word |= u64::from(passes(value)) << bit;
        }
    }
    for (bit, &value) in rest.iter().enumerate() {
        mask[whole.len()] |= u64::from(passes(value)) << bit;
    }
    mask
}

fn by_row(block: &Range<usize>, passes: impl Fn(usize) -> bool) -> Mask {
    let mut mask = [0; WORDS];
    for (at, row) in block.clone().enumerate() {
        mask[at / 64] |= u64::from(passes(row)) << (at % 64);
    }
    mask
}

/// An integer meets a float as a float.
fn compare_at(left: &Column, comparison: Comparison, right: &Column, row: usize) -> bool {
    let (Some(a), Some(b)) = (left.key(row), right.key(row)) else { return false };
    comparison.accepts(match (&left.values, &right.values) {
        (Values::Int(_), Values::Float(_)) => (a as f64).total_cmp(&float_from_key(b)),
        (Values::Float(_), Values::Int(_)) => float_from_key(a).total_cmp(&(b as f64)),
        (Values::Text { .. }, _) => left.text(a).cmp(right.text(b)),
        _ => a.cmp(&b),
    })
}
