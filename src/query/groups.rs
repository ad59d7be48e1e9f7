//! Groups of rows: telling which group a row is in, and what has been accumulated for each.

use foldhash::HashMap;

use super::backend::{Aggregation, Measure};
use crate::scan::{Column, ColumnType, Table, Values};

/// Up to this many possible groups are numbered by arithmetic alone, with no hash table.
const MAX_DIRECT_GROUPS: u128 = 1 << 18;

/// One measure, by group.
#[derive(Debug, Clone)]
pub(super) enum Cells {
    Count(Vec<u32>),
    /// Cannot overflow: a table has fewer than 2³¹ rows.
    IntSum(Vec<i128>),
    FloatSum(Vec<f64>),
    /// Keys.
    Min(Vec<i64>),
    Max(Vec<i64>),
}

/// A number may have no rows, and is then no group.
#[derive(Debug, Clone)]
pub(super) struct Groups {
    pub sizes: Vec<u32>,
    /// The first row stands for the group's keys, and orders the groups the same on every back end.
    pub first_rows: Vec<u32>,
    /// In the order of the measures.
    pub cells: Vec<Cells>,
}

impl Groups {
    pub fn new(table: &Table, aggregation: &Aggregation) -> Self {
        let cells = aggregation.measures.iter().map(|measure| match measure {
            Measure::Count(_) => Cells::Count(Vec::new()),
            Measure::Sum(column) if table.columns[*column].kind() == ColumnType::Int => {
                Cells::IntSum(Vec::new())
            }
            Measure::Sum(_) => Cells::FloatSum(Vec::new()),
            Measure::Min(_) => Cells::Min(Vec::new()),
            Measure::Max(_) => Cells::Max(Vec::new()),
        });
        Self { sizes: Vec::new(), first_rows: Vec::new(), cells: cells.collect() }
    }

    pub fn grow(&mut self, count: usize) {
        self.sizes.resize(count, 0);
        self.first_rows.resize(count, u32::MAX);
        for cells in &mut self.cells {
            match cells {
                Cells::Count(counts) => counts.resize(count, 0),
                Cells::IntSum(sums) => sums.resize(count, 0),
                Cells::FloatSum(sums) => sums.resize(count, 0.0),
                Cells::Min(keys) => keys.resize(count, i64::MAX),
                Cells::Max(keys) => keys.resize(count, i64::MIN),
            }
        }
    }

    /// The numbers that have rows, in the order of their first rows.
    pub fn present(&self) -> Vec<u32> {
        let numbered = (0..).zip(&self.first_rows).filter(|(_, row)| **row != u32::MAX);
        let mut present: Vec<u64> =
            numbered.map(|(group, &row)| u64::from(row) << 32 | group).collect();
        present.sort_unstable();
        present.into_iter().map(|packed| packed as u32).collect()
    }

    /// Joins the groups of several parts of a table, however each part numbered its own.
    pub fn merge(mut parts: Vec<Self>, table: &Table, aggregation: &Aggregation) -> Self {
        if parts.len() == 1 {
            return parts.swap_remove(0);
        }
        let (mut merged, mut grouper) =
            (Self::new(table, aggregation), Grouper::new(table, aggregation.keys));
        let mut targets = Vec::new();
        for part in parts {
            let sources: Vec<_> =
                (0..part.sizes.len()).filter(|&group| part.sizes[group] > 0).collect();
            grouper.assign(
                &sources.iter().map(|&group| part.first_rows[group]).collect::<Vec<_>>(),
                &mut targets,
            );
            merged.grow(grouper.count());
            let pairs = (&targets[..], &sources[..]);
            fold(&mut merged.sizes, &part.sizes, pairs, |a, b| a + b);
            fold(&mut merged.first_rows, &part.first_rows, pairs, u32::min);
            for cells in merged.cells.iter_mut().zip(&part.cells) {
                match cells {
                    (Cells::Count(into), Cells::Count(from)) => {
                        fold(into, from, pairs, |a, b| a + b)
                    }
                    (Cells::IntSum(into), Cells::IntSum(from)) => {
                        fold(into, from, pairs, |a, b| a + b)
                    }
                    (Cells::FloatSum(into), Cells::FloatSum(from)) => {
                        fold(into, from, pairs, |a, b| a + b)
                    }
                    (Cells::Min(into), Cells::Min(from)) => fold(into, from, pairs, i64::min),
                    (Cells::Max(into), Cells::Max(from)) => fold(into, from, pairs, i64::max),
                    _ => unreachable!("all parts have the same measures"),
                }
            }
        }
        merged
    }
}

