//! What a run removed, kept as little more than positions in the listing.

use std::collections::BTreeMap;
use std::fmt;

use super::plan::Step;
use super::{Accounts, Outcome, Reason, Removed};
use crate::catalog::{Cache, Catalog, EntryIndex, Foreign};
use crate::entry::Entry;
use crate::format::Depth;

/// A run's outcome, with the removed entries described one at a time. For a million of them, that
/// takes a small part of the memory of [`Outcome::removed`].
///
/// ```
/// let mut gc = cachectl::Gc::default();
/// (gc.dry_run, gc.broken, gc.keep_recent) = (true, true, std::time::Duration::ZERO);
/// let trimmed = gc.trim(cachectl::Survey::new(["samples/damaged"]).list()?)?;
/// assert!(trimmed.accounts.dry_run && trimmed.removed().len() > 0);
/// assert_eq!(trimmed.reasons().values().sum::<u64>(), trimmed.removed().count() as u64);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[non_exhaustive]
pub struct Trimmed {
    /// All but the removed entries.
    pub accounts: Accounts,
    pub(super) gone: Vec<Gone>,
    pub(super) catalog: Catalog,
}

pub(super) struct Gone {
    pub index: EntryIndex,
    pub position_in_plan: u32,
    reason: Reason,
    tied_to: Option<EntryIndex>,
    /// Only if it was read, since that cannot be done again.
    entry: Option<Box<Entry>>,
}

impl Gone {
    pub fn new(step: &Step, position_in_plan: u32, entry: Option<Box<Entry>>) -> Self {
        Self {
            index: step.entry,
            position_in_plan,
            reason: step.reason,
            tied_to: step.tied_to,
            entry,
        }
    }

    pub fn describe(&self, catalog: &Catalog) -> Removed {
        let (shelf, position) = catalog.locate(self.index);
        let shelf = &catalog.shelves[shelf];
        let by_names =
            || shelf.examine(&[position], Depth::Names, &catalog.context).pop()?.map(|it| it.entry);
        let bare = || shelf.item(position).to_entry(shelf.about().name, shelf.path());
        let entry = self.entry.as_deref().cloned().or_else(by_names).unwrap_or_else(bare);
        Removed { entry, reason: self.reason, tied_to: self.tied_to.map(|it| catalog.id_at(it)) }
    }
}

impl Trimmed {
    /// What went, in the order of [`Outcome::removed`].
    pub fn removed(&self) -> impl ExactSizeIterator<Item = Removed> {
        self.gone.iter().map(|gone| gone.describe(&self.catalog))
    }

    /// How many went for each reason.
    pub fn reasons(&self) -> BTreeMap<Reason, u64> {
        let mut counts = BTreeMap::new();
        self.gone.iter().for_each(|gone| *counts.entry(gone.reason).or_default() += 1);
        counts
    }

    /// What went from each cache, largest first.
    pub fn caches(&self) -> Vec<Cache> {
        self.catalog.caches_of(self.gone.iter().map(|gone| gone.index).collect())
    }

    /// The foreign files that stay inside the caches. A producer may depend on them.
    pub fn foreign(&self) -> Foreign {
        self.catalog.foreign_in_caches()
    }

    pub(super) fn into_outcome(self) -> Outcome {
        Outcome { removed: self.removed().collect(), accounts: self.accounts }
    }
}

impl fmt::Debug for Trimmed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trimmed")
            .field("accounts", &self.accounts)
            .field("removed", &self.gone.len())
            .finish_non_exhaustive()
    }
}
