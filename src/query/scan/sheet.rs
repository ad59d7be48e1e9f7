//! All columns of a scanned file. Each is made ready when a query first uses it: read from the
//! store and verified, and its dictionary put in order.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::time::{DateOrder, DateStyle};
use super::{Column, ColumnType, dictionary, ipc};
use crate::key::KeyBuilder;
use crate::store::Stored;

pub(crate) struct Sheet {
    pub outline: Outline,
    columns: Vec<Lazy>,
    /// The memory behind all columns, dictionaries and null masks.
    pub bytes: u64,
    /// A digest of all that a plan depends on: the columns' names and types, and which have nulls.
    pub schema_key: String,
}

/// What is known without any column's values.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Outline {
    /// Fits in a `u32`.
    pub rows: usize,
    pub heads: Vec<Head>,
    /// When the file was read, in nanoseconds.
    pub read_at: u64,
    /// What the reader assumed, which the user may want to overrule.
    pub notices: Vec<String>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Head {
    pub name: String,
    pub kind: ColumnType,
    pub has_nulls: bool,
    pub is_all_null: bool,
    /// Whether its dictionary is in the order of its bytes, with no word twice.
    pub is_sorted: bool,
    pub date_order: DateOrder,
    pub last_year: Option<i16>,
    /// For the first query that uses the column.
    pub notices: Vec<String>,
    /// For each query that depends on the order of its values.
    pub doubt: Option<String>,
    /// Whether that doubt is about the year too.
    pub is_year_open: bool,
}

struct Lazy {
    state: Mutex<State>,
    notices_shown: AtomicBool,
}

#[derive(Clone)]
pub(super) enum State {
    Stored(Arc<Stored>),
    Read(Arc<Column>),
    Ready(Arc<Column>),
}

/// Why a column could not be made ready.
pub(crate) enum Unready {
    /// Its bytes in the store are not what was written.
    Damaged,
    NoMemory(std::io::Error),
}

impl Sheet {
    pub(super) fn new(outline: Outline, states: Vec<State>, bytes: u64) -> Self {
        let schema = outline.heads.iter().fold(KeyBuilder::new(), |key, head| {
            key.text(
                &head.name,
                &format!("{:?}", (head.kind, head.has_nulls, head.is_all_null, head.is_year_open)),
            )
        });
        let lazy = |state| Lazy { state: Mutex::new(state), notices_shown: false.into() };
        let columns = states.into_iter().map(lazy).collect();
        Self { outline, columns, bytes, schema_key: schema.finish() }
    }

    /// The column if it is ready, which takes no work.
    pub fn ready(&self, at: usize) -> Option<Arc<Column>> {
        match &*self.columns[at].state.lock().unwrap() {
            State::Ready(column) => Some(column.clone()),
            _ => None,
        }
    }

    /// The column as it was read, or as it is by now.
    pub(super) fn as_read(&self, at: usize) -> Result<Arc<Column>, Unready> {
        let state = self.columns[at].state.lock().unwrap().clone();
        match state {
            State::Read(column) | State::Ready(column) => Ok(column),
            State::Stored(stored) => {
                ipc::column(stored, &self.outline, at).map(Arc::new).ok_or(Unready::Damaged)
            }
        }
    }

    /// No lock is held meanwhile: a rayon thread that waits may run a job that asks for it too.
    pub fn column(&self, at: usize) -> Result<Arc<Column>, Unready> {
        let (head, state) = (&self.outline.heads[at], &self.columns[at].state);
        let mut column = self.as_read(at)?;
        if let Some(ready) = self.ready(at) {
            return Ok(ready);
        }
        if !head.is_sorted || head.kind.is_spelled() {
            let style = DateStyle { order: head.date_order, last_year: head.last_year };
            column =
                dictionary::ordered(&column, head.kind, style).map_err(Unready::NoMemory)?.into();
        }
        *state.lock().unwrap() = State::Ready(column.clone());
        Ok(column)
    }

    /// A column's notices, the first time that they are asked for.
    pub fn take_notices(&self, at: usize) -> &[String] {
        let notices = &self.outline.heads[at].notices;
        if notices.is_empty() || self.columns[at].notices_shown.swap(true, Ordering::Relaxed) {
            &[]
        } else {
            notices
        }
    }
}
