//! Says which input has changed since the store's nearest entry of a function was written.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::SystemTime;

use foldhash::HashMap;

use super::INPUTS;
use super::report::Miss;
use crate::entry::Entry;
use crate::producer::native::record::Record;
use crate::store::Store;

/// So many of a function's entries are compared, those that were used last.
const CANDIDATES: usize = 16;
const CHANGES_SHOWN: usize = 3;
const MAX_INPUTS_BYTES: u64 = 16 << 20;

/// Pairs of a name and a value, the nearest to the function first. A value that could be a secret
/// is `#` and a digest.
pub type Inputs = Vec<(String, String)>;

pub struct OldEntries<'a> {
    store: Option<Store>,
    by_function: HashMap<[&'a str; 3], Vec<&'a Entry>>,
}

const IDENTITY: [&str; 3] = ["module", "function", "kind"];

impl<'a> OldEntries<'a> {
    pub fn new(store: &Path, all: impl Iterator<Item = &'a Entry>, started: SystemTime) -> Self {
        let mut by_function = HashMap::<_, Vec<_>>::default();
        for entry in all.filter(|entry| entry.created < started) {
            let identity = IDENTITY.map(|name| entry.values(name).first().copied().unwrap_or(""));
            by_function.entry(identity).or_default().push(entry);
        }
        Self { store: Store::open_existing(store).ok().flatten(), by_function }
    }

    pub fn explain(&self, miss: &Miss) -> String {
        let Some(entries) = self.by_function.get(&IDENTITY.map(|name| miss.attribute(name))) else {
            return "the store had no entry of this function".into();
        };
        let signature = miss.attribute("signature");
        let mut entries = entries.clone();
        entries.retain(|entry| entry.values("signature") == [signature]);
        if entries.is_empty() {
            return format!("the store had it only for other types than {signature}");
        }
        entries.sort_by_key(|entry| Reverse(entry.last_used));
        let inputs = entries.iter().take(CANDIDATES).filter_map(|it| self.inputs_of(&it.name));
        match inputs.map(|old| changes(&old, &miss.inputs)).min_by_key(Vec::len).as_deref() {
            None | Some([]) => {
                "its entry was damaged, or differs in an input that has no name".into()
            }
            Some(changes) if changes.len() <= CHANGES_SHOWN => changes.join("; "),
            Some(changes) => {
                let (shown, more) = changes.split_at(CHANGES_SHOWN - 1);
                format!("{}; {} more inputs differ", shown.join("; "), more.len())
            }
        }
    }

    /// Does not count as a use of the entry.
    fn inputs_of(&self, key: &str) -> Option<Inputs> {
        let found = self.store.as_ref()?.visit(key, |file, meta| {
            let range = Record::read(file, meta.bytes)?.range_of(Some(INPUTS)).unwrap_or_default();
            let mut json = vec![0; (range.end - range.start).min(MAX_INPUTS_BYTES) as usize];
            file.read_exact_at(&mut json, range.start)?;
            Ok(serde_json::from_slice(&json).ok())
        });
        found.ok()?
    }
}

/// Inputs that only one side has follow from a change of those that both have, if there is one.
fn changes(old: &Inputs, new: &Inputs) -> Vec<String> {
    let [old_values, new_values] = [old, new]
        .map(|inputs| BTreeMap::from_iter(inputs.iter().map(|(name, value)| (name, value))));
    let changed = new.iter().filter_map(|(name, now)| {
        let was = old_values.get(name).filter(|was| **was != now)?;
        Some(match was.starts_with('#') && now.starts_with('#') {
            true => format!("{name} has changed (it was {was} and is {now})"),
            false => format!("{name} was {was} and is {now}"),
        })
    });
    let changed: Vec<_> = changed.collect();
    if !changed.is_empty() {
        return changed;
    }
    let added = new.iter().filter(|(name, _)| !old_values.contains_key(name));
    let gone = old.iter().filter(|(name, _)| !new_values.contains_key(name));
    let added = added.map(|(name, _)| format!("it now depends on {name}"));
    added.chain(gone.map(|(name, _)| format!("it no longer depends on {name}"))).collect()
}
