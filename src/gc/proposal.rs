//! A plan as the user sees it before agreeing to it.

use super::plan::Plan;
use super::trimmed::Gone;
use super::{Program, Removed};
use crate::catalog::{Cache, Catalog, Totals};
use crate::fs::CountedLinks;

/// All that is about to be cleared. See [`Gc::trim_all_if`](crate::Gc::trim_all_if) for an example.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Proposal {
    /// Over the selected entries and those that they are tied to.
    pub total: Totals,
    /// The same for each cache, largest first.
    pub caches: Vec<Cache>,
    /// The entries that were not selected, and go because of a tie.
    pub tied: Vec<Removed>,
    /// The programs whose entries go as one, largest first.
    pub programs: Vec<Program>,
    /// Ties that lead outside the given paths.
    pub warnings: Vec<String>,
}

impl Proposal {
    pub(super) fn new(
        catalog: &Catalog,
        plan: &Plan,
        programs: Vec<Program>,
        warnings: Vec<String>,
    ) -> Self {
        let (mut total, mut counted) = (Totals::default(), CountedLinks::default());
        for step in &plan.steps {
            total.add(Totals::of(&catalog.item_at(step.entry), &mut counted));
        }
        let tied = plan.steps.iter().filter(|step| step.tied_to.is_some());
        let tied = tied.map(|step| Gone::new(step, 0, None).describe(catalog)).collect();
        let caches = catalog.caches_of(plan.steps.iter().map(|step| step.entry).collect());
        Self { total, caches, tied, programs, warnings }
    }
}
