//! What the seal of its cache says about an entry.

use std::sync::Arc;

use crate::manifest::{Build, ManifestEntry, Seal};

#[derive(Clone)]
pub(crate) struct Sealed {
    pub seal: Arc<Seal>,
    /// The position of the seal's entry with which this one still shares a file.
    pub record: Option<usize>,
    /// Whether the seal lists none of its files.
    pub is_added: bool,
    /// Whether no file of its contents has other bytes. Files may have been added or lost.
    pub is_unchanged: bool,
    /// Whether a file has changed in a way that the producer's own writing does not explain.
    pub may_be_damaged: bool,
}

impl Sealed {
    pub fn record(&self) -> Option<&ManifestEntry> {
        self.record.map(|at| &self.seal.manifest.entries[at])
    }

    pub fn build(&self) -> Option<&Build> {
        self.seal.manifest.build_of(self.record()?)
    }

    /// Whether the seal has the digests of the entry's sources.
    pub fn has_sources(&self) -> bool {
        self.record().is_some_and(|it| it.source.is_some() && it.doubt.is_none())
    }
}

impl std::fmt::Debug for Sealed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sealed").field("is_unchanged", &self.is_unchanged).finish_non_exhaustive()
    }
}
