//! The accounts of a run: what remains, what was freed, and which budgets are exceeded.

use foldhash::HashMap;
use rayon::prelude::*;

use super::{Gc, Reason, Unmet};
use crate::catalog::Catalog;
use crate::format::shelf::{Item, Removal};
use crate::walk::Meta;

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

#[derive(Debug, Clone, Default)]
struct Links {
    listed: u32,
    elsewhere: u32,
}

impl Ledger {
    pub fn new(catalog: &Catalog) -> Self {
        let items = || catalog.slots.par_iter().map(|slot| catalog.item(slot));
        let (files, disk_bytes, has_links) = items()
            .map(|item| (item.files.len() as u64, item.disk_bytes, item.has_links))
            .reduce(Default::default, |a, b| (a.0 + b.0, a.1 + b.1, a.2 || b.2));
        let mut ledger =
            Self { entries: catalog.slots.len() as u64, files, disk_bytes, ..Self::default() };
        let linked: Vec<_> =
            if has_links { items().filter(|item| item.has_links).collect() } else { Vec::new() };
        for item in linked {
            for meta in item.files.iter().map(|file| &file.meta).filter(|meta| meta.links > 1) {
                let links = ledger.links.entry((item.device, meta.inode)).or_default();
                links.listed += 1;
                links.elsewhere = u32::from(meta.links).saturating_sub(links.listed);
                if links.listed > 1 {
                    ledger.disk_bytes = ledger.disk_bytes.saturating_sub(meta.disk_bytes);
                }
            }
        }
        ledger
    }

    /// Adds an entry that was not selected, and goes because of a tie.
    pub fn admit(&mut self, item: &Item) {
        self.entries += 1;
        self.files += item.files.len() as u64;
        for meta in item.files.iter().map(|file| &file.meta) {
            let unlisted = Links { listed: 0, elsewhere: meta.links.into() };
            if meta.links > 1 {
                let links = self.links.entry((item.device, meta.inode)).or_insert(unlisted);
                (links.listed, links.elsewhere) =
                    (links.listed + 1, links.elsewhere.saturating_sub(1));
                if links.listed > 1 {
                    continue;
                }
            }
            self.disk_bytes += meta.disk_bytes;
        }
    }

    /// Books the removal of a whole entry, and returns the bytes that the file system gets back.
    pub fn remove(&mut self, item: &Item) -> u64 {
        self.entries -= 1;
        if item.has_links {
            return item.files.iter().map(|file| self.unlink(item.device, &file.meta)).sum();
        }
        self.files -= item.files.len() as u64;
        self.release(item.device, item.disk_bytes, item.disk_bytes)
    }

    /// Books what really happened to an entry.
    pub fn record(&mut self, item: &Item, removal: &Removal) {
        self.freed_bytes += removal.more_bytes;
        if removal.is_gone() && removal.gone_already.is_empty() {
            self.freed_bytes += self.remove(item);
            return;
        }
        self.entries -= u64::from(removal.is_gone());
        for (position, file) in item.files[..removal.files_gone].iter().enumerate() {
            let freed = self.unlink(item.device, &file.meta);
            if removal.gone_already.binary_search(&position).is_err() {
                self.freed_bytes += freed;
            }
        }
    }

    fn unlink(&mut self, device: u64, meta: &Meta) -> u64 {
        self.files -= 1;
        let Some(links) = self.links.get_mut(&(device, meta.inode)).filter(|_| meta.links > 1)
        else {
            return self.release(device, meta.disk_bytes, meta.disk_bytes);
        };
        links.listed -= 1;
        let counted = if links.listed == 0 { meta.disk_bytes } else { 0 };
        let freed = if links.elsewhere == 0 { counted } else { 0 };
        self.release(device, counted, freed)
    }

    fn release(&mut self, device: u64, counted: u64, freed: u64) -> u64 {
        self.disk_bytes = self.disk_bytes.saturating_sub(counted);
        if let Some(disk) = self.disks.iter_mut().find(|disk| disk.devices.contains(&device)) {
            disk.shortfall = disk.shortfall.saturating_sub(freed);
            disk.released += freed;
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

    /// Whether removing the entry, alone or with others, gives any space back.
    pub fn can_free_space(&self, item: &Item) -> bool {
        let is_ours_alone = |meta: &Meta| {
            self.links.get(&(item.device, meta.inode)).is_none_or(|l| l.elsewhere == 0)
        };
        item.files.iter().any(|file| file.meta.disk_bytes > 0 && is_ours_alone(&file.meta))
    }
}
