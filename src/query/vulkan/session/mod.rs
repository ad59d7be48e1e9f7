//! Runs a query on the device, one segment after another.

mod aggregate;
mod filter;
mod formula;

use std::sync::Arc;

use super::batch::Batch;
use super::buffer::Buffer;
use super::kernels::{Arguments, GROUPED, HAS_NULLS, LANES, mask_words, row_of};
use super::upload::Segment;
use super::{Device, Result};
use crate::query::backend::Executor;
use crate::query::groups::Groups;
use crate::query::task::{Aggregation, Predicate};
use crate::scan::{ColumnType, Table};

pub(in crate::query) struct Session<'a> {
    pub(super) device: &'a Device,
    pub(super) segments: Vec<Segment>,
}

impl Executor for Session<'_> {
    type Error = String;

    fn select(&self, table: &Table, filter: &Predicate, enough: usize) -> Result<Vec<u32>> {
        let mut selected = Vec::new();
        for segment in &self.segments {
            if selected.len() >= enough {
                break;
            }
            let Work { mut batch, mask, .. } = Work::filtered(self.device, table, segment, filter)?;
            batch.download(&mask)?;
            let mask = batch.run::<u32>()?.concat();
            let groups = (0..)
                .step_by(LANES)
                .zip(mask.chunks(LANES))
                .filter(|(_, words)| words.iter().any(|&it| it != 0));
            let passing = groups.flat_map(|(first, words)| {
                let of_bit = move |bit| {
                    (first..)
                        .zip(words)
                        .filter(move |(_, word)| *word >> bit & 1 == 1)
                        .map(move |(at, _)| row_of(at, bit))
                };
                (0..32).flat_map(of_bit)
            });
            let passing =
                passing.take_while(|&row| row < segment.rows.len()).take(enough - selected.len());
            selected.extend(passing.map(|row| (segment.rows.start + row) as u32));
        }
        Ok(selected)
    }

    fn aggregate(
        &self,
        table: &Table,
        filter: &Predicate,
        aggregation: &Aggregation,
    ) -> Result<Vec<Groups>> {
        let of_segment =
            |segment| Work::filtered(self.device, table, segment, filter)?.aggregate(aggregation);
        self.segments.iter().map(of_segment).collect()
    }
}

/// The state of a query on one segment.
struct Work<'a> {
    device: &'a Device,
    table: &'a Table,
    segment: &'a Segment,
    batch: Batch<'a>,
    /// A bit for each row that passes.
    mask: Arc<Buffer>,
    /// Each passing row's group, once there is more than one.
    groups: Option<Arc<Buffer>>,
}

/// What a kernel gets besides the work's own mask and groups.
#[derive(Default)]
struct Call<'a> {
    /// The column whose values it reads.
    values: Option<usize>,
    /// Floats that a formula made, which it reads instead.
    made: Option<&'a Arc<Buffer>>,
    validity: Option<&'a Arc<Buffer>>,
    own: [Option<&'a Arc<Buffer>>; 2],
    arguments: Arguments,
}

impl<'a> Work<'a> {
    fn filtered(
        device: &'a Device,
        table: &'a Table,
        segment: &'a Segment,
        filter: &Predicate,
    ) -> Result<Self> {
        let mut batch = Batch::new(device)?;
        let mask = batch.filled(4 * mask_words(segment.rows.len()), u32::MAX)?;
        let mut work = Self { device, table, segment, batch, mask, groups: None };
        work.join(filter, false).map(|()| work)
    }

    /// A call that reads a column and heeds its nulls.
    fn reading(&self, column: usize, arguments: Arguments) -> Call<'a> {
        Call {
            values: Some(column),
            made: None,
            validity: self.segment.column(column).validity.as_ref(),
            own: [None; 2],
            arguments,
        }
    }

    fn dispatch(
        &mut self,
        kernel: &'static str,
        Call { values, made, validity, own, mut arguments }: Call,
    ) -> Result<()> {
        arguments.rows = self.segment.rows.len() as u32;
        arguments.flags |=
            validity.map_or(0, |_| HAS_NULLS) | self.groups.as_ref().map_or(0, |_| GROUPED);
        let kind = values
            .map(|column| self.table.columns[column].kind())
            .or(made.map(|_| ColumnType::Float));
        let values = values.map(|column| &self.segment.column(column).values).or(made);
        self.batch.dispatch(
            kernel,
            kind.unwrap_or(ColumnType::Int),
            [values, validity, Some(&self.mask), self.groups.as_ref(), own[0], own[1]],
            arguments,
        )
    }
}
