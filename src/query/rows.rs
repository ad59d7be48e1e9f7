//! A result's rows, as rows of the table or as groups. Plain values are read from the table as
//! they are asked for, and not copied.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Value;
use super::expr::{Cell, Expr, Failure, Kind, Node, Scalar};
use super::groups::{Cells, Groups};
use super::plan::{Function, Input, Plan, Term};
use super::task::Measure;
use crate::query::scan::{ColumnType, Table, float_from_key};

pub(super) struct Rows {
    pub table: Table,
    pub plan: Arc<Plan>,
    pub grouped: Option<Grouped>,
    /// The rows of the table, or the numbers of the groups.
    pub order: Vec<u32>,
    /// For each output that is not plain, its value in each row of the result.
    computed: Vec<Option<Vec<Option<Scalar<'static>>>>>,
}

pub(super) struct Grouped {
    pub groups: Groups,
    pub measures: Vec<Measure>,
    /// For some columns, each group's count of distinct values.
    pub distinct: Vec<(usize, Vec<u32>)>,
}

impl Rows {
    pub fn new(table: Table, plan: Arc<Plan>, grouped: Option<Grouped>, order: Vec<u32>) -> Self {
        Self { table, plan, grouped, order, computed: Vec::new() }
    }

    /// What `keep` makes of an expression's value in each row.
    pub fn map<T: Send + Default>(
        &self,
        expr: &Expr,
        stop: &AtomicBool,
        keep: impl Fn(Scalar) -> T + Sync,
    ) -> Result<Vec<T>, Failure> {
        let source = (&self.table.columns[..], &self.order[..], stop);
        expr.by_word(source.0, source.1.len()).map(
            source,
            |term, at| self.cell(term, at),
            |value| Ok(keep(value)),
        )
    }

    pub fn retain(&mut self, condition: &Expr, stop: &AtomicBool) -> Result<(), Failure> {
        let mut passes = self.map(condition, stop, |value| value.is_true())?.into_iter();
        self.order.retain(|_| passes.next() == Some(true));
        Ok(())
    }

    /// Evaluates the outputs that are not plain, once the rows are final.
    pub fn finish(mut self, stop: &AtomicBool) -> Result<Self, Failure> {
        let compute = |(_, expr): &(String, Expr)| {
            let is_plain = match expr.node {
                Node::Term(_)
                    if matches!(
                        expr.kind,
                        Kind::Int | Kind::Wide(0) | Kind::Float | Kind::Text
                    ) =>
                {
                    true
                }
                Node::Term(term) => {
                    term.column().is_some_and(|at| matches!(self.plan.inputs[at], Input::Stored(_)))
                }
                _ => false,
            };
            let shown = |value: Scalar| match expr.kind {
                Kind::Date | Kind::Timestamp | Kind::Time => {
                    value.spelled(expr.kind).map(|it| Scalar::Text(it.into()))
                }
                Kind::Wide(1..) => {
                    value.spelled(expr.kind).and_then(|it| it.parse().ok()).map(Scalar::Float)
                }
                _ => Some(value.into_owned()),
            };
            (!is_plain).then(|| self.map(expr, stop, shown)).transpose()
        };
        self.computed = self.plan.outputs.iter().map(compute).collect::<Result<_, _>>()?;
        Ok(self)
    }

    pub fn value(&self, row: usize, output: usize) -> Value<'_> {
        let (expr, at) = (&self.plan.outputs[output].1, self.order[row] as usize);
        let term = match (&self.computed[output], &expr.node) {
            (None, &Node::Term(term)) => term,
            (computed, _) => {
                return match computed.as_ref().and_then(|values| values[row].as_ref()) {
                    Some(&Scalar::Exact(truth)) if expr.kind == Kind::Bool => {
                        Value::Bool(truth != 0)
                    }
                    Some(&Scalar::Exact(int)) => Value::Int(int),
                    Some(&Scalar::Float(float)) => Value::Float(float),
                    Some(Scalar::Text(text)) => Value::Text(text),
                    Some(Scalar::Null) | None => Value::Null,
                };
            }
        };
        let (key, column) = match (self.cell(term, at), term.column()) {
            (Cell::Int(int), _) => return Value::Int(int),
            (Cell::Float(float), _) => return Value::Float(float),
            (Cell::Key(key), Some(column)) => (key, &self.table.columns[column]),
            _ => return Value::Null,
        };
        let spelled = column
            .meaning
            .as_ref()
            .and_then(|it| it.spelled.as_ref())
            .filter(|_| self.grouped.is_none());
        match (column.kind(), spelled) {
            (ColumnType::Int, _) => Value::Int(key.into()),
            (ColumnType::Float, _) => Value::Float(float_from_key(key)),
            (_, Some(spelled)) => {
                spelled.key(at).map_or(Value::Null, |key| Value::Text(spelled.text(key)))
            }
            (_, None) => Value::Text(column.text(key)),
        }
    }

    /// A term's value in a row of the table, or in a group.
    #[inline]
    pub fn cell(&self, term: Term, at: usize) -> Cell {
        match (term, &self.grouped) {
            (Term::Column(column), None) => Cell::of_row(&self.table.columns[column], at),
            (Term::Column(column), Some(it)) => {
                Cell::of_row(&self.table.columns[column], it.groups.first_rows[at] as usize)
            }
            (Term::CountRows, Some(it)) => Cell::Int(it.groups.sizes[at].into()),
            (Term::Aggregate(function, column), Some(it)) => it.cell(function, column, at),
            (_, None) => unreachable!("a plan with an aggregate has groups"),
        }
    }
}

impl Grouped {
    fn cell(&self, function: Function, column: usize, at: usize) -> Cell {
        let cells = |wanted| {
            self.measures
                .iter()
                .position(|measure| *measure == wanted)
                .map(|at| &self.groups.cells[at])
        };
        let count = match cells(Measure::Count(column)) {
            Some(Cells::Count(counts)) => counts[at],
            _ => self.groups.sizes[at],
        };
        let own = match function {
            Function::Count => return Cell::Int(count.into()),
            Function::CountDistinct => {
                let counts = self.distinct.iter().find(|(counted, _)| *counted == column);
                return Cell::Int(counts.map_or(0, |(_, counts)| counts[at]).into());
            }
            Function::Sum | Function::Avg => Measure::Sum(column),
            Function::Min => Measure::Min(column),
            Function::Max => Measure::Max(column),
        };
        match (function, cells(own).filter(|_| count > 0)) {
            (Function::Avg, Some(Cells::IntSum(sums))) => {
                Cell::Float(sums[at] as f64 / f64::from(count))
            }
            (Function::Avg, Some(Cells::FloatSum(sums))) => {
                Cell::Float(sums[at] / f64::from(count))
            }
            (_, Some(Cells::IntSum(sums))) => Cell::Int(sums[at]),
            (_, Some(Cells::FloatSum(sums))) => Cell::Float(sums[at]),
            (_, Some(Cells::Min(keys) | Cells::Max(keys))) => Cell::Key(keys[at]),
            _ => Cell::Null,
        }
    }
}
