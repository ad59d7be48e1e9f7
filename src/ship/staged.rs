//! Checks and rewrites entries in their staging directories.

use std::io::Write;
use std::sync::Arc;

use rayon::prelude::*;

use super::Producer;
use super::describe::as_reason;
use super::install::Installation;
use super::task::Task;
use crate::entry::{Entry, Finding, Status, UNKNOWN_LAYOUT};
use crate::error::{Error, Result};
use crate::format::shelf::Item;
use crate::format::shipping::Change;
use crate::format::{CacheFile, Claimed, Depth, Exam, Shape};
use crate::fs::{Dir, Meta};
use crate::manifest::{Digest, FileRecord};

/// The codes of the findings about an entry that another interpreter would not load.
const FOR_OTHERS: [&str; 3] = ["other-cpu", "other-python", "other-version"];

const JOB_ENTRIES: usize = 64;

impl Installation<'_> {
    /// Examines each staged entry, and rewrites it for its new place or refuses it.
    pub fn prepare_all(&mut self) -> Result<()> {
        let mut tasks = std::mem::take(&mut self.tasks);
        let staging_of = |task: &Task| task.staged.as_ref().map(Arc::as_ptr);
        let prepared = tasks
            .par_chunk_by_mut(|a, b| staging_of(a) == staging_of(b))
            .flat_map(|tasks| tasks.par_chunks_mut(JOB_ENTRIES))
            .try_for_each(|job| self.prepare(job));
        self.tasks = tasks;
        prepared
    }

    /// `tasks` have one staging directory.
    fn prepare(&self, tasks: &mut [Task]) -> Result<()> {
        let Some(place) = tasks[0].staged.clone() else { return Ok(()) };
        let dir = place.open().map_err(|cause| Error::io("open", &place.path, cause))?;
        for task in
            tasks.iter_mut().filter(|task| task.is_pending() && !task.record.is_housekeeping)
        {
            let entry = self.examine_staged(task, &dir);
            let rules = task.producer.shipping.rules();
            // Its place is not the final one yet, so only findings about its contents count.
            let is_fault = |it: &&Finding| match it.status {
                Status::Stale => FOR_OTHERS.contains(&it.code),
                Status::Ok => it.code == UNKNOWN_LAYOUT,
                Status::Suspect | Status::Unchecked => false,
                _ => !rules.mends.contains(&it.code),
            };
            if let Some(finding) = entry.findings.iter().find(is_fault) {
                task.refuse(as_reason(finding));
                continue;
            }
            task.entry = self.install.lists_entries.then(|| entry.into());
            match task.producer.shipping.rewrite(
                &self.arrival(&task.record, false),
                &task.placement,
                &dir,
            ) {
                Ok(changes) => self.apply(task, &dir, changes)?,
                Err(why) => task.refuse(why),
            }
        }
        Ok(())
    }

    fn examine_staged(&self, task: &Task, dir: &Dir) -> Entry {
        let Producer { format, shipping } = task.producer;
        let listed = |file: &FileRecord| {
            let tag = Claimed::new(&file.name, shipping.claim(format, &file.name)?, 0, 0);
            let meta = Meta {
                bytes: file.bytes,
                disk_bytes: file.bytes,
                links: 1,
                ..Meta::regular_like(&dir.place.meta)
            };
            Some(CacheFile { name: (*file.name).into(), meta, tag })
        };
        let mut files: Vec<_> = task.record.files.iter().filter_map(listed).collect();
        files.sort_unstable_by(|a, b| (a.role(), &a.name).cmp(&(b.role(), &b.name)));
        let item = Item::of_files(&files, format.shape(&files), dir.place.device);
        let mut entry = item.to_entry(task.producer.name(), &dir.place.path);
        if item.shape == Shape::Whole {
            Exam::run(format, (dir, &files), item, (Depth::Everything, &self.context), &mut entry);
        } else {
            entry.find(Status::Debris, "orphaned", "its files make no whole entry");
        }
        entry.conclude(Status::Ok);
        entry
    }

    /// Changes the entry's files in its staging directory `dir`, which may lack those that get new bytes.
    pub fn apply(&self, task: &mut Task, dir: &Dir, changes: Vec<Change>) -> Result<()> {
        let (rights, mut added) = (self.rights_of(task), Vec::new());
        let (is_in_place, files) = (task.is_in_place(), &mut task.record.files);
        for Change { file: position, name, bytes } in changes {
            let failed = |cause| Error::io("write", dir.place.join(&name), cause);
            let mut file = position.map(|at| files[at].clone()).unwrap_or_default();
            let is_staged = position.is_some() && !is_in_place;
            if is_staged && file.name != name {
                dir.take_file(&name, (dir, &file.name), rights).map_err(failed)?;
            }
            if let Some(bytes) = bytes {
                match is_staged {
                    true => dir.overwrite(&name, &bytes).map_err(failed)?,
                    false => dir
                        .create_file(&name, rights)
                        .and_then(|mut it| it.write_all(&bytes))
                        .map_err(failed)?,
                }
                file.before = is_in_place.then(|| file.sha256.into());
                (file.bytes, file.sha256) = (bytes.len() as u64, Digest::of_bytes(&bytes));
            }
            file.name = name;
            match position {
                Some(at) => files[at] = file,
                None => added.push(file),
            }
        }
        files.splice(..0, added);
        Ok(())
    }
}
