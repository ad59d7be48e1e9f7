//! Selects entries by the record of a run.

use std::path::{Path, PathBuf};

use foldhash::HashSet;
use serde::Deserialize;

use super::{Catalog, EntryIndex};
use crate::error::{Error, ErrorKind, Result};
use crate::format::Listing;
use crate::format::ties::Towards;
use crate::parse::users_json;
use crate::text;

const MAX_RECORD_BYTES: u64 = 1 << 30;

/// The entries that a run hit or wrote, as the JSON of its [`Record`](crate::Record) has them.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// # let file = dir.path().join("record.json");
/// std::fs::write(&file, r#"{"schema": 1, "complete": true, "hit": [], "missed": []}"#).unwrap();
/// let survey = cachectl::Survey::new(["samples/healthy"]).used(cachectl::Used::read(&file)?);
/// assert_eq!(survey.list()?.stats().total.entries, 0);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Used {
    ids: HashSet<String>,
    /// An entry can get another id when a neighbour is added, but keeps its files.
    files: HashSet<PathBuf>,
    watched: Option<Vec<PathBuf>>,
    unwatched: Vec<PathBuf>,
    /// The record's path, if its run failed.
    failed: Option<String>,
}

#[derive(Deserialize)]
struct Saved {
    schema: u32,
    complete: bool,
    hit: Vec<SavedEntry>,
    missed: Vec<SavedEntry>,
    watched: Option<Vec<PathBuf>>,
    #[serde(default)]
    unwatched: Vec<PathBuf>,
    #[serde(default)]
    exit_code: u8,
}

#[derive(Deserialize)]
struct SavedEntry {
    id: String,
    #[serde(default)]
    dir: PathBuf,
    #[serde(default)]
    files: Vec<PathBuf>,
}

impl Used {
    /// Reads what `cachectl run --record` wrote. Refuses a record that is not complete.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let shown = text::path(path.as_ref());
        let saved: Saved = users_json::parse(
            &users_json::read_text_up_to(path.as_ref(), MAX_RECORD_BYTES)?,
            &shown,
        )?;
        if saved.schema != 1 {
            let cause = format!("it has schema {}, and this cachectl knows 1", saved.schema);
            return Err(Error::new(ErrorKind::Unsupported, "select by", shown, cause));
        }
        if !saved.complete {
            let cause =
                "the record is not complete, so an entry that was used may be missing from it";
            return Err(Error::invalid("select by", shown, cause));
        }
        let entries = || saved.hit.iter().chain(&saved.missed);
        Ok(Self {
            ids: entries().map(|entry| entry.id.clone()).collect(),
            files: entries().flat_map(|it| it.files.iter().map(|file| it.dir.join(file))).collect(),
            watched: saved.watched,
            unwatched: saved.unwatched,
            failed: (saved.exit_code != 0).then(|| shown.into_owned()),
        })
    }

    fn has(&self, catalog: &Catalog, entry: EntryIndex) -> bool {
        let is_listed = |Listing { place, .. }: &Listing| {
            let mut contents =
                catalog.item_at(entry).files.iter().filter(|it| it.role().is_content());
            contents.any(|it| self.files.contains(Path::new(&*text::path(&place.join(&it.name)))))
        };
        self.ids.contains(&catalog.id_at(entry))
            || catalog.shelf_at(entry).listing().is_some_and(is_listed)
    }

    fn has_watched(&self, entry: &Path) -> bool {
        let holds =
            |dirs: &[PathBuf]| dirs.iter().filter(|it| entry.starts_with(it)).max().cloned();
        self.watched.as_ref().is_none_or(|watched| holds(watched) > holds(&self.unwatched))
    }
}

impl Catalog {
    pub(super) fn keep_by_use(&mut self, used: &[Used], unused: &[Used]) {
        if !used.is_empty() {
            let is_used = self.used_in(used);
            self.retain_indexes(|entry| is_used[entry as usize]);
        }
        if !unused.is_empty() {
            let is_used = self.used_in(unused);
            self.retain_indexes(|entry| !is_used[entry as usize]);
            self.keep_watched(unused);
        }
        let failed = used.iter().chain(unused).filter_map(|record| record.failed.as_ref());
        self.diagnostics.warnings.extend(failed.map(|record| {
            format!(
                "the run of {record} failed, so it may have ended before it used all that it needs"
            )
        }));
        self.failed_record = unused.iter().find_map(|record| record.failed.clone());
    }

    /// For each listed entry, whether a run used it, or needs it in order to hit again.
    fn used_in(&self, records: &[Used]) -> Vec<bool> {
        let all = 0..self.listed_entries() as EntryIndex;
        let mut is_used: Vec<_> =
            all.map(|it| records.iter().any(|run| run.has(self, it))).collect();
        if (0..).zip(&is_used).any(|(entry, &is_used)| is_used && self.can_have_ties(entry)) {
            let ties = self.all_ties();
            // The removal of a dependent would take a used entry along.
            ties.spread(&mut is_used, Towards::Dependents);
            // A callee's code is in its caller, so a hit never opens the callee's own entry.
            ties.spread(&mut is_used, Towards::Members);
        }
        is_used
    }

    /// A record says nothing about a cache that was elsewhere during its run.
    fn keep_watched(&mut self, records: &[Used]) {
        let was_watched = |&entry: &EntryIndex| {
            let path = self.path_at(entry);
            self.shelf_at(entry).listing().is_some()
                && records.iter().any(|run| run.has_watched(path.as_ref()))
        };
        let selected = self.slots.iter().map(|slot| self.index_of(slot));
        let unwatched: Vec<_> = selected.filter(|entry| !was_watched(entry)).collect();
        if let Some(&first) = unwatched.first() {
            self.diagnostics.warnings.push(format!(
                "entries that the run did not watch do not count as unused: {}, such as {}",
                unwatched.len(),
                self.path_at(first)
            ));
        }
        self.retain_indexes(|entry| unwatched.binary_search(&entry).is_err());
    }
}
