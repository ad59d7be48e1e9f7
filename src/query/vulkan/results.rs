//! Turns what a kernel wrote into rows or groups.

use super::kernel::{AggregateKernel, BLOCK_ROWS, Reading, SELECT_BLOCKS};
use crate::query::groups::{Cells, Groups};
use crate::query::task::{Aggregation, Measure};

/// The rows whose bits are set, in order, counted from the dispatch's first.
pub fn selected_rows(words: &[u64], lanes: usize) -> impl Iterator<Item = usize> {
    let blocks = words.chunks(lanes).flat_map(|workgroup| {
        let of_step = move |step: usize| workgroup.iter().map(move |it| it.to_le_bytes()[step]);
        (0..SELECT_BLOCKS).flat_map(of_step)
    });
    blocks.enumerate().filter(|(_, bits)| *bits != 0).flat_map(|(block, bits)| {
        (0..BLOCK_ROWS).filter(move |at| bits >> at & 1 == 1).map(move |at| block * BLOCK_ROWS + at)
    })
}

/// `first_row` is that of the segment.
pub fn groups(
    kernel: &AggregateKernel,
    aggregation: &Aggregation,
    output: &[u64],
    first_row: usize,
) -> Groups {
    let (layout, strategy) = (&kernel.layout, &kernel.strategy);
    let mut copies = kernel.cells_in(output).chunks_exact(strategy.groups * strategy.group_words);
    let mut joined = std::borrow::Cow::Borrowed(copies.next().unwrap_or_default());
    // Always in the same order, so that a float sum is the same in every run.
    for copy in copies {
        for (at, cell) in layout.cells.iter().enumerate() {
            let pairs = joined.to_mut().iter_mut().zip(copy).skip(at).step_by(strategy.group_words);
            pairs.for_each(|(all, &own)| *all = cell.join_words(*all, own));
        }
    }
    // A layout has a first row or a size in its first cell.
    let present: Vec<_> =
        joined.chunks_exact(strategy.group_words).filter(|it| it[0] != 0).collect();
    let each = |at: usize| present.iter().map(move |cells| cells[at]);

    let cells_of = |(reading, measure): (&Reading, &Measure)| match *reading {
        Reading::Count(cell) => Cells::Count(each(cell).map(|count| count as u32).collect()),
        Reading::FloatSum(cell) => Cells::FloatSum(each(cell).map(f64::from_bits).collect()),
        Reading::IntSum(sum) => Cells::IntSum(present.iter().map(|it| sum.of(it)).collect()),
        Reading::DecimalSum(sum, unit) => {
            Cells::FloatSum(present.iter().map(|it| sum.of(it) as f64 / unit.per_one).collect())
        }
        // A group of only nulls gets the column's other extreme, which changes no merged result.
        Reading::Extreme { cell, encoding } if matches!(measure, Measure::Min(_)) => {
            Cells::Min(each(cell).map(|it| encoding.key_of_rank(encoding.last_rank - it)).collect())
        }
        Reading::Extreme { cell, encoding } => {
            Cells::Max(each(cell).map(|rank| encoding.key_of_rank(rank)).collect())
        }
    };
    let size = |cells: &&[u64]| layout.size.map_or(1, |at| cells[at] as u32);
    let first =
        |cells: &&[u64]| first_row as u32 + layout.first_row.map_or(0, |at| !cells[at] as u32);
    Groups {
        is_direct: false,
        sizes: present.iter().map(size).collect(),
        first_rows: present.iter().map(first).collect(),
        cells: layout.readings.iter().zip(&aggregation.measures).map(cells_of).collect(),
    }
}
