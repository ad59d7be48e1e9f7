//! Totals and distributions of the selected entries.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Catalog;
use super::caches::{Cache, CacheTotals};
use super::owner::{OWNER, owners};
use crate::error::Result;
use crate::format::shelf::Item;
use crate::fs::CountedLinks;
use crate::units::Nanos;

const HOUR: u64 = 3600;
const DAY: u64 = 24 * HOUR;

/// Each label with the bound that its values stay under.
const AGES: [(&str, u64); 6] = [
    ("< 1 hour", HOUR),
    ("< 1 day", DAY),
    ("< 1 week", 7 * DAY),
    ("< 30 days", 30 * DAY),
    ("< 1 year", 365 * DAY),
    ("older", u64::MAX),
];
const SIZES: [(&str, u64); 6] = [
    ("< 4 KiB", 4 << 10),
    ("< 64 KiB", 64 << 10),
    ("< 1 MiB", 1 << 20),
    ("< 16 MiB", 16 << 20),
    ("< 256 MiB", 256 << 20),
    ("larger", u64::MAX),
];

/// How much a catalog holds.
///
/// ```
/// let stats = cachectl::Survey::new(["samples/healthy"]).list()?.stats();
/// assert_eq!(stats.by_size.iter().map(|bucket| bucket.totals.bytes).sum::<u64>(), stats.total.bytes);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// Over all selected entries.
    #[serde(flatten)]
    pub total: Totals,
    /// The locks, shared directories and headers of Inductor's caches that are in no entry.
    pub housekeeping_files: u64,
    /// Files under the paths that belong to no cache.
    pub foreign_files: u64,
    /// Their apparent size.
    pub foreign_bytes: u64,
    /// By the time since last use.
    pub by_age: Vec<Bucket>,
    /// By apparent size.
    pub by_size: Vec<Bucket>,
    /// By format, for the formats that were found.
    pub by_format: Vec<Bucket>,
    /// Each cache, largest first.
    pub caches: Vec<Cache>,
}

/// Sums over some entries. The bytes of a file with several hard links count once.
///
/// ```
/// let total = cachectl::Survey::new(["samples/healthy"]).list()?.stats().total;
/// assert!(total.files > total.entries);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Totals {
    /// Entries, debris included.
    pub entries: u64,
    /// Their files.
    pub files: u64,
    /// The apparent size.
    pub bytes: u64,
    /// The size on disk, as `du` counts it.
    pub disk_bytes: u64,
}

/// The entries that share a range or a value. See [`Catalog::stats_by`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// The range or the value.
    pub label: String,
    /// The sums over these entries.
    #[serde(flatten)]
    pub totals: Totals,
}

/// How often stores were asked for an entry, by any process.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// cachectl::Store::open(dir.path())?.get("absent")?;
/// let catalog = cachectl::Survey::new([dir.path()]).list()?;
/// assert_eq!(catalog.take_lookups()?.unwrap().misses, 1);
/// assert_eq!(catalog.lookups()?.unwrap().misses, 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Lookups {
    /// Lookups that found a sound entry.
    pub hits: u64,
    /// Lookups that found none.
    pub misses: u64,
}

impl Totals {
    pub(crate) fn of(item: &Item, counted: &mut CountedLinks) -> Self {
        let (bytes, disk_bytes) = item.sizes(counted);
        Self { entries: 1, files: item.files.len() as u64, bytes, disk_bytes }
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.entries += other.entries;
        self.files += other.files;
        // Sparse files can claim any size.
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.disk_bytes += other.disk_bytes;
    }
}

