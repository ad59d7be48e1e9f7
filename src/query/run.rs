//! Runs a bound plan: the back end's part, and around it what has to be computed row by row.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::backend::Executor;
use super::bind::{self, Bound};
use super::cpu::Cpu;
use super::expr::{Expr, Failure};
use super::grouper::Grouper;
use super::groups::Groups;
use super::plan::{Function, Input, Plan, Term};
use super::rows::{Grouped, Rows};
use super::task::{Aggregation, Predicate};
use crate::query::scan::Table;

#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    /// A column for each of the plan's inputs. Those of computed ones are empty.
    pub table: &'a Table,
    pub plan: &'a Arc<Plan>,
    pub bound: &'a Bound,
    pub stop: &'a AtomicBool,
}

impl Run<'_> {
    /// The rows or groups that pass, if a back end can find them by itself. See [`Plan::needs_cpu`].
    pub fn on<E: Executor>(&self, executor: &E) -> Result<Rows, E::Error> {
        let Self { table, plan, bound, .. } = *self;
        let rows = |grouped, order| Rows::new(table.clone(), plan.clone(), grouped, order);
        let Some(aggregation) = bind::aggregation(plan, table) else {
            let enough = if plan.order.is_empty() { bound.window.end } else { usize::MAX };
            return Ok(rows(None, executor.select(table, &bound.filter, enough)?));
        };
        let groups_of = |aggregation: &Aggregation| {
            Ok(Groups::merge(
                executor.aggregate(table, &bound.filter, aggregation)?,
                table,
                aggregation,
            ))
        };
        let mut groups = groups_of(&aggregation)?;
        let present = groups.present();
        // Without GROUP BY there is one row, even if no row passed.
        let order = if aggregation.keys.is_empty() { vec![0] } else { present.clone() };
        groups.grow(groups.sizes.len().max(1));
        let mut distinct = Vec::<(usize, _)>::new();
        for term in plan.expressions().flat_map(Expr::terms) {
            if let Term::Aggregate(Function::CountDistinct, column) = term
                && distinct.iter().all(|(known, _)| *known != column)
            {
                let keys = [aggregation.keys, &[column]].concat();
                let finer = groups_of(&Aggregation {
                    keys: &keys,
                    measures: Vec::new(),
                    needs_sizes: false,
                    formulas: &[],
                })?;
                let has_value =
                    |&row: &u32| row != u32::MAX && table.columns[column].is_valid(row as usize);
                let values: Vec<_> = finer.first_rows.into_iter().filter(has_value).collect();
                distinct.push((
                    column,
                    count_by_group(table, aggregation.keys, (&groups, &present), &values),
                ));
            }
        }
        Ok(rows(Some(Grouped { groups, measures: aggregation.measures, distinct }), order))
    }

    pub fn on_cpu(&self) -> Result<Rows, Failure> {
        let (Self { table, plan, bound, stop }, cpu) = (*self, Cpu { stop: self.stop });
        if plan.needs_cpu().is_none() {
            return self.on(&cpu);
        }
        let mut rows = Rows::new(
            table.clone(),
            plan.clone(),
            None,
            cpu.select(table, &bound.filter, usize::MAX)?,
        );
        plan.row_filters.iter().try_for_each(|condition| rows.retain(condition, stop))?;
        if plan.group_by.is_none() {
            return Ok(rows);
        }
        // Only rows that passed are computed, so no other can make the query fail.
        let column = |(at, input): (usize, &Input)| match input {
            Input::Stored(_) if rows.order.len() == table.rows => Ok(table.columns[at].clone()),
            Input::Stored(_) => Ok(table.columns[at].take(&rows.order).into()),
            Input::Computed(_) if plan.formulas.iter().any(|(own, _)| *own == at) => {
                Ok(table.columns[at].clone())
            }
            Input::Computed(expr) => expr
                .to_column((&table.columns, &rows.order, stop), |term, row| rows.cell(term, row))
                .map(Arc::new),
        };
        let columns = plan.inputs.iter().enumerate().map(column).collect::<Result<_, _>>()?;
        let bound = Bound { filter: Predicate::constant(true), window: bound.window.clone() };
        Run { table: &Table { columns, rows: rows.order.len() }, bound: &bound, ..*self }.on(&cpu)
    }

    /// What follows the back end's part.
    pub fn finish(&self, mut rows: Rows) -> Result<Rows, Failure> {
        self.plan.having.iter().try_for_each(|condition| rows.retain(condition, self.stop))?;
        if self.plan.is_distinct {
            rows.drop_repeats(self.stop)?;
        }
        if self.stop.load(Ordering::Relaxed) {
            return Err(Failure::Stopped);
        }
        rows.arrange(self.bound.window.clone(), self.stop)?;
        rows.finish(self.stop)
    }
}

/// For each group, how many of `rows` are in it.
fn count_by_group(
    table: &Table,
    keys: &[usize],
    (groups, present): (&Groups, &[u32]),
    rows: &[u32],
) -> Vec<u32> {
    let (mut grouper, mut numbers) = (Grouper::new(table, keys), Vec::new());
    grouper.assign(rows, &mut numbers);
    let mut by_number = vec![0; grouper.count()];
    numbers.iter().for_each(|&number| by_number[number as usize] += 1);
    let first_rows: Vec<_> =
        present.iter().map(|&group| groups.first_rows[group as usize]).collect();
    grouper.assign(&first_rows, &mut numbers);
    let mut counts = vec![0; groups.sizes.len()];
    for (&group, number) in present.iter().zip(numbers) {
        counts[group as usize] = by_number.get(number as usize).copied().unwrap_or(0);
    }
    counts
}
