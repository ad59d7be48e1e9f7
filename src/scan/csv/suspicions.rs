//! Signs that a table, though read by the rules, is not what its user takes it for.

use super::CsvOptions;
use super::number;
use crate::scan::{Column, ColumnType, Values};
use crate::text;

/// Enough distinct values to tell what a column is like.
const SAMPLE_WORDS: usize = 200;

const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

pub(super) fn of(columns: &[Column], rows: usize, options: &CsvOptions) -> Vec<String> {
    let mut notices = Vec::new();
    for column in columns {
        let name = &column.name;
        if options.text_columns.iter().any(|asked| asked.to_lowercase() == name.to_lowercase()) {
            continue;
        }
        let sample: Vec<_> =
            words(column).step_by(1 + words(column).len() / SAMPLE_WORDS).collect();
        let is_mostly_numeric =
            2 * sample.iter().filter(|word| looks_numeric(word)).count() >= sample.len();
        if is_mostly_numeric
            && words(column)
                .any(|word| !is_number(word) && !word.bytes().all(|byte| byte.is_ascii_digit()))
        {
            notices.push(format!("{}, so it sorts and compares as text", why_text(column)));
        } else if let Some(word) =
            words(column).find(|word| word.len() <= 4 && number::is_missing(word.as_bytes()))
            && options.nulls.is_empty()
        {
            notices.push(format!("'{word}' in the text column '{name}' was kept as text; --null '{word}' makes it null"));
        }
    }
    let is_data = |column: &&Column| {
        column.kind() != ColumnType::Text && number::parse(column.name.as_bytes(), b'.').is_some()
    };
    if let Some(column) = columns.iter().find(is_data).filter(|_| options.skip.is_none()) {
        notices.push(format!(
            "the header has the number {} as a name; if that row is data, give --no-header",
            column.name
        ));
    }
    let last = columns.first().and_then(|first| Some(first.text(first.key(rows.checked_sub(1)?)?)));
    if let Some(label) =
        last.filter(|label| TOTALS.contains(&label.to_lowercase().trim_end_matches(':')))
    {
        notices.push(format!("the last row starts with '{label}' and was read as data, so sums may count twice; leave it out with WHERE"));
    }
    notices
}

/// Names a value that keeps a column from being numbers, for those who expected it to be.
pub(crate) fn why_text(column: &Column) -> String {
    let example = words(column).find(|word| !is_number(word));
    let example = example.map(|word| format!(", with values such as '{}'", text::excerpt(word)));
    format!("'{}' is text{}", column.name, example.unwrap_or_default())
}

/// A column's distinct texts.
fn words(column: &Column) -> impl ExactSizeIterator<Item = &str> {
    let count = match &column.values {
        Values::Text { dictionary, .. } => arrow_array::Array::len(dictionary),
        _ => 0,
    };
    (0..count).map(|code| column.text(code as i64))
}

fn is_number(word: &str) -> bool {
    number::is_missing(word.as_bytes()) || number::is_number(word.as_bytes())
}

/// Also with a currency, a percent sign, spaces between thousands, or an accountant's minus.
fn looks_numeric(word: &str) -> bool {
    let bare = word.replace(|c: char| c.is_whitespace() || "$€£¥%'()−".contains(c), "");
    bare.contains(|c: char| c.is_ascii_digit()) && is_number(bare.trim_end_matches('-'))
}
