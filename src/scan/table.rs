//! A scanned table.
//!
//! Every value has a *key*: an `i64` that sorts as the value does. An integer is its own key, text
//! has its position in a sorted dictionary, and a float has [`float_key`]. So one set of integer
//! kernels filters, groups and orders all three types.

use std::fmt;
use std::sync::OnceLock;

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use rayon::prelude::*;
use serde::Serialize;

use crate::key::KeyBuilder;

/// The type of a column. Any of them can hold nulls.
///
/// ```
/// assert_eq!(cachectl::query::ColumnType::Float.to_string(), "float64");
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub enum ColumnType {
    /// A 64-bit integer.
    #[serde(rename = "int64")]
    Int,
    /// A 64-bit float.
    #[serde(rename = "float64")]
    Float,
    /// Text, which compares by its UTF-8 bytes.
    #[serde(rename = "text")]
    Text,
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Int => "int64",
            Self::Float => "float64",
            Self::Text => "text",
        })
    }
}

#[derive(Debug)]
pub(crate) struct Table {
    pub columns: Vec<Column>,
    /// Fits in a `u32`.
    pub rows: usize,
    /// The memory behind all columns, dictionaries and null masks.
    pub bytes: u64,
    /// What the reader assumed, which the user may want to overrule.
    pub notices: Vec<String>,
    /// A digest of the columns' names and types.
    pub schema_key: String,
}

#[derive(Debug)]
pub(crate) struct Column {
    pub name: String,
    pub values: Values,
    /// `None` if the column has no null.
    pub nulls: Option<NullBuffer>,
    key_range: OnceLock<(i64, i64)>,
}

/// A null's slot holds zero, so a sum needs no null mask.
#[derive(Debug, Clone)]
pub(crate) enum Values {
    Int(ScalarBuffer<i64>),
    /// The bits of floats, none of which is NaN or negative zero.
    Float(ScalarBuffer<i64>),
    Text {
        codes: ScalarBuffer<u32>,
        dictionary: LargeStringArray,
    },
}

/// Flips all but the sign of a negative float's bits, after which floats sort as integers do.
#[inline(always)]
pub(crate) fn float_key(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

pub(crate) fn float_from_key(key: i64) -> f64 {
    f64::from_bits(float_key(key) as u64)
}

impl Table {
    pub fn new(columns: Vec<Column>, rows: usize, bytes: u64, notices: Vec<String>) -> Self {
        let schema = columns.iter().fold(KeyBuilder::new(), |key, column| {
            key.text(&column.name, &column.kind().to_string())
        });
        Self { columns, rows, bytes, notices, schema_key: schema.finish() }
    }
}

impl Column {
    pub fn new(name: String, values: Values, nulls: Option<NullBuffer>) -> Self {
        Self {
            name,
            values,
            nulls: nulls.filter(|nulls| nulls.null_count() > 0),
            key_range: OnceLock::new(),
        }
    }

    pub fn kind(&self) -> ColumnType {
        match self.values {
            Values::Int(_) => ColumnType::Int,
            Values::Float(_) => ColumnType::Float,
            Values::Text { .. } => ColumnType::Text,
        }
    }

    #[inline]
    pub fn is_valid(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }

    /// `None` for a null.
    #[inline]
    pub fn key(&self, row: usize) -> Option<i64> {
        self.is_valid(row).then(|| match &self.values {
            Values::Int(values) => values[row],
            Values::Float(bits) => float_key(bits[row]),
            Values::Text { codes, .. } => codes[row].into(),
        })
    }

    /// The text that a key stands for; empty in a column of numbers.
    pub fn text(&self, key: i64) -> &str {
        match &self.values {
            Values::Text { dictionary, .. } => dictionary.value(key as usize),
            _ => "",
        }
    }

    pub fn is_all_null(&self) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.null_count() == nulls.len())
            || matches!(&self.values, Values::Int(values) if values.is_empty())
    }

    /// Bounds on the keys of all slots, those of nulls included.
    pub fn key_range(&self) -> (i64, i64) {
        fn bounds(slots: &[i64], key: impl Fn(i64) -> i64 + Sync) -> (i64, i64) {
            let widen = |a: (i64, i64), b: (i64, i64)| (a.0.min(b.0), a.1.max(b.1));
            let of_chunk =
                |chunk: &[i64]| chunk.iter().map(|&slot| (key(slot), key(slot))).reduce(widen);
            slots.par_chunks(1 << 16).filter_map(of_chunk).reduce_with(widen).unwrap_or_default()
        }
        // Computed outside the cell: a rayon thread that waits may run a job that asks for it too.
        let range = self.key_range.get().copied().unwrap_or_else(|| match &self.values {
            Values::Int(values) => bounds(values, |value| value),
            Values::Float(bits) => bounds(bits, float_key),
            Values::Text { dictionary, .. } => (0, dictionary.len().max(1) as i64 - 1),
        });
        *self.key_range.get_or_init(|| range)
    }
}
