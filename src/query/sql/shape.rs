//! A statement without its spacing, comments, keyword case and constants.
//!
//! sqlparser's own tokenizer allocates for each word, which a warm plan cannot afford.
//! What sqlparser parses is this shape, so the two cannot disagree about a constant.

use std::borrow::Cow;
use std::fmt::Write;

use super::{Objection, invalid, unsupported};

#[derive(Debug, Clone, PartialEq)]
pub enum Constant<'a> {
    /// As written, with its sign.
    Number(Cow<'a, str>),
    Text(Cow<'a, str>),
}

impl Constant<'_> {
    pub fn to_owned(&self) -> Constant<'static> {
        match self {
            Self::Number(digits) => Constant::Number(digits.to_string().into()),
            Self::Text(text) => Constant::Text(text.to_string().into()),
        }
    }
}

#[derive(Debug)]
pub struct Shape<'a> {
    /// Valid SQL if the statement was, with `$0`, `$1`, … for its constants.
    pub text: String,
    pub constants: Vec<Constant<'a>>,
    /// The name after `FROM`.
    pub table: Option<Cow<'a, str>>,
}

/// What came last decides whether `-` is a sign, and whether a word is a name.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    Operand,
    As,
    From,
    /// A word such as `DATE`, whose text is a part of the shape.
    Type,
    Other,
}

fn keyword(word: &str) -> Option<&'static str> {
    const BY_LENGTH: [&[&str]; 8] = [
        &[],
        &[],
        &["AS", "BY", "IN", "IS", "OR"],
        &["AND", "ASC", "AVG", "MAX", "MIN", "NOT", "SUM"],
        &["DESC", "FROM", "NULL"],
        &["COUNT", "GROUP", "LIMIT", "NULLS", "ORDER", "WHERE"],
        &["HAVING", "OFFSET", "SELECT"],
        &["BETWEEN"],
    ];
    let first = word.as_bytes()[0].to_ascii_uppercase();
    BY_LENGTH
        .get(word.len())?
        .iter()
        .copied()
        .find(|known| known.as_bytes()[0] == first && known.eq_ignore_ascii_case(word))
}

fn is_type(word: &str) -> bool {
    ["DATE", "TIME", "TIMESTAMP", "DATETIME", "INTERVAL"]
        .iter()
        .any(|it| it.eq_ignore_ascii_case(word))
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80
}

impl<'a> Shape<'a> {
    pub fn of(sql: &'a str) -> Result<Self, Objection> {
        // The engine appends the schema's key.
        let mut shape = Self {
            text: String::with_capacity(2 * sql.len() + 80),
            constants: Vec::new(),
            table: None,
        };
        let mut rest = sql.trim_start_matches('\u{feff}');
        // After `BY`, a number is a column's position, and so part of the shape.
        let (mut last, mut in_by_clause, mut depth) = (Last::Other, false, 0isize);
        while let Some(&first) = rest.as_bytes().first() {
            let (length, now) = match rest.as_bytes() {
                [b' ' | b'\t'..=b'\r', ..] => {
                    rest = &rest[1..];
                    continue;
                }
                [b'-', b'-', ..] | [b'/', b'*', ..] => {
                    rest = after_comment(rest)?;
                    continue;
                }
                [b'\'' | b'"' | b'`', ..] => {
                    let (length, value) = quoted(rest)?;
                    if first == b'\'' && !matches!(last, Last::From | Last::As | Last::Type) {
                        shape.push_constant(Constant::Text(value));
                    } else {
                        shape.push_name(&rest[..length], value, last);
                    }
                    (length, Last::Operand)
                }
                // A table is named after its file, and a file's name may start with a digit.
                [b'0'..=b'9', ..] if last == Last::From => {
                    return invalid(
                        "write a table's name in double quotes if it starts with a digit",
                    );
                }
                [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
                    (shape.push_number(rest, "", in_by_clause)?, Last::Operand)
                }
                [b'-' | b'+', ..]
                    if !matches!(last, Last::Operand | Last::Type)
                        && !in_by_clause
                        && starts_number(rest[1..].trim_ascii_start()) =>
                {
                    rest = rest[1..].trim_ascii_start();
                    (
                        shape.push_number(rest, if first == b'-' { "-" } else { "" }, false)?,
                        Last::Operand,
                    )
                }
                [b'$' | b'?', ..] => return unsupported("a placeholder"),
                _ if is_word_byte(first) => {
                    let word = &rest[..rest.bytes().take_while(|&byte| is_word_byte(byte)).count()];
                    let keyword = keyword(word).filter(|_| !matches!(last, Last::As | Last::From));
                    match keyword {
                        Some(keyword) => shape.text.push_str(keyword),
                        None => shape.push_name(word, word.into(), last),
                    }
                    in_by_clause = keyword == Some("BY")
                        || (in_by_clause
                            && !matches!(keyword, Some("HAVING" | "LIMIT" | "OFFSET")));
                    let now = match keyword {
                        None if is_type(word) => Last::Type,
                        // An aggregate's name is a column's, unless `(` follows.
                        None | Some("NULL" | "AVG" | "COUNT" | "MAX" | "MIN" | "SUM") => {
                            Last::Operand
                        }
                        Some("AS") => Last::As,
                        // EXTRACT has one too. A subquery's is not needed, as that is refused.
                        Some("FROM") if depth == 0 => Last::From,
                        Some(_) => Last::Other,
                    };
                    (word.len(), now)
                }
                bytes => {
                    let is_pair = matches!(
                        bytes,
                        [b'<', b'=' | b'>', ..]
                            | [b'>' | b'!' | b'=', b'=', ..]
                            | [b':', b':', ..]
                            | [b'|', b'|', ..]
                    );
                    let length = 1 + usize::from(is_pair);
                    depth += isize::from(first == b'(') - isize::from(first == b')');
                    shape.text.push_str(if bytes.starts_with(b"!=") {
                        "<>"
                    } else {
                        &rest[..length]
                    });
                    (length, if first == b')' { Last::Operand } else { Last::Other })
                }
            };
            shape.text.push(' ');
            (rest, last) = (&rest[length..], now);
        }
        shape.text.truncate(shape.text.trim_end_matches([' ', ';']).len());
        Ok(shape)
    }

