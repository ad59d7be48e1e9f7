//! One entry on its way into a cache.

use std::sync::Arc;

use super::Producer;
use crate::catalog::EntryIndex;
use crate::entry::Entry;
use crate::format::shipping::{Placement, Refusal};
use crate::fs::ListedDir;
use crate::manifest::{FileRecord, ManifestEntry};

pub struct Task {
    pub producer: Producer,
    /// Its files are those in `staged`, and so change as they are rewritten.
    pub record: ManifestEntry,
    pub placement: Placement,
    pub destination: usize,
    pub state: State,
    pub staged: Option<Arc<ListedDir>>,
    /// The destination's entry that has the same place and name.
    pub in_the_way: Option<EntryIndex>,
    /// Whether that entry's files are to make way.
    pub replaces: bool,
    /// For `relocate`, the destination's entry that this is.
    pub origin: Option<EntryIndex>,
    /// Whether it was added to a sealed cache by someone else, which the seal must go on showing.
    pub stays_unsealed: bool,
    pub entry: Option<Box<Entry>>,
}

pub enum State {
    Pending,
    /// A sound entry of that name is in the cache.
    AlreadyThere,
    /// `relocate` has nothing to do.
    Unchanged,
    Refused(Box<Refusal>),
    Published,
}

impl Task {
    pub fn new(producer: Producer, record: ManifestEntry, placement: Placement) -> Self {
        let state = State::Pending;
        Self {
            producer,
            record,
            placement,
            destination: 0,
            state,
            staged: None,
            in_the_way: None,
            replaces: false,
            origin: None,
            stays_unsealed: false,
            entry: None,
        }
    }

    pub fn is_pending(&self) -> bool {
        matches!(self.state, State::Pending)
    }

    pub fn refuse(&mut self, refusal: impl Into<Refusal>) {
        self.state = State::Refused(refusal.into().into());
    }

    /// Whether only some of its files are rewritten, where they are.
    pub fn is_in_place(&self) -> bool {
        self.origin.is_some() && self.origin == self.in_the_way
    }

    /// Whether it holds what was compiled. Stamps and locks may differ without harm.
    pub fn is_content(&self, file: &FileRecord) -> bool {
        let claim = self.producer.shipping.claim(self.producer.format, &file.name);
        self.record.is_housekeeping || claim.is_some_and(|it| it.role.is_content())
    }

    /// Whether the entry is a directory, which is renamed into place as a whole.
    pub fn is_directory(&self) -> bool {
        (self.producer.shipping.rules().is_directory)(&self.record.key)
    }
}
