//! Numbers each passing row's group, accumulates each measure, and reads the groups back.

use std::mem::replace;
use std::sync::Arc;

use super::{Call, Work};
use crate::query::expr::Formula;
use crate::query::grouper::direct_numbering;
use crate::query::groups::{Cells, Groups};
use crate::query::task::{Aggregation, Measure};
use crate::query::vulkan::Result;
use crate::query::vulkan::batch::Batch;
use crate::query::vulkan::buffer::Buffer;
use crate::query::vulkan::kernels::{Arguments, LANES};
use crate::scan::ColumnType;

/// Few groups get many copies of their cells, up to this many cells in all.
const CELLS_WORTH_COPYING: usize = 1 << 14;

/// XORed to a key, these make the wanted extreme the greatest unsigned number.
const TO_MAX: u64 = 1 << 63;
const TO_MIN: u64 = !TO_MAX;

impl Work<'_> {
    pub(super) fn aggregate(mut self, aggregation: &Aggregation) -> Result<Groups> {
        let count = self.number_groups(aggregation.keys)?.max(1);
        let copies = 1
            << (CELLS_WORTH_COPYING / count).clamp(1, self.segment.rows.len().div_ceil(32)).ilog2();
        let shape = Arguments { count: count as u32, copies, ..Arguments::default() };
        for kernel in ["accumulate_count", "accumulate_first"] {
            self.accumulate(kernel, Call { arguments: shape, ..Call::default() })?;
        }
        for &measure in &aggregation.measures {
            match aggregation.formula(measure) {
                Some(formula) => {
                    let values =
                        self.check_float_sum(formula).and_then(|()| self.evaluate(formula))?;
                    self.sum_floats(Call {
                        made: Some(&values),
                        arguments: shape,
                        ..Call::default()
                    })?;
                }
                None => self.measure(measure, shape)?,
            }
        }

        let halves: Vec<_> =
            aggregation.measures.iter().map(|measure| self.sums_in_halves(*measure)).collect();
        let mut results = self.batch.run::<u64>()?.into_iter();
        let mut next = |join| join_copies(&results.next().unwrap_or_default(), count, join);
        let mut groups = Groups::new(self.table, aggregation);
        groups.sizes = next(u64::wrapping_add).map(|size| size as u32).collect();
        groups.first_rows = next(u64::max)
            .map(|row| (!row as u32).saturating_add(self.segment.rows.start as u32))
            .collect();
        for (cells, in_halves) in groups.cells.iter_mut().zip(halves) {
            match cells {
                Cells::Count(counts) => {
                    counts.extend(next(u64::wrapping_add).map(|count| count as u32))
                }
                Cells::Min(keys) => keys.extend(next(u64::max).map(|key| (key ^ TO_MIN) as i64)),
                Cells::Max(keys) => keys.extend(next(u64::max).map(|key| (key ^ TO_MAX) as i64)),
                Cells::FloatSum(sums) => sums.extend(
                    next(|a, b| (f64::from_bits(a) + f64::from_bits(b)).to_bits())
                        .map(f64::from_bits),
                ),
                Cells::IntSum(sums) => {
                    sums.extend(next(u64::wrapping_add).map(|sum| i128::from(sum as i64)));
                    if in_halves {
                        sums.iter_mut()
                            .zip(next(u64::wrapping_add))
                            .for_each(|(high, low)| *high = (*high << 32) + i128::from(low));
                    }
                }
            }
        }
        Ok(groups)
    }

    /// Whether this is a sum of integers that could overflow 64 bits.
    fn sums_in_halves(&self, measure: Measure) -> bool {
        let column = &self.table.columns[measure.column()];
        matches!(measure, Measure::Sum(_)) && column.kind() == ColumnType::Int && {
            let (min, max) = column.key_range();
            [min, max]
                .iter()
                .any(|bound| bound.checked_mul(self.segment.rows.len() as i64).is_none())
        }
    }

    fn measure(&mut self, measure: Measure, shape: Arguments) -> Result<()> {
        let with = |work: &Self, low, span| {
            work.reading(measure.column(), Arguments { low, span, ..shape })
        };
        match measure {
            Measure::Count(_) => {
                self.accumulate("accumulate_count", Call { values: None, ..with(self, 0, 0) })
            }
            Measure::Min(_) => self.accumulate("accumulate_extreme", with(self, 0, TO_MIN)),
            Measure::Max(_) => self.accumulate("accumulate_extreme", with(self, 0, TO_MAX)),
            Measure::Sum(column) if self.table.columns[column].kind() == ColumnType::Float => {
                self.check_float_sum(&Formula::Column(column))?;
                self.sum_floats(with(self, 0, 0))
            }
            Measure::Sum(_) if self.sums_in_halves(measure) => {
                self.accumulate("accumulate_int_sum", with(self, 32, u64::MAX))?;
                self.accumulate("accumulate_int_sum", with(self, 0, u32::MAX.into()))
            }
            Measure::Sum(_) => self.accumulate("accumulate_int_sum", with(self, 0, u64::MAX)),
        }
    }

    /// With fewer copies than lanes, the rows of a common key would all retry on the same few cells.
    fn sum_floats(&mut self, call: Call) -> Result<()> {
        let is_crowded = self.groups.is_some() && (call.arguments.copies as usize) < LANES;
        self.accumulate(
            if is_crowded { "accumulate_together" } else { "accumulate_float_sum" },
            call,
        )
    }

    fn accumulate(&mut self, kernel: &'static str, call: Call) -> Result<()> {
        let cells = self
            .batch
            .filled(8 * call.arguments.count as usize * call.arguments.copies as usize, 0)?;
        self.dispatch(kernel, Call { own: [Some(&cells), None], ..call })?;
        self.batch.download(&cells)
    }

    fn word_per_row(&self) -> Result<Arc<Buffer>> {
        Buffer::on_device(&self.device.context, 4 * self.segment.rows.len())
    }

    /// Returns how many numbers there are.
    fn number_groups(&mut self, keys: &[usize]) -> Result<usize> {
        let fits = |(_, count): &(_, usize)| *count <= self.device.context.traits.segment_rows;
        let Some((digits, count)) = direct_numbering(self.table, keys).filter(fits) else {
            return self.hash_groups(keys);
        };
        for digit in digits {
            let numbers = self.groups.clone().map_or_else(|| self.word_per_row(), Ok)?;
            let call = self.reading(
                digit.column,
                Arguments { low: digit.min, count: digit.radix as u32, ..Arguments::default() },
            );
            self.dispatch("group_digit", Call { own: [None, Some(&numbers)], ..call })?;
            self.groups = Some(numbers);
        }
        Ok(count)
    }

    fn hash_groups(&mut self, keys: &[usize]) -> Result<usize> {
        let count = (2 * self.segment.rows.len()).next_power_of_two();
        let (slots, mut spare) =
            (Buffer::on_device(&self.device.context, 4 * count)?, self.word_per_row()?);
        for &column in keys {
            self.batch.fill(&slots, 0);
            let call =
                self.reading(column, Arguments { count: count as u32, ..Arguments::default() });
            self.dispatch("group_refine", Call { own: [Some(&slots), Some(&spare)], ..call })?;
            spare = self.groups.replace(spare).map_or_else(|| self.word_per_row(), Ok)?;
        }
        let counter = self.batch.filled(4, 0)?;
        self.dispatch(
            "group_number",
            Call { own: [Some(&counter), Some(&spare)], ..Call::default() },
        )?;
        self.dispatch("group_relabel", Call { own: [None, Some(&spare)], ..Call::default() })?;
        // The cells cannot be sized until the groups are counted.
        self.batch.download(&counter)?;
        let counted = replace(&mut self.batch, Batch::new(self.device)?).run::<u32>()?;
        Ok(counted[0][0] as usize)
    }
}

fn join_copies(cells: &[u64], count: usize, join: fn(u64, u64) -> u64) -> std::vec::IntoIter<u64> {
    let mut joined = vec![0; count];
    for copy in cells.chunks_exact(count) {
        joined.iter_mut().zip(copy).for_each(|(all, &cell)| *all = join(*all, cell));
    }
    joined.into_iter()
}
