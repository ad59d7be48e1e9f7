//! An entry, with what its examination found that is of no use in a report.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::Key;
use crate::entry::Entry;
use crate::manifest::{ManifestEntry, Seal};

#[derive(Debug, Clone)]
pub(crate) struct Examined {
    pub entry: Entry,
    /// Only filled in for a comparison.
    pub keys: Vec<Key>,
    /// What it defines that other entries may define too. Emptied once they have been compared.
    pub definitions: Vec<Definition>,
    /// Only filled in by a full examination, and only under a seal.
    pub sealed: Option<Box<Sealed>>,
}

/// Something that an entry defines under a name, such as a function. Both are hashes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Definition {
    pub name: u64,
    pub digest: u64,
}

impl From<Entry> for Examined {
    fn from(entry: Entry) -> Self {
        Self { entry, keys: Vec::new(), definitions: Vec::new(), sealed: None }
    }
}

impl Deref for Examined {
    type Target = Entry;

    fn deref(&self) -> &Entry {
        &self.entry
    }
}

impl DerefMut for Examined {
    fn deref_mut(&mut self) -> &mut Entry {
        &mut self.entry
    }
}

/// What the seal of its cache says about an entry.
#[derive(Clone)]
pub(crate) struct Sealed {
    pub seal: Arc<Seal>,
    /// The position of the seal's entry with which this one still shares a file.
    pub record: Option<usize>,
    /// Whether the seal lists none of its files.
    pub is_added: bool,
    /// Whether it has the files that the seal lists for it, no others, and all with the same bytes.
    pub is_intact: bool,
    /// Whether some of the code that it would load is the code that was sealed.
    pub shares_code: bool,
    /// Whether all of it is.
    pub has_only_that_code: bool,
    /// Whether no file of its contents has other bytes. Files may have been added or lost.
    pub is_unchanged: bool,
    /// Whether a file has changed in a way that the producer's own writing does not explain.
    pub may_be_damaged: bool,
}

impl Sealed {
    /// The record, if that tells where some of the entry's code came from.
    pub fn origin_record(&self) -> Option<&ManifestEntry> {
        self.record().filter(|_| self.shares_code)
    }

    pub fn record(&self) -> Option<&ManifestEntry> {
        self.record.map(|at| &self.seal.manifest.entries[at])
    }
}

impl std::fmt::Debug for Sealed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sealed").field("is_unchanged", &self.is_unchanged).finish_non_exhaustive()
    }
}
