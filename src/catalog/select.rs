//! Narrows a catalog to the entries that ids and filters select.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::owner::OWNER;
use super::{Catalog, EntryIndex, Filter, Shelf, Slot, filter};
use crate::entry::{ATTRIBUTE_PREFIX, COMMON_KEYS, Entry, Status};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{About, Depth};
use crate::{producer, text};

impl Catalog {
    pub(crate) fn retain(&mut self, depth: Depth, wanted: impl Fn(&Entry) -> bool) {
        self.examine(depth);
        self.slots.retain(|slot| slot.entry().is_some_and(&wanted));
    }

    pub(crate) fn retain_indexes(&mut self, wanted: impl Fn(EntryIndex) -> bool) {
        let mut slots = std::mem::take(&mut self.slots);
        slots.retain(|slot| wanted(self.index_of(slot)));
        self.slots = slots;
    }

    pub(super) fn keep_ids(&mut self, prefixes: &[String]) -> Result<()> {
        if !prefixes.is_empty() {
            let (found, mut at) = (self.find_ids(&self.slots, prefixes)?, 0..);
            self.slots.retain(|_| at.next().is_some_and(|at| found.contains(&at)));
        }
        Ok(())
    }

    /// For each prefix, the position among `slots` of the one entry whose id starts so.
    pub(super) fn find_ids(&self, slots: &[Slot], prefixes: &[String]) -> Result<Vec<usize>> {
        let id_of = |slot| self.id_at(self.index_of(slot));
        let ids: Vec<_> = slots.par_iter().map(id_of).collect();
        let find = |prefix: &String| {
            let matches: Vec<_> =
                (0..ids.len()).filter(|&at| ids[at].starts_with(prefix)).collect();
            let cause = match matches[..] {
                _ if prefix.is_empty() => "the id is empty".into(),
                [only] => return Ok(only),
                [] => "no entry here has such an id; give the same paths as to the inspect that showed it".into(),
                _ => format!("{} ids start so; give more digits", matches.len()),
            };
            Err(Error::invalid("select the entry", format_args!("'{prefix}'"), cause))
        };
        prefixes.iter().map(find).collect()
    }

    pub(super) fn keep_matches(&mut self, filters: &[Filter]) -> Result<()> {
        // Cheap filters go first, so that the dear ones read fewer entries.
        let mut filters: Vec<_> = filters.iter().collect();
        filters.sort_by_key(|filter| filter::depth_of(&filter.key));
        for filter in filters {
            if let Some(format) = filter.format {
                self.slots.retain(|slot| self.shelves[slot.shelf as usize].about().name == format);
            }
            self.examine_for(&filter.key)?;
            self.report_undecided(filter);
            self.retain(filter::depth_of(&filter.key), |entry| filter.selects(entry));
        }
        Ok(())
    }

    /// An entry whose contents hide the answer must not drop out as if it did not match.
    fn report_undecided(&mut self, filter: &Filter) {
        for entry in
            self.slots.iter().filter_map(Slot::entry).filter(|entry| !filter.selects(entry))
        {
            let is_verdict = filter::depth_of(&filter.key) == Depth::Everything;
            let is_hidden = is_verdict || entry.values(&filter.key).is_empty();
            let Some(worst) = entry.findings.first().filter(|_| is_hidden) else { continue };
            let path = entry.dir.join(&entry.name);
            match worst.status {
                Status::Unchecked => self.diagnostics.errors.push(Error::new(
                    ErrorKind::Io,
                    "filter",
                    text::path(&path),
                    worst.message(),
                )),
                Status::Broken if !is_verdict => {
                    let warning = format!(
                        "{} is broken and shows no {}, so {filter} left it out",
                        text::path(&path),
                        filter.key
                    );
                    self.diagnostics.warnings.push(warning);
                }
                _ => {}
            }
        }
    }

    /// Reads enough to know each entry's values for `key`, and refuses a key that none could have.
    pub(super) fn examine_for(&mut self, key: &str) -> Result<()> {
        if key == OWNER {
            let has_writers_attributes = |shelf: &Shelf| shelf.about().has_writers_attributes;
            self.examine_where(Depth::Attributes, has_writers_attributes, |_| true);
        }
        self.examine(filter::depth_of(key));
        for key in self.slots.iter().filter_map(Slot::entry).flat_map(|entry| entry.attrs.keys()) {
            if !self.seen_keys.contains(key) {
                self.seen_keys.insert(key.clone());
            }
        }
        if key.starts_with(ATTRIBUTE_PREFIX) || self.keys_of(producer::producers()).contains(key) {
            return Ok(());
        }
        let present = || self.shelves.iter().map(|shelf| shelf.about());
        let keys = Vec::from_iter(self.keys_of(present())).join(", ");
        let mut cause = format!("for these entries, the known keys are {keys}");
        if self.shelves.is_empty() || present().any(|about| about.has_writers_attributes) {
            cause += &format!(
                ". For an attribute of your own that no entry has now, write {ATTRIBUTE_PREFIX}{key}"
            );
        }
        Err(Error::invalid("use the key", format_args!("'{key}'"), cause))
    }

    /// The keys of all entries, those of some formats, and those that were seen.
    fn keys_of(&self, formats: impl Iterator<Item = &'static About>) -> BTreeSet<&str> {
        let of_formats = formats.flat_map(|about| about.attributes).chain(&COMMON_KEYS).copied();
        self.seen_keys
            .iter()
            .map(String::as_str)
            .chain(of_formats.chain([OWNER]).map(|it| it as &str))
            .collect()
    }
}
