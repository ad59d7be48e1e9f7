//! Says where access times are not the evidence of use that a run takes them for.

use super::{Clock, Gc};
use crate::catalog::Catalog;
use crate::format::LastUse;
use crate::format::shelf::Shelf;
use crate::{Policy, text};

/// Call this before anything is removed.
pub(super) fn atime_warnings(gc: &Gc, catalog: &Catalog) -> Vec<String> {
    let mut warnings = Vec::new();
    for root in catalog.roots.iter().filter(|_| goes_by_reads(gc)) {
        let is_dated_by_reads = |shelf: &&dyn Shelf| {
            let hits_write = shelf.about().last_use == LastUse::Modified;
            shelf.len() > 0 && (gc.clock == Clock::Atime || !hits_write)
        };
        let shelves: Vec<_> = catalog.shelves_under(&root.path).filter(is_dated_by_reads).collect();
        if shelves.is_empty() {
            continue;
        }
        let (mount, shown) = (root.mount(), text::path(&root.path));
        if mount.is_noatime {
            warnings.push(format!(
                "{shown} is mounted noatime, so reads leave no trace and busy entries look as old \
                 as their last write; mount it relatime, or accept that with --clock mtime"
            ));
        } else if mount.is_overlay
            && shelves.iter().filter_map(|shelf| shelf.listing()).any(|(place, files)| {
                files.iter().any(|file| mount.may_be_in_image(&place.join(&file.name)))
            })
        {
            warnings.push(format!(
                "{shown} is on an overlay, as in a container. Files of the image never get a new \
                 access time, so busy entries among them look as old as the image; keep the cache \
                 on a volume, or accept that with --clock mtime"
            ));
        }
    }
    warnings
}

/// Call this after everything was read.
pub(super) fn own_read_warnings(gc: &Gc, catalog: &Catalog) -> Vec<String> {
    let touched =
        catalog.roots.iter().filter(|root| goes_by_reads(gc) && root.reads_moved_atimes());
    let privilege =
        if cfg!(linux_calls) { "run it as their owner or with CAP_FOWNER, or " } else { "" };
    let warn = |path| {
        format!(
            "reading entries under {path} moved their access times, so those that stay now look used; {privilege}use --clock mtime"
        )
    };
    touched.map(|root| warn(text::path(&root.path))).collect()
}

fn goes_by_reads(gc: &Gc) -> bool {
    let needs_last_use = gc.max_age.is_some() || (gc.has_budget() && gc.policy != Policy::Fifo);
    needs_last_use && gc.clock != Clock::Mtime
}
