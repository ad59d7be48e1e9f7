//! Holds expectations against entries.

use super::{Catalog, Filter, Report};
use crate::entry::{Code, Entry, Finding, Status};
use crate::error::Result;
use crate::format::Depth;
use crate::{producer, text};

impl Catalog {
    /// Like [`Catalog::verify`], and each entry that has an expectation's key must have only matching
    /// values. One that does not gets an `unexpected` finding and keeps its status. A key that names
    /// a format judges only that format's entries. Debris is not judged.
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
        let are_formats_named = self.are_formats_named;
        let mut report = self.verify();
        let mut has_judged = vec![false; expectations.len()];
        for entry in report.entries.iter_mut().filter(|entry| entry.status != Status::Debris) {
            let mut failures = Vec::new();
            for (filter, has_judged) in expectations.iter().zip(&mut has_judged) {
                let is_required = (filter.format.is_some() || are_formats_named)
                    && producer::named(entry.format).is_some_and(|it| it.requires_expected_keys);
                if filter.format.is_none_or(|name| name == entry.format)
                    && (is_required || !entry.values(&filter.key).is_empty())
                {
                    *has_judged = true;
                    failures.extend(expectation_failure(filter, entry));
                }
            }
            report.summary.unexpected += u64::from(!failures.is_empty());
            for cause in failures {
                entry.findings.push(Finding::new(Code::Unexpected, cause));
            }
        }
        let idle = expectations
            .iter()
            .zip(has_judged)
            .filter(|(it, has_judged)| !has_judged && !it.allows_empty);
        report.unmatched = idle.map(|(filter, _)| filter.to_string()).collect();
        Ok(report)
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
