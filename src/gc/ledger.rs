//! The accounts of a run: what remains, what was freed, and which budgets are exceeded.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::{Gc, Reason, Unmet};
use crate::catalog::Catalog;
use crate::catalog::shelf::{Fate, Item};
use crate::walk::Meta;
use crate::{Error, Result};

#[derive(Debug, Clone, Default)]
pub(super) struct Ledger {
    pub entries: u64,
    pub files: u64,
    /// As `du` counts it: a hard-linked file once, until its last listed name is gone.
    pub disk_bytes: u64,
    /// What we gave back to file systems: nothing for a file that keeps a link elsewhere.
    pub freed_bytes: u64,
    /// By device and inode, for the files that have several links.
    links: HashMap<(u64, u64), Links>,
    /// By device, the bytes that `min_free` still asks for.
    shortfall: BTreeMap<u64, u64>,
}

#[derive(Debug, Clone, Default)]
struct Links {
    listed: u32,
    elsewhere: u32,
}

impl Ledger {
    pub fn new(catalog: &Catalog, min_free: Option<u64>) -> Result<Self> {
        let mut ledger = Self::default();
        for item in catalog.slots.iter().map(|slot| catalog.item(slot)) {
            ledger.entries += 1;
            ledger.files += item.files.len() as u64;
            for meta in item.files.iter().map(|file| &file.meta) {
                if meta.links > 1 {
                    let links = ledger.links.entry((item.device, meta.inode)).or_default();
                    links.listed += 1;
                    links.elsewhere = meta.links.saturating_sub(links.listed);
                    if links.listed > 1 {
                        continue;
                    }
                }
                ledger.disk_bytes += meta.disk_bytes;
            }
        }
        for (root, wanted) in catalog.roots.iter().filter_map(|root| Some((root, min_free?))) {
            let mount = root
                .mount()
                .map_err(|cause| Error::io("measure the free space of", &root.path, cause))?;
            ledger.shortfall.insert(root.device, wanted.saturating_sub(mount.available_bytes));
        }
        Ok(ledger)
    }

    /// Books the removal of a whole entry, to see how many more must go.
    pub fn foresee(&mut self, item: &Item) {
        self.entries -= 1;
        for file in item.files {
            self.unlink(item.device, &file.meta);
        }
    }

    /// Books what really happened to an entry.
    pub fn record(&mut self, item: &Item, fate: &Fate) {
        self.entries -= u64::from(fate.is_gone());
        self.freed_bytes += fate.more_bytes;
        for (position, file) in item.files[..fate.files_gone].iter().enumerate() {
            let freed = self.unlink(item.device, &file.meta);
            if fate.gone_already.binary_search(&position).is_err() {
                self.freed_bytes += freed;
            }
        }
    }

    /// Returns the bytes that the file system gets back.
    fn unlink(&mut self, device: u64, meta: &Meta) -> u64 {
        self.files -= 1;
        let mut freed = meta.disk_bytes;
        if meta.links > 1
            && let Some(links) = self.links.get_mut(&(device, meta.inode))
        {
            links.listed -= 1;
            if links.listed > 0 {
                return 0;
            }
            freed *= u64::from(links.elsewhere == 0);
        }
        self.disk_bytes = self.disk_bytes.saturating_sub(meta.disk_bytes);
        if let Some(shortfall) = self.shortfall.get_mut(&device) {
            *shortfall = shortfall.saturating_sub(freed);
        }
        freed
    }

    pub fn unmet(&self, gc: &Gc) -> impl Iterator<Item = Unmet> + use<> {
        let over =
            |held: u64, limit: Option<u64>| limit.map_or(0, |limit| held.saturating_sub(limit));
        [
            (Reason::MaxSize, over(self.disk_bytes, gc.max_size)),
            (Reason::MaxEntries, over(self.entries, gc.max_entries)),
            (Reason::MaxFiles, over(self.files, gc.max_files)),
            (
                Reason::MinFree,
                self.shortfall.values().fold(0, |sum, bytes| bytes.saturating_add(sum)),
            ),
        ]
        .into_iter()
        .filter(|(_, excess)| *excess > 0)
        .map(|(budget, excess)| Unmet { budget, excess })
    }

    /// Whether the entry is on a file system that is short of space.
    pub fn is_on_full_disk(&self, item: &Item) -> bool {
        self.shortfall.get(&item.device).is_some_and(|&bytes| bytes > 0)
    }

    /// Whether removing the entry, alone or with others, gives any space back.
    pub fn can_free_space(&self, item: &Item) -> bool {
        let is_ours_alone = |meta: &Meta| {
            self.links.get(&(item.device, meta.inode)).is_none_or(|l| l.elsewhere == 0)
        };
        item.files.iter().any(|file| file.meta.disk_bytes > 0 && is_ours_alone(&file.meta))
    }
}
