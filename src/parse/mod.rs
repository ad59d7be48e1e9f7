//! Readers for containers that several producers use. They run nothing and never panic.

pub(crate) mod cursor;
pub(crate) mod elf;
pub(crate) mod json;
pub(crate) mod pickle;
pub(crate) mod protobuf;
#[cfg(feature = "query")]
pub(crate) mod sql;
pub(crate) mod users_json;

/// Why a parser gave up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Fault {
    Damaged(String),
    /// Past one of our limits, which says nothing about whether the file is sound.
    Limit(String),
    /// Written by a producer newer than we know.
    Newer(String),
    /// Whole, but not of the shape that we know. Holds what was expected.
    Unknown(&'static str),
}

pub(crate) fn damaged<T>(cause: impl Into<String>) -> Result<T, Fault> {
    Err(Fault::Damaged(cause.into()))
}

/// Whether a file starts with `start`, or is what a cut or a zeroed sector leaves of one that did.
pub(crate) fn is_remnant_of(bytes: &[u8], start: &[u8]) -> bool {
    let same = bytes.iter().zip(start).take_while(|(a, b)| a == b).count();
    bytes.iter().take(start.len()).skip(same).all(|&byte| byte == 0)
}
