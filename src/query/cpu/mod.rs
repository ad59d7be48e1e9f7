//! The CPU back end. Each core takes a part of the table, and works through it in blocks that stay
//! in its cache: a bit mask from the filter, a list of rows from the mask, then one loop a measure.

mod accumulate;
mod filter;
mod formula;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use multiversion::multiversion;
use rayon::prelude::*;

use self::accumulate::OneGroup;
use self::filter::{BLOCK_ROWS, passing_rows};
use super::backend::Executor;
use super::expr::Failure;
use super::grouper::Grouper;
use super::groups::Groups;
use super::task::{Aggregation, Predicate};
use crate::query::scan::Table;

/// Fewer rows are not worth waking another core for.
const MIN_PART_ROWS: usize = 4 * BLOCK_ROWS;

/// With few groups, an update of a cell in memory often waits for the one before. With many measures,
/// it then pays to sort a block's rows by group first.
const FEW_GROUPS: usize = 16;
const MANY_MEASURES: usize = 3;

pub(super) struct Cpu<'a> {
    pub stop: &'a AtomicBool,
}

impl Cpu<'_> {
    fn blocks(&self, rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let starts =
            rows.clone().step_by(BLOCK_ROWS).take_while(|_| !self.stop.load(Ordering::Relaxed));
        starts.map(move |start| start..rows.end.min(start + BLOCK_ROWS))
    }

    fn unless_stopped<T>(&self, result: T) -> Result<T, Failure> {
        if self.stop.load(Ordering::Relaxed) { Err(Failure::Stopped) } else { Ok(result) }
    }
}

/// The parts depend only on the count of threads, so a float sum is the same in every run.
fn parts(rows: Range<usize>) -> impl IndexedParallelIterator<Item = Range<usize>> {
    let length = rows
        .len()
        .div_ceil(rayon::current_num_threads())
        .max(MIN_PART_ROWS)
        .next_multiple_of(BLOCK_ROWS);
    rows.clone()
        .into_par_iter()
        .step_by(length)
        .map(move |start| start..rows.end.min(start + length))
}

impl Executor for Cpu<'_> {
    type Error = Failure;

    fn select(
        &self,
        table: &Table,
        filter: &Predicate,
        enough: usize,
    ) -> Result<Vec<u32>, Failure> {
        if matches!(filter, Predicate::All(parts) if parts.is_empty()) {
            return Ok((0..table.rows.min(enough) as u32).collect());
        }
        // Ever longer rounds: a LIMIT costs little more than the rows up to its last one.
        let (mut selected, mut done, mut round) =
            (Vec::new(), 0, enough.clamp(1, table.rows + 1).next_multiple_of(BLOCK_ROWS));
        while done < table.rows && selected.len() < enough {
            let end = table.rows.min(done + round);
            selected.par_extend(
                parts(done..end).flat_map_iter(|part| select_part(self, table, filter, part)),
            );
            (done, round) = (end, 2 * round);
        }
        self.unless_stopped(selected)
    }

    fn aggregate(
        &self,
        table: &Table,
        filter: &Predicate,
        aggregation: &Aggregation,
    ) -> Result<Vec<Groups>, Failure> {
        self.unless_stopped(
            parts(0..table.rows)
                .map(|part| aggregate_part(self, table, filter, aggregation, part))
                .collect(),
        )
    }
}

#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+bmi2+popcnt",
    "x86_64+avx2+bmi1+bmi2+popcnt"
))]
fn select_part(cpu: &Cpu, table: &Table, filter: &Predicate, part: Range<usize>) -> Vec<u32> {
    let (mut selected, mut room) = (Vec::new(), filter::room());
    for block in cpu.blocks(part) {
        selected.extend_from_slice(passing_rows(table, filter, block, &mut room));
    }
    selected
}

#[multiversion(targets(
    "x86_64+avx512f+avx512bw+avx512dq+avx512vl+bmi1+bmi2+popcnt",
    "x86_64+avx2+bmi1+bmi2+popcnt"
))]
fn aggregate_part(
    cpu: &Cpu,
    table: &Table,
    filter: &Predicate,
    aggregation: &Aggregation,
    part: Range<usize>,
) -> Groups {
    let (mut groups, mut grouper) =
        (Groups::new(table, aggregation), Grouper::new(table, aggregation.keys));
    let (mut room, mut numbers) = (filter::room(), Vec::new());
    let (mut sorted, mut spare) = (Vec::new(), Vec::new());
    for block in cpu.blocks(part) {
        let rows = passing_rows(table, filter, block, &mut room);
        let query = (table, aggregation);
        if aggregation.keys.is_empty() {
            groups.grow(1);
            accumulate::add(&mut groups, query, rows, &[(rows, OneGroup(0))], &mut spare);
            continue;
        }
        grouper.assign(rows, &mut numbers);
        groups.grow(grouper.count());
        if grouper.count() <= FEW_GROUPS && aggregation.measures.len() >= MANY_MEASURES {
            let parts = by_group(rows, &numbers, &mut sorted);
            accumulate::add(&mut groups, query, rows, &parts, &mut spare);
        } else {
            accumulate::add(&mut groups, query, rows, &[(rows, &numbers[..])], &mut spare);
        }
    }
    Groups { is_direct: grouper.is_direct(), ..groups }
}

/// The rows of each group that has any. `room` is where they are put.
#[inline(always)]
fn by_group<'a>(
    rows: &[u32],
    numbers: &[u32],
    room: &'a mut Vec<u32>,
) -> Vec<(&'a [u32], OneGroup)> {
    room.resize(FEW_GROUPS * BLOCK_ROWS, 0);
    let mut counts = [0; FEW_GROUPS];
    for (&row, &number) in rows.iter().zip(numbers) {
        let count = &mut counts[number as usize];
        room[number as usize * BLOCK_ROWS + *count] = row;
        *count += 1;
    }
    let lists = room.chunks(BLOCK_ROWS).zip(counts).map(|(rows, count)| &rows[..count]);
    lists.zip((0..).map(OneGroup)).filter(|(rows, _)| !rows.is_empty()).collect()
}
