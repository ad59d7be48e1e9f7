//! CSV files as Arrow columns, and those columns as Arrow IPC.

pub(crate) mod csv;
pub(crate) mod dictionary;
pub(crate) mod ipc;
mod pages;
mod sheet;
mod table;
pub(crate) mod time;

pub(crate) use self::sheet::{Head, Sheet, Unready};
pub use self::table::ColumnType;
pub(crate) use self::table::{Column, Table, Values, float_from_key, float_key};
