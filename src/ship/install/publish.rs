//! Renames staged entries into their caches, beside running programs.
//!
//! Each entry goes in under its producer's locks and in its producer's order, so a kill at any moment
//! leaves it whole or a clean miss. Its bytes are on the disk before it has its name, so a power cut
//! does too.
//!
//! The seal is written first. After a kill it then lists entries that are missing, and the next run
//! adds them. The other way round, it would never learn where the installed ones came from.

use std::collections::BTreeSet;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use foldhash::{HashMap, HashSet};

use super::plan::Plan;
use super::reseal::OldSeal;
use super::step::{Action, Step};
use crate::entry::Skip;
use crate::error::{Error, Result};
use crate::format::shipping::Refusal;
use crate::format::{Locker, NotLocked};
use crate::fs::{Dir, Meta, Rights, vanished};
use crate::manifest::{Digest, Name, SEAL_NAME, Seal};
use crate::ship::tied_to_one_left_out;

/// A cache's directory and its staging directory, both open.
struct Open {
    cache: Dir,
    staged: Dir,
    rights: Rights,
}

/// The files that we have put into a cache for one entry.
type Added = Vec<(Name, Meta)>;

impl Plan<'_> {
    pub(super) fn publish(&mut self) -> Result<()> {
        self.drop_idle_housekeeping();
        if self.install.dry_run {
            self.make_way();
            return Ok(());
        }
        let seals = self.seals_at_stake()?;
        self.flush(|step| {
            let Some(staged) = &step.staged else { return Vec::new() };
            let files =
                step.record.files.iter().filter(|it| step.is_copied() || it.before.is_some());
            let names =
                files.map(|it| &it.name).chain(step.is_directory().then_some(&step.record.key));
            names.map(|name| staged.place.join(name)).collect()
        })?;
        let mut gone = self.make_way();
        for seal in &seals {
            self.write_seal(seal, &gone, false)?;
        }
        let is_as_sealed = self.rename_all();
        self.flush(|step| {
            let cache = step.placement.cache();
            let files = step.record.files.iter().map(|it| cache.join(it.name.as_path()));
            let above = |file: PathBuf| Vec::from_iter(file.ancestors().skip(1).map(PathBuf::from));
            files.flat_map(above).filter(|dir| dir.starts_with(&*step.placement.root)).collect()
        })?;
        let originals = self.remove_originals();
        let is_as_sealed = is_as_sealed && originals.is_empty();
        gone.extend(originals);
        for seal in &seals {
            if !is_as_sealed {
                self.write_seal(seal, &gone, true)?;
            }
            let destination = &mut self.destinations.all[seal.destination];
            destination.keep();
            let touched = destination.dir.iter().try_for_each(Seal::touch);
            touched.map_err(|cause| Error::io("write", destination.root.join(SEAL_NAME), cause))?;
        }
        Ok(())
    }

    /// A store's marker must not land where none of its entries does.
    fn drop_idle_housekeeping(&mut self) {
        let place = |step: &Step| (step.destination, step.producer.name());
        let entries =
            self.steps.iter().filter(|step| step.writes() && !step.record.is_housekeeping);
        let served: HashSet<_> = entries.map(place).collect();
        for step in self.steps.iter_mut().filter(|step| step.record.is_housekeeping) {
            if !served.contains(&place(step)) {
                step.action = Action::Keep;
            }
        }
    }

    /// Those of the destinations in which something changes, or whose entries have no seal yet.
    fn seals_at_stake(&self) -> Result<Vec<OldSeal>> {
        let (all, catalog) = (&self.destinations.all, &self.destinations.catalog);
        let destinations = |holds: fn(&Step) -> bool| -> BTreeSet<_> {
            self.steps.iter().filter(|it| holds(it)).filter_map(|it| it.destination).collect()
        };
        let mut changed = destinations(|step| {
            step.writes() || (step.origin.is_some() && step.reason() == Some(Skip::AlreadyThere))
        });
        let complete = destinations(|step| step.reason() == Some(Skip::AlreadyThere));
        changed.extend(complete.into_iter().filter(|&at| !all[at].root.join(SEAL_NAME).exists()));
        for &entry in self.removals.iter().flat_map(|it| &it.entries) {
            let mut above = catalog.shelf_at(entry).path().ancestors();
            changed.extend(above.find_map(|dir| self.destinations.position_of(dir)));
        }
        changed.into_iter().map(|at| OldSeal::read(at, &all[at])).collect()
    }

    /// Flushes what `paths_of` names for each step that writes.
    fn flush(&self, paths_of: impl Fn(&Step) -> Vec<PathBuf>) -> Result<()> {
        let mut paths = vec![HashSet::default(); self.destinations.all.len()];
        for step in self.steps.iter().filter(|step| step.writes()) {
            if let Some(at) = step.destination.filter(|&at| !Dir::flushes_all(paths[at].len())) {
                paths[at].extend(paths_of(step));
            }
        }
        for (destination, paths) in self.destinations.all.iter().zip(paths) {
            let flushed = destination
                .dir
                .iter()
                .try_for_each(|dir| dir.flush(&Vec::from_iter(paths.clone())));
            flushed.map_err(|cause| Error::io("write into", &destination.root, cause))?;
        }
        Ok(())
    }

    /// Returns whether all went as the seal has it.
    fn rename_all(&mut self) -> bool {
        let mut steps = std::mem::take(&mut self.steps);
        let (mut missing_ties, mut of_programs) = (HashMap::<u32, Box<str>>::default(), Vec::new());
        let (mut open, mut is_as_sealed) = (None::<Open>, true);
        for (at, step) in steps.iter_mut().enumerate().filter(|(_, step)| step.writes()) {
            if let Some(name) = step.record.member_in.iter().find_map(|tie| missing_ties.get(tie)) {
                step.refuse(tied_to_one_left_out(name));
            } else {
                let count = step.record.files.len();
                match self.open(step, &mut open).and_then(|open| self.rename_locked(step, open)) {
                    Ok(added) => {
                        is_as_sealed &=
                            step.is_copied() && (added.len() == count || step.is_directory());
                        let is_of_program =
                            step.is_copied() && step.producer.rules().programs.is_some();
                        of_programs.extend(is_of_program.then_some((at, added)));
                    }
                    Err(cause) => {
                        let error = Error::io(
                            "install",
                            step.placement.cache().join(step.record.key.as_path()),
                            cause,
                        );
                        step.refuse(Refusal::new(
                            Skip::Blocked,
                            format!("it could not be written: {}", error.cause()),
                        ));
                        self.shipped.errors.push(error);
                    }
                }
            }
            is_as_sealed &= step.writes();
            if step.is_missing() {
                missing_ties.extend(
                    step.record.dependent_in.iter().map(|&tie| (tie, step.record.name.clone())),
                );
            }
        }
        // No part of a program stays if another part failed.
        for (at, added) in of_programs.into_iter().rev() {
            let Some(name) =
                steps[at].record.member_in.iter().find_map(|tie| missing_ties.get(tie))
            else {
                continue;
            };
            self.open(&steps[at], &mut open)
                .into_iter()
                .for_each(|open| withdraw(&open.cache, &added));
            steps[at].refuse(tied_to_one_left_out(name));
        }
        self.steps = steps;
        is_as_sealed
    }

    /// Keeps the directories open from one entry to the next.
    fn open<'o>(&self, step: &Step, open: &'o mut Option<Open>) -> io::Result<&'o Open> {
        let destination = step.destination.map(|at| &self.destinations.all[at]);
        let (Some(destination), Some(staged)) =
            (destination, step.staged.as_ref().map(Arc::as_ref))
        else {
            return Err(io::ErrorKind::NotFound.into());
        };
        if let Some(known) = open
            .take()
            .filter(|it| it.staged.place.path.as_os_str() == staged.place.path.as_os_str())
        {
            return Ok(open.insert(known));
        }
        let (root, rights) =
            (destination.dir.as_ref().ok_or(io::ErrorKind::NotFound)?, staged.rights);
        // Only the cache's own directory is private, and not those that lead to it.
        let above = step.placement.dir.parent().unwrap_or("".as_ref());
        root.make_directory(
            above.as_os_str().as_encoded_bytes(),
            Rights::at(&destination.root.join(above)),
        )?;
        let cache = root.make_directory(step.placement.dir_name(), rights)?;
        if destination.is_new() && step.placement.dir_name().is_empty() {
            rights.restrict(&cache)?;
        }
        Ok(open.insert(Open { cache, staged: staged.place.open()?, rights }))
    }

    /// Refuses the step if its producer is in the way.
    fn rename_locked(&self, step: &mut Step, open: &Open) -> io::Result<Added> {
        let (shared, stop) = (Mutex::default(), AtomicBool::new(false));
        // No program can hold a lock inside a directory that is not there yet.
        let files = if step.is_directory() {
            Vec::new()
        } else {
            step.producer.files_of(&step.record, &Meta::default())
        };
        let locks = step.producer.format.locks(&files);
        let refusal = match Locker::new(&open.cache, &shared, &stop)
            .with(&locks, || self.rename(step, open))
        {
            Ok(Ok(Some(added))) => return Ok(added),
            Ok(Ok(None)) if !step.is_copied() => {
                Refusal::new(Skip::Blocked, "it was changed or removed meanwhile")
            }
            Ok(Ok(None)) => {
                let is_whole =
                    step.record.files.last().is_some_and(|it| open.cache.stat(&*it.name).is_ok());
                if is_whole && step.producer.rules().programs.is_none() {
                    step.find_already_there();
                    return Ok(Vec::new());
                }
                parts_in_the_way()
            }
            Ok(Err(cause)) => return Err(cause),
            Err(NotLocked::Failed(error)) => return Err(io::Error::other(error)),
            Err(NotLocked::Held { .. } | NotLocked::Stopped) => {
                Refusal::new(Skip::Blocked, "its producer holds its lock, and may be compiling it")
            }
        };
        step.refuse(refusal);
        Ok(Vec::new())
    }

    /// `None` if another program's file got in the way.
    fn rename(
        &self,
        step: &mut Step,
        Open { cache, staged, rights }: &Open,
    ) -> io::Result<Option<Added>> {
        if let (false, Some(origin)) = (step.is_copied(), step.origin) {
            let old = self.destinations.catalog.item_at(origin).files;
            for file in step.record.files.iter().filter(|file| file.before.is_some()) {
                let listed = old
                    .iter()
                    .find(|old| *old.name == *file.name)
                    .ok_or(io::ErrorKind::NotFound)?;
                match cache.replace_file(&file.name, staged, &listed.meta) {
                    Ok(true) => {}
                    Err(cause) if !vanished(&cause) => return Err(cause),
                    _ => return Ok(None),
                }
            }
            return Ok(Some(Vec::new()));
        }
        if step.is_directory() {
            return match cache.take_directory(&step.record.key, staged) {
                Err(cause) if is_in_the_way(&cause) => Ok(None),
                renamed => renamed.map(|()| Some(Vec::new())),
            };
        }
        let mut added = Added::new();
        for at in 0..step.record.files.len() {
            let name = step.record.files[at].name.clone();
            let meta = staged.stat(&*name)?;
            let cause = match cache.take_file(&name, (staged, &name), *rights) {
                Ok(()) => {
                    added.push((name, meta));
                    continue;
                }
                Err(cause) => cause,
            };
            let there = cache.open(&*name).and_then(|(it, meta)| Ok((Digest::of(it)?, meta.bytes)));
            let (is_content, file) =
                (step.is_content(&step.record.files[at]), &mut step.record.files[at]);
            match there
                .ok()
                .filter(|it| is_in_the_way(&cause) && (!is_content || it.0 == file.sha256))
            {
                // A stamp or lock that is there stays, so the seal must have its digest.
                Some(found) => (file.sha256, file.bytes) = found,
                None => {
                    withdraw(cache, &added);
                    return if is_in_the_way(&cause) { Ok(None) } else { Err(cause) };
                }
            }
        }
        Ok(Some(added))
    }
}

pub(super) fn parts_in_the_way() -> Refusal {
    let why = "parts of an entry of that name are in the way. A program may be compiling it; if not, they \
        are debris, which gc removes";
    Refusal::new(Skip::Blocked, why)
}

fn is_in_the_way(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::AlreadyExists | io::ErrorKind::DirectoryNotEmpty)
}

/// Takes files out again, the last one first. What stays is debris, which `gc` removes.
fn withdraw(cache: &Dir, added: &Added) {
    added.iter().rev().for_each(|(name, meta)| _ = cache.remove_if_unchanged(name, meta));
}
