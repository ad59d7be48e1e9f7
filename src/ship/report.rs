//! What `seal`, `pack`, `unpack` or `relocate` did.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::SystemTime;

use serde::Serialize;

use crate::catalog::Totals;
use crate::entry::{Entry, Skip};
use crate::error::Error;
use crate::format::Shape;
use crate::format::shelf::Item;
use crate::format::shipping::Refusal;
use crate::manifest::ManifestEntry;

/// The entries that were sealed, packed, installed or relocated, and those that were not. See
/// [`Install`](crate::Install) for an example.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Shipped {
    /// By directory and name. Empty unless `lists_entries` was set.
    pub entries: Vec<Entry>,
    /// Their sums, by format. The size on disk is not measured, and is that of the contents.
    pub by_format: BTreeMap<&'static str, Totals>,
    /// By directory and name.
    pub skipped: Vec<Skipped>,
    /// How many files `seal` recorded that are in no entry.
    pub other_files: u64,
    /// How many entries `relocate` found to be right as they are.
    pub unchanged: u64,
    /// How many entries of the cache were removed: to make way, or because its seal disproved them.
    pub removed: u64,
    /// What the user should know, though it stopped nothing.
    pub warnings: Vec<String>,
    /// What could not be read or written.
    pub errors: Vec<Error>,
}

/// An entry that was left out. See [`Shipped::will_hit`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// Of one in an archive, only the names and sizes are known.
    #[serde(flatten)]
    pub entry: Entry,
    /// The kind of reason.
    pub reason: Skip,
    /// A sentence about it.
    pub why: String,
}

impl Shipped {
    /// The sums over all formats.
    pub fn total(&self) -> Totals {
        let mut total = Totals::default();
        self.by_format.values().for_each(|totals| total.add(*totals));
        total
    }

    /// Whether no entry is missing, or left in a state in which it will miss.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples/damaged"]).list()?;
    /// let packed = cachectl::Pack::default().run(catalog, std::io::sink())?;
    /// assert!(packed.skipped.iter().any(|it| it.reason == cachectl::Skip::NeedsAsIs));
    /// assert!(!packed.will_hit() && packed.skipped.iter().any(|it| it.why.contains("broken")));
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn will_hit(&self) -> bool {
        self.skipped.iter().all(|skipped| skipped.reason == Skip::AlreadyThere)
    }

    pub(super) fn count(&mut self, format: &'static str, record: &ManifestEntry) {
        let (files, bytes) = (record.files.len() as u64, record.bytes());
        self.by_format.entry(format).or_default().add(Totals {
            entries: 1,
            files,
            bytes,
            disk_bytes: bytes,
        });
    }

    pub(super) fn skip(&mut self, entry: Entry, Refusal { reason, why, .. }: Refusal) {
        log::debug!("{}: skipped: {why}", entry.name);
        self.skipped.push(Skipped { entry, reason, why });
    }

    pub(super) fn append(&mut self, mut other: Self) {
        other
            .by_format
            .into_iter()
            .for_each(|(format, it)| self.by_format.entry(format).or_default().add(it));
        self.unchanged += other.unchanged;
        self.removed += other.removed;
        self.entries.append(&mut other.entries);
        self.skipped.append(&mut other.skipped);
        self.warnings.append(&mut other.warnings);
        self.errors.append(&mut other.errors);
    }

    pub(super) fn sorted(mut self) -> Self {
        self.entries.sort_by(|a, b| (&a.dir, &a.name).cmp(&(&b.dir, &b.name)));
        self.skipped
            .sort_by(|a, b| (&a.entry.dir, &a.entry.name).cmp(&(&b.entry.dir, &b.entry.name)));
        self
    }
}

/// What a manifest says of an entry, as if it were in the cache `dir`.
pub(super) fn entry_of(format: &'static str, record: &ManifestEntry, dir: &Path) -> Entry {
    let (now, bytes) = (SystemTime::now().into(), record.bytes());
    let item = Item {
        name: &record.key,
        shape: Shape::Whole,
        files: &[],
        device: 0,
        bytes,
        disk_bytes: bytes,
        has_links: false,
        first_written: now,
        last_written: now,
        last_read: now,
        last_used: now,
    };
    let files = record.files.iter().rev().map(|file| file.name.as_path().into()).collect();
    Entry { name: record.name.to_string(), files, ..item.to_entry(format, dir) }
}
