//! A table's columns in device buffers, split into segments that each fit one binding. A column
//! goes there when a query first uses it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::batch::Batch;
use super::buffer::Buffer;
use super::choose::Traits;
use super::kernels::{mask_words, row_of};
use super::{Device, Result};
use crate::scan::{Column, ColumnType, Sheet, Table, Values};

/// An import is an allocation of its own, of which a device has few, so less than this is copied.
const MIN_IMPORT_BYTES: usize = 1 << 20;

/// By position in the sheet, each segment of a column.
#[derive(Default)]
pub(in crate::query) struct DeviceTable(Mutex<HashMap<usize, Vec<DeviceColumn>>>);

pub(super) struct Segment {
    pub rows: Range<usize>,
    /// By the query's own numbers. A formula has none.
    columns: Vec<Option<DeviceColumn>>,
}

#[derive(Clone)]
pub(super) struct DeviceColumn {
    pub values: Arc<Buffer>,
    /// In the layout of a row mask.
    pub validity: Option<Arc<Buffer>>,
}

impl Segment {
    pub fn column(&self, at: usize) -> &DeviceColumn {
        self.columns[at].as_ref().expect("a formula is only summed")
    }
}

fn ranges(traits: &Traits, rows: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let length = traits.segment_rows;
    (0..rows).step_by(length).map(move |start| start..rows.min(start + length))
}

impl DeviceTable {
    /// Uploads the columns that are not there yet, all in one submission.
    pub(super) fn segments(
        &self,
        device: &Device,
        table: &Table,
        places: &[Option<usize>],
    ) -> Result<Vec<Segment>> {
        let (mut resident, ranges) =
            (self.0.lock().unwrap(), || ranges(&device.context.traits, table.rows));
        let stored = places
            .iter()
            .zip(&table.columns)
            .filter_map(|(place, column)| Some(((*place)?, column)));
        let absent: Vec<_> = stored.filter(|(place, _)| !resident.contains_key(place)).collect();
        if !absent.is_empty() {
            let (mut batch, mut uploaded) = (Batch::new(device)?, Vec::new());
            for (place, column) in absent {
                let segments = ranges().map(|rows| upload(device, &mut batch, column, rows));
                uploaded.push((place, segments.collect::<Result<_>>()?));
            }
            batch.run::<u8>()?;
            resident.extend(uploaded);
        }
        let segment = |(at, rows): (usize, _)| Segment {
            rows,
            columns: places.iter().map(|place| Some(resident[&(*place)?][at].clone())).collect(),
        };
        Ok(ranges().enumerate().map(segment).collect())
    }
}

fn upload(
    device: &Device,
    batch: &mut Batch,
    column: &Column,
    rows: Range<usize>,
) -> Result<DeviceColumn> {
    let host = match &column.values {
        Values::Int(slots) | Values::Float(slots) => {
            slots.slice(rows.start, rows.len()).into_inner()
        }
        Values::Text { codes, .. } => codes.slice(rows.start, rows.len()).into_inner(),
    };
    // Intel's i915 loses the device over a read-only file mapping, so only our own pages will do.
    let imported = (column.has_own_pages && host.len() >= MIN_IMPORT_BYTES)
        .then(|| Buffer::imported(&device.context, &host));
    let values = imported.flatten().map_or_else(|| batch.upload(&host), Ok)?;
    let word = |word: usize| {
        let is_valid = |&bit: &usize| {
            row_of(word, bit) < rows.len() && column.is_valid(rows.start + row_of(word, bit))
        };
        (0..32).filter(is_valid).fold(0u32, |bits, bit| bits | 1 << bit)
    };
    let validity =
        column.nulls.as_ref().map(|_| (0..mask_words(rows.len())).map(word).collect::<Vec<_>>());
    Ok(DeviceColumn {
        values,
        validity: validity.map(|it| batch.upload(bytemuck::cast_slice(&it))).transpose()?,
    })
}

pub(super) fn bytes_for(traits: &Traits, sheet: &Sheet) -> u64 {
    let can_import = traits.import_alignment.is_some() && !sheet.is_stored;
    let of_segment = |rows: Range<usize>| {
        sheet.outline.heads.iter().map(move |head| {
            let slots = rows.len()
                * if matches!(head.kind, ColumnType::Int | ColumnType::Float) { 8 } else { 4 };
            let copied = if can_import && slots >= MIN_IMPORT_BYTES { 0 } else { slots };
            (copied + usize::from(head.has_nulls) * 4 * mask_words(rows.len())) as u64
        })
    };
    ranges(traits, sheet.outline.rows).flat_map(of_segment).sum()
}
