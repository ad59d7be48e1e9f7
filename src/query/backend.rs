//! The one trait behind which the CPU and Vulkan back ends stand.

use super::groups::Groups;
use super::task::{Aggregation, Predicate};
use crate::query::scan::Table;

/// Runs the part of a query that touches every row, on one table.
pub(super) trait Executor {
    /// Why the work could not be done here.
    type Error;

    /// The rows that pass, in order. It may stop once it has `enough`.
    fn select(
        &self,
        table: &Table,
        filter: &Predicate,
        enough: usize,
    ) -> Result<Vec<u32>, Self::Error>;

    /// The groups of each of some consecutive parts of the table.
    fn aggregate(
        &self,
        table: &Table,
        filter: &Predicate,
        aggregation: &Aggregation,
    ) -> Result<Vec<Groups>, Self::Error>;
}
