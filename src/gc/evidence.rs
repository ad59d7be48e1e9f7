//! Says where access times are not the evidence of use that a run would take them for.

use std::path::Path;
use std::time::Duration;

use foldhash::HashMap;

use super::{Clock, Gc, Reason};
use crate::catalog::{Catalog, EntryIndex};
use crate::format::shelf::Item;
use crate::format::{CacheFile, LastUse, Role, has_role};
use crate::fs::{ListedDir, Mount};
use crate::policy::Policy;
use crate::units::Nanos;

/// Under `relatime`, a file's access time moves at its first read, and then only once in this time.
const RELATIME_STEP: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Evidence<'a> {
    gc: &'a Gc,
    catalog: &'a Catalog,
    /// By given path. Empty if the run does not go by reads.
    mounts: HashMap<&'a Path, Mount>,
}

impl<'a> Evidence<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Self {
        let roots = catalog.roots.iter().filter(|_| !gc.force && gc.goes_by_reads());
        Self { gc, catalog, mounts: roots.map(|root| (&*root.path, root.mount())).collect() }
    }

    /// Whether reads of the entry leave no trace, although `reason` depends on them.
    pub fn is_blind(&self, entry: EntryIndex, item: &Item, reason: Reason) -> bool {
        let Gc { max_age, max_size, max_entries, max_files, policy, .. } = *self.gc;
        let takes_all = [max_size, max_entries, max_files].contains(&Some(0));
        let goes_by_use = match reason {
            Reason::MaxAge => max_age != Some(Duration::ZERO),
            _ => reason.is_budget() && policy != Policy::Fifo && !takes_all,
        };
        goes_by_use
            && self.dated_by_reads(entry, item).is_some_and(|(place, mount)| {
                let is_in_image = |file: &CacheFile| mount.may_be_in_image(&place.join(&file.name));
                mount.is_noatime || (mount.is_overlay && item.files.iter().any(is_in_image))
            })
    }

    /// Whether a read within `max_age` may have left the entry's access times as they are.
    pub fn may_hide_a_read(&self, entry: EntryIndex, item: &Item, now: Nanos) -> bool {
        let Some(max_age) = self.gc.max_age.filter(|age| !age.is_zero()) else { return false };
        let may_hide = |CacheFile { meta, .. }: &CacheFile| {
            meta.accessed > meta.modified
                && now.since(meta.accessed) <= max_age.saturating_add(RELATIME_STEP)
        };
        item.files.iter().filter(|file| file.role().is_content()).any(may_hide)
            && self.dated_by_reads(entry, item).is_some_and(|(_, mount)| !mount.records_every_read)
    }

    /// The entry's directory and mount, if access times are all that tells of its use.
    fn dated_by_reads(&self, entry: EntryIndex, item: &Item) -> Option<(&ListedDir, &Mount)> {
        let shelf = self.catalog.shelf_at(entry);
        let hits_write = shelf.about().last_use == LastUse::Modified;
        if (hits_write && self.gc.clock == Clock::Auto) || has_role(item.files, Role::STAMP) {
            return None;
        }
        let place = &shelf.listing()?.place;
        Some((place, self.mounts.get(place.root_path())?))
    }
}
