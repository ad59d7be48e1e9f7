//! What a kernel accumulates for each group: a row of *cells*, each a sum or a maximum.
//!
//! Zero is the empty value of every cell, so a cleared buffer is ready for use. A minimum is
//! therefore kept as the maximum of the complements.

use super::strategy::MAX_OWN_ROWS;
use super::{Type, Writer};
use crate::query::expr::Formula;
use crate::query::scan::{ColumnType, Table};
use crate::query::task::{Aggregation, Measure};
use crate::query::vulkan::encoding::{Encoding, Form, Unit};

#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    pub(super) kind: Type,
    pub(super) is_maximum: bool,
    /// What a row adds, if it passes. For a sum of integers, it is a `u32`.
    pub(super) value: String,
}

/// Which cells hold what. All numbers are positions in `cells`.
#[derive(Default)]
pub struct CellLayout {
    pub cells: Vec<Cell>,
    /// The complement of the first row, as a `u32`. Without keys nobody asks for it.
    pub first_row: Option<usize>,
    pub size: Option<usize>,
    /// One for each measure.
    pub readings: Vec<Reading>,
}

pub enum Reading {
    Count(usize),
    IntSum(IntSum),
    /// Decimals are summed as counts of their unit, which is quicker, exact, and so repeats.
    DecimalSum(IntSum, Unit),
    FloatSum(usize),
    /// The cell has the greatest rank, or for a minimum its distance from the last rank.
    Extreme {
        cell: usize,
        encoding: Encoding,
    },
}

/// The sum is `(high << 32) + low + base * count`.
#[derive(Clone, Copy)]
pub struct IntSum {
    low: usize,
    high: Option<usize>,
    base_and_count: Option<(i64, usize)>,
}

impl IntSum {
    pub fn of(self, cells: &[u64]) -> i128 {
        let cell = |at: usize| i128::from(cells[at]);
        let bases = self.base_and_count.map_or(0, |(base, count)| i128::from(base) * cell(count));
        (self.high.map_or(0, cell) << 32) + cell(self.low) + bases
    }
}

impl Cell {
    /// Whether it is a sum of 32-bit values that needs more bits itself.
    pub(super) fn widens(&self) -> bool {
        self.kind == Type::U64 && !self.is_maximum
    }

    /// What a row adds, in the cell's own type.
    pub(super) fn widened_value(&self) -> String {
        format!("{}({})", self.kind, self.value)
    }

    /// An expression for the two joined.
    pub(super) fn joined(&self, a: &str, b: &str) -> String {
        if self.is_maximum { format!("max({a}, {b})") } else { format!("{a} + {b}") }
    }

    /// Joins two partial results.
    pub fn join_words(&self, a: u64, b: u64) -> u64 {
        match self.kind {
            _ if self.is_maximum => a.max(b),
            Type::F64 => (f64::from_bits(a) + f64::from_bits(b)).to_bits(),
            _ => a + b,
        }
    }
}

impl CellLayout {
    fn add(&mut self, kind: Type, is_maximum: bool, value: String) -> usize {
        let cell = Cell { kind, is_maximum, value };
        self.cells.iter().position(|known| *known == cell).unwrap_or_else(|| {
            self.cells.push(cell);
            self.cells.len() - 1
        })
    }
}

impl Writer<'_> {
    pub(super) fn cells(&mut self, table: &Table, aggregation: &Aggregation) -> CellLayout {
        let mut layout = CellLayout::default();
        if !aggregation.keys.is_empty() {
            layout.first_row = Some(layout.add(Type::U32, true, self.value("~row".into())));
        }
        if aggregation.keys.is_empty() || aggregation.needs_sizes {
            layout.size = Some(self.count(&mut layout, &[]));
        }
        for &measure in &aggregation.measures {
            let column = measure.column();
            let formula = aggregation.formula(measure).cloned().unwrap_or(Formula::Column(column));
            let reading = match measure {
                Measure::Count(_) => Reading::Count(self.count(&mut layout, &formula.columns())),
                Measure::Sum(_) if table.columns[column].kind() == ColumnType::Int => {
                    Reading::IntSum(self.int_sum(&mut layout, column))
                }
                Measure::Sum(_)
                    if let Formula::Column(column) = formula
                        && let Form::Decimal { unit, .. } = self.encoding(column).form =>
                {
                    Reading::DecimalSum(self.int_sum(&mut layout, column), unit)
                }
                Measure::Sum(_) => {
                    let float = self.formula(&formula);
                    let value = self.zero_if_null(&formula.columns(), Type::F64, float);
                    Reading::FloatSum(layout.add(Type::F64, false, value))
                }
                Measure::Min(_) | Measure::Max(_) => {
                    let (mut rank, encoding) = (self.rank(column), self.encoding(column));
                    let kind = Type::of_codes(&encoding);
                    if matches!(measure, Measure::Min(_)) {
                        let last = self.constant(kind, encoding.last_rank);
                        rank = self.value(format!("{last} - {rank}"));
                    }
                    let cell = layout.add(kind, true, self.zero_if_null(&[column], kind, rank));
                    Reading::Extreme { cell, encoding }
                }
            };
            layout.readings.push(reading);
        }
        layout
    }

    fn zero_if_null(&mut self, columns: &[usize], kind: Type, value: String) -> String {
        match self.validity(columns) {
            Some(is_valid) => self.value(format!("select({}, {value}, {is_valid})", kind.zero())),
            None => value,
        }
    }

    /// Of the rows in which none of the columns is null.
    fn count(&mut self, layout: &mut CellLayout, columns: &[usize]) -> usize {
        layout.add(Type::U32, false, self.zero_if_null(columns, Type::U32, "1u".into()))
    }

    /// No cell can overflow. A 64-bit cell adds fewer than 2³² values of 32 bits. A 32-bit cell is
    /// used only if `MAX_OWN_ROWS` of the largest value fit in it.
    fn int_sum(&mut self, layout: &mut CellLayout, column: usize) -> IntSum {
        let (mut code, encoding) = (self.code(column), self.encoding(column));
        let base = match encoding.form {
            Form::Decimal { base, .. } => base.into(),
            _ => encoding.key_of_rank(0),
        };
        // Adding the base to each code saves counting them.
        let greatest_value =
            u64::try_from(base).ok().map(|it| it.saturating_add(encoding.last_rank));
        let greatest_value = greatest_value.filter(|&it| it >> 32 == 0 && !encoding.is_wide());
        let base_and_count =
            greatest_value.is_none().then(|| (base, self.count(layout, &[column])));
        if base_and_count.is_none() {
            let base = self.shared_constant(format!("base {column}"), Type::U32, base as u64);
            code = self.value(format!("{code} + {base}"));
        }
        let code = self.zero_if_null(&[column], Type::of_codes(&encoding), code);
        let is_small =
            greatest_value.unwrap_or(encoding.last_rank) < (1 << 32) / MAX_OWN_ROWS as u64;
        let kind = if is_small { Type::U32 } else { Type::U64 };
        let mut sum = |value| layout.add(kind, false, self.value(value));
        let low = sum(format!("u32({code})"));
        let high = encoding.is_wide().then(|| sum(format!("u32({code} >> 32u)")));
        IntSum { low, high, base_and_count }
    }
}
