//! Counts the locks and shared directories that are in no entry, and removes those that nothing needs.
//!
//! They belong to no selection, so a run that selects entries leaves them alone.

use super::Gc;
use super::ledger::Balance;
use super::trimmed::Gone;
use crate::catalog::{Catalog, DirectoryShelf};
use crate::format::CacheFile;
use crate::format::shelf::RemovalOptions;
use crate::units::Nanos;

#[derive(Default)]
pub(super) struct Sweep<'a> {
    files: u64,
    unneeded: Vec<(&'a DirectoryShelf, Vec<&'a CacheFile>)>,
}

impl<'a> Sweep<'a> {
    /// What there is to sweep once the entries in `gone` are gone.
    pub fn after(gc: &Gc, catalog: &'a Catalog, gone: &[Gone]) -> Self {
        if catalog.is_narrowed {
            return Self::default();
        }
        let recent = i64::try_from(gc.keep_recent.as_nanos()).unwrap_or(i64::MAX);
        let written_by = Nanos(if recent == 0 { i64::MAX } else { Nanos::now().0 - recent });
        let (mut sweep, mut is_gone) = (Self::default(), Vec::new());
        for (at, shelf) in catalog.directories() {
            let files = shelf.housekeeping_files();
            if files == 0 {
                continue;
            }
            if is_gone.is_empty() {
                is_gone.resize(catalog.listed_entries(), false);
                gone.iter().for_each(|gone| is_gone[gone.index as usize] = true);
            }
            let has_gone = |position| is_gone[catalog.index_at(at, position as u32) as usize];
            sweep.files += files;
            sweep.unneeded.push((shelf, shelf.unneeded(&has_gone, written_by)));
        }
        sweep
    }

    /// How many files should be left afterwards.
    pub fn needed_files(&self) -> u64 {
        self.files - self.unneeded.iter().map(|(_, files)| files.len() as u64).sum::<u64>()
    }

    /// Returns how many files went.
    pub fn apply(self, options: &RemovalOptions, balance: &mut Balance) -> u64 {
        let mut swept = 0;
        for file in self.unneeded.iter().flat_map(|(shelf, files)| shelf.sweep(files, options)) {
            swept += 1;
            balance.freed_bytes += file.meta.disk_bytes;
        }
        balance.housekeeping_files = self.files - swept;
        swept
    }
}
