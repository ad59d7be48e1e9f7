//! The columns that a query works on.
//!
//! Every value has a *key*: an `i64` that sorts as the value does. An integer is its own key, text
//! has its position in a sorted dictionary, and a float has [`float_key`]. So one set of integer
//! kernels filters, groups and orders all three types.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{NullBuffer, ScalarBuffer};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::dictionary::Meaning;

/// The type of a column. Any of them can hold nulls.
///
/// ```
/// assert_eq!(cachectl::query::ColumnType::Float.to_string(), "float64");
/// ```
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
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
    #[default]
    Text,
    /// A day. This and the types below compare as what they mean, and print as the file spells them.
    #[serde(rename = "date")]
    Date,
    /// A day and a time, to the microsecond.
    #[serde(rename = "timestamp")]
    Timestamp,
    /// A time of day.
    #[serde(rename = "time")]
    Time,
    /// `true` or `false`.
    #[serde(rename = "boolean")]
    Bool,
}

impl ColumnType {
    /// Whether its values are words that stand for something else.
    pub(crate) fn is_spelled(self) -> bool {
        !matches!(self, Self::Int | Self::Float | Self::Text)
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Int => "int64",
            Self::Float => "float64",
            Self::Text => "text",
            Self::Date => "date",
            Self::Timestamp => "timestamp",
            Self::Time => "time",
            Self::Bool => "boolean",
        })
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Table {
    pub columns: Vec<Arc<Column>>,
    /// Fits in a `u32`.
    pub rows: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub name: String,
    pub values: Values,
    /// `None` if the column has no null.
    pub nulls: Option<NullBuffer>,
    pub meaning: Option<Meaning>,
    key_range: OnceLock<(i64, i64)>,
}

/// A null's slot holds zero, so a sum needs no null mask.
#[derive(Debug, Clone)]
pub(crate) enum Values {
    Int(ScalarBuffer<i64>),
    /// The bits of floats, none of which is negative zero. Only a computed one can be NaN.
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

impl Column {
    pub fn new(name: String, values: Values, nulls: Option<NullBuffer>) -> Self {
        Self {
            name,
            values,
            nulls: nulls.filter(|nulls| nulls.null_count() > 0),
            meaning: None,
            key_range: OnceLock::new(),
        }
    }

    /// A column of just these rows.
    pub fn take(&self, rows: &[u32]) -> Self {
        fn take<T: arrow_buffer::ArrowNativeType>(slots: &[T], rows: &[u32]) -> ScalarBuffer<T> {
            rows.par_iter()
                .with_min_len(1 << 16)
                .map(|&row| slots[row as usize])
                .collect::<Vec<_>>()
                .into()
        }
        let values = match &self.values {
            Values::Int(slots) => Values::Int(take(slots, rows)),
            Values::Float(slots) => Values::Float(take(slots, rows)),
            Values::Text { codes, dictionary } => {
                Values::Text { codes: take(codes, rows), dictionary: dictionary.clone() }
            }
        };
        let nulls = self
            .nulls
            .as_ref()
            .map(|nulls| rows.iter().map(|&row| nulls.is_valid(row as usize)).collect());
        let meaning = self.meaning.clone().map(|meaning| Meaning {
            spelled: meaning.spelled.as_ref().map(|spelled| spelled.take(rows).into()),
            ..meaning
        });
        Self { meaning, ..Self::new(self.name.clone(), values, nulls) }
    }

    /// Empty in a column of numbers.
    pub fn words(&self) -> impl ExactSizeIterator<Item = &str> {
        let count =
            if let Values::Text { dictionary, .. } = &self.values { dictionary.len() } else { 0 };
        (0..count).map(|code| self.text(code as i64))
    }

    /// How it is held: as integers, floats or text.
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
