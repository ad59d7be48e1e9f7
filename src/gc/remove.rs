//! Has each shelf remove its part of some entries, on all cores.

use std::sync::atomic::Ordering;

use rayon::prelude::*;

use crate::catalog::{Catalog, EntryIndex};
use crate::entry::Entry;
use crate::format::Depth;
use crate::format::shelf::{Removal, RemovalOptions, RemovalStatus, Stage};

/// Fewer entries are not worth sharing out among threads.
const SMALLEST_BATCH: usize = 256;

pub(super) struct Attempt {
    pub removal: Removal,
    /// What was read of the entry, since that cannot be done afterwards.
    pub entry: Option<Box<Entry>>,
}

/// Returns the results in the order of `entries`.
pub(super) fn remove(
    catalog: &Catalog,
    entries: &[EntryIndex],
    options: &RemovalOptions,
) -> Vec<Attempt> {
    let stopped = |_| Attempt { removal: Removal::untouched(RemovalStatus::Stopped), entry: None };
    let mut results: Vec<_> = entries.iter().map(stopped).collect();
    if let [only] = entries {
        remove_from_shelf(catalog, &mut [(*only, &mut results[0])], options);
        return results;
    }
    let mut work: Vec<_> = entries.iter().copied().zip(&mut results).collect();
    let shelf_of = |(entry, _): &(EntryIndex, _)| catalog.locate(*entry).0;
    work.par_sort_by_cached_key(shelf_of);
    work.par_chunk_by_mut(|a, b| shelf_of(a) == shelf_of(b)).for_each(|work| {
        let most = catalog.shelves[shelf_of(&work[0])].about().removal_batch;
        let fair_share = work.len().div_ceil(rayon::current_num_threads()).max(SMALLEST_BATCH);
        let batches = work.par_chunks_mut(fair_share.min(most));
        batches.for_each(|batch| remove_from_shelf(catalog, batch, options));
    });
    results
}

fn remove_from_shelf(
    catalog: &Catalog,
    work: &mut [(EntryIndex, &mut Attempt)],
    options: &RemovalOptions,
) {
    if options.stop.load(Ordering::Relaxed) {
        return;
    }
    let shelf = &catalog.shelves[catalog.locate(work[0].0).0];
    let positions: Vec<_> = work.iter().map(|(entry, _)| catalog.locate(*entry).1).collect();
    let depth = shelf.about().named_at;
    let needs_names = depth > Depth::Names && options.stage != Stage::Check;
    let named =
        if needs_names { shelf.examine(&positions, depth, &catalog.context) } else { Vec::new() };
    let mut named = named.into_iter();
    for ((entry, attempt), removal) in work.iter_mut().zip(shelf.remove(&positions, options)) {
        let named = named.next().flatten().map(|it| it.entry);
        let entry = catalog.examined_at(*entry).cloned().or(named).map(Box::new);
        **attempt = Attempt { removal, entry };
    }
}
