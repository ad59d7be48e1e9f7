//! Rewrites a file with other quotes, escapes or comments in the standard way, line for line, so
//! that the fast tokenizer need know only that one.

use super::dialect::DELIMITERS;
use super::{CsvOptions, Refusal, tokens};
use crate::error::ErrorKind;

const SAMPLE_LINES: usize = 21;

pub(super) struct Standard {
    pub text: Vec<u8>,
    pub delimiter: Option<u8>,
}

/// `None` if the options ask for nothing special.
pub(super) fn standardise(text: &[u8], options: &CsvOptions) -> Result<Option<Standard>, Refusal> {
    let quote = if let super::Quote::Character(quote) = options.quote { Some(quote) } else { None };
    let escape = options.escape.filter(|&escape| Some(escape) != quote);
    if (quote, escape, options.comment) == (Some(b'"'), None, None) {
        return Ok(None);
    }
    let newline = if text.contains(&b'\n') { b'\n' } else { tokens::newline_of(text) };
    let is_comment =
        |line: &[u8]| options.comment.is_some() && line.first() == options.comment.as_ref();
    let lines = text.split(|&byte| byte == newline).skip(options.skip.unwrap_or(0));
    let lines = lines.filter(|line| !is_comment(line) && !line.trim_ascii().is_empty());
    let delimiter = options
        .delimiter
        .or_else(|| usual_delimiter(&lines.take(SAMPLE_LINES).collect::<Vec<_>>()));
    let marks: Vec<_> = [quote, escape, options.comment, delimiter].into_iter().flatten().collect();
    let is_unfit = |(at, mark): (usize, &u8)| {
        !mark.is_ascii() || b"\0\r\n".contains(mark) || marks[..at].contains(mark)
    };
    if marks.iter().enumerate().any(is_unfit) {
        let cause =
            "the delimiter, quote, escape and comment must differ, be ASCII, and be no line end";
        return Err(Refusal::of_file(ErrorKind::Invalid, cause));
    }

    let (mut standard, mut value, mut at) = (Vec::with_capacity(text.len()), Vec::new(), 0);
    while at < text.len() {
        if (at == 0 || text[at - 1] == newline) && is_comment(&text[at..]) {
            at = memchr::memchr(newline, &text[at..]).map_or(text.len(), |end| at + end + 1);
            // A blank line keeps the line numbers, but with one column it would be a null.
            standard.extend(delimiter.map(|_| newline));
            continue;
        }
        let (start, mut is_open, mut was_quoted) = (at, false, false);
        value.clear();
        let end = loop {
            let (byte, next) = (text.get(at).copied(), text.get(at + 1).copied());
            let is_special = next.is_some_and(|next| marks.contains(&next) || next == newline);
            at += 1;
            match byte {
                None if is_open => {
                    return Err(Refusal::at(start, "a quote opens a field and is never closed"));
                }
                None => break None,
                _ if (byte == escape && is_special)
                    || (is_open && byte == quote && next == quote) =>
                {
                    value.extend(next);
                    at += 1;
                }
                _ if byte == quote && is_open => is_open = false,
                _ if byte == quote && !was_quoted && value.trim_ascii().is_empty() => {
                    (is_open, was_quoted) = (true, true);
                    value.clear();
                }
                _ if !is_open && (byte == delimiter || byte == Some(newline)) => break byte,
                Some(byte) if was_quoted && !is_open && byte.is_ascii_whitespace() => {}
                Some(_) if was_quoted && !is_open => {
                    return Err(Refusal::at(
                        start,
                        "a quoted field goes on after its closing quote; check --quote and --escape",
                    ));
                }
                Some(byte) => value.push(byte),
            }
        };
        let is_plain = |byte: &u8| *byte != b'"' && *byte != newline && Some(*byte) != delimiter;
        if !was_quoted && value.iter().all(is_plain) {
            standard.extend_from_slice(&value);
        } else {
            standard.push(b'"');
            for &byte in if was_quoted { &value } else { value.trim_ascii() } {
                standard.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
            }
            standard.push(b'"');
        }
        standard.extend(end);
    }
    Ok(Some(Standard { text: standard, delimiter }))
}

/// The one that the most lines have equally often. Of equals, the last, since text has commas.
fn usual_delimiter(lines: &[&[u8]]) -> Option<u8> {
    let merit = |&delimiter: &u8| {
        let counts: Vec<_> =
            lines.iter().map(|line| memchr::memchr_iter(delimiter, line).count()).collect();
        let alike =
            |&count: &usize| counts.iter().filter(|&&other| other == count && count > 0).count();
        (
            counts.iter().map(alike).max().filter(|&alike| alike > 0),
            counts.first().is_some_and(|&it| it > 0),
        )
    };
    DELIMITERS.into_iter().max_by_key(merit).filter(|best| merit(best).0.is_some())
}
