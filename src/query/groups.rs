//! What has been accumulated for each group of rows.

use rayon::prelude::*;

use super::grouper::Grouper;
use super::task::{Aggregation, Measure};
use crate::query::scan::{ColumnType, Table};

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
    /// Whether the numbers come from the keys alone, and so are the same in every part of a table.
    pub is_direct: bool,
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
        Self { is_direct: false, sizes: Vec::new(), first_rows: Vec::new(), cells: cells.collect() }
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
        present.par_sort_unstable();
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
            if part.is_direct && grouper.is_direct() {
                targets = sources.iter().map(|&group| group as u32).collect();
            } else {
                grouper.assign(
                    &sources.iter().map(|&group| part.first_rows[group]).collect::<Vec<_>>(),
                    &mut targets,
                );
            }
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
