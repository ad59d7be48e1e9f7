//! The verdict on a catalog: every entry's status, and whether expectations hold.

use serde::Serialize;

use super::{Catalog, Filter};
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
    pub(super) fn count(&mut self, entry: &Entry) {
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
    /// Whether everything could be listed and read. If not, a clean summary proves nothing.
    pub fn is_complete(&self) -> bool {
        self.errors.is_empty() && self.summary.unchecked == 0
    }
}

impl Catalog {
    /// Reads every byte that can be checked, on all cores.
    pub fn verify(mut self) -> Report {
        self.examine(Depth::Everything);
        self.into_report(&[])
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
        Ok(self.into_report(expectations))
    }

    fn into_report(self, expectations: &[Filter]) -> Report {
        let scopes: Vec<_> =
            expectations.iter().map(|filter| (filter, self.scope_of(filter))).collect();
        let mut has_judged = vec![false; scopes.len()];
        let mut entries: Vec<_> =
            self.slots.into_iter().filter_map(|slot| Some((slot.shelf, slot.examined?))).collect();
        entries.sort_unstable_by(|(a_shelf, a), (b_shelf, b)| {
            (a_shelf, &a.0.name).cmp(&(b_shelf, &b.0.name))
        });
        let mut entries: Vec<_> = entries.into_iter().map(|(_, examined)| examined.0).collect();
        let mut summary = Summary::default();
        for entry in &mut entries {
            summary.count(entry);
            let mut unmet = Vec::new();
            for ((filter, scope), has_judged) in scopes.iter().zip(&mut has_judged) {
                // A released job's plain key was not written with these formats' entries in mind.
                let applies = |about: &&About| {
                    about.name == entry.format
                        && (about.owns_plain_keys || !entry.values(&filter.key).is_empty())
                };
                if entry.status != Status::Debris && scope.iter().any(applies) {
                    *has_judged = true;
                    unmet.extend(expectation_failure(filter, entry));
                }
            }
            summary.unexpected += u64::from(!unmet.is_empty());
            for message in unmet {
                entry.find(Status::Ok, "unexpected", message);
            }
        }
        let idle = expectations
            .iter()
            .zip(has_judged)
            .filter(|(it, has_judged)| !has_judged && !it.allows_empty);
        let unmatched = idle.map(|(filter, _)| filter.to_string()).collect();
        Report { entries, summary, unmatched, errors: self.diagnostics.errors }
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
