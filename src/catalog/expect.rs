//! Holds expectations against entries, and says which entries they leave out.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Catalog, Filter, Report};
use crate::entry::{Entry, Status};
use crate::format::{self, About, Depth};
use crate::{Result, text};

/// Entries that have an expectation's key, and that it did not judge.
///
/// ```
/// let catalog = cachectl::Survey::new(["samples/healthy", "samples/machine/triton"]).list()?;
/// let report = catalog.verify_expecting(&["version=0.68.*".parse()?])?;
/// assert_eq!(report.unjudged[0].judged_by, "triton.version=0.68.*");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Unjudged {
    /// The expectation, as it was given.
    pub expectation: String,
    /// The entries' format.
    pub format: &'static str,
    /// How many there are.
    pub entries: u64,
    /// The expectation with a key that would judge them.
    pub judged_by: String,
}

impl Catalog {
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
        for (expected, scope) in expectations.iter().zip(&scopes) {
            report.unjudged.extend(unjudged(expected, scope, expectations, &report.entries));
        }
        Ok(report)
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
            let has_foreign_files = self.foreign.iter().any(|tree| tree.all.files > 0);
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

/// `scope` has the formats whose entries `expected` judged, and `all` is every expectation.
fn unjudged(
    expected: &Filter,
    scope: &[&About],
    all: &[Filter],
    entries: &[Entry],
) -> Vec<Unjudged> {
    let is_left_out = |entry: &&Entry| {
        let has_its_own = |it: &Filter| it.format == Some(entry.format) && it.key == expected.key;
        expected.format.is_none()
            && entry.status != Status::Debris
            && scope.iter().all(|about| about.name != entry.format)
            && !all.iter().any(has_its_own)
            && !entry.values(&expected.key).is_empty()
    };
    let mut counts = BTreeMap::new();
    entries.iter().filter(is_left_out).for_each(|it| *counts.entry(it.format).or_default() += 1);
    let of_format = |(format, entries)| Unjudged {
        expectation: expected.to_string(),
        format,
        entries,
        judged_by: format!("{format}.{expected}"),
    };
    counts.into_iter().map(of_format).collect()
}
