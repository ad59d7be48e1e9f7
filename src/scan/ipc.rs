//! Tables as Arrow IPC streams, which are mapped back from the store without a copy.

use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt32Type};
use arrow_array::{
    Array, ArrayRef, DictionaryArray, Float64Array, Int64Array, RecordBatch, UInt32Array,
};
use arrow_buffer::Buffer;
use arrow_ipc::reader::StreamDecoder;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, Field, Schema};

use super::{Column, Table, Values};
use crate::Stored;

const NOTICES: &str = "cachectl.notices";

pub(crate) fn write(table: &Table, to: impl Write) -> Result<(), ArrowError> {
    let arrays = table.columns.iter().map(to_array).collect::<Result<Vec<_>, _>>()?;
    let field = |(column, array): (&Column, &ArrayRef)| {
        Field::new(&column.name, array.data_type().clone(), true)
    };
    let notices = serde_json::json!(table.notices).to_string();
    let fields: Vec<_> = table.columns.iter().zip(&arrays).map(field).collect();
    let schema =
        Arc::new(Schema::new_with_metadata(fields, HashMap::from([(NOTICES.to_owned(), notices)])));
    let mut writer = StreamWriter::try_new(to, &schema)?;
    writer.write(&RecordBatch::try_new(schema, arrays)?)?;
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

struct Blob(Stored);

impl AsRef<[u8]> for Blob {
    fn as_ref(&self) -> &[u8] {
        self.0.blob()
    }
}

/// `None` if the entry is not what [`write`] writes.
pub(crate) fn map(stored: Stored) -> Option<Table> {
    let mut stream = Buffer::from(bytes::Bytes::from_owner(Blob(stored)));
    let bytes = stream.len() as u64;
    let batch = StreamDecoder::new().with_require_alignment(true).decode(&mut stream).ok()??;
    let schema = batch.schema();
    let notices = serde_json::from_str(schema.metadata().get(NOTICES)?).ok()?;
    let columns = schema.fields().iter().zip(batch.columns()).map(|(field, array)| {
        let values = match array.data_type() {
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
        };
        Some(Column::new(field.name().clone(), values, array.nulls().cloned()))
    });
    Some(Table::new(columns.collect::<Option<_>>()?, batch.num_rows(), bytes, notices))
}
