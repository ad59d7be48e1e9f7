//! What a program wrote to its caches, and why it had to.

use std::ffi::OsString;
use std::hash::BuildHasher;
use std::path::{Path, PathBuf};

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::compare::{Difference, differences};
use super::{Catalog, Slot, Survey};
use crate::entry::{Entry, Finding, Status};
use crate::format::{CacheFile, Depth, FORMATS, Key, LastUse, Shape};
use crate::{Error, Result, text};

/// A sentence names this many of the inputs that differ, each in this many characters.
const INPUTS_NAMED: usize = 3;
const VALUE_CHARS: usize = 48;

/// Watches caches for the entries that get written.
///
/// ```
/// # let dir = tempfile::tempdir().unwrap();
/// let store = cachectl::Store::open(dir.path())?;
/// let mut activity = cachectl::Activity::watch([dir.path()])?;
/// store.put("key", b"blob")?;
/// assert_eq!(activity.written()?[0].entry.name, "key");
/// store.get("key")?;
/// assert!(activity.written()?.is_empty() && activity.entries() == 1);
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug)]
pub struct Activity {
    dirs: Vec<PathBuf>,
    /// By id, each entry as it was when it was last seen to change.
    entries: HashMap<String, Entry>,
    /// A hash of each file's path and identity.
    files: HashSet<u64>,
}

/// An entry that was made or extended. See [`Activity`] for an example.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Written {
    /// The entry as it is now.
    #[serde(flatten)]
    pub entry: Entry,
    /// A sentence about why the cache did not have it.
    pub why: String,
}

impl Activity {
    /// The environment that has every producer keep its cache in a directory of its own in `dir`.
    /// Makes those directories.
    ///
    /// ```
    /// # let dir = tempfile::tempdir().unwrap();
    /// let mut python = std::process::Command::new("python");
    /// python.envs(cachectl::Activity::redirect(dir.path())?);
    /// # Ok::<(), cachectl::Error>(())
    /// ```
    pub fn redirect(dir: &Path) -> Result<Vec<(&'static str, OsString)>> {
        let mut variables = Vec::new();
        for about in FORMATS.iter().map(|format| format.about()) {
            let Some(variable) = about.location.variable else { continue };
            let (own, other) = (dir.join(about.name), dir.join(format!("{}-more", about.name)));
            variables.extend((about.location.also_moved_by)(&other));
            for dir in [&own, &other] {
                std::fs::create_dir_all(dir).map_err(|cause| Error::io("make", dir, cause))?;
            }
            variables.push((variable, own.into()));
        }
        Ok(variables)
    }

