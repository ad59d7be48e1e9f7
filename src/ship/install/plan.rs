//! Gives each entry an action, by what its cache holds already.

use std::collections::BTreeMap;
use std::sync::Mutex;

use foldhash::{HashMap, HashSet};

use super::Install;
use super::destination::Destinations;
use super::removal::Removal;
use super::step::{Action, Step};
use crate::catalog::EntryIndex;
use crate::entry::{Code, Entry, Hold, Skip, Status};
use crate::error::Result;
use crate::format::shipping::{Refusal, Target};
use crate::format::ties::{Group, Ties, Towards};
use crate::format::{Context, Examined, Role, Shape, libraries};
use crate::manifest::{FileRecord, is_plain_path};
use crate::ship::report::entry_of;
use crate::ship::{Shipped, tied_to_one_left_out};
use crate::text;

pub struct Plan<'a> {
    pub install: &'a Install,
    pub target: Target,
    pub context: Context,
    pub destinations: Destinations,
    /// In an order in which they are safe to publish.
    pub steps: Vec<Step>,
    /// Of the entries that have the name of a step.
    pub verdicts: HashMap<EntryIndex, Verdict>,
    pub removals: Vec<Removal>,
    pub shipped: Shipped,
}

/// The state of an entry that is in a cache already.
pub enum Verdict {
    Sound,
    /// Sound too, but no seal knows where it came from.
    Unvouched,
    /// It works, but its index and its files have come apart.
    Incomplete,
    /// Broken, suspect or stale, so a sound one may take its place. Otherwise it stays, since a change
    /// under a seal may be meant.
    Faulty,
    /// Its seal shows that it would hit here, and do harm.
    Disproved,
    /// It is not understood, or not ours to remove.
    Untouchable(Refusal),
}

impl Verdict {
    pub fn of(entry: &Examined) -> Self {
        let record = entry.sealed.as_ref().and_then(|it| it.origin_record());
        let is_disproof = |code| match code {
            Code::CalleeChanged => {
                record.is_some_and(|it| it.origin.sources.is_some() && it.doubt.is_none())
            }
            Code::OtherCpu | Code::OtherLibrary | Code::OtherSetting => record.is_some(),
            _ => false,
        };
        let mut harms = entry
            .findings
            .iter()
            .filter(|it| matches!(it.status, Status::Broken | Status::Suspect));
        let is_held = entry.hold() == Some(Hold::Unproven)
            || entry.stale_hold().is_some_and(|it| it != Hold::StillRead);
        match entry.findings.iter().find(|it| it.casts_doubt()) {
            None if entry.has(Code::UnusedData) || entry.has(Code::MissingData) => Self::Incomplete,
            None if record.is_none() => Self::Unvouched,
            None => Self::Sound,
            Some(it) if is_held || matches!(it.status, Status::Ok | Status::Unchecked) => {
                let why = format!(
                    "an entry of that name is there and stays, but {}",
                    Refusal::from(it).why
                );
                Self::Untouchable(Refusal::new(Skip::Blocked, why))
            }
            Some(_) if harms.any(|it| is_disproof(it.code)) => Self::Disproved,
            Some(_) => Self::Faulty,
        }
    }
}

