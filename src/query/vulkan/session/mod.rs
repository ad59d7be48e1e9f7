//! Runs a query on the device, one segment after another.

mod aggregate;
mod filter;

use std::sync::Arc;

use super::batch::Batch;
use super::buffer::Buffer;
use super::kernels::{Arguments, GROUPED, HAS_NULLS};
use super::upload::Segment;
use super::{Device, DeviceTable, Result};
use crate::query::backend::Executor;
use crate::query::groups::Groups;
use crate::query::task::{Aggregation, Predicate};
use crate::scan::{ColumnType, Table};

pub(in crate::query) struct Session<'a> {
    pub(super) device: &'a Device,
    pub(super) resident: &'a DeviceTable,
}

impl Executor for Session<'_> {
    type Error = String;

    fn select(&self, table: &Table, filter: &Predicate, enough: usize) -> Result<Vec<u32>> {
        let mut selected = Vec::new();
        for segment in &self.resident.segments {
            if selected.len() >= enough {
                break;
            }
            let Work { mut batch, mask, .. } = Work::filtered(self.device, table, segment, filter)?;
            batch.download(&mask)?;
            let mask = batch.run::<u8>()?.concat();
            let passing =
                arrow_buffer::bit_iterator::BitIndexIterator::new(&mask, 0, segment.rows.len());
            selected.extend(
                passing.take(enough - selected.len()).map(|row| (segment.rows.start + row) as u32),
            );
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
        self.resident.segments.iter().map(of_segment).collect()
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
        let mask = batch.filled(segment.rows.len().div_ceil(8), u32::MAX)?;
        let mut work = Self { device, table, segment, batch, mask, groups: None };
        work.join(filter, false).map(|()| work)
    }

    /// A call that reads a column and heeds its nulls.
    fn reading(&self, column: usize, arguments: Arguments) -> Call<'a> {
        Call {
            values: Some(column),
            validity: self.segment.columns[column].validity.as_ref(),
            own: [None; 2],
            arguments,
        }
    }

    fn dispatch(
        &mut self,
        kernel: &'static str,
        Call { values, validity, own, mut arguments }: Call,
    ) -> Result<()> {
        arguments.rows = self.segment.rows.len() as u32;
        arguments.flags |=
            validity.map_or(0, |_| HAS_NULLS) | self.groups.as_ref().map_or(0, |_| GROUPED);
        let kind = values.map_or(ColumnType::Int, |column| self.table.columns[column].kind());
        let values = values.map(|column| &self.segment.columns[column].values);
        self.batch.dispatch(
            kernel,
            kind,
            [values, validity, Some(&self.mask), self.groups.as_ref(), own[0], own[1]],
            arguments,
        )
    }
}
