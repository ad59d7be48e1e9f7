//! Adds a block's rows to their groups.

use super::formula;
use crate::query::groups::{Cells, Groups};
use crate::query::task::Aggregation;
use crate::scan::{Column, Table, Values, float_key};

/// Says which cell each row updates.
pub trait Targets: Copy {
    fn update<T: Copy>(self, cells: &mut [T], rows: &[u32], step: impl Fn(T, usize) -> T);

    /// `values` has one for each row.
    fn add(self, sums: &mut [f64], values: &[f64]);
}

/// Without `GROUP BY` the one cell can stay in a register.
#[derive(Clone, Copy)]
pub struct OneGroup;

impl Targets for OneGroup {
    #[inline(always)]
    fn update<T: Copy>(self, cells: &mut [T], rows: &[u32], step: impl Fn(T, usize) -> T) {
        cells[0] = rows.iter().fold(cells[0], |cell, &row| step(cell, row as usize));
    }

    #[inline(always)]
    fn add(self, sums: &mut [f64], values: &[f64]) {
        sums[0] = values.iter().fold(sums[0], |sum, value| sum + value);
    }
}

impl Targets for &[u32] {
    #[inline(always)]
    fn update<T: Copy>(self, cells: &mut [T], rows: &[u32], step: impl Fn(T, usize) -> T) {
        for (&group, &row) in self.iter().zip(rows) {
            let cell = &mut cells[group as usize];
            *cell = step(*cell, row as usize);
        }
    }

    #[inline(always)]
    fn add(self, sums: &mut [f64], values: &[f64]) {
        self.iter().zip(values).for_each(|(&group, value)| sums[group as usize] += value);
    }
}

#[inline(always)]
pub fn add(
    groups: &mut Groups,
    table: &Table,
    aggregation: &Aggregation,
    rows: &[u32],
    targets: impl Targets,
    spare: &mut Vec<Vec<f64>>,
) {
    targets.update(&mut groups.sizes, rows, |size, _| size + 1);
    // Once every possible group has been met, which is soon if there are few, no row is a first.
    if groups.sizes.len() > rows.len() || groups.first_rows.contains(&u32::MAX) {
        targets.update(&mut groups.first_rows, rows, |first, row| first.min(row as u32));
    }
    for (measure, cells) in aggregation.measures.iter().zip(&mut groups.cells) {
        if let (Some(formula), Cells::FloatSum(sums)) = (aggregation.formula(*measure), &mut *cells)
        {
            let mut values = spare.pop().unwrap_or_default();
            formula::evaluate(formula, (table, rows), &mut values, spare);
            targets.add(sums, &values);
            spare.push(values);
            continue;
        }
        let column = &table.columns[measure.column()];
        let slots: &[i64] = match &column.values {
            Values::Int(slots) | Values::Float(slots) => slots,
            Values::Text { .. } => &[],
        };
        match cells {
            Cells::Count(counts) => {
                targets.update(counts, rows, |count, row| count + u32::from(column.is_valid(row)))
            }
            Cells::IntSum(sums) => {
                targets.update(sums, rows, |sum, row| sum + i128::from(slots[row]))
            }
            Cells::FloatSum(sums) => {
                targets.update(sums, rows, |sum, row| sum + f64::from_bits(slots[row] as u64))
            }
            Cells::Min(keys) => extreme(column, keys, rows, targets, i64::min),
            Cells::Max(keys) => extreme(column, keys, rows, targets, i64::max),
        }
    }
}

#[inline(always)]
fn extreme(
    column: &Column,
    keys: &mut [i64],
    rows: &[u32],
    targets: impl Targets,
    pick: impl Fn(i64, i64) -> i64,
) {
    match (&column.values, &column.nulls) {
        (Values::Int(values), None) => {
            let values: &[i64] = values;
            targets.update(keys, rows, |best, row| pick(best, values[row]));
        }
        (Values::Float(bits), None) => {
            let bits: &[i64] = bits;
            targets.update(keys, rows, |best, row| pick(best, float_key(bits[row])));
        }
        _ => targets.update(keys, rows, |best, row| pick(best, column.key(row).unwrap_or(best))),
    }
}
