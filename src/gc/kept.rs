//! Counts the entries that would have gone, and stayed.

use std::collections::BTreeMap;

use super::{Kept, Reason, Unmet};
use crate::catalog::{Catalog, EntryIndex};
use crate::entry::Hold;

pub(super) struct KeptEntries<'a> {
    catalog: &'a Catalog,
    by_hold: BTreeMap<Hold, Kept>,
    /// How many had to go for their age or damage, or to be cleared.
    overdue: BTreeMap<Reason, u64>,
}

impl<'a> KeptEntries<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, by_hold: BTreeMap::new(), overdue: BTreeMap::new() }
    }

    /// `reason` is why the entry would have gone.
    pub fn add(&mut self, entry: EntryIndex, reason: Reason, why: Hold) {
        log::debug!(
            "{}: chosen for {}, but kept as {why:?}",
            self.catalog.path_at(entry),
            reason.as_str()
        );
        let kept = self.by_hold.entry(why).or_insert(Kept { why, entries: 0, disk_bytes: 0 });
        kept.entries += 1;
        kept.disk_bytes += self.catalog.item_at(entry).disk_bytes;
        let is_overdue = match (reason, why) {
            // It may be a user's file, and then no run could ever succeed.
            (_, Hold::Unproven) => false,
            // An entry that was just used, or is tied to one that was, is not too old.
            (Reason::MaxAge, Hold::InUse | Hold::Tied | Hold::CoarseAccessTime) => false,
            // No later run would remove it either.
            (Reason::Broken, Hold::Tied) => true,
            _ => matches!(reason, Reason::MaxAge | Reason::Clear),
        };
        if is_overdue {
            *self.overdue.entry(reason).or_default() += 1;
        }
    }

    pub fn finish(self) -> (Vec<Kept>, Vec<Unmet>) {
        let overdue = self.overdue.into_iter().map(|(budget, excess)| Unmet { budget, excess });
        (self.by_hold.into_values().collect(), overdue.collect())
    }
}
