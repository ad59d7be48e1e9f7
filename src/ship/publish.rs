//! Renames staged entries into their caches, beside running programs.
//!
//! Each entry goes in under its producer's locks and in its producer's order, so a kill at any moment
//! leaves it whole or a clean miss. No file of a sound entry is ever replaced.
//!
//! The seal is written first. After a kill it then lists entries that are missing, and the next run
//! adds them. The other way round, it would never learn where the installed ones came from.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use foldhash::HashMap;

use super::existing::state_if_in_the_way;
use super::install::Installation;
use super::task::{State, Task};
use crate::error::{Error, Result};
use crate::format::{CacheFile, Claimed, Locker, NotLocked};
use crate::fs::{Dir, Meta, Rights, vanished};
use crate::manifest::{Digest, FileRecord, Name, SEAL_NAME};

/// A cache's directory and its staging directory, both open.
struct Open {
    cache: Dir,
    staged: Dir,
    rights: Rights,
}

/// The files that we have put into a cache for one entry.
type Added = Vec<(Name, Meta)>;

impl Installation<'_> {
    pub fn publish(&mut self) -> Result<()> {
        let is_used = |at: usize| {
            self.tasks.iter().any(|task| task.destination == at && task.is_pending())
                || (self.tasks.iter().all(|task| task.origin.is_none())
                    && !self.destinations[at].root.join(SEAL_NAME).exists())
        };
        let used: Vec<_> = (0..self.destinations.len()).filter(|&at| is_used(at)).collect();
        for &at in &used {
            self.destinations[at].read_seal()?;
            self.write_seal(at)?;
        }
        let (expected, mut tasks) = (
            self.tasks.iter().filter(|it| it.is_pending()).count(),
            std::mem::take(&mut self.tasks),
        );
        let (mut missing_ties, mut unfinished) = (HashMap::<u32, Box<str>>::default(), Vec::new());
        let (mut open, mut errors) = (None::<Open>, Vec::new());
        for (at, task) in tasks.iter_mut().enumerate().filter(|(_, task)| task.is_pending()) {
            if let Some(name) = task.record.member_in.iter().find_map(|tie| missing_ties.get(tie)) {
                task.refuse(super::tied_to_one_left_out(name));
            } else {
                match self
                    .open(task, &mut open)
                    .and_then(|open| self.publish_one(task, open, false))
                {
                    Ok(added) if has_late_files(task) => unfinished.push((at, added)),
                    Ok(_) => {}
                    Err(cause) => {
                        let error = Error::io(
                            "install",
                            task.placement.cache().join(task.record.key.as_path()),
                            cause,
                        );
                        task.refuse(format!("it could not be written: {}", error.cause()));
                        errors.push(error);
                    }
                }
            }
            if matches!(task.state, State::Refused(_)) {
                missing_ties.extend(
                    task.record.dependent_in.iter().map(|&tie| (tie, task.record.name.clone())),
                );
            }
        }
        unfinished.retain(|(at, _)| matches!(tasks[*at].state, State::Published));
        let lacks_late_files = self.publish_late_files(&mut tasks, unfinished);
        self.shipped.errors.append(&mut errors);
        self.tasks = tasks;

        let published = self.tasks.iter().filter(|it| matches!(it.state, State::Published)).count();
        let has_removed = self.remove_originals() || self.tasks.iter().any(|task| task.replaces);
        for at in used {
            if published < expected || lacks_late_files || has_removed {
                self.write_seal(at)?;
            }
            self.destinations[at].keep();
        }
        Ok(())
    }

    /// Keeps the directories open from one entry to the next.
    fn open<'o>(&self, task: &Task, open: &'o mut Option<Open>) -> io::Result<&'o Open> {
        let (destination, staged) = (
            &self.destinations[task.destination],
            task.staged.as_ref().ok_or(io::ErrorKind::NotFound)?,
        );
        let (root, rights) =
            (destination.dir.as_ref().ok_or(io::ErrorKind::NotFound)?, self.rights_of(task));
        if let Some(known) =
            open.take().filter(|it| it.staged.place.path.as_os_str() == staged.path.as_os_str())
        {
            return Ok(open.insert(Open { rights, ..known }));
        }
        // Only the cache's own directory is private, and not those that lead to it.
        root.make_directory(
            task.placement.dir.parent().unwrap_or("".as_ref()).as_os_str().as_encoded_bytes(),
            destination.rights,
        )?;
        let cache = root.make_directory(task.placement.dir_name(), rights)?;
        if destination.is_new() && task.placement.dir_name().is_empty() {
            rights.restrict(&cache)?;
        }
        Ok(open.insert(Open { cache, staged: staged.open()?, rights }))
    }

    /// Publishes the entry's late files or its others, and sets its state.
    fn publish_one(&self, task: &mut Task, open: &Open, is_late: bool) -> io::Result<Added> {
        let (shared, stop) = (Mutex::default(), AtomicBool::new(false));
        let locks = task.producer.format.locks(&claimed(task));
        match Locker::new(&open.cache, &shared, &stop)
            .with(&locks, || self.move_files(task, open, is_late))
        {
            Ok(moved) => {
                let added = moved?;
                task.state = if added.is_some() {
                    State::Published
                } else {
                    state_if_in_the_way(task, &open.cache)
                };
                Ok(added.unwrap_or_default())
            }
            Err(NotLocked::Failed(error)) => Err(io::Error::other(error)),
            Err(NotLocked::Held { .. } | NotLocked::Stopped) => {
                task.refuse("its producer holds its lock, and may be compiling it".to_owned());
                Ok(Vec::new())
            }
        }
    }

    /// `None` if another program's file got in the way.
    fn move_files(
        &self,
        task: &Task,
        Open { cache, staged, rights }: &Open,
        is_late: bool,
    ) -> io::Result<Option<Added>> {
        let rules = task.producer.shipping.rules();
        if task.is_directory() && !task.is_in_place() {
            return match cache.take_directory(&task.record.key, staged) {
                Err(cause) if is_in_the_way(&cause) => Ok(None),
                renamed => renamed.map(|()| Some(Vec::new())),
            };
        }
        let old = task.in_the_way.filter(|_| task.replaces || task.is_in_place());
        let old = old.map_or(&[][..], |index| {
            self.destinations[task.destination].catalog.item_at(index).files
        });
        let mut added = Added::new();
        for file in task.record.files.iter().filter(|file| (rules.is_late)(&file.name) == is_late) {
            let name = &*file.name;
            if task.is_in_place() && file.before.is_none() {
                continue;
            }
            let meta = staged.stat(name)?;
            let is_ours = match old.iter().find(|old| *old.name == *name) {
                Some(old) => cache
                    .replace_file(name, staged, &old.meta)
                    .or_else(|cause| if vanished(&cause) { Ok(false) } else { Err(cause) })?,
                None => match cache.take_file(name, (staged, name), *rights) {
                    Err(cause) if is_in_the_way(&cause) => {
                        let is_same = || {
                            cache
                                .open(name)
                                .and_then(|it| Digest::of(it.0))
                                .is_ok_and(|it| it == file.sha256)
                        };
                        if !task.is_content(file) || is_same() {
                            continue;
                        }
                        false
                    }
                    renamed => renamed.map(|()| true)?,
                },
            };
            if !is_ours {
                added.retain(|(name, _)| old.iter().all(|old| *old.name != **name));
                withdraw(cache, &added);
                return Ok(None);
            }
            added.push((file.name.clone(), meta));
        }
        // Nothing refers to the other files of an entry that we have replaced.
        let is_left_over = |old: &&CacheFile| {
            old.role().is_content() && task.record.files.iter().all(|it| *it.name != *old.name)
        };
        for old in old.iter().filter(is_left_over).filter(|_| task.replaces && !is_late) {
            let _ = cache.remove_if_unchanged(&old.name, &old.meta);
        }
        Ok(Some(added))
    }

    /// Returns whether some were held back. The entry works without them.
    fn publish_late_files(&mut self, tasks: &mut [Task], unfinished: Vec<(usize, Added)>) -> bool {
        let Some(&(first, _)) = unfinished.first() else { return false };
        let placements: Vec<_> = unfinished.iter().map(|(at, _)| &tasks[*at].placement).collect();
        let (allowed, mut open, mut held_back) =
            (tasks[first].producer.shipping.may_finish(&placements), None, 0);
        for ((at, earlier), is_allowed) in unfinished.into_iter().zip(allowed) {
            let task = &mut tasks[at];
            let Ok(open) = self.open(task, &mut open) else { continue };
            let is_intact = || {
                earlier.iter().all(|(name, meta)| {
                    open.cache.stat(&**name).is_ok_and(|it| it.same_contents(meta))
                })
            };
            let late = (is_allowed && is_intact())
                .then(|| self.publish_one(task, open, true).ok())
                .flatten();
            let is_published =
                matches!(std::mem::replace(&mut task.state, State::Published), State::Published);
            match late {
                Some(_) if is_published && is_intact() => continue,
                Some(late) if !task.is_in_place() => withdraw(&open.cache, &late),
                _ => {}
            }
            let is_late = task.producer.shipping.rules().is_late;
            task.record.files.retain_mut(|file| {
                match file.before.take_if(|_| is_late(&file.name)) {
                    Some(before) => {
                        file.sha256 = *before;
                        true
                    }
                    None => !is_late(&file.name) || open.cache.stat(&*file.name).is_ok(),
                }
            });
            held_back += 1;
        }
        if held_back > 0 {
            self.shipped.warnings.push(format!(
                "a running program may be using the cache, so some entries were installed without \
                 their wrappers ({held_back}). The program will build the wrappers itself"
            ));
        }
        held_back > 0
    }
}

/// The entry's files as a listing would have them, for its format to name their locks.
fn claimed(task: &Task) -> Vec<CacheFile> {
    let claim = |file: &FileRecord| {
        let tag = Claimed::new(
            &file.name,
            task.producer.shipping.claim(task.producer.format, &file.name)?,
            0,
            0,
        );
        Some(CacheFile { name: (*file.name).into(), meta: Meta::default(), tag })
    };
    // No program can hold a lock inside a directory that is not there yet.
    let last = task.record.files.last().filter(|_| !task.is_directory());
    Vec::from_iter(last.and_then(claim))
}

fn has_late_files(task: &Task) -> bool {
    task.record.files.iter().any(|file| (task.producer.shipping.rules().is_late)(&file.name))
}

fn is_in_the_way(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::AlreadyExists | io::ErrorKind::DirectoryNotEmpty)
}

/// Takes files out again, the last one first. What stays is debris, which `gc` removes.
fn withdraw(cache: &Dir, added: &Added) {
    added.iter().rev().for_each(|(name, meta)| _ = cache.remove_if_unchanged(name, meta));
}
