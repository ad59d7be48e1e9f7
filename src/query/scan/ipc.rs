//! Tables in the store, which are mapped back without a copy.
//!
//! Each column is a sidecar that holds an Arrow IPC stream, and is verified when a query first needs
//! it. The store's SHA-256 would take most of that query's time, so a sidecar ends in an XXH3-128
//! of its own. The blob is the table's outline, in JSON.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt32Type};
use arrow_array::{
    Array, ArrayRef, DictionaryArray, Float64Array, Int64Array, RecordBatch, UInt32Array,
};
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType};
use twox_hash::XxHash3_128;

use super::sheet::{Outline, State};
use super::{Column, Sheet, Values};
use crate::store::{Draft, Stored};

/// Arrow aligns its buffers so within a stream.
const ALIGNMENT: usize = 64;

/// A stream is a multiple of [`ALIGNMENT`] long but for the mark at its end.
const END_MARK_BYTES: usize = 8;

const CHECKSUM_BYTES: usize = 16;

/// Passes bytes on, and keeps their checksum.
struct Summing<'a, 'd>(&'a mut Draft<'d>, XxHash3_128);

impl Write for Summing<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&written| self.1.write(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Differs from scan to scan, so that a whole column of another one is damage too.
fn seed(outline: &Outline, at: usize) -> u64 {
    outline.read_at.wrapping_add(at as u64)
}

/// The sheet must be as it was read.
pub(crate) fn write(sheet: &Sheet, draft: &mut Draft) -> io::Result<()> {
    let mut outline = serde_json::to_vec(&sheet.outline)?;
    outline.resize(outline.len().next_multiple_of(ALIGNMENT), b' ');
    draft.write_all(&outline)?;
    for at in 0..sheet.outline.heads.len() {
        let column = &*sheet.as_read(at).map_err(|_| io::ErrorKind::InvalidData)?;
        let sidecar = draft.sidecar(&column.name).map_err(io::Error::other)?;
        let mut sidecar = Summing(sidecar, XxHash3_128::with_seed(seed(&sheet.outline, at)));
        write_column(column, &mut sidecar).map_err(|error| match error {
            ArrowError::IoError(_, cause) => cause,
            other => io::Error::other(other),
        })?;
        sidecar.write_all(&[0; ALIGNMENT - END_MARK_BYTES - CHECKSUM_BYTES])?;
        sidecar.0.write_all(&sidecar.1.finish_128().to_le_bytes())?;
    }
    Ok(())
}

fn write_column(column: &Column, to: impl Write) -> Result<(), ArrowError> {
    let batch =
        RecordBatch::try_from_iter_with_nullable([(&column.name, to_array(column)?, true)])?;
    let mut writer = StreamWriter::try_new(to, &batch.schema())?;
    writer.write(&batch)?;
    writer.finish()
}

fn to_array(column: &Column) -> Result<ArrayRef, ArrowError> {
    let nulls = column.nulls.clone();
    Ok(match column.values.clone() {
        Values::Int(values) => Arc::new(Int64Array::try_new(values, nulls)?),
        Values::Float(bits) => Arc::new(Float64Array::try_new(bits.into_inner().into(), nulls)?),
        Values::Text { codes, dictionary } => Arc::new(DictionaryArray::try_new(
            UInt32Array::try_new(codes, nulls)?,
            Arc::new(dictionary),
        )?),
    })
}

struct Sidecar(Arc<Stored>, String);

impl AsRef<[u8]> for Sidecar {
    fn as_ref(&self) -> &[u8] {
        self.0.sidecar(&self.1).unwrap_or_default()
    }
}

/// `None` if the entry is not what [`write`] writes.
pub(crate) fn map(stored: Stored) -> Option<Sheet> {
    let outline: Outline = serde_json::from_slice(stored.verified_blob()?).ok()?;
    let sizes = outline.heads.iter().map(|head| Some(stored.sidecar(&head.name)?.len() as u64));
    let bytes = sizes.sum::<Option<_>>()?;
    let states = vec![State::Stored(stored.into()); outline.heads.len()];
    Some(Sheet::new(outline, states, bytes))
}

/// `None` if its sidecar is damaged.
pub(super) fn column(stored: Arc<Stored>, outline: &Outline, at: usize) -> Option<Column> {
    let (name, rows) = (&*outline.heads[at].name, outline.rows);
    let (bytes, checksum) = stored.sidecar(name)?.split_last_chunk::<CHECKSUM_BYTES>()?;
    if XxHash3_128::oneshot_with_seed(seed(outline, at), bytes).to_le_bytes() != *checksum {
        return None;
    }
    let mut stream = Buffer::from(bytes::Bytes::from_owner(Sidecar(stored, name.into())));
    let batch = StreamDecoder::new().with_require_alignment(true).decode(&mut stream).ok()??;
    let array = batch.columns().first().filter(|array| array.len() == rows)?;
    Some(Column::new(name.into(), from_array(array)?, array.nulls().cloned()))
}

fn from_array(array: &ArrayRef) -> Option<Values> {
    Some(match array.data_type() {
        DataType::Int64 => Values::Int(array.as_primitive::<Int64Type>().values().clone()),
        DataType::Float64 => {
            Values::Float(array.as_primitive::<Float64Type>().values().inner().clone().into())
        }
        _ => {
            let array = array.as_dictionary_opt::<UInt32Type>()?;
            Values::Text {
                codes: array.keys().values().clone(),
                dictionary: array.values().as_string_opt()?.clone(),
            }
        }
    })
}
