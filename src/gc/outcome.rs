//! What a run did, and what stood in its way.

use std::ops::Deref;
use std::path::PathBuf;

use serde::{Serialize, Serializer};

use crate::entry::{Entry, Hold};
use crate::error::Error;

/// The report of [`Gc::run`](crate::Gc::run). The fields of its [`Accounts`] can be read as its own.
///
/// ```
/// use cachectl::{Gc, Reason, Survey};
///
/// let mut gc = Gc::default();
/// gc.dry_run = true;
/// let outcome = gc.run(Survey::new(["samples/damaged"]).list()?)?;
/// assert!(outcome.removed.iter().any(|removed| removed.reason == Reason::Hazard("lone-wrapper")));
/// for kept in &outcome.kept {
///     println!("{} entries stayed: {:?}", kept.entries, kept.why);
/// }
/// assert!(outcome.unmet.is_empty() && outcome.errors.is_empty());
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// What went: first by reason and name, then what a budget took, in the policy's order. What
    /// an entry is tied to comes before it.
    pub removed: Vec<Removed>,
    /// All else.
    #[serde(flatten)]
    pub accounts: Accounts,
}

impl Deref for Outcome {
    type Target = Accounts;

    fn deref(&self) -> &Accounts {
        &self.accounts
    }
}

/// The sums of a run, and what stood in its way. See [`Outcome`] for an example.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Accounts {
    /// The programs whose entries went as one, largest first.
    pub programs: Vec<Program>,
    /// The bytes given back to file systems. A file with a hard link elsewhere frees none. Under
    /// a minimum of free space, what a file system was seen to keep does not count.
    pub freed_bytes: u64,
    /// The selected entries that stay.
    pub remaining_entries: u64,
    /// Their files.
    pub remaining_files: u64,
    /// Their size on disk.
    pub remaining_disk_bytes: u64,
    /// The locks, shared directories and headers of Inductor's caches that stay, and are in no
    /// entry. They are not counted if flags selected only some entries.
    pub housekeeping_files: u64,
    /// How many such files went, since no entry needed them.
    pub swept_files: u64,
    /// The entries that stay and were not selected.
    pub unselected_entries: u64,
    /// The entries that would have gone, by what held them.
    pub kept: Vec<Kept>,
    /// The paths that hold the rest of what some entries that stayed are tied to.
    #[serde(serialize_with = "crate::entry::serialize_paths")]
    pub paths_to_add: Vec<PathBuf>,
    /// The budgets that are still exceeded.
    pub unmet: Vec<Unmet>,
    /// What each file system had available, if a minimum was asked for.
    pub free_space: Vec<FreeSpace>,
    /// Where results are that removed rows of a table referred to, and nothing else does. They are not removed.
    pub orphaned_uris: Vec<String>,
    /// What could not be listed, read or removed.
    pub errors: Vec<Error>,
    /// What makes the result less than it seems, such as a tie that leads outside the given paths.
    pub warnings: Vec<String>,
    /// Whether [`Gc::stop`](crate::Gc::stop) ended the run early.
    pub interrupted: bool,
    /// Whether all this is only a prediction.
    pub dry_run: bool,
}

/// An entry that went. See [`Outcome`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Removed {
    /// Its status is `unchecked` unless its contents or names were judged.
    #[serde(flatten)]
    pub entry: Entry,
    /// Why it went.
    pub reason: Reason,
    /// For [`Reason::Tied`], the id of the entry that pulled it in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tied_to: Option<String>,
}

/// A program of Numba's whose entries went as one. See [`Outcome`] for an example.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Program {
    /// Its top-level modules, for people.
    pub name: String,
    /// How many of its entries went.
    pub entries: u64,
    /// Their size on disk.
    pub disk_bytes: u64,
}

/// Why an entry went. See [`Outcome`] for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Reason {
    /// Its names alone show that it crashes the producer. Holds the finding's code.
    Hazard(&'static str),
    /// It was debris, past the grace period.
    Debris,
    /// It verified as broken or suspect.
    Broken,
    /// It verified as stale.
    Stale,
    /// It had been unused for too long.
    MaxAge,
    /// The entries took too many bytes.
    MaxSize,
    /// There were too many entries.
    MaxEntries,
    /// There were too many files.
    MaxFiles,
    /// Its file system had too little space.
    MinFree,
    /// It was selected for clearing.
    Clear,
    /// An entry that had to go is tied to it: alone, it would be worse than an empty cache.
    Tied,
}

impl Reason {
    /// Whether the entry goes only to meet a budget, so that another could go in its place.
    pub(super) fn is_budget(self) -> bool {
        matches!(self, Self::MaxSize | Self::MaxEntries | Self::MaxFiles | Self::MinFree)
    }

    /// The name used in JSON. A budget's is that of its flag.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hazard(code) => code,
            Self::Debris => "debris",
            Self::Broken => "broken",
            Self::Stale => "stale",
            Self::MaxAge => "max-age",
            Self::MaxSize => "max-size",
            Self::MaxEntries => "max-entries",
            Self::MaxFiles => "max-files",
            Self::MinFree => "min-free",
            Self::Clear => "clear",
            Self::Tied => "tied",
        }
    }
}

impl Serialize for Reason {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}

/// Entries that stayed for one cause. See [`Outcome`] for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Kept {
    /// The cause.
    pub why: Hold,
    /// How many.
    pub entries: u64,
    /// Their size on disk.
    pub disk_bytes: u64,
}

/// The space available on one file system. See [`Outcome`] for an example.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FreeSpace {
    /// The first of the given paths that is on it.
    #[serde(serialize_with = "crate::entry::serialize_path")]
    pub path: PathBuf,
    /// The minimum that was asked for.
    pub wanted_bytes: u64,
    /// As measured before the run.
    pub before_bytes: u64,
    /// As measured after it; in a dry run, as predicted.
    pub after_bytes: u64,
    /// Whether eviction stopped because removing entries freed nothing.
    pub stalled: bool,
    /// Whether no entry went for it, since even all of them would not have been enough.
    pub out_of_reach: bool,
}

/// A budget that is still exceeded. See [`Outcome`] for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Unmet {
    /// Which one.
    pub budget: Reason,
    /// By how many bytes, files or entries.
    pub excess: u64,
}
