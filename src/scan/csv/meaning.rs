//! Tells whether a column of text holds dates, times or booleans.

use arrow_array::{Array, LargeStringArray};
use rayon::prelude::*;

use super::number;
use crate::scan::dictionary::meaning_of;
use crate::scan::time::{self, DateOrder};
use crate::scan::{ColumnType, Head};

/// Sets the head's type, and its doubt if day and month could be swapped.
pub(super) fn recognise(head: &mut Head, words: &LargeStringArray, asked: Option<DateOrder>) {
    let word =
        |code: usize| Some(words.value(code)).filter(|word| !number::is_missing(word.as_bytes()));
    let all = || (0..words.len()).into_par_iter().with_min_len(1 << 12).filter_map(word);
    let Some(first) = (0..words.len()).find_map(word) else { return };
    if all().all(|word| meaning_of(word, ColumnType::Bool, DateOrder::Dmy).is_some()) {
        head.kind = ColumnType::Bool;
        return;
    }
    let read_as = |order| {
        let is_time = time::parse(first, order)?.kind == ColumnType::Time;
        let moments = all().map(|word| {
            let moment =
                time::parse(word, order).filter(|it| (it.kind == ColumnType::Time) == is_time)?;
            Some((moment.kind, moment.can_swap.then_some(word)))
        });
        let finer = |a, b| if a == ColumnType::Date { b } else { a };
        let (kind, example) =
            moments.try_reduce_with(|a, b| Some((finer(a.0, b.0), a.1.or(b.1))))??;
        Some((order, kind, example))
    };
    let found =
        asked.map_or_else(|| read_as(DateOrder::Dmy).or_else(|| read_as(DateOrder::Mdy)), read_as);
    let Some((order, kind, example)) = found else { return };
    (head.kind, head.date_order) = (kind, order);
    let is_open =
        |_: &&str| asked.is_none() && order == DateOrder::Dmy && read_as(DateOrder::Mdy).is_some();
    head.doubt = example.filter(is_open).map(|example| {
        format!(
            "no date in '{}' shows whether the day or the month is first, and '{example}' was read \
             with the day first; give --date-order dmy or --date-order mdy",
            head.name
        )
    });
}

pub(super) fn is_moment(word: &[u8]) -> bool {
    let parses = |word| {
        [DateOrder::Dmy, DateOrder::Mdy].into_iter().any(|it| time::parse(word, it).is_some())
    };
    str::from_utf8(word).is_ok_and(parses)
}
