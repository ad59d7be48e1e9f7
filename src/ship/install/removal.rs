//! Removes what is in the way of new entries, and what a seal disproves, as `gc` would.

use std::sync::Mutex;
use std::sync::atomic::AtomicBool;

use foldhash::HashSet;

use super::plan::{Plan, Verdict};
use super::step::{Action, Step};
use crate::catalog::{Catalog, EntryIndex};
use crate::entry::Skip;
use crate::format::Context;
use crate::format::shelf::{RemovalOptions, RemovalStatus, Stage};
use crate::format::shipping::Refusal;
use crate::format::ties::Towards;

/// Entries of the caches that go together.
pub struct Removal {
    /// In the order of removal.
    pub entries: Vec<EntryIndex>,
    /// The positions of the steps that are refused if these stay.
    pub makes_way_for: Vec<usize>,
}

impl Plan<'_> {
    /// A cache that is being prepared for another place is not judged by this one.
    pub(super) fn is_disproved(&self, entry: EntryIndex) -> bool {
        matches!(self.verdicts.get(&entry), Some(Verdict::Disproved)) && !self.target.is_for_later
    }

    /// For the entries that are in no program. One that is skipped must not go on hitting.
    pub(super) fn plan_removals(&mut self) {
        let catalog = &self.destinations.catalog;
        let (mut is_disproved, mut disproved) = (vec![false; catalog.listed_entries()], Vec::new());
        for (at, step) in
            self.steps.iter().enumerate().filter(|it| it.1.producer.rules().programs.is_none())
        {
            match (step.namesake, &step.action) {
                (Some(old), Action::Replace) => {
                    self.removals.push(Removal { entries: vec![old], makes_way_for: vec![at] })
                }
                (Some(old), Action::Skip(_)) if self.is_disproved(old) => {
                    is_disproved[old as usize] = true;
                    disproved.push(old);
                }
                _ => {}
            }
        }
        if disproved.is_empty() {
            return;
        }
        let tied =
            catalog.ties_in(&Context::for_moving(None)).spread(&mut is_disproved, Towards::Members);
        // The steps are in the order of installing, and an entry's ties must go before it.
        let entries = disproved.into_iter().chain(tied.into_iter().map(|it| it.1)).rev().collect();
        self.removals.push(Removal { entries, makes_way_for: Vec::new() });
    }

    /// Returns the entries that are gone.
    pub(super) fn make_way(&mut self) -> Vec<EntryIndex> {
        let (catalog, dry_run, mut gone) =
            (&self.destinations.catalog, self.install.dry_run, Vec::new());
        for Removal { entries, makes_way_for } in std::mem::take(&mut self.removals) {
            let checked =
                entries.iter().try_for_each(|&it| remove(catalog, it, Stage::Check, dry_run));
            let finish = |&entry: &EntryIndex| {
                if !dry_run {
                    remove(catalog, entry, Stage::Finish, false)?;
                }
                gone.push(entry);
                Ok(())
            };
            let Err(why) = checked.and_then(|()| entries.iter().try_for_each(finish)) else {
                continue;
            };
            if makes_way_for.is_empty() {
                self.shipped
                    .warnings
                    .push(format!("entries that the seal disproves are still there, since {why}"));
            }
            let refusal =
                Refusal::new(Skip::Blocked, format!("another build is in its way, and {why}"));
            makes_way_for.iter().for_each(|&at| self.steps[at].refuse(refusal.clone()));
        }
        let is_gone = HashSet::from_iter(gone.iter().copied());
        for step in self
            .steps
            .iter_mut()
            .filter(|step| step.namesake.is_some_and(|it| is_gone.contains(&it)))
        {
            match step.reason() {
                Some(Skip::AlreadyThere) => {
                    step.refuse(Refusal::new(Skip::Tied, "it needs an entry that was removed"))
                }
                None if !step.writes() => step.action = Action::Removed,
                _ => {}
            }
        }
        self.shipped.removed += gone.len() as u64;
        self.spread_refusals();
        gone
    }

    /// Removes the entries that now have a copy in another directory, and returns them.
    pub(super) fn remove_originals(&mut self) -> Vec<EntryIndex> {
        let has_moved = |step: &Step| {
            step.origin.is_some() && (step.is_copied() || step.reason() == Some(Skip::AlreadyThere))
        };
        if !self.steps.iter().any(has_moved) {
            return Vec::new();
        }
        // The old directory may still be in use, so an entry stays there if one that stays needs it.
        let mut stays: Vec<_> = self.steps.iter().map(|step| !has_moved(step)).collect();
        self.ties().spread(&mut stays, Towards::Dependents);
        let (catalog, mut gone) = (&self.destinations.catalog, Vec::new());
        for entry in self
            .steps
            .iter()
            .zip(stays)
            .rev()
            .filter_map(|(step, stays)| step.origin.filter(|_| !stays))
        {
            match remove(catalog, entry, Stage::Finish, false) {
                Ok(()) => gone.push(entry),
                Err(why) => self.shipped.warnings.push(format!("an entry has moved, but {why}")),
            }
            // This fails, as it should, until the directory is empty.
            let _ = std::fs::remove_dir(catalog.shelf_at(entry).path());
        }
        gone
    }
}

fn remove(catalog: &Catalog, entry: EntryIndex, stage: Stage, dry_run: bool) -> Result<(), String> {
    let (stop, warnings) = (&AtomicBool::new(false), &Mutex::default());
    let options = RemovalOptions { dry_run, stage, stop, warnings, installers: None };
    let why = match &catalog.shelf_at(entry).remove(&[catalog.locate(entry).1], &options)[0].status
    {
        RemovalStatus::Removed | RemovalStatus::Vanished => return Ok(()),
        RemovalStatus::Foreign | RemovalStatus::Unproven => {
            "nothing proves that its producer wrote it".into()
        }
        RemovalStatus::Locked => "its producer holds its lock".into(),
        RemovalStatus::Changed | RemovalStatus::Stopped => "it is in use".into(),
        RemovalStatus::Failed(error) => error.cause().to_owned(),
    };
    Err(format!("{} cannot be removed: {why}", catalog.path_at(entry)))
}
