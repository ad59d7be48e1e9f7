//! Readers for containers that several producers use. They run nothing and never panic.

pub(crate) mod cursor;
pub(crate) mod elf;
pub(crate) mod pickle;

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