impl Plan<'_> {
    /// Decides all that can be decided before any file is read from the source.
    pub fn decide(&mut self) {
        self.find_places();
        self.examine_namesakes();
        let catalog = &self.destinations.catalog;
        for step in self.steps.iter_mut().filter(|step| step.is_copied()) {
            let Some((index, verdict)) =
                step.namesake.and_then(|it| self.verdicts.get_key_value(&it))
            else {
                continue;
            };
            let item = catalog.item_at(*index);
            let has = |file: &FileRecord| item.files.iter().any(|it| *it.name == *file.name);
            match verdict {
                _ if item.shape == Shape::Orphaned && step.is_directory() => {
                    if item.files.iter().any(|it| it.role() != Role::DIRECTORY) {
                        step.refuse(super::publish::parts_in_the_way());
                    }
                }
                _ if item.shape == Shape::Orphaned => {}
                Verdict::Untouchable(refusal) => step.refuse(refusal.clone()),
                // That is settled for each program as a whole, once its files are staged.
                _ if step.producer.rules().programs.is_some() => {}
                Verdict::Faulty | Verdict::Disproved => step.action = Action::Replace,
                Verdict::Incomplete if step.is_directory() => step.action = Action::Replace,
                // It may hold its present path.
                _ if step.is_directory() && self.target.is_for_later => {
                    step.action = Action::Replace
                }
                // What a killed run left of this very entry can be completed.
                _ if !step.is_directory() && !step.record.files.iter().all(has) => {}
                _ => step.find_already_there(),
            }
        }
        self.spread_refusals();
    }

    fn find_places(&mut self) {
        let mut taken = HashSet::default();
        for step in &mut self.steps {
            step.destination = self.destinations.position_of(&step.placement.root);
            let Some(at) = step.destination else { continue };
            step.namesake = self.destinations.namesake_of(step);
            let (placement, root) = (&step.placement, &self.destinations.all[at].root);
            let place = (at, placement.dir.clone(), step.producer.name(), step.record.key.clone());
            if !step.writes() {
                continue;
            } else if !placement.dir_name().is_empty() && !is_plain_path(placement.dir_name()) {
                step.refuse(format!(
                    "'{}' is no plain path inside the cache",
                    text::path(&placement.dir)
                ));
            } else if !taken.insert(place) {
                step.refuse(Refusal::new(Skip::Blocked, "another entry goes into the same place"));
            } else if self.destinations.all[at].is_noexec
                && !self.target.is_for_later
                && libraries::of(&step.record).next().is_some()
            {
                step.refuse(format!(
                    "{} is mounted noexec, so no library can be loaded from there, not even one that the \
                     program compiles. Mount it with exec",
                    text::path(root)
                ));
            }
        }
    }

    fn examine_namesakes(&mut self) {
        let matters = |step: &&Step| step.reason() != Some(Skip::NeedsAsIs);
        let namesakes = self.steps.iter().filter(matters).filter_map(|step| step.namesake);
        let mut unknown = Vec::from_iter(namesakes.filter(|it| !self.verdicts.contains_key(it)));
        unknown.sort_unstable();
        unknown.dedup();
        let verdicts = Mutex::new(&mut self.verdicts);
        self.destinations.catalog.examine_each(&unknown, |index, entry| {
            let verdict = Verdict::of(&entry);
            verdicts.lock().unwrap().insert(index, verdict);
        });
    }

    /// The ties among the steps, by position.
    pub fn ties(&self) -> Ties<u32> {
        let mut groups = BTreeMap::<u32, Group<u32>>::new();
        for (at, Step { record, .. }) in (0..).zip(&self.steps) {
            record
                .dependent_in
                .iter()
                .for_each(|&tie| groups.entry(tie).or_default().dependents.push(at));
            record
                .member_in
                .iter()
                .for_each(|&tie| groups.entry(tie).or_default().members.push(at));
        }
        Ties { groups: groups.into_values().collect(), ranks: Vec::new() }
    }

    pub fn spread_refusals(&mut self) {
        let mut is_missing: Vec<_> = self.steps.iter().map(Step::is_missing).collect();
        if !is_missing.contains(&true) {
            return;
        }
        for (from, to) in self.ties().spread(&mut is_missing, Towards::Members) {
            if self.steps[to as usize].writes() {
                let refusal = tied_to_one_left_out(&self.steps[from as usize].record.name);
                self.steps[to as usize].refuse(refusal);
            }
        }
    }

    /// Takes over once the source has filled the staging directories.
    pub fn finish(mut self) -> Result<Shipped> {
        self.check_staged()?;
        self.spread_refusals();
        self.settle_programs();
        self.plan_removals();
        self.publish()?;
        Ok(self.report())
    }

    fn report(self) -> Shipped {
        let Self { mut shipped, steps, install, .. } = self;
        for Step { producer, record, placement, action, entry, origin, .. } in steps {
            let describe = |status| {
                let listed = entry_of(producer.name(), &record, &placement.cache());
                match entry {
                    Some(examined) if origin.is_some() && status != Status::Ok => *examined,
                    Some(examined) => {
                        Entry { attrs: examined.attrs, cost: examined.cost, status, ..listed }
                    }
                    None => Entry { status, ..listed },
                }
            };
            match action {
                _ if record.is_housekeeping => {}
                Action::Removed => {}
                Action::Keep => shipped.unchanged += 1,
                Action::Skip(refusal) => {
                    let is_there = refusal.reason == Skip::AlreadyThere;
                    shipped.skip(
                        describe(if is_there { Status::Ok } else { Status::Unchecked }),
                        *refusal,
                    );
                }
                Action::Add | Action::Replace | Action::Rewrite(_) => {
                    shipped.count(producer.name(), &record);
                    shipped.entries.extend(install.lists_entries.then(|| describe(Status::Ok)));
                }
            }
        }
        shipped.sorted()
    }
}
