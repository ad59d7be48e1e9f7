//! Entries that must not outlive one another.

use std::path::{Path, PathBuf};

use super::CacheFile;
use crate::walk::ListedDir;

/// A format's directories under the given paths, sorted by path, each with all its files.
pub(crate) type Listings<'a> = Vec<(&'a ListedDir, &'a [CacheFile])>;

/// Finds the ties of one format's entries, and remembers what it read for the length of a run.
pub(crate) trait Ties: Sync {
    /// The ties of each of these whole entries of a listed directory.
    fn of(&self, dir: &Path, names: &[&[u8]]) -> Vec<Vec<Tie>>;
}

/// An entry that, left behind alone, would be worse for some program than an empty cache.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tie {
    /// Canonical. It need not be under the given paths, and is empty if it could not be found.
    pub dir: PathBuf,
    pub name: Box<[u8]>,
    /// Whether a kill between the two removals is only safe if this one went first.
    pub goes_first: bool,
}
