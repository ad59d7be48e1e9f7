//! One entry on its way into a cache.

use std::sync::Arc;

use super::destination::Staged;
use crate::catalog::EntryIndex;
use crate::entry::{Entry, Skip};
use crate::format::shipping::{Arrival, Change, Placement, Refusal};
use crate::manifest::{Build, FileRecord, ManifestEntry};
use crate::ship::Producer;

pub struct Step {
    pub producer: Producer,
    /// Its files are those in `staged`, and so change as they are rewritten.
    pub record: ManifestEntry,
    pub placement: Placement,
    pub action: Action,
    /// The position of its root among the destinations.
    pub destination: Option<usize>,
    pub staged: Option<Arc<Staged>>,
    /// The entry that has its place and name now.
    pub namesake: Option<EntryIndex>,
    /// If the cache itself is the source, the entry that this is.
    pub origin: Option<EntryIndex>,
    /// Whether it was added to a sealed cache by someone else, which the seal must go on showing.
    pub stays_unsealed: bool,
    /// For the report.
    pub entry: Option<Box<Entry>>,
}

pub enum Action {
    Add,
    /// The same, once what is in its way is removed.
    Replace,
    /// Some of its files change, where they are. The changes are taken out once they are staged.
    Rewrite(Vec<Change>),
    /// It is right as it is, and where it is.
    Keep,
    /// It was to be kept, but has gone with another build of its program.
    Removed,
    Skip(Box<Refusal>),
}

impl Step {
    pub fn new(producer: Producer, record: ManifestEntry, placement: Placement) -> Self {
        let (destination, staged, namesake, origin, stays_unsealed, entry) = Default::default();
        let action = Action::Add;
        Self {
            producer,
            record,
            placement,
            action,
            destination,
            staged,
            namesake,
            origin,
            stays_unsealed,
            entry,
        }
    }

    pub fn writes(&self) -> bool {
        matches!(self.action, Action::Add | Action::Replace | Action::Rewrite(_))
    }

    /// Whether all its files are put together anew.
    pub fn is_copied(&self) -> bool {
        matches!(self.action, Action::Add | Action::Replace)
    }

    pub fn refuse(&mut self, refusal: impl Into<Refusal>) {
        self.action = Action::Skip(refusal.into().into());
    }

    pub fn find_already_there(&mut self) {
        self.refuse(Refusal::new(Skip::AlreadyThere, "it is there already"));
    }

    pub fn reason(&self) -> Option<Skip> {
        if let Action::Skip(refusal) = &self.action { Some(refusal.reason) } else { None }
    }

    /// Whether a program will have to compile it. None does for a source that is not here.
    pub fn is_missing(&self) -> bool {
        self.reason().is_some_and(|it| !matches!(it, Skip::AlreadyThere | Skip::NoSource))
    }

    /// Whether it holds what was compiled. Stamps and locks may differ without harm.
    pub fn is_content(&self, file: &FileRecord) -> bool {
        self.record.is_housekeeping
            || self.producer.claim(&file.name).is_some_and(|it| it.role.is_content())
    }

    /// Whether the entry is a directory, which is renamed into place as a whole.
    pub fn is_directory(&self) -> bool {
        (self.producer.rules().is_directory)(&self.record.key)
    }
}

/// Has an entry's format judge it against this machine, and choose its directory.
pub fn place(
    producer: Producer,
    arrival: &Arrival,
    placement: &mut Placement,
) -> Result<(), Refusal> {
    let (record, here) = (arrival.entry, &Build::here().arch);
    match (&record.origin.build, &record.doubt) {
        (Some(build), _) if build.arch != *here && !record.is_housekeeping => {
            Err(format!("it was built on {}, and this machine is {here}", build.arch).into())
        }
        (_, Some(doubt)) => {
            Err(Refusal::new(Skip::Unsound, format!("when it was sealed, {doubt}")))
        }
        _ => producer.shipping.place(arrival, placement),
    }
}
