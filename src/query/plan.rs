//! A statement resolved against a schema. The constants that columns are compared with are
//! parameters, so one plan serves every statement that differs only in those.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use super::auto::Timings;
use super::expr::{Expr, Formula};
use super::sql::Constant;

/// A position among a statement's constants.
pub(super) type Parameter = usize;

/// A column's number in a plan is its position among the `inputs`.
#[derive(Debug, Default)]
pub(super) struct Plan {
    pub inputs: Vec<Input>,
    /// The computed inputs that need never be columns.
    pub formulas: Vec<(usize, Formula)>,
    pub filter: Option<Condition>,
    /// The rest of `WHERE`, which is evaluated row by row.
    pub row_filters: Vec<Expr>,
    /// The columns to group by, if rows are aggregated at all.
    pub group_by: Option<Vec<usize>>,
    pub having: Option<Expr>,
    pub outputs: Vec<(String, Expr)>,
    /// Whether groups with equal outputs count once.
    pub is_distinct: bool,
    pub order: Vec<SortKey>,
    pub limit: Option<Parameter>,
    pub offset: Option<Parameter>,
    /// The constants that went into expressions, which another statement must have too.
    pub pinned: BTreeMap<Parameter, Constant<'static>>,
    /// The sheet's columns on whose order of values the answer depends.
    pub compared: BTreeSet<usize>,
    pub timings: Timings,
}

#[derive(Debug, PartialEq)]
pub(super) enum Input {
    /// By its position in the sheet.
    Stored(usize),
    /// What is grouped by or aggregated, and is no plain column.
    Computed(Expr),
}

impl Plan {
    /// All that is evaluated for each row of the result.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.order.iter().map(|key| &key.expr);
        self.outputs.iter().map(|(_, expr)| expr).chain(keys).chain(&self.having)
    }

    pub fn stored(&self) -> impl Iterator<Item = usize> {
        self.inputs
            .iter()
            .filter_map(|it| if let Input::Stored(at) = it { Some(*at) } else { None })
    }

    /// Why no back end can find its rows or groups by itself, if that is so.
    pub fn needs_cpu(&self) -> Option<&'static str> {
        if !self.row_filters.is_empty() {
            return Some("no kernel evaluates a condition that computes something");
        }
        (self.stored().count() + self.formulas.len() < self.inputs.len())
            .then_some("no kernel groups by or aggregates such an expression")
    }
}

/// What an expression reads from a row or a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Term {
    Column(usize),
    CountRows,
    Aggregate(Function, usize),
}

impl Term {
    pub fn column(self) -> Option<usize> {
        if let Self::Column(at) | Self::Aggregate(_, at) = self { Some(at) } else { None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Count,
    CountDistinct,
    Sum,
    Min,
    Max,
    Avg,
}

#[derive(Debug)]
pub(super) struct SortKey {
    pub expr: Expr,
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
    IsNull { column: usize, negated: bool },
    Constant(bool),
}

#[derive(Debug)]
pub(super) enum Operand {
    Column(usize),
    Parameter(Parameter),
    Literal(Constant<'static>),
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
