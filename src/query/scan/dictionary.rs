//! Puts a dictionary in order, so that its codes compare as its values do.

use std::io;

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use rayon::prelude::*;

use super::pages::Pages;
use super::time::{self, DateStyle};
use super::{Column, ColumnType, Values};

/// What the words of a column of dates, times or booleans stand for.
#[derive(Debug, Clone)]
pub(crate) struct Meaning {
    pub kind: ColumnType,
    pub style: DateStyle,
    /// By code, and so ascending: microseconds, or 0 and 1.
    pub values: arrow_buffer::ScalarBuffer<i64>,
    /// The column as the file has it, if that spells one value in several ways.
    pub spelled: Option<std::sync::Arc<Column>>,
}

pub(crate) fn meaning_of(word: &str, kind: ColumnType, style: DateStyle) -> Option<i64> {
    if kind == ColumnType::Bool {
        return ["false", "true"]
            .iter()
            .position(|it| it.eq_ignore_ascii_case(word))
            .map(|it| it as i64);
    }
    let moment = time::parse(word, style)?;
    ((moment.kind == ColumnType::Time) == (kind == ColumnType::Time)).then_some(moment.micros)
}

pub(crate) fn from_words<'a>(words: impl Iterator<Item = &'a str>) -> LargeStringArray {
    let (mut text, mut ends) = (Vec::new(), vec![0]);
    for word in words {
        text.extend_from_slice(word.as_bytes());
        ends.push(text.len() as i64);
    }
    text.shrink_to_fit();
    ends.shrink_to_fit();
    LargeStringArray::new(OffsetBuffer::new(ends.into()), text.into(), None)
}

/// Each word's new code, and the distinct words in the order of their bytes.
pub(crate) fn sort(words: &LargeStringArray) -> (Vec<u32>, LargeStringArray) {
    // Most comparisons end at the first 16 bytes, without following a pointer.
    let prefixed = |code: usize| {
        let (word, mut prefix) = (words.value(code).as_bytes(), [0; 16]);
        prefix[..word.len().min(16)].copy_from_slice(&word[..word.len().min(16)]);
        let prefix = u128::from_be_bytes(prefix);
        (((prefix >> 64) as u64, prefix as u64), code as u32)
    };
    let mut sorted: Vec<_> =
        (0..words.len()).into_par_iter().with_min_len(1 << 14).map(prefixed).collect();
    let word = |code: u32| words.value(code as usize);
    let compare = |a: &((u64, u64), u32), b: &((u64, u64), u32)| {
        a.0.cmp(&b.0).then_with(|| word(a.1).cmp(word(b.1)))
    };
    sorted.par_sort_unstable_by(compare);
    let mut new_codes = vec![0; words.len().max(1)];
    let distinct =
        (0..).zip(sorted.chunk_by(|a, b| compare(a, b).is_eq())).map(|(new_code, same)| {
            same.iter().for_each(|&(_, code)| new_codes[code as usize] = new_code);
            word(same[0].1)
        });
    let dictionary = from_words(distinct);
    (new_codes, dictionary)
}

/// The code of a word that turns out to be a null.
const MISSING: u32 = u32::MAX;

/// The same column with its dictionary in the order of `kind`, and no value in it twice.
pub(crate) fn ordered(column: &Column, kind: ColumnType, style: DateStyle) -> io::Result<Column> {
    let Values::Text { codes, dictionary: words } = &column.values else {
        return Ok(column.clone());
    };
    if kind == ColumnType::Text {
        let (new_codes, dictionary) = sort(words);
        return recoded(column, codes, &new_codes, dictionary);
    }
    let meant = |code| Some((meaning_of(words.value(code), kind, style)?, code));
    let mut sorted: Vec<_> =
        (0..words.len()).into_par_iter().with_min_len(1 << 12).filter_map(meant).collect();
    sorted.par_sort_unstable();
    let (mut new_codes, mut values, mut has_synonyms) =
        (vec![MISSING; words.len().max(1)], Vec::new(), false);
    let distinct = (0..).zip(sorted.chunk_by(|a, b| a.0 == b.0)).map(|(new_code, same)| {
        let first = words.value(same[0].1);
        for &(_, code) in same {
            new_codes[code] = new_code;
            has_synonyms |= words.value(code) != first;
        }
        values.push(same[0].0);
        first
    });
    let dictionary = from_words(distinct);
    let mut ordered = recoded(column, codes, &new_codes, dictionary)?;
    let spelled = has_synonyms.then(|| column.clone().into());
    ordered.meaning = Some(Meaning { kind, style, values: values.into(), spelled });
    Ok(ordered)
}

fn recoded(
    column: &Column,
    codes: &[u32],
    new_codes: &[u32],
    dictionary: LargeStringArray,
) -> io::Result<Column> {
    let mut result = column.clone();
    if let Values::Text { dictionary: words, .. } = &mut result.values
        && new_codes.iter().copied().eq(0..new_codes.len() as u32)
    {
        *words = dictionary;
        return Ok(result);
    }
    let new_code = |row: usize| {
        Some(new_codes[codes[row] as usize]).filter(|&it| it != MISSING && column.is_valid(row))
    };
    let mut pages = Pages::zeroed(4 * codes.len())?;
    let slots = bytemuck::cast_slice_mut::<_, u32>(pages.bytes_mut()).par_iter_mut().enumerate();
    slots.with_min_len(1 << 16).for_each(|(row, slot)| *slot = new_code(row).unwrap_or(0));
    let nulls = match new_codes.contains(&MISSING) {
        true => Some(NullBuffer::new(BooleanBuffer::collect_bool(codes.len(), |row| {
            new_code(row).is_some()
        }))),
        false => column.nulls.clone(),
    };
    let values = Values::Text { codes: pages.freeze(4 * codes.len()).into(), dictionary };
    Ok(Column::new(column.name.clone(), values, nulls))
}
