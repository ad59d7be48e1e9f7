//! The rows of Texera's table as entries. All removals of a run are one transaction.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::row::Row;
use super::{ABOUT, Table};
use crate::entry::Status;
use crate::error::{Error, Result};
use crate::format::shelf::{self, Item, Removal, RemovalOptions, RemovalStatus};
use crate::format::{About, Depth, Examined, Shape};

pub(super) struct TableShelf {
    place: PathBuf,
    rows: Vec<Row>,
    state: Mutex<State>,
}

struct State {
    table: Table,
    in_transaction: bool,
    /// The positions of the rows that went, or in a dry run would.
    removed: HashSet<usize>,
    failure: Option<Error>,
}

impl TableShelf {
    pub fn list(url: &str) -> Result<Self> {
        let mut table = Table::open(url)?;
        let (rows, place) = (table.rows()?, format!("{}#{}", table.place(), table.name()).into());
        Ok(Self {
            place,
            rows,
            state: Mutex::new(State {
                table,
                in_transaction: false,
                removed: HashSet::new(),
                failure: None,
            }),
        })
    }
}

impl State {
    fn delete(&mut self, rows: &[&Row], dry_run: bool) -> Result<Vec<RemovalStatus>> {
        if let Some(earlier) = &self.failure {
            return Err(earlier.clone());
        }
        if dry_run {
            return self.table.rehearse_delete().map(|()| vec![RemovalStatus::Removed; rows.len()]);
        }
        if !std::mem::replace(&mut self.in_transaction, true) {
            self.table.begin()?;
        }
        let statuses = self.table.delete(rows)?.into_iter().map(|outcome| match outcome {
            (true, _) => RemovalStatus::Removed,
            (_, true) => RemovalStatus::Changed,
            _ => RemovalStatus::Vanished,
        });
        Ok(statuses.collect())
    }
}

impl shelf::Table for TableShelf {
    fn about(&self) -> &'static About {
        &ABOUT
    }

    fn path(&self) -> &Path {
        &self.place
    }

    fn len(&self) -> usize {
        self.rows.len()
    }

    fn item(&self, position: usize) -> Item<'_> {
        let Row { name, payload_bytes: bytes, updated: time, .. } = &self.rows[position];
        let (name, bytes, time) = (name.as_bytes(), *bytes, *time);
        Item {
            name,
            shape: Shape::Whole,
            files: &[],
            device: 0,
            disk_bytes: 0,
            has_links: false,
            bytes,
            first_written: time,
            last_written: time,
            last_read: time,
            last_used: time,
        }
    }

    fn examine(&self, position: usize, _: Depth) -> Examined {
        let mut entry = self.item(position).to_entry(self.about().name, &self.place);
        self.rows[position].describe(&mut entry);
        entry.checked.hash_bytes = entry.bytes;
        entry.conclude(Status::Ok);
        entry.into()
    }

    fn remove(&self, positions: &[usize], options: &RemovalOptions) -> Vec<Removal> {
        let mut state = self.state.lock().unwrap();
        let rows: Vec<_> = positions.iter().map(|&position| &self.rows[position]).collect();
        let statuses = state.delete(&rows, options.dry_run).unwrap_or_else(|error| {
            vec![RemovalStatus::Failed(state.failure.insert(error).clone().into()); rows.len()]
        });
        state.removed.extend(
            positions
                .iter()
                .zip(&statuses)
                .filter(|(_, status)| matches!(status, RemovalStatus::Removed))
                .map(|(position, _)| position),
        );
        statuses.into_iter().map(Removal::untouched).collect()
    }

    fn commit(&self, warnings: &mut Vec<String>) -> Result<Vec<String>> {
        let State { table, in_transaction, removed, failure } = &mut *self.state.lock().unwrap();
        if let Some(failure) = failure.take() {
            return Err(failure);
        }
        let mut uris: BTreeSet<_> =
            removed.iter().map(|&position| &*self.rows[position].uri).collect();
        let is_real = std::mem::take(in_transaction);
        if is_real {
            table.commit()?;
        } else {
            let staying =
                self.rows.iter().enumerate().filter(|(position, _)| !removed.contains(position));
            staying.for_each(|(_, row)| _ = uris.remove(&*row.uri));
        }
        if !removed.is_empty()
            && let Err(error) = table.keep_unreferenced(&mut uris, is_real)
        {
            warnings.push(format!(
                "{error}; executions may still refer to results, so none is listed as free"
            ));
            uris.clear();
        }
        Ok(uris.into_iter().map(Into::into).collect())
    }
}
