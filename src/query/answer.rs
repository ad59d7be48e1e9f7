//! A query's result. Its values are read from the table as they are asked for, not copied.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use rayon::prelude::*;
use serde::{Serialize, Serializer};

use super::Backend;
use super::groups::{Cells, Groups};
use super::plan::{Function, Plan, SortKey, Term};
use super::task::Measure;
use crate::scan::{Column, ColumnType, Table, float_from_key, float_key};

/// One value of an [`Answer`].
///
/// ```
/// use cachectl::query::Value;
/// assert_eq!([Value::Float(2.0), Value::Int(2), Value::Null].map(|v| v.to_string()), ["2.0", "2", "NULL"]);
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// SQL's null.
    Null,
    /// Wider than a column's integers, so that every sum is exact.
    Int(i128),
    /// In JSON, an infinity or NaN is a string.
    Float(f64),
    /// Pass it through [`text::printable`](crate::text::printable) to show it.
    Text(&'a str),
}

/// Where a scan or a plan came from. See the [module](super) for an example.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Source {
    /// From memory.
    Hit,
    /// From the store.
    Store,
    /// It had to be made.
    Miss,
}

/// How a query ran. See the [module](super) for an example.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Profile {
    /// Where the table's columns came from.
    pub scan: Source,
    /// Where the plan came from.
    pub plan: Source,
    /// The back end that ran it.
    pub backend: Backend,
    /// Why that one did.
    pub reason: String,
    /// The time to find or make the scan, with any upload to the GPU.
    pub scan_time: Duration,
    /// The time to find or make the plan, and give it its constants.
    pub plan_time: Duration,
    /// The time to filter, aggregate and sort.
    pub execute_time: Duration,
    /// What was assumed in reading the file, if it was read for this query, and what could not be
    /// kept in the store.
    pub notices: Vec<String>,
}

/// The rows that a query gave. Without `ORDER BY` they are in the file's order, and groups are in
/// the order of their first rows.
///
/// ```
/// # let mut engine = cachectl::query::Engine::new(Default::default())?;
/// # engine.add_table("samples/sales.csv")?;
/// let answer = engine.query("SELECT region, sum(units) AS sold FROM sales GROUP BY 1 ORDER BY sold DESC")?;
/// assert_eq!(answer.columns(), ["region", "sold"]);
/// assert_eq!(answer.rows().len(), 4);
/// for row in answer.rows() {
///     println!("{}", row.map(|value| value.to_string()).collect::<Vec<_>>().join("\t"));
/// }
/// # Ok::<(), cachectl::Error>(())
/// ```
pub struct Answer {
    pub(super) rows: Rows,
    pub(super) profile: Profile,
}

/// The result's rows, as rows of the table or as groups.
pub(super) struct Rows {
    table: Arc<Table>,
    plan: Arc<Plan>,
    groups: Option<(Groups, Vec<Measure>)>,
    order: Vec<u32>,
}

impl Answer {
    /// The columns' titles.
    pub fn columns(&self) -> Vec<&str> {
        self.rows.plan.outputs.iter().map(|(title, _)| title.as_str()).collect()
    }

    /// Each row's values.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = impl Iterator<Item = Value<'_>>> {
        let Rows { plan, order, .. } = &self.rows;
        order
            .iter()
            .map(move |&at| plan.outputs.iter().map(move |(_, term)| self.rows.value(*term, at)))
    }

    /// One value. Panics if there is no such row or column.
    pub fn value(&self, row: usize, column: usize) -> Value<'_> {
        self.rows.value(self.rows.plan.outputs[column].1, self.rows.order[row])
    }

    /// How the query ran.
    pub fn profile(&self) -> &Profile {
        &self.profile
    }
}

impl Rows {
    pub fn of_table(table: Arc<Table>, plan: Arc<Plan>, rows: Vec<u32>) -> Self {
        Self { table, plan, groups: None, order: rows }
    }

    pub fn of_groups(
        table: Arc<Table>,
        plan: Arc<Plan>,
        mut groups: Groups,
        measures: Vec<Measure>,
    ) -> Self {
        // Without GROUP BY there is one row, even if no row passed.
        let order = if plan.group_by.as_ref().is_some_and(Vec::is_empty) {
            groups.grow(1);
            vec![0]
        } else {
            groups.present()
        };
        Self { table, plan, groups: Some((groups, measures)), order }
    }