impl Catalog {
    /// Sums up the selected entries without reading any.
    pub fn stats(&self) -> Stats {
        let (now, mut counted) = (Nanos::now(), CountedLinks::default());
        let (mut total, mut by_format) = (Totals::default(), BTreeMap::<_, Totals>::new());
        let (mut by_age, mut by_size) = (AGES.map(|_| total), SIZES.map(|_| total));
        let mut caches = CacheTotals::new(self);
        let rank = |ranges: &[(&str, u64)], value| {
            ranges.partition_point(|r| r.1 <= value).min(ranges.len() - 1)
        };
        for slots in self.slots.chunk_by(|a, b| a.shelf == b.shelf) {
            let (shelf, mut of_shelf, mut last_used) =
                (self.shelf(&slots[0]), Totals::default(), Nanos(i64::MIN));
            for item in slots.iter().map(|slot| self.item(slot)) {
                let totals = Totals::of(&item, &mut counted);
                of_shelf.add(totals);
                last_used = last_used.max(item.last_used);
                by_age[rank(&AGES, now.since(item.last_used).as_secs())].add(totals);
                by_size[rank(&SIZES, item.bytes)].add(totals);
            }
            total.add(of_shelf);
            by_format.entry(shelf.about().name).or_default().add(of_shelf);
            caches.add(shelf, of_shelf, last_used);
        }
        Stats {
            caches: caches.finish(),
            total,
            housekeeping_files: self.directories().map(|it| it.1.housekeeping_files()).sum(),
            foreign_files: self.foreign.iter().map(|it| it.all.files).sum(),
            foreign_bytes: self.foreign.iter().fold(0, |sum, it| it.all.bytes.saturating_add(sum)),
            by_age: buckets(AGES.iter().map(|range| range.0).zip(by_age)),
            by_size: buckets(SIZES.iter().map(|range| range.0).zip(by_size)),
            by_format: buckets(by_format),
        }
    }

    /// The counts of all stores under the paths; `None` if there is no store.
    pub fn lookups(&self) -> Result<Option<Lookups>> {
        self.sum_lookups(false)
    }

    /// Like [`Catalog::lookups`], and sets the counts to zero in the same step, so that none is lost.
    pub fn take_lookups(&self) -> Result<Option<Lookups>> {
        self.sum_lookups(true)
    }

    fn sum_lookups(&self, reset: bool) -> Result<Option<Lookups>> {
        let mut total = None;
        for (_, shelf) in self.directories() {
            if let Some((hits, misses)) = shelf.lookups(reset)? {
                let sum: &mut Lookups = total.get_or_insert_default();
                (sum.hits, sum.misses) =
                    (sum.hits.saturating_add(hits), sum.misses.saturating_add(misses));
            }
        }
        Ok(total)
    }

    /// Sums up the entries by their values for `key`, largest first, reading contents if it must.
    /// An entry counts under each of its values, or under the empty label if it has none.
    ///
    /// ```
    /// let mut catalog = cachectl::Survey::new(["samples/healthy"]).format("numba").list()?;
    /// assert_eq!(catalog.stats_by("module")?[0].label, "kernels");
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn stats_by(&mut self, key: &str) -> Result<Vec<Bucket>> {
        let (format, key) = super::filter::qualified(key);
        self.examine_for(key)?;
        let mut groups = BTreeMap::<String, (Totals, CountedLinks)>::new();
        for (slot, entry) in self.slots.iter().filter_map(|slot| Some((slot, slot.entry()?))) {
            let (item, mut values) = (self.item(slot), Vec::new());
            if format.is_none_or(|it| it == entry.format) {
                values.extend(entry.values(key).into_iter().map(String::from));
                // A store's entry has the attribute only if its writer set it.
                if values.is_empty() && key == OWNER {
                    values = owners(item.files);
                }
            }
            if values.is_empty() {
                values.push(String::new());
            }
            for value in values {
                let (totals, counted) = groups.entry(value).or_default();
                totals.add(Totals::of(&item, counted));
            }
        }
        let mut groups = buckets(groups.iter().map(|(value, (totals, _))| (&**value, *totals)));
        groups.sort_by_key(|bucket| {
            std::cmp::Reverse((bucket.totals.disk_bytes, bucket.totals.entries))
        });
        Ok(groups)
    }
}

fn buckets<'a>(labelled: impl IntoIterator<Item = (&'a str, Totals)>) -> Vec<Bucket> {
    labelled.into_iter().map(|(label, totals)| Bucket { label: label.into(), totals }).collect()
}
