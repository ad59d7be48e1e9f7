//! A query's result.

use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

use super::Backend;
use super::rows::Rows;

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
    /// Pass it through [`text::printable`](crate::text::printable) to show it. A file's dates and
    /// booleans come as it spells them, and computed dates as in ISO 8601.
    Text(&'a str),
    /// A computed truth.
    Bool(bool),
}

/// Where a scan, a plan or a kernel came from. See the [module](super) for an example.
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
    /// Where the GPU's compiled kernel came from; `None` on the CPU.
    pub kernel: Option<Source>,
    /// The back end that ran it.
    pub backend: Backend,
    /// Why that one did.
    pub reason: String,
    /// The time to find or make the scan, with any upload to the GPU.
    pub scan_time: Duration,
    /// The time to find or make the plan, and give it its constants.
    pub plan_time: Duration,
    /// The time to compile a kernel for the GPU, and for the first one under `auto`, to open the device.
    pub compile_time: Duration,
    /// The time to filter, aggregate and sort.
    pub execute_time: Duration,
    /// Whether the same query on the same back end gives the same bits again. It does unless a GPU
    /// added floats with atomic operations, as it does for many groups.
    pub is_repeatable: bool,
    /// What was assumed in reading the file, if it was read for this query; what was assumed of a
    /// column that no query had used yet; and what could not be kept in the store.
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

impl Profile {
    pub(super) fn new(scan: Source, plan: Source) -> Self {
        let (reason, scan_time, plan_time, compile_time, execute_time, notices) =
            Default::default();
        Self {
            scan,
            plan,
            kernel: None,
            compile_time,
            is_repeatable: true,
            backend: Backend::Auto,
            reason,
            scan_time,
            plan_time,
            execute_time,
            notices,
        }
    }
}

impl Answer {
    /// The columns' titles.
    pub fn columns(&self) -> Vec<&str> {
        self.rows.plan.outputs.iter().map(|(title, _)| title.as_str()).collect()
    }

    /// Each row's values.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = impl Iterator<Item = Value<'_>>> {
        let outputs = 0..self.rows.plan.outputs.len();
        (0..self.rows.order.len())
            .map(move |row| outputs.clone().map(move |at| self.value(row, at)))
    }

    /// One value. Panics if there is no such row or column.
    pub fn value(&self, row: usize, column: usize) -> Value<'_> {
        self.rows.value(row, column)
    }

    /// How the query ran.
    pub fn profile(&self) -> &Profile {
        &self.profile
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
            Self::Bool(truth) => write!(f, "{truth}"),
        }
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Null => to.serialize_none(),
            Self::Bool(truth) => to.serialize_bool(truth),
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
