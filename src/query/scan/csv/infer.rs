//! Chooses each column's type: a guess from the first rows, and a decision from all of them.

use super::Refusal;
use super::body::{Body, fill_block};
use super::number::{
    self, ANY, COMMA, COMMA_INT, DIGITS, NO_COMMA, NO_POINT, POINT, POINT_INT, Reading, Traits,
};
use super::pass::Parsed;
use super::tokens::Span;
use crate::error::ErrorKind;
use crate::query::scan::Head;
use crate::text;

/// Shows each column's field in the first block of rows to `visit`.
fn visit_first_rows(body: &Body, mut visit: impl FnMut(usize, Span)) -> Result<(), Refusal> {
    let mut fields = Vec::new();
    fill_block(body, &mut body.tokenizer(body.dialect.body), body.text.len(), &mut fields, &mut 0)?;
    fields.iter().enumerate().for_each(|(at, &span)| visit(at % body.width(), span));
    Ok(())
}

/// A column that is guessed to be text is certain to be.
pub(super) fn guess(body: &Body, notices: &mut Vec<String>) -> Result<Vec<Reading>, Refusal> {
    let mut traits = vec![ANY; body.width()];
    visit_first_rows(body, |column, span| traits[column] &= body.traits(&span.value(body.text)))?;
    let names: Vec<_> = (0..body.width()).map(|column| body.dialect.name(column)).collect();
    for wanted in &body.options.text_columns {
        match names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase()) {
            Some(column) => traits[column] = 0,
            // No error, since the options are those of all tables.
            None => notices.push(format!("--text names '{wanted}', which is no column here")),
        }
    }
    let mark = body.options.decimal.or_else(|| evident_mark(body, &traits));
    let guess = |&traits: &Traits| match allowed(body, traits) & (POINT | COMMA) {
        0 => Reading::Text,
        marks => as_number(
            traits,
            if marks == COMMA || (marks != POINT && mark == Some(b',')) { b',' } else { b'.' },
        ),
    };
    Ok(traits.iter().map(guess).collect())
}

/// A column of nothing but `NA` may as well be text, such as Namibia's code.
pub(super) fn note_erased_columns(body: &Body, heads: &mut [Head]) {
    if !heads.iter().any(|head| head.is_all_null) {
        return;
    }
    let _ = visit_first_rows(body, |column, span| {
        let head = heads.get_mut(column).filter(|head| head.is_all_null && head.notices.is_empty());
        if let Some(head) = head.filter(|_| !body.is_null(&span.value(body.text))) {
            let (name, word) = (&head.name, span.value(body.text));
            let word = text::bytes(&word);
            head.notices.push(format!(
                "'{name}' has only values like '{word}', which were read as null; --text keeps them"
            ));
        }
    });
}

pub(super) fn decide(
    body: &Body,
    guessed: &[Reading],
    parsed: &Parsed,
    notices: &mut [Vec<String>],
) -> Result<Vec<Reading>, Refusal> {
    if body.options.decimal.is_some_and(|mark| !b".,".contains(&mark)) {
        return Err(Refusal::of_file(ErrorKind::Invalid, "the decimal mark must be '.' or ','"));
    }
    let of_column = |column: usize| match guessed[column] {
        Reading::Text => 0,
        _ => parsed.columns[column].pieces.iter().fold(ANY, |all, piece| all & piece.traits),
    };
    let traits: Vec<_> = (0..body.width()).map(of_column).collect();
    let evident = evident_mark(body, &traits);
    let has_semicolons = body.dialect.delimiter == b';';
    let decide = |(column, &traits): (usize, &Traits)| {
        let name = || body.dialect.name(column);
        let is_unmarked = traits & NO_POINT != 0 && traits & NO_COMMA != 0;
        let mark = match allowed(body, traits) & (POINT | COMMA) {
            0 => return Ok(Reading::Text),
            // A float would round away the digits that tell such numbers apart.
            _ if traits & (DIGITS | POINT_INT) == DIGITS => {
                notices[column].push(format!(
                    "the column '{}' has integers past 64 bits, so it is text",
                    name()
                ));
                return Ok(Reading::Text);
            }
            _ if is_unmarked => guessed[column].mark(),
            POINT => b'.',
            // Points alone, as in 192.168.100.200, group thousands only where decimal commas are usual.
            COMMA
                if traits & NO_COMMA != 0
                    && !has_semicolons
                    && evident.or(body.options.decimal) != Some(b',') =>
            {
                return Ok(Reading::Text);
            }
            COMMA => b',',
            // Outside a file of semicolons, a column like `1,2` may be lists, and proves nothing.
            _ if traits & NO_COMMA != 0 && !has_semicolons => match evident {
                Some(b',') => return Err(ambiguous(body, column)),
                _ => b'.',
            },
            _ if evident == Some(b'.') && traits & NO_COMMA == 0 => {
                notices[column].push(format!(
                    "the commas in '{}' were read as marks between thousands, only because of \
                     another column; give --decimal . or --decimal ,",
                    name()
                ));
                b'.'
            }
            _ => evident.ok_or_else(|| ambiguous(body, column))?,
        };
        let assumed = match (traits & NO_COMMA == 0, traits & NO_POINT == 0) {
            (true, _) if !has_semicolons => Some("decimal commas"),
            (false, true) => Some("points between thousands"),
            _ => None,
        };
        if let Some(assumed) = assumed.filter(|_| mark == b',' && body.options.decimal.is_none()) {
            notices[column].push(format!(
                "the column '{}' was read as numbers with {assumed}; --text keeps it as text",
                name()
            ));
        }
        Ok(as_number(traits, mark))
    };
    traits.iter().enumerate().map(decide).collect()
}

fn allowed(body: &Body, traits: Traits) -> Traits {
    match body.options.decimal {
        Some(b',') => traits & !POINT,
        Some(_) => traits & !COMMA,
        None => traits,
    }
}

fn as_number(traits: Traits, mark: u8) -> Reading {
    let int = if mark == b'.' { POINT_INT } else { COMMA_INT };
    if traits & int != 0 { Reading::Int(mark) } else { Reading::Float(mark) }
}

/// The decimal mark of the columns that can be read only one way, if they agree.
fn evident_mark(body: &Body, traits: &[Traits]) -> Option<u8> {
    let shows = |only, lacks| {
        traits.iter().any(|&traits| allowed(body, traits) & (POINT | COMMA | lacks) == only)
    };
    // Only thousands give a number two commas.
    match (shows(POINT, NO_POINT) || shows(POINT, NO_COMMA), shows(COMMA, NO_COMMA)) {
        (true, false) => Some(b'.'),
        (false, true) => Some(b','),
        _ => None,
    }
}

fn ambiguous(body: &Body, column: usize) -> Refusal {
    let (mut tokenizer, mut fields) = (body.tokenizer(body.dialect.body), Vec::new());
    let is_marked = |span: &&Span| {
        number::traits(&span.value(body.text)) & (NO_POINT | NO_COMMA) != NO_POINT | NO_COMMA
    };
    let span = loop {
        let filled = fill_block(body, &mut tokenizer, body.text.len(), &mut fields, &mut 0);
        match fields.iter().skip(column).step_by(body.width()).find(is_marked) {
            None if filled.is_ok() && !fields.is_empty() => {}
            found => break found.copied().unwrap_or_default(),
        }
    };
    let (value, name) = (span.value(body.text), body.dialect.name(column));
    let cause = format!(
        "'{}' in the column '{name}' could have decimals or thousands; give --decimal . or --decimal ,",
        text::bytes(&value)
    );
    Refusal::at(span.start, cause)
}
