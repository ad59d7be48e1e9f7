//! Why an entry is not removed.

use std::time::Duration;

use serde::Serialize;

/// The default for [`Hold::Recent`].
pub(crate) const KEEP_RECENT: Duration = Duration::from_secs(30);

/// The default for [`Hold::Grace`].
pub(crate) const GRACE: Duration = Duration::from_secs(3600);

/// What kept an entry that would have gone. See [`Outcome`](crate::Outcome) for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Hold {
    /// It was written within `keep_recent`.
    Recent,
    /// It is debris younger than `grace`.
    Grace,
    /// Its producer holds its lock.
    Locked,
    /// It was read or changed after it was listed.
    InUse,
    /// Its files have hard links elsewhere, so removing them would free nothing.
    HardLinked,
    /// It is stale only in that its format is newer than we know.
    UnknownVersion,
    /// Removing it failed.
    Failed,
    /// It is tied to an entry that stays, or that lies outside the given paths.
    Tied,
    /// It is stale for a fault of its directory, which removing it would not mend.
    Mendable,
    /// It has the names of an entry, but nothing proves that its files are the producer's.
    Unproven,
    /// Its source is missing here, but a program elsewhere may still be reading it.
    StillRead,
    /// It looks too old, but its access time moves only once a day, and may hide a later read.
    CoarseAccessTime,
    /// Its access time never moves, so nothing tells whether it is in use.
    NoAccessTime,
}
