//! What differs between two entries' keys, and which entry is nearest to another.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use rayon::prelude::*;
use serde::Serialize;

use super::{Catalog, EntryIndex, Slot};
use crate::entry::Entry;
use crate::error::{Error, Result};
use crate::format::{Depth, Examined, Input, Key};
use crate::fs::last_name;
use crate::{producer, text};

/// The nearest entry is looked for among this many: those named most alike, then the latest used.
const CANDIDATES: usize = 2000;

/// Names that share less than this may do so by chance.
const ALIKE_FROM: usize = 6;

/// A value of more characters than this is cut to where it differs.
const LONG_VALUE: usize = 100;

/// One entry's key beside another's.
///
/// ```
/// let total = |line: &str| format!("name=kernels.total-{line}.*").parse();
/// let catalog = cachectl::Survey::new(["samples/damaged"]).filter(total("19")?).list()?;
/// let comparison = catalog.compare(None)?.unwrap();
/// assert_eq!(comparison.against_name, "kernels.total-18.py311");
/// assert!(comparison.differences.iter().any(|difference| difference.key == "line"));
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The other entry's id.
    pub against: String,
    /// Its name.
    pub against_name: String,
    /// The recorded inputs that differ, by name.
    pub differences: Vec<Difference>,
    /// What the key covers that an entry does not record; empty if there is nothing.
    pub unrecorded: &'static str,
}

/// One input of a key, in its producer's terms. See [`Comparison`] for an example.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// The input's name.
    pub key: String,
    /// Its value in the selected entry, if that has it. A long one is cut to where it differs.
    pub this: Option<String>,
    /// The same in the other entry.
    pub other: Option<String>,
}

impl Catalog {
    /// Compares the one selected entry with the entry whose id starts with `against`, or else with
    /// the nearest entry of the same function. Neither need be selected. `None` if there is no such
    /// nearest entry.
    pub fn compare(&self, against: Option<&str>) -> Result<Option<Comparison>> {
        let refuse = |cause: &str| Error::invalid("compare", "entries", cause);
        let [slot] = &self.slots[..] else { return Err(refuse("select exactly one with --entry")) };
        let Some(this) = self.read_keys(&[slot]).pop() else { return Ok(None) };
        let other = match against {
            Some(prefix) => {
                let all = self.all_slots();
                let other = &all[self.find_ids(&all, &[prefix.to_ascii_lowercase()])?[0]];
                Some(
                    self.read_keys(&[other])
                        .pop()
                        .ok_or_else(|| refuse("the other one is gone"))?,
                )
            }
            None => {
                let mut others = self.same_function_entries(slot, &this);
                let distance = |other: &Examined| differences(&merged(&this), &merged(other)).len();
                let nearest = (0..others.len())
                    .min_by_key(|&at| (distance(&others[at]), Reverse(others[at].last_used)));
                nearest.map(|at| others.swap_remove(at))
            }
        };
        let Some(other) = other else { return Ok(None) };
        if other.format != this.format {
            return Err(refuse(&format!(
                "one is of {}, and the other of {}",
                this.format, other.format
            )));
        }
        Ok(Some(Comparison {
            differences: differences(&merged(&this), &merged(&other)),
            against: other.entry.id,
            against_name: other.entry.name,
            unrecorded: producer::named(this.format).map_or("", |about| about.misses.unrecorded),
        }))
    }

    /// Examines an entry, with the inputs of its keys.
    pub(crate) fn with_keys(&self, entry: EntryIndex) -> Option<Examined> {
        let (shelf, position) = self.locate(entry);
        self.shelves[shelf].examine(&[position], Depth::Attributes, &self.keys_context).pop()?
    }

    fn read_keys(&self, slots: &[&Slot]) -> Vec<Examined> {
        slots.par_iter().filter_map(|slot| self.with_keys(self.index_of(slot))).collect()
    }

    fn same_function_entries(&self, slot: &Slot, entry: &Entry) -> Vec<Examined> {
        let name_of =
            |slot| self.item(slot).files.first().map_or(&[][..], |file| last_name(&file.name));
        let own = name_of(slot);
        let all = self.all_slots();
        let mut others: Vec<_> = all
            .iter()
            .filter(|it| (it.shelf, it.position) != (slot.shelf, slot.position))
            .filter(|it| self.shelf(it).about().name == entry.format)
            .collect();
        others.sort_by_cached_key(|other| {
            let shared = own.iter().zip(name_of(other)).take_while(|(a, b)| a == b).count();
            Reverse((if shared < ALIKE_FROM { 0 } else { shared }, self.item(other).last_used))
        });
        others.truncate(CANDIDATES);
        let mut others = self.read_keys(&others);
        others.retain(|other| {
            !other.keys.is_empty() && producer::function_of(other) == producer::function_of(entry)
        });
        others
    }
}

/// All of an entry's keys as one. Where its format records none, its attributes stand in.
fn merged(entry: &Examined) -> Key {
    match &entry.keys[..] {
        [] => Key::of_attributes(entry),
        [only] => only.clone(),
        keys => {
            let names: BTreeSet<_> = keys.iter().flat_map(|key| key.inputs.keys()).collect();
            let values = |name: &String| {
                BTreeSet::from_iter(
                    keys.iter().filter_map(|key| Some(&*key.inputs.get(name)?.value)),
                )
            };
            Key::of(names.into_iter().map(|name| (name, Vec::from_iter(values(name)).join("; "))))
        }
    }
}

pub(crate) fn differences(this: &Key, other: &Key) -> Vec<Difference> {
    let names: BTreeSet<_> = this.inputs.keys().chain(other.inputs.keys()).collect();
    let difference = |name: &String| {
        let inputs = [this, other].map(|key| key.inputs.get(name));
        let [a, b] = inputs.map(|input| input.map(Input::identity));
        let values = inputs.map(|input| input.map_or("", |input| &input.value));
        let shown = |at: usize| {
            let value = text::where_it_differs(values[at], values[1 - at], LONG_VALUE);
            // The producer hashes more of some inputs than it prints.
            let digest = inputs[at]?.digest.as_ref().filter(|_| values[0] == values[1]);
            Some(digest.map_or(value.clone(), |digest| {
                format!("{value} [{}]", &digest[..digest.floor_char_boundary(8)])
            }))
        };
        (a != b).then(|| Difference { key: name.clone(), this: shown(0), other: shown(1) })
    };
    names.into_iter().filter_map(difference).collect()
}