fn fold<T: Copy>(
    into: &mut [T],
    from: &[T],
    (targets, sources): (&[u32], &[usize]),
    join: impl Fn(T, T) -> T,
) {
    for (&target, &source) in targets.iter().zip(sources) {
        into[target as usize] = join(into[target as usize], from[source]);
    }
}

/// A key column as one digit of a group's number: its key less `min`, or `radix - 1` for null.
#[derive(Debug, Clone, Copy)]
pub(super) struct Digit {
    pub column: usize,
    pub min: i64,
    pub radix: u128,
}

impl Digit {
    pub fn of(table: &Table, column: usize) -> Self {
        let (min, max) = table.columns[column].key_range();
        Self {
            column,
            min,
            radix: u128::from(max.abs_diff(min))
                + 1
                + u128::from(table.columns[column].nulls.is_some()),
        }
    }
}

/// The digits and the count of possible groups, if the keys allow few enough to number directly.
pub(super) fn direct_numbering(table: &Table, keys: &[usize]) -> Option<(Vec<Digit>, usize)> {
    let digits: Vec<_> = keys.iter().map(|&column| Digit::of(table, column)).collect();
    let count = digits.iter().try_fold(1u128, |count, digit| count.checked_mul(digit.radix))?;
    (count <= MAX_DIRECT_GROUPS.min(4 * table.rows as u128 + 256))
        .then_some((digits, count as usize))
}

/// Numbers the groups that rows fall into.
pub(super) struct Grouper<'a> {
    table: &'a Table,
    numbering: Numbering,
}

enum Numbering {
    Direct(Vec<Digit>, usize),
    /// Each stage looks up as many digits as fit beside the number from the stage before it.
    Hashed(Vec<(Vec<Digit>, HashMap<u128, u32>)>),
}

impl<'a> Grouper<'a> {
    pub fn new(table: &'a Table, keys: &[usize]) -> Self {
        if let Some((digits, count)) = direct_numbering(table, keys) {
            return Self { table, numbering: Numbering::Direct(digits, count) };
        }
        let (mut stages, mut room) = (Vec::<(Vec<Digit>, _)>::new(), 0);
        for digit in keys.iter().map(|&column| Digit::of(table, column)) {
            if digit.radix > room {
                stages.push((Vec::new(), HashMap::default()));
                room = 1 << 96;
            }
            room /= digit.radix;
            stages.last_mut().into_iter().for_each(|(digits, _)| digits.push(digit));
        }
        Self { table, numbering: Numbering::Hashed(stages) }
    }

    /// All numbers given so far are below this.
    pub fn count(&self) -> usize {
        match &self.numbering {
            Numbering::Direct(_, count) => *count,
            Numbering::Hashed(stages) => stages.last().map_or(0, |(_, numbers)| numbers.len()),
        }
    }

    /// Replaces `groups` with the number of each row's group.
    #[inline(always)]
    pub fn assign(&mut self, rows: &[u32], groups: &mut Vec<u32>) {
        groups.clear();
        groups.resize(rows.len(), 0);
        match &mut self.numbering {
            Numbering::Direct(digits, _) => {
                for digit in digits {
                    append_direct(&self.table.columns[digit.column], digit, rows, groups);
                }
            }
            Numbering::Hashed(stages) => {
                for (digits, numbers) in stages {
                    for (&row, group) in rows.iter().zip(&mut *groups) {
                        let combined = digits.iter().fold(u128::from(*group), |combined, digit| {
                            let key = self.table.columns[digit.column].key(row as usize);
                            combined * digit.radix
                                + key.map_or(digit.radix - 1, |key| key.abs_diff(digit.min).into())
                        });
                        let next = numbers.len() as u32;
                        *group = *numbers.entry(combined).or_insert(next);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn append_direct(column: &Column, digit: &Digit, rows: &[u32], groups: &mut [u32]) {
    let (radix, min) = (digit.radix as u32, digit.min);
    let pairs = rows.iter().map(|&row| row as usize).zip(groups);
    match (&column.values, &column.nulls) {
        (Values::Text { codes, .. }, None) => {
            let codes: &[u32] = codes;
            pairs.for_each(|(row, group)| *group = *group * radix + codes[row]);
        }
        (Values::Int(values), None) => {
            let values: &[i64] = values;
            pairs.for_each(|(row, group)| *group = *group * radix + (values[row] - min) as u32);
        }
        _ => pairs.for_each(|(row, group)| {
            *group = *group * radix + column.key(row).map_or(radix - 1, |key| (key - min) as u32)
        }),
    }
}
