//! Signs that a table, though read by the rules, is not what its user takes it for.

use super::body::Body;
use super::{CsvOptions, meaning, number};
use crate::query::scan::{Column, ColumnType, Head};
use crate::text;

/// Enough distinct values to tell what a column is like.
const SAMPLE_WORDS: usize = 200;

const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

/// Of a column of text.
pub(super) fn of_text(column: &Column, options: &CsvOptions) -> Option<String> {
    let (name, count) = (&column.name, column.words().len());
    let sample: Vec<_> =
        (0..count).step_by(1 + count / SAMPLE_WORDS).map(|code| column.text(code as i64)).collect();
    let is_mostly = |fits: fn(&str) -> bool| {
        2 * sample.iter().filter(|word| fits(word)).count() >= sample.len()
    };
    let is_code =
        |word: &str| word.trim_start_matches('+').bytes().all(|byte| byte.is_ascii_digit());
    // Codes of one length sort as their numbers would.
    let sorts_wrongly = |word: &str| {
        !is_number(word) && !is_code(word)
            || word.len() != sample[0].len() && !word.starts_with('+')
    };
    if is_mostly(looks_numeric) && column.words().any(sorts_wrongly) {
        return Some(format!("{}, so it sorts and compares as text", why_text(column)));
    }
    if count > 0 && is_mostly(meaning::looks_like_moment) {
        let odd = column.words().find(|word| {
            !meaning::is_moment(word.as_bytes()) && !number::is_missing(word.as_bytes())
        });
        return Some(match odd {
            Some(odd) => format!(
                "'{name}' has '{}', which is no date or time that cachectl reads, so it sorts and compares as text; --null makes a value null",
                text::excerpt(odd)
            ),
            None if sample.iter().any(|word| meaning::could_be_version(word))
                && options.date_order.is_none() =>
            {
                format!(
                    "'{name}' could hold dates or versions, and sorts and compares as text; if they are dates, give --date-order"
                )
            }
            None => format!(
                "the dates in '{name}' do not all fit one --date-order, so it sorts and compares as text"
            ),
        });
    }
    let is_quoted = |word: &&str| word.len() > 1 && word.starts_with('\'') && word.ends_with('\'');
    if count > 0 && sample.iter().all(is_quoted) {
        return Some(format!(
            "the values in '{name}' keep their single quotes; --quote \"'\" takes them off"
        ));
    }
    let word = column.words().find(|word| word.len() <= 4 && number::is_missing(word.as_bytes()));
    word.filter(|_| options.nulls.is_empty()).map(|word| {
        format!(
            "'{word}' in the text column '{name}' was kept as text; --null '{word}' makes it null"
        )
    })
}

/// What may be wrong with every query.
pub(super) fn of_table(
    body: &Body,
    columns: &[Column],
    heads: &[Head],
    rows: usize,
) -> Vec<String> {
    let mut notices = Vec::new();
    if body.options.skip.is_none() && !body.options.no_header {
        notices.extend(of_header(body, columns, heads, rows));
    }
    let (delimiter, newline) = (body.dialect.delimiter, body.dialect.newline);
    let holds_rows = |word: &&str| {
        let count = |byte| memchr::memchr_iter(byte, word.as_bytes()).count();
        count(newline) > 0 && count(delimiter) >= count(newline) * (body.width() - 1).max(1)
    };
    let has_long_fields = body.stretches.iter().map(|(_, lines)| lines).sum::<usize>() > rows;
    let all_words = columns.iter().filter(|_| has_long_fields).flat_map(Column::words);
    if let Some(word) = all_words.into_iter().find(holds_rows) {
        notices.push(format!(
            "the quoted field '{}…' seems to run over whole rows; if quotes are plain text here, give --quote none",
            text::excerpt(word.split([delimiter, newline].map(char::from)).next().unwrap_or_default())
        ));
    }
    let has_comments = |first: &Column| {
        let marked = || first.words().filter(|word| word.starts_with('#'));
        marked().any(|word| word.starts_with("# ") || !number::is_missing(word.as_bytes()))
            && (marked().any(|word| word.starts_with("# "))
                || 2 * marked().count() < first.words().len())
    };
    if columns.first().is_some_and(has_comments) {
        notices.push("some rows start with '#', and were read as data; if they are comments, give --comment '#'".into());
    }
    let last = columns.first().and_then(|first| Some(first.text(first.key(rows.checked_sub(1)?)?)));
    if let Some(label) =
        last.filter(|label| TOTALS.contains(&label.to_lowercase().trim_end_matches(':')))
    {
        notices.push(format!("the last row starts with '{label}' and was read as data, so sums may count twice; leave it out with WHERE"));
    }
    notices
}

