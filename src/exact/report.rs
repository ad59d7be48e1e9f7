//! Turns the log of a run's Python processes into hits and misses.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use foldhash::{HashMap, HashSet};
use serde::Deserialize;

use super::Exact;
use super::explain::{Inputs, OldEntries};
use crate::catalog::Survey;
use crate::entry::Entry;
use crate::error::Error;
use crate::format::{Depth, Shape};
use crate::observe::{Record, Written};
use crate::producer::native::{self, EXACT_PRODUCER, PRODUCER};

#[derive(Deserialize)]
#[serde(tag = "event", rename_all = "kebab-case")]
enum Event {
    Hit { key: String, saved_seconds: f64 },
    Miss(Miss),
    CannotStore { text: String },
    Problem { text: String },
}

#[derive(Deserialize)]
pub struct Miss {
    /// `None` if what it reads has no key.
    pub key: Option<String>,
    pub attributes: BTreeMap<String, String>,
    pub inputs: Inputs,
    /// `None` if the store lacked the key, and nothing else went wrong.
    pub why: Option<String>,
}

#[derive(Default)]
struct Log {
    hits: BTreeSet<String>,
    misses: Vec<Miss>,
    saved_seconds: f64,
    cannot_store: BTreeSet<String>,
    gaps: BTreeSet<String>,
}

pub fn add(exact: &Exact, record: &mut Record) {
    let store = &exact.store;
    let Log { mut hits, mut misses, saved_seconds, cannot_store, gaps } = Log::read(exact);
    // An entry that one process wrote and the next one loaded is one miss.
    let mut seen = HashSet::default();
    misses.retain(|miss| seen.insert((miss.key.clone(), miss.attributes.clone())));
    misses.iter().flat_map(|miss| &miss.key).for_each(|key| _ = hits.remove(key));

    let entries = read_entries(store, misses.is_empty().then_some(&hits));
    let old_entries = LazyCell::new(|| OldEntries::new(store, entries.values(), exact.started));
    record.hit.retain(|entry| !is_in_store(entry, store));
    record.missed.retain(|miss| !is_in_store(&miss.entry, store));
    let entry_of = |key: &String| entries.get(key).cloned();
    record.hit.extend(hits.iter().map(|key| entry_of(key).unwrap_or_else(|| absent(store, key))));
    for miss in &misses {
        let entry = miss.key.as_ref().and_then(entry_of).unwrap_or_else(|| unstored(store, miss));
        let why = miss.why.clone().unwrap_or_else(|| old_entries.explain(miss));
        record.missed.push(Written { entry, why });
    }
    record.sort();
    record.saved_seconds = Some(saved_seconds);
    record.cannot_store.extend(cannot_store);
    record.complete &= gaps.is_empty();
    record.gaps.extend(gaps);
    if store.is_dir() && !record.watched.contains(store) {
        record.watched.push(store.clone());
    }
}

impl Log {
    fn read(exact: &Exact) -> Self {
        let mut log = Self::default();
        let lines = exact.hook.as_ref().map_err(Error::clone).and_then(|hook| {
            hook.read_log().map_err(|cause| Error::io("keep the log", hook.log(), cause))
        });
        let lines = lines.inspect_err(|error| _ = log.gaps.insert(error.to_string()));
        for event in serde_json::Deserializer::from_slice(&lines.unwrap_or_default()).into_iter() {
            match event {
                Ok(Event::Hit { key, saved_seconds }) => {
                    log.hits.insert(key);
                    log.saved_seconds += saved_seconds;
                }
                Ok(Event::Miss(miss)) => log.misses.push(miss),
                Ok(Event::CannotStore { text }) => _ = log.cannot_store.insert(text),
                Ok(Event::Problem { text }) => _ = log.gaps.insert(text),
                Err(cause) => {
                    log.gaps.insert(format!("the exact cache's log is damaged: {cause}"));
                    break;
                }
            }
        }
        log
    }
}

fn is_in_store(entry: &Entry, store: &Path) -> bool {
    entry.format == native::NAME && entry.dir.parent() == Some(store)
}

/// By key. To explain a miss takes all entries; otherwise only those of `keys` are read.
fn read_entries(store: &Path, keys: Option<&BTreeSet<String>>) -> HashMap<String, Entry> {
    let survey = Survey::new([store]).format(native::NAME).without_foreign_sizes();
    let stems: Option<HashSet<_>> =
        keys.map(|keys| keys.iter().map(|key| native::record::stem(key).into_bytes()).collect());
    let shards: Option<HashSet<_>> = stems.as_ref().map(|stems| {
        stems.iter().map(|stem| store.join(&*String::from_utf8_lossy(&stem[..2]))).collect()
    });
    let root = store.to_owned();
    let is_wanted =
        move |dir: &Path| dir == root || shards.as_ref().is_none_or(|it| it.contains(dir));
    let Ok(mut catalog) = survey.entering(is_wanted).list() else { return HashMap::default() };
    let mut slots = std::mem::take(&mut catalog.slots);
    slots.retain(|slot| {
        let item = catalog.item(slot);
        let stem = item.files[0].name.strip_suffix(native::ENTRY_SUFFIX.as_bytes());
        item.shape == Shape::Whole
            && stems.as_ref().is_none_or(|stems| stem.is_some_and(|it| stems.contains(it)))
    });
    catalog.slots = slots;
    catalog.examine(Depth::Attributes);
    let entries = catalog.slots.into_iter().filter_map(|slot| Some(slot.examined?.0.entry));
    entries.map(|entry| (entry.name.clone(), entry)).collect()
}

/// Stands for an entry that has no file.
fn absent(store: &Path, name: &str) -> Entry {
    let mut entry = Entry::without_files(native::NAME, store, name.as_bytes());
    entry.attr(PRODUCER, EXACT_PRODUCER);
    entry
}

fn unstored(store: &Path, miss: &Miss) -> Entry {
    let [module, function, signature] =
        ["module", "function", "signature"].map(|name| miss.attribute(name));
    let mut entry = absent(store, &format!("{module}.{function}{signature}"));
    miss.attributes.iter().for_each(|(name, value)| entry.attr(name, value));
    entry
}

impl Miss {
    pub fn attribute(&self, name: &str) -> &str {
        self.attributes.get(name).map_or("", String::as_str)
    }
}
