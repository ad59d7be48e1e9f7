//! From SQL to a plan. A statement is first cut down to its *shape*, which is quick, and only a
//! shape that the plan cache has not seen goes through sqlparser.

mod cast;
mod clauses;
mod condition;
mod expression;
mod function;
mod keywords;
mod resolve;
mod shape;

pub(super) use self::clauses::Clauses;
pub(super) use self::resolve::resolve;
pub(super) use self::shape::{Constant, Shape};
use crate::error::ErrorKind;

/// Why a statement was refused. The engine adds the statement itself.
#[derive(Debug)]
pub(super) struct Objection(pub ErrorKind, pub String);

pub(super) fn invalid<T>(cause: impl Into<String>) -> Result<T, Objection> {
    Err(Objection(ErrorKind::Invalid, cause.into()))
}

fn unsupported<T>(what: impl std::fmt::Display) -> Result<T, Objection> {
    // The shape has numbered parameters where the user wrote constants.
    let mut pieces = what.to_string().split('$').map(str::to_owned).collect::<Vec<_>>().into_iter();
    let start = pieces.next().unwrap_or_default();
    let what = pieces.fold(start, |what, piece| {
        what + "…" + piece.trim_start_matches(|c: char| c.is_ascii_digit())
    });
    Err(Objection(
        ErrorKind::Unsupported,
        format!("{} is not supported", crate::text::excerpt(what.trim())),
    ))
}
