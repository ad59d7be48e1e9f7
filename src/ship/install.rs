//! Takes entries from their staging directories to the point where they can be published.
//!
//! `unpack` and `relocate` both make an [`Installation`], with a [`Task`] for each entry. Each step
//! may refuse some, and a refusal spreads to the entries that are tied to that one.

use std::collections::BTreeMap;

use super::destination::Destination;
use super::report::{bytes_of, entry_of};
use super::task::{State, Task};
use super::{Install, Shipped, Skipped};
use crate::entry::{Entry, Status};
use crate::error::Result;
use crate::format::Context;
use crate::format::shipping::{Arrival, Refusal, Target, build_here};
use crate::format::ties::{Group, Ties, Towards};
use crate::fs::Rights;
use crate::manifest::{Manifest, ManifestEntry};

pub struct Installation<'a> {
    pub install: &'a Install,
    /// Its entries have gone into the tasks.
    pub manifest: Manifest,
    pub target: Target,
    pub context: Context,
    pub destinations: Vec<Destination>,
    /// In an order in which they are safe to publish.
    pub tasks: Vec<Task>,
    pub shipped: Shipped,
}

impl<'a> Installation<'a> {
    pub fn new(install: &'a Install, manifest: Manifest, target: Target) -> Self {
        let (destinations, tasks, shipped) = Default::default();
        Self { install, manifest, target, context: install.context(), destinations, tasks, shipped }
    }

    pub fn arrival<'t>(&'t self, entry: &'t ManifestEntry, is_there: bool) -> Arrival<'t> {
        Arrival {
            entry,
            manifest: &self.manifest,
            target: &self.target,
            context: &self.context,
            is_there,
        }
    }

    pub fn rights_of(&self, task: &Task) -> Rights {
        let rights = self.destinations[task.destination].rights;
        if task.producer.shipping.rules().is_private { rights.private() } else { rights }
    }

    /// Has the entry's format check it against this machine, and choose its directory.
    pub fn placed(&self, mut task: Task, is_there: bool) -> Task {
        let (record, here) = (&task.record, &build_here().arch);
        let placed = match self.manifest.build_of(record) {
            _ if !task.is_pending() || record.is_housekeeping => Ok(()),
            Some(build) if build.arch != *here => {
                Err(format!("it was built on {}, and this machine is {here}", build.arch).into())
            }
            _ => match &record.doubt {
                Some(doubt) => Err(format!("when it was sealed, {doubt}").into()),
                None => task
                    .producer
                    .shipping
                    .place(&self.arrival(record, is_there), &mut task.placement),
            },
        };
        placed.unwrap_or_else(|refusal: Refusal| task.refuse(refusal));
        task
    }

    /// Gives each pending entry its staging directory.
    pub fn stage_all(&mut self) -> Result<()> {
        let mut bytes = vec![0u64; self.destinations.len()];
        for task in self.tasks.iter_mut().filter(|task| task.is_pending()) {
            task.staged = Some(self.destinations[task.destination].stage(&task.placement.dir)?);
            if !task.is_in_place() {
                bytes[task.destination] =
                    bytes[task.destination].saturating_add(bytes_of(&task.record));
            }
        }
        self.destinations
            .iter()
            .zip(bytes)
            .try_for_each(|(destination, bytes)| destination.check_space(bytes))
    }

    pub fn check_and_publish(&mut self) -> Result<()> {
        self.compare_with_files_in_the_way();
        self.refuse_conflicts();
        self.spread_refusals();
        if self.install.dry_run {
            self.tasks
                .iter_mut()
                .filter(|it| it.is_pending())
                .for_each(|it| it.state = State::Published);
            return Ok(());
        }
        self.publish()
    }

    /// The ties among the tasks, by position.
    pub fn ties(&self) -> Ties<u32> {
        let mut groups = BTreeMap::<u32, Group<u32>>::new();
        for (at, task) in (0..).zip(&self.tasks) {
            task.record
                .dependent_in
                .iter()
                .for_each(|&tie| groups.entry(tie).or_default().dependents.push(at));
            task.record
                .member_in
                .iter()
                .for_each(|&tie| groups.entry(tie).or_default().members.push(at));
        }
        Ties { groups: groups.into_values().collect(), ranks: Vec::new() }
    }

    pub fn spread_refusals(&mut self) {
        let is_missing =
            |task: &Task| matches!(&task.state, State::Refused(it) if !it.lacks_source);
        let mut is_left_out: Vec<_> = self.tasks.iter().map(is_missing).collect();
        for (from, to) in self.ties().spread(&mut is_left_out, Towards::Members) {
            if self.tasks[to as usize].is_pending() {
                let name = &self.tasks[from as usize].record.name;
                let why = super::tied_to_one_left_out(name);
                self.tasks[to as usize].refuse(why);
            }
        }
    }

    pub fn report(self) -> Shipped {
        let Self { mut shipped, tasks, install, .. } = self;
        for Task { producer, record, placement, state, entry, origin, .. } in
            tasks.into_iter().filter(|it| !it.record.is_housekeeping)
        {
            let describe = |examined: Option<Box<Entry>>, status| {
                let listed = entry_of(producer.name(), &record, &placement.cache());
                match examined {
                    Some(examined) if origin.is_some() && status != Status::Ok => *examined,
                    Some(examined) => {
                        Entry { attrs: examined.attrs, cost: examined.cost, status, ..listed }
                    }
                    None => Entry { status, ..listed },
                }
            };
            match state {
                State::Published => {
                    shipped.count(producer.name(), &record);
                    shipped
                        .entries
                        .extend(install.lists_entries.then(|| describe(entry, Status::Ok)));
                }
                State::Refused(refusal) => {
                    shipped.skip(describe(entry, Status::Unchecked), refusal.why)
                }
                State::AlreadyThere => {
                    let (entry, why) = (describe(entry, Status::Ok), "it is there already".into());
                    shipped.skipped.push(Skipped { entry, why, is_there: true });
                }
                State::Unchanged | State::Pending => shipped.unchanged += 1,
            }
        }
        shipped.sorted()
    }
}
