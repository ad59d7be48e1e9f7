//! What a back end is asked to do, and what it gives back. All comparisons are on keys.

use super::groups::Groups;
use super::plan::Comparison;
use crate::scan::Table;

/// Which rows pass. A null passes no comparison.
#[derive(Debug, Clone)]
pub(super) enum Predicate {
    /// True if it has no parts.
    All(Vec<Predicate>),
    /// False if it has no parts.
    Any(Vec<Predicate>),
    /// `low <= key <= high`, where `low <= high`.
    Range {
        column: usize,
        low: i64,
        high: i64,
        negated: bool,
    },
    /// `keys` is sorted.
    In {
        column: usize,
        keys: Vec<i64>,
        negated: bool,
    },
    IsNull {
        column: usize,
        negated: bool,
    },
    Columns {
        left: usize,
        comparison: Comparison,
        right: usize,
    },
}

impl Predicate {
    pub fn constant(truth: bool) -> Self {
        if truth { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }
}

/// What is accumulated for each group, over one column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    /// Of the values that are not null.
    Count(usize),
    Sum(usize),
    Min(usize),
    Max(usize),
}

impl Measure {
    pub fn column(self) -> usize {
        let (Self::Count(column) | Self::Sum(column) | Self::Min(column) | Self::Max(column)) =
            self;
        column
    }
}

#[derive(Debug)]
pub(super) struct Aggregation<'a> {
    pub keys: &'a [usize],
    pub measures: Vec<Measure>,
}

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
