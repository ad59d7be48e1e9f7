//! A table's columns in device buffers, split into *segments* of rows that each fit one buffer. A
//! column goes there when a kernel first reads it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use super::batch::Batch;
use super::buffer::Buffer;
use super::encoding::Encoding;
use super::kernel::BLOCK_ROWS;
use super::{Device, Result};
use crate::query::scan::Column;

/// No lock is held while a column is encoded: a rayon thread that waits may run another query.
#[derive(Default)]
pub(in crate::query) struct DeviceTable(Mutex<Held>);

/// By the columns' positions in their sheet.
#[derive(Default)]
struct Held {
    encodings: HashMap<usize, Encoding>,
    segments: HashMap<usize, Arc<[Arc<Buffer>]>>,
    /// The most that one query on this table has needed besides the columns.
    work_bytes: usize,
}

pub(super) fn segments(device: &Device, rows: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let length = device.traits().segment_rows;
    (0..rows).step_by(length).map(move |start| start..rows.min(start + length))
}

impl DeviceTable {
    fn held(&self) -> MutexGuard<'_, Held> {
        self.0.lock().unwrap()
    }

    /// The device memory that its columns take, and that its queries need.
    pub fn bytes(&self) -> u64 {
        let held = self.held();
        let buffers = held.segments.values().flat_map(|segments| segments.iter());
        (held.work_bytes + buffers.map(|buffer| buffer.size).sum::<usize>()) as u64
    }

    pub(super) fn reserve_for_work(&self, bytes: usize) {
        let mut held = self.held();
        held.work_bytes = held.work_bytes.max(bytes);
    }

    pub(super) fn encoding(&self, device: &Device, place: usize, column: &Column) -> Encoding {
        let known = self.held().encodings.get(&place).copied();
        let encoding = known.unwrap_or_else(|| Encoding::of(column, device.traits().has_float64));
        *self.held().encodings.entry(place).or_insert(encoding)
    }

    /// The column's buffer for each segment.
    pub(super) fn buffers(
        &self,
        device: &Device,
        place: usize,
        column: &Column,
        rows: usize,
    ) -> Result<Arc<[Arc<Buffer>]>> {
        if let Some(buffers) = self.held().segments.get(&place) {
            return Ok(buffers.clone());
        }
        let encoding = self.encoding(device, place, column);
        let upload = |rows: Range<usize>| {
            let bytes_of = |rows: usize| rows * encoding.bits as usize / 8;
            let mut batch = Batch::new(device)?;
            let buffer = batch
                .upload(bytes_of(rows.len().next_multiple_of(BLOCK_ROWS)), |bytes| {
                    encoding.write(column, rows.start, &mut bytes[..bytes_of(rows.len())])
                })?;
            batch.run().map(|()| buffer)
        };
        let buffers = segments(device, rows).map(upload).collect::<Result<_>>()?;
        Ok(self.held().segments.entry(place).or_insert(buffers).clone())
    }
}
