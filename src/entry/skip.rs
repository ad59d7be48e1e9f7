//! Why an entry is not shipped.

use serde::Serialize;

/// Why an entry was not packed, installed or relocated. See [`Shipped`](crate::Shipped) for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Skip {
    /// Its key leaves out some of what it was compiled from, so it is only shipped as it is.
    NeedsAsIs,
    /// It is damaged, outdated or not understood.
    Unsound,
    /// It would miss on this machine, or could give a wrong result.
    Unfit,
    /// Its source is not here.
    NoSource,
    /// Something in the cache, or a running program, is in the way.
    Blocked,
    /// It is tied to an entry that is skipped, or that is outside the given paths.
    Tied,
    /// The cache has it already, so nothing is missing.
    AlreadyThere,
}
