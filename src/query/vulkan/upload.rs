//! A table's columns in device buffers, split into segments that each fit one binding.

use std::ops::Range;
use std::sync::Arc;

use super::batch::Batch;
use super::buffer::Buffer;
use super::{Device, Result};
use crate::scan::{Column, Table, Values};

pub(in crate::query) struct DeviceTable {
    pub(super) segments: Vec<Segment>,
}

pub(super) struct Segment {
    pub rows: Range<usize>,
    pub columns: Vec<DeviceColumn>,
}

pub(super) struct DeviceColumn {
    pub values: Arc<Buffer>,
    pub validity: Option<Arc<Buffer>>,
}

impl DeviceTable {
    pub(super) fn upload(device: &Device, table: &Table) -> Result<Self> {
        let length = device.context.traits.segment_rows;
        let segments = (0..table.rows).step_by(length).map(|start| {
            let rows = start..table.rows.min(start + length);
            let columns = table
                .columns
                .iter()
                .map(|column| upload(device, column, &rows))
                .collect::<Result<_>>()?;
            Ok(Segment { rows, columns })
        });
        Ok(Self { segments: segments.collect::<Result<_>>()? })
    }

    /// The device memory that it takes. Imported columns take none.
    pub fn own_bytes(&self) -> u64 {
        let columns = self.segments.iter().flat_map(|segment| &segment.columns);
        columns
            .flat_map(|column| column.validity.iter().chain([&column.values]))
            .map(|buffer| buffer.own_bytes)
            .sum()
    }
}

/// A batch for each column, so that only one column's staging memory is held at a time.
fn upload(device: &Device, column: &Column, rows: &Range<usize>) -> Result<DeviceColumn> {
    let host = match &column.values {
        Values::Int(slots) | Values::Float(slots) => {
            slots.slice(rows.start, rows.len()).into_inner()
        }
        Values::Text { codes, .. } => codes.slice(rows.start, rows.len()).into_inner(),
    };
    let mut batch = Batch::new(device)?;
    let values =
        Buffer::imported(&device.context, &host).map_or_else(|| batch.upload(&host), Ok)?;
    let validity = column
        .nulls
        .as_ref()
        .map(|nulls| batch.upload(&nulls.validity()[rows.start / 8..rows.end.div_ceil(8)]));
    let validity = validity.transpose()?;
    batch.run::<u8>().map(|_| DeviceColumn { values, validity })
}
