//! Decides whether new entries fit beside those that a cache has already.

use std::collections::BTreeMap;
use std::sync::Mutex;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::Producer;
use super::describe::{as_reason, doubt_of};
use super::destination::Destination;
use super::install::Installation;
use super::task::{State, Task};
use crate::catalog::{Catalog, EntryIndex};
use crate::entry::Status;
use crate::format::Shape;
use crate::format::shipping::{Incoming, Present};
use crate::fs::{Dir, ListedDir};
use crate::manifest::{Digest, FileRecord};

/// The state of an entry that has the name of a new one.
enum Existing {
    Sound,
    /// Its producer would overwrite it, so we may too.
    Outdated,
    /// With what is wrong.
    Faulty(String),
}

impl Installation<'_> {
    /// Decides what to do where the cache has an entry of the same name already.
    pub fn judge_entries_in_the_way(&mut self) {
        for (at, Destination { catalog, .. }) in self.destinations.iter().enumerate() {
            let is_judged = |task: &&mut Task| {
                task.destination == at && task.is_pending() && !task.is_in_place()
            };
            let tasks: Vec<_> = self.tasks.iter_mut().filter(is_judged).collect();
            let mut states =
                examine(catalog, tasks.iter().filter_map(|it| it.in_the_way).collect());
            for task in tasks {
                let Some((index, state)) = task.in_the_way.and_then(|it| states.remove_entry(&it))
                else {
                    task.in_the_way = None;
                    continue;
                };
                let item = catalog.item_at(index);
                let has = |file: &FileRecord| item.files.iter().any(|it| *it.name == *file.name);
                // What a killed run left of this very entry can be completed.
                let may_complete = !task.is_directory() && !task.record.files.iter().all(has);
                // Then its files are compared once they are staged, for the sake of its ties.
                let has_ties =
                    task.producer.format.relations().is_some() && task.record.source.is_some();
                match state {
                    Existing::Outdated => task.replaces = true,
                    _ if item.shape == Shape::Orphaned => {}
                    Existing::Faulty(fault) => task
                        .refuse(format!("an entry of that name is there and stays, but {fault}")),
                    Existing::Sound if may_complete || has_ties => {}
                    Existing::Sound => task.state = State::AlreadyThere,
                }
            }
        }
        self.spread_refusals();
    }

    /// An entry is published only if each of its files is missing, or is there with the same bytes.
    pub fn compare_with_files_in_the_way(&mut self) {
        let destinations = &self.destinations;
        let is_compared = |task: &&mut Task| {
            task.is_pending()
                && !task.replaces
                && !task.is_in_place()
                && !task.is_directory()
                && !destinations[task.destination].is_new()
        };
        self.tasks.par_iter_mut().filter(is_compared).for_each(|task| {
            if let Ok(cache) = ListedDir::root(&task.placement.cache()).and_then(|it| it.open()) {
                compare_files(task, &cache);
            }
        });
    }

    /// Asks each format whose entries depend on each other whether the new ones fit beside the old.
    pub fn refuse_conflicts(&mut self) {
        let mut by_format = BTreeMap::<_, Vec<usize>>::new();
        for (at, task) in self.tasks.iter().enumerate() {
            let is_candidate =
                matches!(task.state, State::Pending | State::AlreadyThere) && task.staged.is_some();
            if is_candidate && task.producer.format.relations().is_some() {
                by_format.entry(task.producer.name()).or_default().push(at);
            }
        }
        let goes = |task: &Task| {
            [task.origin, task.in_the_way.filter(|_| task.replaces)]
                .map(|it| Some((task.destination, it?)))
        };
        let going: HashSet<_> =
            self.tasks.iter().filter(|it| it.is_pending()).flat_map(goes).flatten().collect();
        for (format, positions) in by_format {
            let (mut incoming, mut there) = (Vec::new(), Vec::new());
            for task in positions.iter().map(|&at| &self.tasks[at]) {
                let own = task.origin.filter(|_| task.is_in_place()).and_then(|it| {
                    self.destinations[task.destination].catalog.shelf_at(it).listing()
                });
                let dir = own.map(|(place, _)| place).or(task.staged.as_deref());
                incoming.extend(dir.map(|dir| Incoming {
                    entry: &task.record,
                    placement: &task.placement,
                    dir,
                }));
            }
            for (destination, Destination { catalog, .. }) in self.destinations.iter().enumerate() {
                let stays = |&index: &EntryIndex| {
                    catalog.shelf_at(index).about().name == format
                        && !going.contains(&(destination, index))
                };
                for index in (0..catalog.listed_entries() as EntryIndex).filter(stays) {
                    let listing = catalog.shelf_at(index).listing();
                    there.extend(
                        listing
                            .map(|(dir, _)| Present { dir, files: catalog.item_at(index).files }),
                    );
                }
            }
            for (at, why) in self.tasks[positions[0]].producer.shipping.conflicts(&incoming, &there)
            {
                let task = &mut self.tasks[positions[at]];
                if task.is_pending() {
                    task.refuse(why);
                }
            }
        }
    }
}

fn examine(catalog: &Catalog, mut entries: Vec<EntryIndex>) -> HashMap<EntryIndex, Existing> {
    entries.sort_unstable();
    let states = Mutex::new(HashMap::default());
    catalog.examine_each(&entries, |index, entry| {
        let Some(rules) = Producer::named(entry.format).map(|it| it.shipping.rules()) else {
            return;
        };
        let faults: Vec<_> = entry.findings.iter().filter(|it| it.status != Status::Ok).collect();
        let state = match faults.first() {
            None => doubt_of(&entry, &rules).map_or(Existing::Sound, Existing::Faulty),
            Some(_) if faults.iter().all(|it| rules.replaces.contains(&it.code)) => {
                Existing::Outdated
            }
            Some(fault) => {
                let remedy = fault.remedy.as_deref().unwrap_or("Remove it");
                Existing::Faulty(format!("{}. {remedy}", as_reason(fault)))
            }
        };
        states.lock().unwrap().insert(index, state);
    });
    states.into_inner().unwrap()
}

fn compare_files(task: &mut Task, cache: &Dir) {
    let (mut lacks_a_file, mut has_other_bytes) = (false, false);
    for at in 0..task.record.files.len() {
        let is_content = task.is_content(&task.record.files[at]);
        let file = &mut task.record.files[at];
        let found =
            cache.open(&*file.name).and_then(|(it, meta)| Ok((Digest::of(it)?, meta.bytes)));
        match found {
            Err(_) => lacks_a_file |= is_content,
            Ok((digest, _)) if is_content => has_other_bytes |= digest != file.sha256,
            // A stamp or lock that is there stays, so the seal must have its digest.
            Ok(found) => (file.sha256, file.bytes) = found,
        }
    }
    if has_other_bytes || !lacks_a_file {
        task.state = state_if_in_the_way(task, cache);
    }
}

/// What it means for an entry that other files have some of its names.
pub fn state_if_in_the_way(task: &Task, cache: &Dir) -> State {
    let is_late = task.producer.shipping.rules().is_late;
    let publisher = task.record.files.iter().rfind(|file| !is_late(&file.name));
    let why = match publisher.is_some_and(|file| cache.stat(&*file.name).is_ok()) {
        _ if task.is_in_place() => "it was changed or removed meanwhile",
        true => return State::AlreadyThere,
        false => {
            "parts of an entry of that name are in the way. A program may be compiling it; if not, they are debris, which gc removes"
        }
    };
    State::Refused(Box::new(why.to_owned().into()))
}
