//! The contract between a producer and all that lists, checks, removes or ships its entries.

mod about;
mod claim;
mod context;
mod exam;
mod examined;
pub(crate) mod installers;
mod key;
pub(crate) mod libraries;
mod listing;
mod location;
mod lock;
pub(crate) mod proof;
mod recognise;
pub(crate) mod removal;
mod role;
pub(crate) mod shelf;
pub(crate) mod shipping;
pub(crate) mod ties;

use std::io;
use std::path::Path;

pub(crate) use self::about::*;
pub(crate) use self::claim::*;
pub(crate) use self::context::{ByKey, ByPath, Context};
pub(crate) use self::exam::{Check, Depth, Exam, Unread};
pub(crate) use self::examined::{Definition, Examined, Sealed};
pub(crate) use self::key::{Input, Key};
pub(crate) use self::listing::Listing;
pub(crate) use self::location::*;
pub(crate) use self::lock::{Lock, Locker, NotLocked};
pub(crate) use self::proof::Proof;
pub(crate) use self::recognise::{Recognised, recognise_as};
use self::removal::{Batch, Remover};
pub(crate) use self::role::{Kind, Role};
use self::shipping::Shipping;
use self::ties::{EntryAt, Ties};
use crate::entry::{Code, Finding};
use crate::error::Result;
use crate::fs::{Dir, ListedDir};

/// The most that is read of one file.
pub(crate) const MAX_FILE_BYTES: u64 = 1 << 30;

/// A producer's way of laying out a cache.
///
/// A listing calls `reach`, `claim`, `group` and `shape`, in that order. The walk offers each path to
/// `claim`, and gathers the claimed files at the directory that `reach` calls the cache's. There
/// `group` sees them together, and files that name the same entry become one. From then on each
/// method gets an entry's files in the order of their roles, with paths from the cache's directory.
pub(crate) trait Format: Sync {
    fn about(&self) -> &'static About;

    /// How many levels above `dir` the cache's directory is, if `dir` can hold this format's files.
    fn reach(&self, _dir: &Path) -> Option<usize> {
        Some(0)
    }

    /// Recognises a path from the cache's directory. That of a directory ends in `/`, and is
    /// offered only if all in it was claimed.
    fn claim(&self, path: &[u8]) -> Option<Claim>;

    /// Corrects the claims, now that all names are known: it may move a file to another entry, or
    /// disown one that is not worth counting. An error disowns all. Nothing is removed on its word.
    fn group(&self, _dir: &Dir, _files: &mut [CacheFile]) -> Result<()> {
        Ok(())
    }

    /// What the names of one entry's files say about it.
    fn shape(&self, files: &[CacheFile]) -> Shape {
        let is_published = files.iter().any(|file| file.role().kind == Kind::Publisher);
        if is_published { Shape::Whole } else { Shape::Orphaned }
    }

    /// Whether a whole entry is as a slow writer leaves it between two steps. No budget takes it
    /// within the grace period.
    fn may_be_unfinished(&self, _files: &[CacheFile], _: &Listing, _: &Context) -> bool {
        false
    }

    /// Says whether an entry's contents are the producer's. Root deletes what passes, so be strict.
    fn prove(&self, dir: &Dir, files: &[CacheFile]) -> io::Result<Proof>;

    /// Reads an entry's contents into its attributes and findings.
    fn examine(&self, exam: &mut Exam);

    /// For a producer whose entries depend on each other.
    fn relations(&self) -> Option<&'static dyn Relations> {
        None
    }

    /// Whether a program loaded an entry, given which files of the cache it opened. `neighbours` are
    /// all of that cache's files.
    fn was_loaded(
        &self,
        files: &[CacheFile],
        _neighbours: &[CacheFile],
        was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> bool {
        files.iter().any(|file| file.role().is_content() && was_opened(&file.name))
    }

    /// Whether a file of that name can only ever get the same bytes.
    fn is_named_for_contents(&self, _name: &[u8]) -> bool {
        false
    }

    /// Why a program that used this cache could store nothing in it, where it then carries on.
    fn obstacle_to_storing(
        &self,
        _cache: &ListedDir,
        _files: &[CacheFile],
        _was_opened: &dyn Fn(&[u8]) -> bool,
    ) -> Option<String> {
        None
    }

    /// Reads, and maybe resets, the hits and misses that a cache has counted in its housekeeping files.
    fn lookups(&self, _dir: &Dir, _reset: bool) -> io::Result<Option<(u64, u64)>> {
        Ok(None)
    }

    /// The locks that the producer holds while it uses an entry. Whoever changes the entry takes them.
    fn locks(&self, _files: &[CacheFile]) -> Vec<Lock> {
        Vec::new()
    }

    /// Removes entries, and says what a running producer may change meanwhile.
    fn remove(&self, batch: &mut Batch) {
        batch.each(Remover::remove);
    }

    /// How its entries move to another path or machine; `None` if they do not.
    fn shipping(&self) -> Option<&'static dyn Shipping> {
        None
    }
}

/// What only shows when a format's entries are seen together. `listings` are all its directories under
/// the given paths, sorted by path.
pub(crate) trait Relations: Sync {
    /// Which entries must not go without which others.
    fn ties(&self, listings: &[&Listing], context: &Context) -> Ties<EntryAt>;

    /// Judges entries whose [definitions](Definition) have one name and different digests. Each list in
    /// `suspects` is about one name, and is sorted by digest.
    fn conflicts(
        &self,
        _listings: &[&Listing],
        _suspects: &[Vec<(EntryAt, Definition)>],
    ) -> Vec<(EntryAt, Finding)> {
        Vec::new()
    }
}

/// What can be told about an entry without reading it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Whole,
    /// A file that a writer has not renamed yet, or never will.
    Temporary,
    /// Parts that the producer will never look at.
    Orphaned,
    /// Parts that crash the producer, so every `gc` removes them. Holds the finding's code.
    Hazard(Code),
}

impl Shape {
    pub fn is_debris(self) -> bool {
        matches!(self, Self::Temporary | Self::Orphaned)
    }
}
