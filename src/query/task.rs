//! What a back end is asked to do. All comparisons are on keys.

use super::expr::Formula;
use super::plan::Comparison;

/// Which rows pass. A null passes no comparison.
///
/// Its shape follows from the plan alone, whatever the constants are, so that one kernel serves them all.
#[derive(Debug, Clone)]
pub(super) enum Predicate {
    /// True if it has no parts.
    All(Vec<Predicate>),
    /// False if it has no parts.
    Any(Vec<Predicate>),
    /// `low <= key <= high`, which no key is if `low > high`.
    Range {
        column: usize,
        low: i64,
        high: i64,
        negated: bool,
    },
    /// `keys` is sorted. They are those of the `listed` constants that the column could hold.
    In {
        column: usize,
        keys: Vec<i64>,
        #[cfg_attr(not(feature = "vulkan"), allow(dead_code))]
        listed: usize,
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
    /// If not, a back end may give each group the size 1.
    #[cfg_attr(not(feature = "vulkan"), allow(dead_code))]
    pub needs_sizes: bool,
    /// The columns that are empty, and what to sum in their place.
    pub formulas: &'a [(usize, Formula)],
}

impl Aggregation<'_> {
    pub fn formula(&self, measure: Measure) -> Option<&Formula> {
        self.formulas.iter().find(|(at, _)| *at == measure.column()).map(|(_, formula)| formula)
    }
}
