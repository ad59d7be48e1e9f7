//! The accounts of a run: what remains, what was freed, and which budgets are exceeded.
//!
//! A file with several hard links counts once, as in `du`, until its last selected name is gone.
//! It frees space only if it has no other name at all.

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Gc, Reason, Unmet};
use crate::catalog::Catalog;
use crate::format::shelf::{Item, Removal};
use crate::fs::Meta;

/// By device and inode, the files that have several links.
type LinkedFiles = HashMap<(u64, u64), Links>;

#[derive(Debug)]
pub(super) struct Ledger {
    pub balance: Balance,
    links: LinkedFiles,
}

/// What the accounts would be after some more removals.
pub(super) struct Forecast<'a> {
    pub balance: Balance,
    ledger: &'a Ledger,
    /// Only the files that those removals touch, so that a forecast is cheap to start.
    links: LinkedFiles,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Balance {
    pub entries: u64,
    pub files: u64,
    /// Files that are in no entry, and count in the budget all the same.
    pub housekeeping_files: u64,
    pub disk_bytes: u64,
    /// What we gave back to file systems.
    pub freed_bytes: u64,
    /// For each file system on which space is to be kept free.
    pub disks: Vec<DiskAccount>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct DiskAccount {
    pub devices: Vec<u64>,
    /// The bytes to free before the next measurement.
    pub shortfall: u64,
    /// The bytes that should have come free since the last one.
    pub released: u64,
}

/// How many names a file has in the accounts, and how many elsewhere.
#[derive(Debug, Clone, Copy)]
struct Links {
    counted: u32,
    elsewhere: u32,
}

impl Ledger {
    pub fn new(catalog: &Catalog) -> Self {
        let items = || catalog.slots.par_iter().map(|slot| catalog.item(slot));
        let (entries, files, disk_bytes) = items()
            .filter(|item| !item.has_links)
            .map(|item| (1, item.files.len() as u64, item.disk_bytes))
            .reduce(Default::default, |a, b| (a.0 + b.0, a.1 + b.1, a.2 + b.2));
        let balance = Balance { entries, files, disk_bytes, ..Balance::default() };
        let mut ledger = Self { balance, links: LinkedFiles::default() };
        if entries < catalog.slots.len() as u64 {
            let linked: Vec<_> = items().filter(|item| item.has_links).collect();
            linked.iter().for_each(|item| ledger.admit(item));
        }
        ledger
    }

    /// Adds an entry to the accounts.
    pub fn admit(&mut self, item: &Item) {
        self.balance.entries += 1;
        self.balance.files += item.files.len() as u64;
        for meta in item.files.iter().map(|file| &file.meta) {
            if meta.links > 1 {
                let uncounted = Links { counted: 0, elsewhere: meta.links.into() };
                let links = self.links.entry((item.device, meta.inode)).or_insert(uncounted);
                links.counted += 1;
                links.elsewhere = links.elsewhere.saturating_sub(1);
                if links.counted > 1 {
                    continue;
                }
            }
            self.balance.disk_bytes += meta.disk_bytes;
        }
    }

    /// Books what happened to an entry.
    pub fn record(&mut self, item: &Item, removal: &Removal) {
        self.balance.entries -= u64::from(removal.is_gone());
        self.balance.freed_bytes += removal.more_bytes;
        for (position, file) in item.files[..removal.files_gone].iter().enumerate() {
            let key = (item.device, file.meta.inode);
            let links = if file.meta.links > 1 { self.links.get_mut(&key) } else { None };
            let freed = self.balance.unlink(item.device, &file.meta, links);
            if removal.gone_already.binary_search(&position).is_err() {
                self.balance.freed_bytes += freed;
            }
        }
    }

    /// Whether removing the entry, alone or with others, gives any space back.
    pub fn can_free_space(&self, item: &Item) -> bool {
        let has_no_other_name = |meta: &Meta| {
            self.links.get(&(item.device, meta.inode)).is_none_or(|links| links.elsewhere == 0)
        };
        item.files.iter().any(|file| file.meta.disk_bytes > 0 && has_no_other_name(&file.meta))
    }
}

impl<'a> Forecast<'a> {
    pub fn new(ledger: &'a Ledger) -> Self {
        Self { balance: ledger.balance.clone(), ledger, links: LinkedFiles::default() }
    }

    pub fn remove(&mut self, item: &Item) {
        self.balance.entries -= 1;
        if !item.has_links {
            self.balance.files -= item.files.len() as u64;
            return self.balance.release(item.device, item.disk_bytes, item.disk_bytes);
        }
        for meta in item.files.iter().map(|file| &file.meta) {
            let key = (item.device, meta.inode);
            let so_far = self.ledger.links.get(&key).filter(|_| meta.links > 1);
            let links = so_far.map(|so_far| self.links.entry(key).or_insert(*so_far));
            self.balance.unlink(item.device, meta, links);
        }
    }
}

impl Balance {
    /// Books the removal of one name, and returns the bytes that the file system gets back.
    fn unlink(&mut self, device: u64, meta: &Meta, links: Option<&mut Links>) -> u64 {
        let (mut counted, mut freed) = (meta.disk_bytes, meta.disk_bytes);
        if let Some(links) = links {
            links.counted -= 1;
            counted = if links.counted == 0 { counted } else { 0 };
            freed = if links.elsewhere == 0 { counted } else { 0 };
        }
        self.files -= 1;
        self.release(device, counted, freed);
        freed
    }

    fn release(&mut self, device: u64, counted: u64, freed: u64) {
        self.disk_bytes = self.disk_bytes.saturating_sub(counted);
        if let Some(disk) = self.disks.iter_mut().find(|disk| disk.devices.contains(&device)) {
            disk.shortfall = disk.shortfall.saturating_sub(freed);
            disk.released += freed;
        }
    }

    pub fn unmet(&self, gc: &Gc) -> impl Iterator<Item = Unmet> + use<> {
        let over =
            |held: u64, limit: Option<u64>| limit.map_or(0, |limit| held.saturating_sub(limit));
        [
            (Reason::MaxSize, over(self.disk_bytes, gc.max_size)),
            (Reason::MaxEntries, over(self.entries, gc.max_entries)),
            (Reason::MaxFiles, over(self.files + self.housekeeping_files, gc.max_files)),
            (
                Reason::MinFree,
                self.disks.iter().fold(0, |sum, disk| disk.shortfall.saturating_add(sum)),
            ),
        ]
        .into_iter()
        .filter(|(_, excess)| *excess > 0)
        .map(|(budget, excess)| Unmet { budget, excess })
    }

    /// Whether the entry is on a file system that is short of space.
    pub fn is_on_full_disk(&self, item: &Item) -> bool {
        self.disks.iter().any(|disk| disk.shortfall > 0 && disk.devices.contains(&item.device))
    }
}
