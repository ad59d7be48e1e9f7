//! Adds a block's rows to their groups.

use super::formula::{self, Rows};
use crate::query::expr::Formula;
use crate::query::groups::{Cells, Groups};
use crate::query::scan::{Column, Table, Values, float_key};
use crate::query::task::Aggregation;

/// Says which cell each row updates.
pub trait Targets: Copy {
    fn update<T: Copy>(self, cells: &mut [T], rows: &[u32], step: impl Fn(T, usize) -> T);

    /// `items` has one for each row.
    fn add<T: Copy>(self, sums: &mut [f64], items: &[T], value: impl Fn(T) -> f64);
}

/// All rows are of the group with this number, so its cell can stay in a register.
#[derive(Clone, Copy)]
pub struct OneGroup(pub usize);

impl Targets for OneGroup {
    #[inline(always)]
    fn update<T: Copy>(self, cells: &mut [T], rows: &[u32], step: impl Fn(T, usize) -> T) {
        cells[self.0] = rows.iter().fold(cells[self.0], |cell, &row| step(cell, row as usize));
    }

    #[inline(always)]
    fn add<T: Copy>(self, sums: &mut [f64], items: &[T], value: impl Fn(T) -> f64) {
        // In one sum, each addition would wait for the last.
        let ((fours, rest), mut partial) = (items.as_chunks::<4>(), [0.0; 4]);
        for four in fours {
            partial.iter_mut().zip(four).for_each(|(sum, &item)| *sum += value(item));
        }
        let all = partial.into_iter().chain(rest.iter().map(|&item| value(item)));
        sums[self.0] = all.fold(sums[self.0], |sum, value| sum + value);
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
    fn add<T: Copy>(self, sums: &mut [f64], items: &[T], value: impl Fn(T) -> f64) {
        self.iter().zip(items).for_each(|(&group, &item)| sums[group as usize] += value(item));
    }
}

/// `parts` are the rows, split in any way, each part with its targets.
#[inline(always)]
pub fn add(
    groups: &mut Groups,
    (table, aggregation): (&Table, &Aggregation),
    rows: &[u32],
    parts: &[(&[u32], impl Targets)],
    spare: &mut Vec<Vec<f64>>,
) {
    // Once every possible group has been met, which is soon if there are few, no row is a first.
    let may_have_firsts = groups.sizes.len() > rows.len() || groups.first_rows.contains(&u32::MAX);
    for &(rows, targets) in parts {
        targets.update(&mut groups.sizes, rows, |size, _| size + 1);
        if may_have_firsts {
            targets.update(&mut groups.first_rows, rows, |first, row| first.min(row as u32));
        }
    }
    for (measure, cells) in aggregation.measures.iter().zip(&mut groups.cells) {
        if let Some(formula) = aggregation.formula(*measure) {
            add_formula(cells, formula, (table, rows), parts, spare);
            continue;
        }
        for &(rows, targets) in parts {
            add_column(cells, &table.columns[measure.column()], rows, targets);
        }
    }
}

#[inline(always)]
fn add_column(cells: &mut Cells, column: &Column, rows: &[u32], targets: impl Targets) {
    let slots: &[i64] = match &column.values {
        Values::Int(slots) | Values::Float(slots) => slots,
        Values::Text { .. } => &[],
    };
    match cells {
        Cells::Count(counts) => {
            targets.update(counts, rows, |count, row| count + u32::from(column.is_valid(row)))
        }
        Cells::IntSum(sums) => targets.update(sums, rows, |sum, row| sum + i128::from(slots[row])),
        Cells::FloatSum(sums) => {
            targets.add(sums, rows, |row| f64::from_bits(slots[row as usize] as u64))
        }
        Cells::Min(keys) => extreme(column, keys, rows, targets, i64::min),
        Cells::Max(keys) => extreme(column, keys, rows, targets, i64::max),
    }
}

/// A formula is only summed, or counted.
#[inline(always)]
fn add_formula(
    cells: &mut Cells,
    formula: &Formula,
    (table, rows): (&Table, &[u32]),
    parts: &[(&[u32], impl Targets)],
    spare: &mut Vec<Vec<f64>>,
) {
    let nulls: Vec<_> =
        formula.columns().into_iter().filter_map(|at| table.columns[at].nulls.as_ref()).collect();
    let is_valid = |row: usize| nulls.iter().all(|nulls| nulls.is_valid(row));
    let sums = match cells {
        Cells::FloatSum(sums) => sums,
        Cells::Count(counts) => {
            for &(rows, targets) in parts {
                targets.update(counts, rows, |count, row| count + u32::from(is_valid(row)));
            }
            return;
        }
        _ => unreachable!("a formula has no other measure"),
    };
    let (Some(&first), Some(&last)) = (rows.first(), rows.last()) else { return };
    let (start, end) = (first as usize, last as usize + 1);
    let mut values = spare.pop().unwrap_or_default();
    let mut evaluate = |rows: Rows, values: &mut Vec<f64>| {
        formula::evaluate(formula, (table, rows), values, spare);
        if !nulls.is_empty() {
            let null_rows = values.iter_mut().enumerate().filter(|it| !is_valid(rows.nth(it.0)));
            null_rows.for_each(|(_, value)| *value = 0.0);
        }
    };
    // Vector instructions do a whole range sooner than a third of its rows could be picked out.
    if end - start <= 3 * rows.len() {
        evaluate(Rows::Between(start, end), &mut values);
        for &(rows, targets) in parts {
            targets.add(sums, rows, |row| values[row as usize - start]);
        }
    } else {
        for &(rows, targets) in parts {
            evaluate(Rows::Listed(rows), &mut values);
            targets.add(sums, &values, |value| value);
        }
    }
    spare.push(values);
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
