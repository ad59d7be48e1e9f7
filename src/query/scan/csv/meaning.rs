//! Tells whether a column of text holds dates, times or booleans.

use arrow_array::{Array, LargeStringArray};
use rayon::prelude::*;

use super::number;
use crate::query::scan::dictionary::meaning_of;
use crate::query::scan::time::{self, DateOrder, DateStyle};
use crate::query::scan::{ColumnType, Head};

/// Sets the head's type and date order, and its doubt if another order fits too. `asked` is
/// `--date-order`. Without it, `usual` is tried first. Two-digit years follow `head.last_year`.
pub(super) fn recognise(
    head: &mut Head,
    words: &LargeStringArray,
    asked: Option<DateOrder>,
    usual: Option<DateOrder>,
) {
    let word =
        |code: usize| Some(words.value(code)).filter(|word| !number::is_missing(word.as_bytes()));
    let all = || (0..words.len()).into_par_iter().with_min_len(1 << 12).filter_map(word);
    let Some(first) = (0..words.len()).find_map(word) else { return };
    if all().all(|word| meaning_of(word, ColumnType::Bool, DateOrder::Dmy.into()).is_some()) {
        head.kind = ColumnType::Bool;
        return;
    }
    if asked.is_none() && all().all(could_be_version) {
        return;
    }
    let starts_with_two_digits =
        |word: &&str| word.bytes().take_while(u8::is_ascii_digit).count() == 2 && word.len() >= 8;
    // The orders to try depend on such a word, wherever it sorts.
    let short = is_moment(first.as_bytes()).then(|| all().find_first(starts_with_two_digits));
    let (first, last_year) = (short.flatten().unwrap_or(first), head.last_year);
    let read_as = |order| {
        let style = DateStyle { order, last_year };
        let is_time = time::parse(first, style)?.kind == ColumnType::Time;
        let moments = all().map(|word| {
            let moment =
                time::parse(word, style).filter(|it| (it.kind == ColumnType::Time) == is_time)?;
            Some((moment.kind, moment.can_swap.then_some(word)))
        });
        let finer = |a, b| if a == ColumnType::Date { b } else { a };
        let (kind, example) =
            moments.try_reduce_with(|a, b| Some((finer(a.0, b.0), a.1.or(b.1))))??;
        Some((order, kind, example))
    };
    // As in DuckDB, `24-03-05` starts with the year if it can, and `24/03/05` with the day.
    let has_short_year = starts_with_two_digits(&first);
    let (mark, years) = (first.as_bytes().get(2), [DateOrder::Ymd, DateOrder::Dmy, DateOrder::Mdy]);
    let candidates = match (&asked, mark) {
        (Some(asked), _) => std::slice::from_ref(asked),
        (_, Some(b'-')) if has_short_year => &years,
        (_, Some(b'/')) if has_short_year => &[DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd],
        _ => &years[1..],
    };
    let mut candidates = candidates.to_vec();
    candidates.sort_by_key(|&order| Some(order) != usual);
    let mut readings = candidates.into_iter().filter_map(read_as);
    let Some((order, kind, example)) = readings.next() else { return };
    (head.kind, head.date_order) = (kind, order);
    let has_year_first = order == DateOrder::Ymd
        && first.split_once('-').is_some_and(|it| it.1.starts_with(char::is_numeric));
    let Some(example) = example.or(has_year_first.then_some(first)) else { return };
    let others: Vec<_> = readings.map(|(other, ..)| other).collect();
    if !others.is_empty() {
        head.is_year_open = order == DateOrder::Ymd || others.contains(&DateOrder::Ymd);
        let [own, others] = [&[order][..], &others].map(|all| {
            all.iter().map(|it| format!("{it:?}").to_lowercase()).collect::<Vec<_>>().join(" or ")
        });
        head.doubt = Some(format!(
            "no date in '{}' settles the order of its parts, and '{example}' was read as {own}; give \
             --date-order {own}, or else {others}",
            head.name
        ));
    }
}

/// Adds a doubt if a year of two digits was taken to be in the future.
pub(super) fn doubt_century(head: &mut Head, words: &LargeStringArray) {
    if head.last_year.is_some() || !matches!(head.kind, ColumnType::Date | ColumnType::Timestamp) {
        return;
    }
    let (order, now) = (head.date_order, jiff::Timestamp::now().as_microsecond());
    let in_the_future = |code: usize| {
        let word = words.value(code);
        // Such as ISO dates, which need not be parsed once more.
        if word.bytes().take_while(u8::is_ascii_digit).count() == 4 {
            return None;
        }
        let moment = time::parse(word, order).filter(|it| it.micros > now)?;
        let earlier = time::parse(word, DateStyle { order, last_year: Some(1999) });
        (earlier != Some(moment)).then_some((word, time::civil(moment.micros.into())?.year()))
    };
    let codes = (0..words.len()).into_par_iter().with_min_len(1 << 12);
    if let Some((word, year)) = codes.find_map_first(in_the_future) {
        let earlier = head.doubt.take().map_or(String::new(), |doubt| doubt + ". Also, ");
        head.is_year_open = true;
        head.doubt = Some(format!(
            "{earlier}'{word}' in '{}' was read as in {year}, which is in the future; give \
             --last-year with the latest year that two digits can mean",
            head.name
        ));
    }
}

/// Such as 1.2.10.
pub(super) fn could_be_version(word: &str) -> bool {
    let is_short =
        |part: &str| matches!(part.as_bytes(), [b'1'..=b'9'] | [b'1'..=b'9', b'0'..=b'9']);
    word.len() < 8 && word.split(['.', '-']).count() == 3 && word.split(['.', '-']).all(is_short)
}

/// For text that is no date to us, but that its user may well take for one.
pub(super) fn looks_like_moment(word: &str) -> bool {
    let without_zone = word.trim_end_matches(|c: char| c.is_ascii_uppercase()).trim_end();
    let letters = word.trim_matches(|c: char| c.is_ascii_digit() || "-/ '".contains(c));
    let has_month = letters.len() < word.len()
        && letters.chars().all(char::is_alphabetic)
        && is_moment(format!("{letters} 2000").as_bytes());
    let is_duration = word.contains(':') && word.split(':').all(|part| part.parse::<u32>().is_ok());
    // In any language: a day or a month first, and later a year or a whole time.
    let numbers = word.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty());
    let numbers: Vec<_> = numbers.take(10).collect();
    let is_year =
        |part: &&str| part.len() == 4 && (part.starts_with("19") || part.starts_with("20"));
    let has_the_parts = word.len() <= 48
        && numbers.first().is_some_and(|first| first.len() <= 2)
        && (numbers.iter().any(is_year) || (numbers.len() >= 5 && word.ends_with(['M', 'm'])));
    has_month
        || is_duration
        || has_the_parts
        || is_moment(word.as_bytes())
        || is_moment(without_zone.as_bytes())
        || word.rsplit_once(['-', '(']).is_some_and(|(start, _)| is_moment(start.as_bytes()))
}

pub(super) fn is_moment(word: &[u8]) -> bool {
    let parses = |word| {
        [DateOrder::Dmy, DateOrder::Mdy].into_iter().any(|it| time::parse(word, it).is_some())
    };
    str::from_utf8(word).is_ok_and(parses)
}
