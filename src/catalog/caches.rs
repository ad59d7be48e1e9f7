//! Sums up entries by the cache that they are in.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::SystemTime;

use serde::Serialize;

use super::{Catalog, EntryIndex, Shelf, Totals};
use crate::entry::{serialize_path, serialize_time};
use crate::fs::CountedLinks;
use crate::units::Nanos;

/// The entries of one producer in one place.
///
/// ```
/// let caches = cachectl::Survey::new(["samples/healthy"]).list()?.stats().caches;
/// assert!(caches[0].format == "numba" && caches[0].path.ends_with("__pycache__"));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Cache {
    /// Its directory, or the given path if that is only a part of it.
    #[serde(serialize_with = "serialize_path")]
    pub path: PathBuf,
    /// The producer's format.
    pub format: &'static str,
    /// The sums over its entries.
    #[serde(flatten)]
    pub totals: Totals,
    /// The latest use of any of them.
    #[serde(serialize_with = "serialize_time")]
    pub last_used: SystemTime,
}

pub(super) struct CacheTotals<'a> {
    catalog: &'a Catalog,
    by_place: BTreeMap<(PathBuf, &'static str), Cache>,
}

impl<'a> CacheTotals<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, by_place: BTreeMap::new() }
    }

    pub fn add(&mut self, shelf: &Shelf, totals: Totals, last_used: Nanos) {
        let (path, about, last_used) = (shelf.path(), shelf.about(), last_used.into());
        let given = self.catalog.root_of(path).map_or(path, |root| &root.path);
        let cache = (about.location.cache_of)(path).filter(|it| it.starts_with(given));
        let (place, format) = (cache.unwrap_or(given), about.name);
        let new = || Cache { path: place.into(), format, totals: Totals::default(), last_used };
        let cache = self.by_place.entry((place.into(), format)).or_insert_with(new);
        cache.totals.add(totals);
        cache.last_used = cache.last_used.max(last_used);
    }

    /// Largest first.
    pub fn finish(self) -> Vec<Cache> {
        let mut caches = Vec::from_iter(self.by_place.into_values());
        caches.sort_by_key(|cache| Reverse(cache.totals.disk_bytes));
        caches
    }
}

impl Catalog {
    /// The sums over some listed entries, for each cache that has any of them.
    pub(crate) fn caches_of(&self, mut entries: Vec<EntryIndex>) -> Vec<Cache> {
        entries.sort_unstable();
        let (mut caches, mut counted) = (CacheTotals::new(self), CountedLinks::default());
        for same_shelf in entries.chunk_by(|&a, &b| self.locate(a).0 == self.locate(b).0) {
            let (mut totals, mut last_used) = (Totals::default(), Nanos(i64::MIN));
            for item in same_shelf.iter().map(|&entry| self.item_at(entry)) {
                totals.add(Totals::of(&item, &mut counted));
                last_used = last_used.max(item.last_used);
            }
            caches.add(self.shelf_at(same_shelf[0]), totals, last_used);
        }
        caches.finish()
    }
}
