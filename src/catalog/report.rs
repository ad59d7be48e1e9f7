//! The verdict on a catalog: every entry's status, and how much was checked.

use std::path::PathBuf;
use std::sync::Mutex;

use rayon::prelude::*;
use serde::Serialize;

use super::{Catalog, EntryIndex, Foreign, Slot};
use crate::entry::{Checked, Code, Entry, Finding, Status, serialize_paths};
use crate::error::Error;
use crate::format::{Depth, Examined};

/// Every selected entry, examined.
///
/// ```
/// let report = cachectl::Survey::new(["samples/healthy"]).list()?.verify();
/// assert!(report.is_complete() && report.summary.broken == 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The entries, by directory and name.
    pub entries: Vec<Entry>,
    /// How many entries have each status.
    pub summary: Summary,
    /// The expectations that found no entry to judge.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmatched: Vec<String>,
    /// The paths that hold the rest of the programs of broken or suspect entries. Without them,
    /// [`Gc`](crate::Gc) keeps those entries. [`Catalog::verify_each`] does not look for them.
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "serialize_paths")]
    pub paths_to_add: Vec<PathBuf>,
    /// What the reading itself has changed, such as access times.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The foreign files inside the caches. A producer may depend on them, and they were not checked.
    #[serde(skip)]
    pub foreign: Foreign,
    /// What could not be listed.
    pub errors: Vec<Error>,
}

/// Counts of entries by status.
///
/// ```
/// let summary = cachectl::Survey::new(["samples/damaged"]).list()?.verify().summary;
/// assert!(summary.broken > 0 && summary.broken < summary.entries);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// All entries, debris included.
    pub entries: u64,
    /// See [`Status::Ok`].
    pub ok: u64,
    /// See [`Status::Stale`].
    pub stale: u64,
    /// See [`Status::Broken`].
    pub broken: u64,
    /// See [`Status::Suspect`].
    pub suspect: u64,
    /// See [`Status::Debris`].
    pub debris: u64,
    /// See [`Status::Unchecked`].
    pub unchecked: u64,
    /// The entries that fail an expectation.
    pub unexpected: u64,
    /// The entries, of any status, with parts in a version or layout that this release cannot check.
    pub unknown: u64,
    /// How the entries' bytes were checked.
    #[serde(skip)]
    pub checked: Checked,
}

impl Summary {
    fn count(&mut self, entry: &Entry) {
        self.entries += 1;
        let Checked { hash_bytes, structure_bytes, .. } = entry.checked;
        let unchecked_bytes =
            entry.bytes.saturating_sub(hash_bytes).saturating_sub(structure_bytes);
        self.checked.add(Checked { unchecked_bytes, ..entry.checked });
        *match entry.status {
            Status::Ok => &mut self.ok,
            Status::Stale => &mut self.stale,
            Status::Debris => &mut self.debris,
            Status::Unchecked => &mut self.unchecked,
            Status::Broken => &mut self.broken,
            Status::Suspect => &mut self.suspect,
        } += 1;
        let is_unknown =
            |finding: &Finding| [Code::UnknownLayout, Code::UnknownVersion].contains(&finding.code);
        self.unknown += u64::from(entry.findings.iter().any(is_unknown));
    }
}

impl Report {
    pub(super) fn new(entries: Vec<Entry>, summary: Summary, catalog: Catalog) -> Self {
        let (foreign, warnings) = (catalog.foreign_in_caches(), catalog.warnings_of_own_reads());
        let (unmatched, paths_to_add, errors) =
            (Vec::new(), Vec::new(), catalog.diagnostics.errors);
        Self { entries, summary, unmatched, paths_to_add, warnings, foreign, errors }
    }

    /// Whether everything could be listed and read. If not, a clean summary proves nothing.
    pub fn is_complete(&self) -> bool {
        self.errors.is_empty() && self.summary.unchecked == 0
    }
}

impl Catalog {
    /// Reads every byte that can be checked, on all cores.
    pub fn verify(self) -> Report {
        self.verify_keeping(|_| true)
    }

    /// Like [`Catalog::verify`], but keeps only the entries that have findings. This is the fastest.
    ///
    /// ```
    /// let report = cachectl::Survey::new(["samples/healthy"]).list()?.verify_for_findings();
    /// assert!(report.summary.entries > report.entries.len() as u64);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn verify_for_findings(self) -> Report {
        self.verify_keeping(|entry| !entry.findings.is_empty())
    }

    fn verify_keeping(mut self, keeps: impl Fn(&Entry) -> bool + Sync) -> Report {
        let (mut slots, mut summary) = (std::mem::take(&mut self.slots), Summary::default());
        let mut entries = self.verify_slots(&mut slots, None, &mut summary, keeps);
        let paths_to_add = self.complete_remedies(&mut entries);
        let entries = entries.into_iter().map(|(_, entry)| entry).collect();
        Report { paths_to_add, ..Report::new(entries, summary, self) }
    }

    /// Verifies and counts some entries. Returns those that `keeps` accepts, by directory and name.
    pub(super) fn verify_slots(
        &self,
        slots: &mut [Slot],
        progress: Option<(&mut u64, u64)>,
        summary: &mut Summary,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) -> Vec<(EntryIndex, Entry)> {
        let summary = Mutex::new(summary);
        let count_and_keep = |entry: &Entry| {
            summary.lock().unwrap().count(entry);
            keeps(entry)
        };
        // A filter may have examined some entries in full already. Those only need counting.
        let (done, to_read): (Vec<_>, Vec<_>) = slots
            .iter_mut()
            .partition(|slot| slot.examined.as_ref().is_some_and(|it| it.1 == Depth::Everything));
        for slot in done {
            if !slot.entry().is_some_and(count_and_keep) {
                slot.examined = None;
            }
        }
        self.read(to_read.into_iter(), Depth::Everything, progress, count_and_keep);
        let take = |slot: &mut Slot| Some((slot.shelf, slot.position, slot.examined.take()?));
        let mut kept: Vec<_> = slots.iter_mut().filter_map(take).collect();
        kept.par_sort_unstable_by(|a, b| (a.0, &a.2.0.name).cmp(&(b.0, &b.2.0.name)));
        let with_index = |(shelf, position, examined): (u32, _, Box<(Examined, _)>)| {
            (self.index_at(shelf as usize, position), examined.0.entry)
        };
        kept.into_iter().map(with_index).collect()
    }
}
