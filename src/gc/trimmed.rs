//! What a run removed, kept as little more than positions in the listing.

use std::collections::BTreeMap;
use std::fmt;

use super::{Outcome, Reason, Removed};
use crate::catalog::Catalog;
use crate::entry::Entry;
use crate::format::Depth;

/// A run's outcome, with the removed entries described one at a time. For a million of them, that
/// takes a small part of the memory of [`Outcome::removed`].
///
/// ```
/// let mut gc = cachectl::Gc::default();
/// (gc.dry_run, gc.broken, gc.keep_recent) = (true, true, std::time::Duration::ZERO);
/// let trimmed = gc.trim(cachectl::Survey::new(["samples/damaged"]).list()?)?;
/// assert!(trimmed.outcome.removed.is_empty() && trimmed.removed().len() > 0);
/// assert_eq!(trimmed.reasons().values().sum::<u64>(), trimmed.removed().count() as u64);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[non_exhaustive]
pub struct Trimmed {
    /// Its `removed` is empty.
    pub outcome: Outcome,
    pub(super) gone: Vec<Gone>,
    pub(super) catalog: Catalog,
}

pub(super) struct Gone {
    pub shelf: u32,
    pub position: u32,
    pub reason: Reason,
    /// Only if it was read, since that cannot be done again.
    pub entry: Option<Box<Entry>>,
}

impl Trimmed {
    /// What went, in the order of [`Outcome::removed`].
    pub fn removed(&self) -> impl ExactSizeIterator<Item = Removed> {
        self.gone.iter().map(|Gone { shelf, position, reason, entry }| {
            let (shelf, position) = (&self.catalog.shelves[*shelf as usize], *position as usize);
            let by_names =
                || shelf.examine(&[position], Depth::Names, &self.catalog.context).pop().flatten();
            let entry = entry.as_deref().cloned().or_else(by_names);
            let bare = || shelf.item(position).to_entry(shelf.about().name, shelf.path());
            Removed { entry: entry.unwrap_or_else(bare), reason: *reason }
        })
    }

    /// How many went for each reason.
    pub fn reasons(&self) -> BTreeMap<Reason, u64> {
        let mut counts = BTreeMap::new();
        self.gone.iter().for_each(|gone| *counts.entry(gone.reason).or_default() += 1);
        counts
    }

    pub(super) fn into_outcome(self) -> Outcome {
        let removed = self.removed().collect();
        let Self { outcome, catalog, .. } = self;
        // Freeing a large listing takes a while, and nobody needs to wait for it.
        rayon::spawn(move || drop(catalog));
        Outcome { removed, ..outcome }
    }
}

impl fmt::Debug for Trimmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trimmed")
            .field("outcome", &self.outcome)
            .field("removed", &self.gone.len())
            .finish_non_exhaustive()
    }
}
