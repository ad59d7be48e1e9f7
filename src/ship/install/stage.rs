//! Checks and rewrites entries in their staging directories.

use std::io::Write;
use std::sync::Arc;

use rayon::prelude::*;

use super::plan::Plan;
use super::step::{Action, Step};
use crate::error::{Error, Result};
use crate::format::shipping::{Arrival, Change, Refusal};
use crate::format::{Context, libraries};
use crate::fs::{Dir, Rights};
use crate::manifest::Digest;

const JOB_ENTRIES: usize = 64;

impl Plan<'_> {
    /// Gives each step that writes its staging directory.
    pub fn make_room(&mut self) -> Result<()> {
        let mut bytes = vec![0u64; self.destinations.all.len()];
        for step in self.steps.iter_mut().filter(|step| step.writes()) {
            let Some(at) = step.destination else { continue };
            step.staged = Some(self.destinations.all[at].stage(step)?);
            if step.is_copied() {
                bytes[at] = bytes[at].saturating_add(step.record.bytes());
            }
        }
        self.destinations.all.iter().zip(bytes).try_for_each(|(it, bytes)| it.check_space(bytes))
    }

    /// Examines each staged entry, and rewrites it for its new place or refuses it.
    pub(super) fn check_staged(&mut self) -> Result<()> {
        let Self { steps, target, context, install, .. } = self;
        let moving = Context::for_moving(context.interpreter.clone());
        let changes_of = |step: &mut Step, dir: &Dir| -> Result<_, Refusal> {
            if let Action::Rewrite(changes) = &mut step.action {
                return Ok(std::mem::take(changes));
            }
            let entry = step.producer.examine_copy(&step.record, dir, &moving);
            if let Some(finding) = entry.findings.iter().find(|it| it.casts_doubt()) {
                return Err(finding.into());
            }
            libraries::check(&step.record, dir, context)?;
            step.entry = install.lists_entries.then(|| entry.entry.into());
            let arrival = Arrival { entry: &step.record, target, context, home: None };
            step.producer.shipping.rewrite(&arrival, &step.placement, dir)
        };
        let check = |steps: &mut [Step]| {
            let Some(staged) = steps[0].staged.clone() else { return Ok(()) };
            let dir = staged
                .place
                .open()
                .map_err(|cause| Error::io("open", &staged.place.path, cause))?;
            for step in
                steps.iter_mut().filter(|step| step.writes() && !step.record.is_housekeeping)
            {
                match changes_of(step, &dir) {
                    Ok(changes) => apply(step, &dir, staged.rights, changes)?,
                    Err(refusal) => step.refuse(refusal),
                }
            }
            Ok(())
        };
        let staging_of = |step: &Step| step.staged.as_ref().map(Arc::as_ptr);
        let of_caches = steps.par_chunk_by_mut(|a, b| staging_of(a) == staging_of(b));
        of_caches.flat_map(|steps| steps.par_chunks_mut(JOB_ENTRIES)).try_for_each(check)
    }
}

/// Changes the entry's files in its staging directory `dir`, which has them only if it is copied.
fn apply(step: &mut Step, dir: &Dir, rights: Rights, changes: Vec<Change>) -> Result<()> {
    let (is_copied, files, mut added) = (step.is_copied(), &mut step.record.files, Vec::new());
    for Change { file: position, name, bytes } in changes {
        let failed = |cause| Error::io("write", dir.place.join(&name), cause);
        let mut file = position.map(|at| files[at].clone()).unwrap_or_default();
        let is_staged = position.is_some() && is_copied;
        if is_staged && file.name != name {
            dir.take_file(&name, (dir, &file.name), rights).map_err(failed)?;
        }
        if let Some(bytes) = bytes {
            let written = match is_staged {
                true => dir.overwrite(&name, &bytes),
                false => dir.create_file(&name, rights).and_then(|mut it| it.write_all(&bytes)),
            };
            written.map_err(failed)?;
            file.before = (!is_copied).then(|| file.sha256.into());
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
