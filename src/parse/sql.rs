//! sqlparser behind limits, with errors in our form.

use sqlparser::ast::Statement;
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::{Parser, ParserError, ParserOptions};
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::error::{Error, ErrorKind, Result};
use crate::text;

const MAX_SQL_BYTES: usize = 1 << 20;

/// A chain of operators becomes a tree as deep as it is long, and trees are walked recursively.
/// Constants and commas do not count, so that lists can be long.
const MAX_TERMS: usize = 2048;

pub(crate) fn error(kind: ErrorKind, sql: &str, cause: impl std::fmt::Display) -> Error {
    let one_line = sql.split_whitespace().take(50).collect::<Vec<_>>().join(" ");
    Error::new(kind, "use the SQL", format_args!("'{}'", text::excerpt(&one_line)), cause)
}

pub(crate) fn check_length(sql: &str) -> Result<()> {
    if sql.len() > MAX_SQL_BYTES {
        return Err(error(ErrorKind::Limit, sql, "it is longer than the limit of 1 MiB"));
    }
    Ok(())
}

/// Parses one statement. Quoted text keeps its escapes, so that printing the tree loses nothing.
pub(crate) fn parse(sql: &str) -> Result<Statement> {
    check_length(sql)?;
    parse_any_length(sql)
}

/// For what was made of a statement that is within the limit.
pub(crate) fn parse_any_length(sql: &str) -> Result<Statement> {
    let invalid = |cause: &dyn std::fmt::Display| error(ErrorKind::Invalid, sql, cause);
    let mut tokenizer =
        Tokenizer::new(&GenericDialect, sql.trim_start_matches('\u{feff}')).with_unescape(false);
    let tokens = tokenizer.tokenize_with_location().map_err(|cause| invalid(&cause))?;
    let is_term = |token: &Token| {
        !matches!(
            token,
            Token::Whitespace(_)
                | Token::Comma
                | Token::Number(..)
                | Token::SingleQuotedString(_)
                | Token::Placeholder(_)
        )
    };
    if tokens.iter().filter(|token| is_term(&token.token)).count() > MAX_TERMS {
        let cause =
            format!("it has more than the limit of {MAX_TERMS} names, keywords and operators");
        return Err(error(ErrorKind::Limit, sql, cause));
    }
    let options = ParserOptions::new().with_unescape(false);
    let mut parser =
        Parser::new(&GenericDialect).with_options(options).with_tokens_with_locations(tokens);
    let statements = parser.parse_statements().map_err(|cause| match cause {
        ParserError::RecursionLimitExceeded => {
            error(ErrorKind::Limit, sql, "it is nested deeper than the limit of 50 levels")
        }
        ParserError::ParserError(cause) | ParserError::TokenizerError(cause) => invalid(&cause),
    })?;
    match <[_; 1]>::try_from(statements) {
        Ok([statement]) => Ok(statement),
        Err(statements) => {
            Err(invalid(&format_args!("give one statement, not {}", statements.len())))
        }
    }
}