/// Whether the header could be a row of data, or the first row the header.
fn of_header(body: &Body, columns: &[Column], heads: &[Head], rows: usize) -> Option<String> {
    let is_digits = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_data = |(head, column): &(&Head, &Column)| match head.kind {
        ColumnType::Text => is_digits(&head.name) && column.words().all(is_digits),
        _ if number::is_missing(head.name.as_bytes()) => true,
        ColumnType::Bool => ["true", "false"].contains(&&*head.name.to_lowercase()),
        ColumnType::Int | ColumnType::Float => number::parse(head.name.as_bytes(), b'.').is_some(),
        _ => meaning::is_moment(head.name.as_bytes()),
    };
    if let Some((head, _)) = heads.iter().zip(columns).find(is_data) {
        let name = &head.name;
        return Some(format!(
            "the header has the value {name} as a name; if that row is data, give --no-header"
        ));
    }
    // The first column often has no name, as an index.
    let is_nameless = |at: usize| body.dialect.names[at].is_empty() && !heads[at].is_all_null;
    let has_one_kind = |at: usize| is_nameless(at) == (heads[at].kind != ColumnType::Text);
    if (1..heads.len()).any(is_nameless) && (0..heads.len()).all(has_one_kind) {
        return Some(
            "the header has no name above any number; if that row is data, give --no-header".into(),
        );
    }
    let first_row = columns.iter().map(|column| {
        let word = column.text((rows > 1 && column.words().len() > 0).then(|| column.key(0))??);
        Some(word).filter(|word| !looks_numeric(word))
    });
    let first_row: Vec<_> = first_row.collect::<Option<_>>()?;
    let names_values = |(column, name): &(&Column, &str)| {
        let is_value = |word: &str| is_number(word) || meaning::is_moment(word.as_bytes());
        !is_value(name)
            && column.words().all(|word| word == *name || is_value(word))
            && (1..rows).all(|row| column.key(row).is_none_or(|key| column.text(key) != *name))
    };
    let (_, name) =
        columns.iter().zip(first_row).find(names_values).filter(|_| columns.len() > 1)?;
    Some(format!(
        "the first row has '{}' above numbers or dates; if it is the header, give --skip with the count of lines above it",
        text::excerpt(name)
    ))
}

/// Names a value that keeps a column from being numbers, for those who expected it to be.
pub(crate) fn why_text(column: &Column) -> String {
    let example = column.words().find(|word| !is_number(word));
    let example = example.map(|word| format!(", with values such as '{}'", text::excerpt(word)));
    let kind =
        column.meaning.as_ref().map_or("text".into(), |meaning| format!("a {}", meaning.kind));
    format!("'{}' is {kind}{}", column.name, example.unwrap_or_default())
}

fn is_number(word: &str) -> bool {
    number::is_missing(word.as_bytes()) || number::is_number(word.as_bytes())
}

/// Also with a currency, a percent sign, spaces between thousands, or an accountant's minus.
fn looks_numeric(word: &str) -> bool {
    let bare = word.replace(|c: char| c.is_whitespace() || "$€£¥%'()−".contains(c), "");
    let is_padded = bare.bytes().all(|byte| byte.is_ascii_digit());
    bare.contains(|c: char| c.is_ascii_digit())
        && (is_padded || is_number(bare.trim_end_matches('-')))
}
