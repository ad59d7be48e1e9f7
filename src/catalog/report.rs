//! The verdict on a catalog: every entry's status, and whether expectations hold.

use serde::Serialize;

use super::{Catalog, Filter};
use crate::entry::{Entry, Finding, Status, UNKNOWN_LAYOUT, UNKNOWN_VERSION};
use crate::format::Depth;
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
        let mut entries: Vec<_> =
            self.slots.into_iter().filter_map(|slot| Some((slot.shelf, slot.examined?))).collect();
        entries.sort_unstable_by(|(a_shelf, a), (b_shelf, b)| {
            (a_shelf, &a.0.name).cmp(&(b_shelf, &b.0.name))
        });
        let mut entries: Vec<_> = entries.into_iter().map(|(_, examined)| examined.0).collect();
        let mut summary = Summary { entries: entries.len() as u64, ..Summary::default() };
        for entry in &mut entries {
            *match entry.status {
                Status::Ok => &mut summary.ok,
                Status::Stale => &mut summary.stale,
                Status::Debris => &mut summary.debris,
                Status::Unchecked => &mut summary.unchecked,
                Status::Broken => &mut summary.broken,
                Status::Suspect => &mut summary.suspect,
            } += 1;
            let is_unknown =
                |finding: &Finding| [UNKNOWN_LAYOUT, UNKNOWN_VERSION].contains(&finding.code);
            summary.unknown += u64::from(entry.findings.iter().any(is_unknown));
            let unmet: Vec<_> =
                expectations.iter().filter_map(|filter| disappointment(filter, entry)).collect();
            summary.unexpected += u64::from(!unmet.is_empty());
            for message in unmet {
                entry.find(Status::Ok, "unexpected", message);
            }
        }
        Report { entries, summary, errors: self.remarks.errors }
    }
}

fn disappointment(expected: &Filter, entry: &Entry) -> Option<String> {
    let (key, values) = (&expected.key, entry.values(&expected.key));
    match values.iter().find(|value| !expected.accepts(value)) {
        _ if entry.status == Status::Debris => None,
        Some(value) => {
            Some(format!("expected {expected}, but its {key} is {}", text::excerpt(value)))
        }
        None if values.is_empty() => Some(format!("expected {expected}, but it has no {key}")),
        None => None,
    }
}
