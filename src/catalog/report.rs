//! The verdict on a catalog: every entry's status, and whether expectations hold.

use std::sync::Mutex;

use rayon::prelude::*;
use serde::Serialize;

use super::{Catalog, Filter, Slot};
use crate::entry::{Entry, Finding, Status, UNKNOWN_LAYOUT, UNKNOWN_VERSION};
use crate::format::{self, About, Depth};
use crate::{Error, Result, text};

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
}

impl Summary {
    fn count(&mut self, entry: &Entry) {
        self.entries += 1;
        *match entry.status {
            Status::Ok => &mut self.ok,
            Status::Stale => &mut self.stale,
            Status::Debris => &mut self.debris,
            Status::Unchecked => &mut self.unchecked,
            Status::Broken => &mut self.broken,
            Status::Suspect => &mut self.suspect,
        } += 1;
        let is_unknown =
            |finding: &Finding| [UNKNOWN_LAYOUT, UNKNOWN_VERSION].contains(&finding.code);
        self.unknown += u64::from(entry.findings.iter().any(is_unknown));
    }
}

impl Report {
    pub(super) fn new(entries: Vec<Entry>, summary: Summary, errors: Vec<Error>) -> Self {
        Self { entries, summary, unmatched: Vec::new(), errors }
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

    /// Like [`Catalog::verify`], and each entry but debris must have each expectation's key, with
    /// only matching values. One that does not gets an `unexpected` finding and keeps its status.
    ///
    /// A key that names a format judges only that format's entries. A plain key judges those of
    /// the formats that own plain keys, which the manual lists. It judges those of the others if
    /// they were asked for, or if nothing else could be meant; and there only entries that have it.
    ///
    /// ```
    /// let catalog = cachectl::Survey::new(["samples/healthy"]).format("numba").list()?;
    /// assert_eq!(catalog.verify_expecting(&["version=0.68.*".parse()?])?.summary.unexpected, 0);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn verify_expecting(mut self, expectations: &[Filter]) -> Result<Report> {
        self.examine(Depth::Everything);
        for expectation in expectations {
            self.examine_for(&expectation.key)?;
        }
        let scopes: Vec<_> = expectations.iter().map(|filter| self.scope_of(filter)).collect();
        let mut report = self.verify();
        let mut has_judged = vec![false; scopes.len()];
        for entry in report.entries.iter_mut().filter(|entry| entry.status != Status::Debris) {
            let mut failures = Vec::new();
            for ((filter, scope), has_judged) in
                expectations.iter().zip(&scopes).zip(&mut has_judged)
            {
                // Of a later format, a plain key judges only the entries that have it.
                let has_key = || !entry.values(&filter.key).is_empty();
                if scope
                    .iter()
                    .any(|it| it.name == entry.format && (it.owns_plain_keys || has_key()))
                {
                    *has_judged = true;
                    failures.extend(expectation_failure(filter, entry));
                }
            }
            report.summary.unexpected += u64::from(!failures.is_empty());
            for cause in failures {
                entry.find(Status::Ok, "unexpected", cause);
            }
        }
        let idle = expectations
            .iter()
            .zip(has_judged)
            .filter(|(it, has_judged)| !has_judged && !it.allows_empty);
        report.unmatched = idle.map(|(filter, _)| filter.to_string()).collect();
        Ok(report)
    }

    fn verify_keeping(mut self, keeps: impl Fn(&Entry) -> bool + Sync) -> Report {
        let (mut slots, mut summary) = (std::mem::take(&mut self.slots), Summary::default());
        let entries = self.verify_slots(&mut slots, None, &mut summary, keeps);
        Report::new(entries, summary, self.diagnostics.errors)
    }

    /// Verifies and counts some entries. Returns those that `keeps` accepts, by directory and name.
    pub(super) fn verify_slots(
        &self,
        slots: &mut [Slot],
        progress: Option<(&mut u64, u64)>,
        summary: &mut Summary,
        keeps: impl Fn(&Entry) -> bool + Sync,
    ) -> Vec<Entry> {
        let summary = Mutex::new(summary);
        let count_and_keep = |entry: &Entry| {
            summary.lock().unwrap().count(entry);
            keeps(entry)
        };
        let (done, to_read): (Vec<_>, Vec<_>) = slots
            .iter_mut()
            .partition(|slot| slot.examined.as_ref().is_some_and(|it| it.1 == Depth::Everything));
        for slot in done {
            slot.examined.take_if(|examined| !count_and_keep(&examined.0));
        }
        self.read(to_read.into_iter(), Depth::Everything, progress, count_and_keep);
        let mut kept: Vec<_> =
            slots.iter_mut().filter_map(|slot| Some((slot.shelf, slot.examined.take()?))).collect();
        kept.par_sort_unstable_by(|a, b| (a.0, &a.1.0.name).cmp(&(b.0, &b.1.0.name)));
        kept.into_iter().map(|(_, examined)| examined.0).collect()
    }

    /// The formats whose entries an expectation is about.
    ///
    /// The first release knew only the formats that own plain keys. A job of that time, such as
    /// `--expect version=0.68.*`, must not begin to fail because a Triton cache lies beside Numba's.
    /// So a plain key judges the later formats only where it cannot be meant for the first ones.
    fn scope_of(&self, expected: &Filter) -> Vec<&'static About> {
        let all = format::producers();
        if expected.format.is_some() || self.are_formats_named {
            return all
                .filter(|about| expected.format.is_none_or(|name| name == about.name))
                .collect();
        }
        let (first, later): (Vec<_>, Vec<_>) = all.partition(|about| about.owns_plain_keys);
        let has_key =
            |formats: &[&About]| formats.iter().any(|it| it.attributes.contains(&&*expected.key));
        let is_key_of_later_only = has_key(&later) && !has_key(&first);
        let has_entry_of_first = self.slots.iter().any(|slot| {
            let is_debris = slot.entry().is_none_or(|entry| entry.status == Status::Debris);
            self.shelf(slot).about().owns_plain_keys && !is_debris
        });
        // With --allow-empty, such a job passed on a project's tree that had no cache of its own.
        let is_project_tree = || {
            let has_foreign_files = self.foreign_files.iter().any(|&files| files > 0);
            let is_given = |path| self.root_of(path).is_some_and(|root| root.path == path);
            has_foreign_files && !self.shelves.iter().any(|shelf| is_given(shelf.path()))
        };
        let means_first = has_entry_of_first || (expected.allows_empty && is_project_tree());
        if means_first && !is_key_of_later_only { first } else { later }
    }
}

fn expectation_failure(expected: &Filter, entry: &Entry) -> Option<String> {
    let (key, values) = (&expected.key, entry.values(&expected.key));
    match values.iter().find(|value| !expected.accepts(value)) {
        Some(value) => {
            Some(format!("expected {expected}, but its {key} is {}", text::excerpt(value)))
        }
        None if values.is_empty() => Some(format!("expected {expected}, but it has no {key}")),
        None => None,
    }
}