    /// Why a program that uses a producer may leave nothing in its cache, a sentence for each.
    ///
    /// ```
    /// assert!(cachectl::Activity::causes_of_silence()[0].contains("cache=True"));
    /// ```
    pub fn causes_of_silence() -> Vec<&'static str> {
        FORMATS
            .iter()
            .map(|format| format.about().misses.when_empty)
            .filter(|it| !it.is_empty())
            .collect()
    }

    /// Reads what the caches under `dirs` hold now.
    pub fn watch(dirs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Result<Self> {
        let dirs = dirs.into_iter().map(Into::into).collect();
        let mut activity = Self { dirs, entries: HashMap::default(), files: HashSet::default() };
        let mut catalog = activity.list()?;
        catalog.examine(Depth::Attributes);
        activity.remember(catalog);
        Ok(activity)
    }

    /// How many entries were seen so far.
    pub fn entries(&self) -> usize {
        self.entries.len()
    }

    /// The entries that were made or extended since the last call, by directory and name.
    pub fn written(&mut self) -> Result<Vec<Written>> {
        let mut catalog = self.list()?;
        let mut slots = std::mem::take(&mut catalog.slots);
        slots.retain(|slot| contents(&catalog, slot).any(|(_, mark)| !self.files.contains(&mark)));
        catalog.slots = slots;
        catalog.examine(Depth::Everything);
        let found = catalog
            .slots
            .iter()
            .filter_map(|slot| Some((slot.entry()?.clone(), self.explain(&catalog, slot))));
        let found: Vec<_> = found.collect();
        let why_not = |entry: &Entry| match found
            .iter()
            .find(|(it, why)| it.format == entry.format && why.is_some())
        {
            Some((other, _)) => format!("it was written along with {}", other.name),
            None => "the cache had no entry like it".into(),
        };
        let written = |(entry, why): &(Entry, Option<String>)| Written {
            why: why.clone().unwrap_or_else(|| why_not(entry)),
            entry: entry.clone(),
        };
        let mut written: Vec<_> = found.iter().map(written).collect();
        written.sort_by(|a, b| (&a.entry.dir, &a.entry.name).cmp(&(&b.entry.dir, &b.entry.name)));
        self.remember(catalog);
        Ok(written)
    }

    /// A part that cannot be listed could hide a miss, so it is an error.
    fn list(&self) -> Result<Catalog> {
        let mut catalog = Survey::new(&self.dirs).list()?;
        let mut slots = std::mem::take(&mut catalog.slots);
        slots.retain(|slot| catalog.item(slot).shape == Shape::Whole);
        catalog.slots = slots;
        catalog.errors().first().cloned().map_or(Ok(catalog), Err)
    }

    fn remember(&mut self, catalog: Catalog) {
        for slot in &catalog.slots {
            self.files.extend(contents(&catalog, slot).map(|(_, mark)| mark));
        }
        let entries = catalog.slots.into_iter().filter_map(|slot| Some(slot.examined?.0));
        self.entries.extend(entries.map(|entry| (entry.id.clone(), entry)));
    }

    /// `None` for an entry that records nothing of its key.
    fn explain(&self, catalog: &Catalog, slot: &Slot) -> Option<String> {
        let entry = catalog.read_keys(&[slot]).pop()?;
        let before = self.entries.get(&entry.id);
        if let Some(finding) =
            before.and_then(|it| it.findings.iter().find(|it| it.status != Status::Ok))
        {
            let Finding { status, code, cause, .. } = finding;
            return Some(format!("it was {status} ({code}): {cause}"));
        }
        let is_old = |slot: &Slot, key: &Key| {
            let mut files = contents(catalog, slot)
                .filter(|(file, _)| key.file.as_ref().is_none_or(|it| **it == *file.name));
            files.all(|(_, mark)| self.files.contains(&mark))
        };
        let (old, new): (Vec<_>, Vec<_>) = entry.keys.iter().partition(|key| is_old(slot, key));
        let key = new.first()?;
        let note = entry.findings.first().filter(|it| it.status == Status::Ok);
        let note = note.map(|it| format!(". {}", it.message)).unwrap_or_default();
        if let Some(before) = before.filter(|_| old.is_empty()) {
            let changes = differences(&Key::of_attributes(&entry), &Key::of_attributes(before));
            return Some(match before.findings.first() {
                _ if !changes.is_empty() => {
                    format!("it replaced an entry with another {}", describe(&changes))
                }
                Some(finding) if finding.code == "moved" => {
                    format!("it was moved: {}", finding.message)
                }
                Some(finding) => format!("it was incomplete: {}", finding.message),
                None => "it was written again under the same key".into(),
            });
        }
        let was_there =
            |other: &Slot| self.entries.contains_key(&catalog.id_at(catalog.index_of(other)));
        let others = if old.is_empty() && !self.entries.is_empty() {
            catalog.same_function_entries(slot, &entry, was_there)
        } else {
            Vec::new()
        };
        let of_others =
            others.iter().flat_map(|other| other.keys.iter().map(move |key| (key, Some(other))));
        let candidates = old.into_iter().map(|key| (key, None)).chain(of_others);
        let nearest = candidates
            .map(|(other, of)| (differences(key, other), of))
            .min_by_key(|(it, _)| it.len());
        let Some((changes, other)) = nearest else {
            return Some("the cache had no entry of this function".into());
        };
        let name = other.map_or("what it held", |other| &other.name);
        Some(match other.and_then(|it| it.findings.iter().find(|it| it.code == "moved")) {
            Some(moved) if changes.is_empty() => {
                format!("the cache was moved, and has it as {name}: {}", moved.message)
            }
            None if changes.is_empty() => format!(
                "it records the same inputs as {name}, so they differ in what it does not record: {}{note}",
                catalog.shelf(slot).about().misses.unrecorded
            ),
            _ => format!("it differs from {name} in {}{note}", describe(&changes)),
        })
    }
}

/// The files that hold what was compiled, each with a hash that a rewrite changes and a hit does not.
fn contents<'a>(
    catalog: &'a Catalog,
    slot: &Slot,
) -> impl Iterator<Item = (&'a CacheFile, u64)> + use<'a> {
    let shelf = catalog.shelf(slot);
    catalog.item(slot).files.iter().filter(|file| file.role().is_content()).map(move |file| {
        let written = (shelf.about().last_use == LastUse::Accessed).then_some(file.meta.modified.0);
        let identity = (shelf.path(), &file.name, file.meta.inode, file.meta.bytes, written);
        (file, foldhash::quality::FixedState::default().hash_one(identity))
    })
}

fn describe(changes: &[Difference]) -> String {
    let one = |Difference { key, this, other }: &Difference| {
        let [this, other] = [this, other].map(|value| value.as_deref().unwrap_or("none"));
        let cut = |a, b| text::where_it_differs(a, b, VALUE_CHARS);
        format!("{key} ({}, not {})", cut(this, other), cut(other, this))
    };
    let mut named: Vec<_> = changes.iter().take(INPUTS_NAMED).map(one).collect();
    let more = changes.get(INPUTS_NAMED..).unwrap_or_default();
    named.extend(more.iter().take(10).map(|it| it.key.clone()));
    named.extend((more.len() > 10).then(|| format!("{} more", more.len() - 10)));
    named.join(", ")
}