    fn push_name(&mut self, written: &str, name: Cow<'a, str>, last: Last) {
        self.text.push_str(written);
        if last == Last::From && self.table.is_none() {
            self.table = Some(name);
        }
    }

    fn push_constant(&mut self, constant: Constant<'a>) {
        self.text.push('$');
        match self.constants.len() {
            digit @ 0..10 => self.text.push((b'0' + digit as u8) as char),
            number => _ = write!(self.text, "{number}"),
        }
        self.constants.push(constant);
    }

    /// Returns the number's length.
    fn push_number(
        &mut self,
        rest: &'a str,
        sign: &str,
        is_position: bool,
    ) -> Result<usize, Objection> {
        let bytes = rest.as_bytes();
        let continues = |at: &usize| {
            is_word_byte(bytes[*at])
                || bytes[*at] == b'.'
                || (b"+-".contains(&bytes[*at]) && b"eE".contains(&bytes[at - 1]))
        };
        let number = &rest[..1 + (1..bytes.len()).take_while(continues).count()];
        if !number.bytes().all(|byte| byte.is_ascii_digit()) && number.parse::<f64>().is_err() {
            return invalid(format!("'{}' is no number", crate::text::excerpt(number)));
        }
        match (is_position, sign) {
            (true, _) => self.text.push_str(number),
            (_, "") => self.push_constant(Constant::Number(number.into())),
            _ => self.push_constant(Constant::Number([sign, number].concat().into())),
        }
        Ok(number.len())
    }
}

fn starts_number(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..])
}

fn after_comment(text: &str) -> Result<&str, Objection> {
    if text.starts_with("--") {
        return Ok(text.split_once(['\n', '\r']).map_or("", |(_, rest)| rest));
    }
    match text[2..].split_once("*/") {
        // Engines disagree on where such a comment ends.
        Some((comment, _)) if comment.contains("/*") => unsupported("a comment inside a comment"),
        Some((_, rest)) => Ok(rest),
        None => invalid("a comment is never closed"),
    }
}

/// The length of the quoted text that `text` starts with, and its value.
fn quoted(text: &str) -> Result<(usize, Cow<'_, str>), Objection> {
    let (quote, mut end, mut has_doubled) = (&text[..1], 1, false);
    loop {
        let Some(at) = text[end..].bytes().position(|byte| byte == quote.as_bytes()[0]) else {
            return invalid(format!("a {quote} is never closed"));
        };
        end += at + 1;
        if !text[end..].starts_with(quote) {
            let inner = &text[1..end - 1];
            return Ok((
                end,
                if has_doubled {
                    inner.replace(&quote.repeat(2), quote).into()
                } else {
                    inner.into()
                },
            ));
        }
        (end, has_doubled) = (end + 1, true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constants_leave_the_shape_and_positions_stay() {
        let shape = Shape::of("select a as Sum/*x*/from \"t\"\"\" where a!=- 1.5e-3 or b='it''s'--y\norder by 1 limit 7;").unwrap();
        assert_eq!(
            shape.text,
            "SELECT a AS Sum FROM \"t\"\"\" WHERE a <> $0 OR b = $1 ORDER BY 1 LIMIT $2"
        );
        assert_eq!(shape.table.unwrap(), "t\"");
        let expected = [
            Constant::Number("-1.5e-3".into()),
            Constant::Text("it's".into()),
            Constant::Number("7".into()),
        ];
        assert_eq!(shape.constants, expected);
    }
}
