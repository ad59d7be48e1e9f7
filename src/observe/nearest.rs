//! Finds, among the older keys of a function, the one that differs least from a new key.
//!
//! Comparing every new key with every old one would take minutes for thousands of each. Two keys
//! that are close share their rare inputs, so the candidates are looked up by those.

use foldhash::HashMap;
use rayon::prelude::*;

use crate::catalog::{Catalog, EntryIndex};
use crate::digest::quick_hash;
use crate::entry::Entry;
use crate::format::Key;
use crate::producer;

/// A new key is compared with no more old ones than this.
const CANDIDATES: usize = 64;

/// The hashes of each input's name and value, sorted.
struct Hashes(Vec<(u64, u64)>);

/// The older keys, by the hash of their function.
pub struct OldKeys(HashMap<u64, OfFunction>);

#[derive(Default)]
struct OfFunction {
    /// Each with its entry and its position there. The entry that was used last comes first.
    keys: Vec<(EntryIndex, usize, Hashes)>,
    /// The positions in `keys` of those that have an input.
    with_input: HashMap<(u64, u64), Vec<usize>>,
}

impl OldKeys {
    /// Keeps the keys of those of `old` that are of the same function as one of `new`.
    pub fn read<'a>(
        catalog: &Catalog,
        mut old: Vec<EntryIndex>,
        new: impl Iterator<Item = &'a Entry>,
    ) -> Self {
        let mut functions: HashMap<_, OfFunction> =
            new.map(|entry| (function_of(entry), OfFunction::default())).collect();
        old.sort_by_cached_key(|&index| std::cmp::Reverse(catalog.item_at(index).last_used));
        let read = |index| {
            let entry = catalog.with_keys(index)?;
            let function = Some(function_of(&entry)).filter(|it| functions.contains_key(it))?;
            Some((function, index, entry.keys.iter().map(Hashes::of).collect::<Vec<_>>()))
        };
        for (function, index, keys) in old.into_par_iter().filter_map(read).collect::<Vec<_>>() {
            let function = functions.entry(function).or_default();
            for (position, hashes) in keys.into_iter().enumerate() {
                for &input in &hashes.0 {
                    function.with_input.entry(input).or_default().push(function.keys.len());
                }
                function.keys.push((index, position, hashes));
            }
        }
        Self(functions)
    }

    /// Another entry of the function of `entry`, and the position of its nearest key.
    pub fn nearest(
        &self,
        index: EntryIndex,
        entry: &Entry,
        key: &Key,
    ) -> Option<(EntryIndex, usize)> {
        let (function, hashes) = (self.0.get(&function_of(entry))?, Hashes::of(key));
        let mut sharing: Vec<_> =
            hashes.0.iter().filter_map(|it| function.with_input.get(it)).collect();
        sharing.sort_by_key(|keys| keys.len());
        let candidates = sharing.into_iter().flatten().copied().chain(0..function.keys.len());
        let mut distinct = Vec::new();
        for at in candidates.filter(|&at| function.keys[at].0 != index) {
            if distinct.len() == CANDIDATES.min(function.keys.len()) {
                break;
            } else if !distinct.contains(&at) {
                distinct.push(at);
            }
        }
        let nearest =
            distinct.into_iter().min_by_key(|&at| (hashes.distance(&function.keys[at].2), at));
        nearest.map(|at| (function.keys[at].0, function.keys[at].1))
    }
}

impl Hashes {
    fn of(key: &Key) -> Self {
        let mut hashes: Vec<_> = key
            .inputs
            .iter()
            .map(|(name, input)| (quick_hash(name), quick_hash(input.identity())))
            .collect();
        hashes.sort_unstable();
        Self(hashes)
    }

    /// How many inputs differ, or are in only one of the two.
    fn distance(&self, other: &Self) -> usize {
        let (mut shared_names, mut equal, mut rest) = (0, 0, other.0.iter().peekable());
        for (name, value) in &self.0 {
            while rest.next_if(|other| other.0 < *name).is_some() {}
            if let Some(other) = rest.next_if(|other| other.0 == *name) {
                shared_names += 1;
                equal += usize::from(other.1 == *value);
            }
        }
        self.0.len() + other.0.len() - shared_names - equal
    }
}

fn function_of(entry: &Entry) -> u64 {
    quick_hash((entry.format, producer::function_of(entry)))
}