    fn value(&self, term: Term, at: u32) -> Value<'_> {
        match (term, self.cell(term, at as usize)) {
            (_, Cell::Null) => Value::Null,
            (Term::Column(column) | Term::Aggregate(_, column), Cell::Key(key)) => {
                from_key(&self.table.columns[column], key)
            }
            (_, Cell::Int(int)) => Value::Int(int),
            (_, Cell::Float(float)) => Value::Float(float),
            (Term::CountRows, Cell::Key(key)) => Value::Int(key.into()),
        }
    }

    fn cell(&self, term: Term, at: usize) -> Cell {
        let of_row = |column: usize, row: usize| {
            self.table.columns[column].key(row).map_or(Cell::Null, Cell::Key)
        };
        let (groups, measures, function, column) = match (term, &self.groups) {
            (Term::Column(column), None) => return of_row(column, at),
            (Term::Column(column), Some((groups, _))) => {
                return of_row(column, groups.first_rows[at] as usize);
            }
            (Term::CountRows, Some((groups, _))) => return Cell::Int(groups.sizes[at].into()),
            (Term::Aggregate(function, column), Some((groups, measures))) => {
                (groups, measures, function, column)
            }
            (_, None) => unreachable!("a plan with an aggregate has groups"),
        };
        let cells = |wanted| {
            measures.iter().position(|measure| *measure == wanted).map(|at| &groups.cells[at])
        };
        let count = match cells(Measure::Count(column)) {
            Some(Cells::Count(counts)) => counts[at],
            _ => groups.sizes[at],
        };
        let own = match function {
            Function::Count => return Cell::Int(count.into()),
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

    /// A number that sorts as the row does under `key`.
    fn rank(&self, key: &SortKey, at: u32) -> i128 {
        let ascending = match self.cell(key.term, at as usize) {
            Cell::Null => return if key.nulls_first { i128::MIN } else { i128::MAX },
            Cell::Key(key) => key.into(),
            Cell::Int(int) => int,
            Cell::Float(float) if float.is_nan() => i64::MAX.into(),
            Cell::Float(float) => float_key((float + 0.0).to_bits() as i64).into(),
        };
        if key.descending { -ascending } else { ascending }
    }

    /// Sorts as far as `window` needs, and drops the rest. Ties keep their order.
    pub fn arrange(mut self, window: Range<usize>) -> Self {
        if let Some((first, others)) = self.plan.order.split_first() {
            let ranked = self.order.par_iter().enumerate().with_min_len(1 << 14);
            let mut ranked: Vec<_> =
                ranked.map(|(place, &at)| (self.rank(first, at), place as u32, at)).collect();
            let compare = |a: &(i128, u32, u32), b: &(i128, u32, u32)| {
                let by_others = || {
                    others
                        .iter()
                        .map(|key| self.rank(key, a.2).cmp(&self.rank(key, b.2)))
                        .find(|order| order.is_ne())
                };
                a.0.cmp(&b.0).then_with(|| by_others().unwrap_or(a.1.cmp(&b.1)))
            };
            if window.end < ranked.len() {
                ranked.select_nth_unstable_by(window.end, compare);
                ranked.truncate(window.end);
            }
            ranked.par_sort_unstable_by(compare);
            self.order = ranked.into_iter().map(|(_, _, at)| at).collect();
        }
        self.order.truncate(window.end);
        self.order.drain(..window.start.min(self.order.len()));
        self
    }
}

/// A value before it is looked up in a dictionary.
enum Cell {
    Null,
    Key(i64),
    Int(i128),
    Float(f64),
}

fn from_key(column: &Column, key: i64) -> Value<'_> {
    match column.kind() {
        ColumnType::Int => Value::Int(key.into()),
        ColumnType::Float => Value::Float(float_from_key(key)),
        ColumnType::Text => Value::Text(column.text(key)),
    }
}

/// A float has the fewest digits that read back as the same value.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Int(int) => write!(f, "{int}"),
            Self::Float(float) => write!(f, "{float:?}"),
            Self::Text(text) => f.write_str(text),
        }
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Null => to.serialize_none(),
            Self::Int(int) => to.serialize_i128(int),
            Self::Float(float) if float.is_finite() => to.serialize_f64(float),
            _ => to.collect_str(self),
        }
    }
}

impl fmt::Debug for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Answer")
            .field("columns", &self.columns())
            .field("rows", &self.rows().len())
            .finish_non_exhaustive()
    }
}
