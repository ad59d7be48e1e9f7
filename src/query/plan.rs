//! A statement resolved against a schema. Its constants are parameters, so one plan serves every
//! statement of the same shape.

use std::cmp::Ordering;

/// A position among a statement's constants.
pub(super) type Parameter = usize;

#[derive(Debug)]
pub(super) struct Plan {
    pub filter: Option<Condition>,
    /// The columns to group by, if rows are aggregated at all.
    pub group_by: Option<Vec<usize>>,
    pub outputs: Vec<(String, Term)>,
    pub order: Vec<SortKey>,
    pub limit: Option<Parameter>,
    pub offset: Option<Parameter>,
}

/// What can be selected or ordered by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Term {
    Column(usize),
    CountRows,
    Aggregate(Function, usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct SortKey {
    pub term: Term,
    pub descending: bool,
    pub nulls_first: bool,
}

/// A condition with each `NOT` pushed into its comparisons. A row passes only if the condition is
/// true, so from here on "unknown" and "false" need not be told apart.
#[derive(Debug)]
pub(super) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Operand, Comparison, Operand),
    In { column: usize, list: Vec<Parameter>, negated: bool },
    IsNull { operand: Operand, negated: bool },
    Constant(bool),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Operand {
    Column(usize),
    Parameter(Parameter),
    Null,
}

/// Which orders of the left and the right operand pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Comparison {
    pub less: bool,
    pub equal: bool,
    pub greater: bool,
}

impl Comparison {
    pub const EQUAL: Self = Self { less: false, equal: true, greater: false };
    pub const LESS: Self = Self { less: true, equal: false, greater: false };
    pub const GREATER: Self = Self { less: false, equal: false, greater: true };

    pub fn negated_if(self, negate: bool) -> Self {
        Self {
            less: self.less != negate,
            equal: self.equal != negate,
            greater: self.greater != negate,
        }
    }

    /// The same comparison with its operands swapped.
    pub fn mirrored(self) -> Self {
        Self { less: self.greater, greater: self.less, ..self }
    }

    pub fn accepts(self, order: Ordering) -> bool {
        match order {
            Ordering::Less => self.less,
            Ordering::Equal => self.equal,
            Ordering::Greater => self.greater,
        }
    }
}
