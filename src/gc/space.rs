//! Free space, as measured. Removing a file need not free its blocks: it may be in an image's layer
//! or a snapshot. So eviction goes in steps that double, with a measurement after each.

use super::ledger::{Balance, DiskAccount};
use super::{FreeSpace, Gc, MinFree};
use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::{Dir, DiskSpace};
use crate::text;

/// The first step risks this share of the entries' bytes, and at most this many.
const FIRST_STEP_DIVISOR: u64 = 32;
const FIRST_STEP_BYTES: u64 = 1 << 20;

/// One step can look fruitless just because another program wrote meanwhile.
const FRUITLESS_STEPS: u8 = 2;

/// The file systems of the given paths, in the order of the ledger's accounts.
pub(super) struct Space {
    disks: Vec<Disk>,
    dry_run: bool,
}

struct Disk {
    /// Kept open, since the run may remove it.
    root: Dir,
    identity: Option<String>,
    measured: DiskSpace,
    report: FreeSpace,
    step: u64,
    fruitless: u8,
}

impl Space {
    /// Opens an account for each file system. One that has no size is reported in `errors`.
    pub fn new(
        gc: &Gc,
        catalog: &Catalog,
        balance: &mut Balance,
        errors: &mut Vec<Error>,
    ) -> Result<Self> {
        let mut space = Self { disks: Vec::new(), dry_run: gc.dry_run };
        let Some(min_free) = gc.min_free else { return Ok(space) };
        for root in &catalog.roots {
            if balance.disks.iter().any(|account| account.devices.contains(&root.device)) {
                continue;
            }
            let dir = root.open().map_err(|cause| Error::io("open", &root.path, cause))?;
            let (measured, identity) = (measure(&dir)?, root.mount().device);
            let is_same = |disk: &Disk| identity.is_some() && disk.identity == identity;
            if let Some(known) = space.disks.iter().position(is_same) {
                balance.disks[known].devices.push(root.device);
            } else if measured.total_bytes == 0 {
                let cause = "its file system reports no size; use --max-size there";
                let path = text::path(&root.path);
                errors.push(Error::new(ErrorKind::Unsupported, "keep space free on", path, cause));
            } else {
                let wanted_bytes = match min_free {
                    MinFree::Bytes(bytes) => bytes,
                    MinFree::Percent(share) => (share / 100.0 * measured.total_bytes as f64) as u64,
                };
                let report = FreeSpace {
                    path: root.path.clone(),
                    wanted_bytes,
                    before_bytes: measured.available_bytes,
                    after_bytes: measured.available_bytes,
                    stalled: false,
                    out_of_reach: false,
                };
                let step = (balance.disk_bytes / FIRST_STEP_DIVISOR).clamp(1, FIRST_STEP_BYTES);
                space.disks.push(Disk {
                    root: dir,
                    identity,
                    measured,
                    report,
                    step,
                    fruitless: 0,
                });
                balance
                    .disks
                    .push(DiskAccount { devices: vec![root.device], ..Default::default() });
            }
        }
        for (disk, account) in space.disks.iter_mut().zip(&balance.disks).filter(|_| !gc.force) {
            let items = catalog.slots.iter().map(|slot| catalog.item(slot));
            let on_disk = items.filter(|item| account.devices.contains(&item.device));
            disk.report.out_of_reach = disk.shortfall() > on_disk.map(|item| item.disk_bytes).sum();
        }
        Ok(space)
    }

    /// Finds out what the removals so far have freed, and sets how much the next step is to free.
    pub fn plan_step(&mut self, balance: &mut Balance) -> Result<()> {
        for (disk, account) in self.disks.iter_mut().zip(&mut balance.disks) {
            let released = std::mem::take(&mut account.released);
            if self.dry_run {
                disk.report.after_bytes += released;
            } else if released > 0 {
                let withheld = disk.measure_again(released)?;
                balance.freed_bytes = balance.freed_bytes.saturating_sub(withheld);
            }
            account.shortfall = match disk.report {
                FreeSpace { stalled: true, .. } | FreeSpace { out_of_reach: true, .. } => 0,
                _ if self.dry_run => disk.shortfall(),
                _ => disk.shortfall().min(disk.step),
            };
        }
        Ok(())
    }

    /// Leaves the whole shortfall in the balance.
    pub fn finish(self, balance: &mut Balance) -> Vec<FreeSpace> {
        for (disk, account) in self.disks.iter().zip(&mut balance.disks) {
            account.shortfall = disk.shortfall();
        }
        self.disks.into_iter().map(|disk| disk.report).collect()
    }
}

impl Disk {
    fn shortfall(&self) -> u64 {
        self.report.wanted_bytes.saturating_sub(self.report.after_bytes)
    }

    /// Returns how many of the released bytes did not come free.
    fn measure_again(&mut self, released: u64) -> Result<u64> {
        let before = self.measured.unused_bytes;
        let gain = |measured: DiskSpace| measured.unused_bytes.saturating_sub(before);
        // Metadata and other programs' small writes account for a little.
        let is_as_expected = |measured| gain(measured) >= released - released / 10;
        self.measured = measure(&self.root)?;
        if !is_as_expected(self.measured) {
            self.root.sync();
            self.measured = measure(&self.root)?;
        }
        self.report.after_bytes = self.measured.available_bytes;
        if gain(self.measured) > released / 10 {
            (self.step, self.fruitless) = (self.step.max(released).saturating_mul(2), 0);
        } else {
            self.fruitless += 1;
            self.report.stalled = self.fruitless >= FRUITLESS_STEPS && self.shortfall() > 0;
        }
        Ok(if is_as_expected(self.measured) { 0 } else { released - gain(self.measured) })
    }
}

fn measure(root: &Dir) -> Result<DiskSpace> {
    root.disk_space()
        .map_err(|cause| Error::io("measure the free space of", &root.place.path, cause))
}
