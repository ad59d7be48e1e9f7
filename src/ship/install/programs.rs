//! Installs a program whole, in place of all that the cache has of it, or not at all.
//!
//! Which of the cache's entries are of the program is asked of their format, which is shown the staged
//! entries as if they were in place.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use petgraph::unionfind::UnionFind;
use rayon::prelude::*;

use super::plan::{Plan, Verdict};
use super::removal::Removal;
use super::step::{Action, Step};
use crate::catalog::{Catalog, EntryIndex};
use crate::entry::Skip;
use crate::format::shipping::Refusal;
use crate::format::ties::{EntryAt, Ties};
use crate::format::{Kind, Listing};
use crate::fs::ListedDir;
use crate::manifest::Digest;
use crate::ship::Producer;

#[derive(Default)]
struct Program {
    /// The positions of its steps.
    steps: Vec<usize>,
    /// Its entries in the caches, in the order of removal.
    old: Vec<EntryIndex>,
    /// One of its entries that is in none of the destinations.
    outside: Option<String>,
}

impl Plan<'_> {
    pub(super) fn settle_programs(&mut self) {
        let is_at_stake =
            |step: &&Step| step.writes() || step.namesake.is_some_and(|it| self.is_disproved(it));
        let producers =
            self.steps.iter().filter(is_at_stake).map(|step| (step.producer.name(), step.producer));
        for producer in BTreeMap::from_iter(producers).into_values() {
            if producer.rules().programs.is_some() {
                self.programs_of(producer).into_iter().for_each(|program| self.settle(program));
            }
        }
    }

    fn settle(&mut self, Program { steps, mut old, outside }: Program) {
        let written = Vec::from_iter(steps.iter().copied().filter(|&at| self.steps[at].writes()));
        let is_disproved = old.iter().any(|&it| self.is_disproved(it));
        if !is_disproved && written.par_iter().all(|&at| self.is_there(&self.steps[at])) {
            return written.iter().for_each(|&at| self.steps[at].find_already_there());
        }
        let user = |&at: &usize| {
            let step = &self.steps[at];
            (step.producer.rules().programs?.user)(&step.placement, &self.context)
        };
        let obstacle = match (&outside, written.iter().find_map(user)) {
            (Some(what), _) => Some(format!(
                "its program has entries of another build outside this directory, such as {what}; clear those first"
            )),
            (_, Some(id)) => {
                Some(format!("the running process {id} may be compiling for the same program"))
            }
            _ => None,
        };
        if written.is_empty() || obstacle.is_some() {
            let refusal = Refusal::new(Skip::Blocked, obstacle.unwrap_or_default());
            written.iter().for_each(|&at| self.steps[at].refuse(refusal.clone()));
            // A part of a program is worse than none, and so is what is left without the outside.
            if is_disproved && outside.is_none() {
                self.removals.push(Removal { entries: old, makes_way_for: Vec::new() });
            }
            return;
        }
        // Where the cache is the source, the entries that were sealed with these are the program itself.
        let ties: HashSet<_> =
            written.iter().flat_map(|&at| &self.steps[at].record.member_in).collect();
        let is_of_build = |step: &&Step| {
            let record = &step.record;
            // A seal without programs has ties among only some of their entries.
            let may_be_untied = record.origin.sources.is_some() && record.program.is_none();
            step.writes() || may_be_untied || record.member_in.iter().any(|tie| ties.contains(tie))
        };
        let of_build = steps.iter().map(|&at| &self.steps[at]).filter(is_of_build);
        let mut of_build: HashSet<_> = of_build.filter_map(|step| step.origin).collect();
        let copied = written.iter().map(|&at| &self.steps[at]).filter(|step| step.is_copied());
        copied.filter_map(|step| step.namesake).for_each(|it| _ = of_build.remove(&it));
        old.retain(|entry| !of_build.contains(entry));
        for &at in &written {
            if self.steps[at].is_copied() && self.steps[at].namesake.is_some() {
                self.steps[at].action = Action::Replace;
            }
        }
        self.removals.push(Removal { entries: old, makes_way_for: written });
    }

    /// Whether the cache has all its code already. What was compiled beside that since is what a second
    /// start on the build machine would have added.
    fn is_there(&self, step: &Step) -> bool {
        let is_sound = |it: &EntryIndex| matches!(self.verdicts.get(it), Some(Verdict::Sound));
        let Some(there) = step.namesake.filter(|it| step.is_copied() && is_sound(it)) else {
            return false;
        };
        let digests = payloads_of(&self.destinations.catalog, there).unwrap_or_default();
        let listed = self.destinations.catalog.item_at(there).files;
        step.record.files.iter().all(|file| match step.producer.claim(&file.name) {
            Some(claim) if claim.role.kind == Kind::Payload => digests.contains(&file.sha256),
            _ => listed.iter().any(|it| *it.name == *file.name),
        })
    }

    fn programs_of(&self, producer: Producer) -> Vec<Program> {
        let catalog = &self.destinations.catalog;
        let first_step = catalog.listed_entries();
        let is_its = |step: &Step| step.producer.name() == producer.name();
        let steps = || self.steps.iter().enumerate().filter(|it| is_its(it.1));
        let ties = self.ties_once_installed(producer);

        let mut sets = UnionFind::new(first_step + self.steps.len());
        let mut join = |all: &mut dyn Iterator<Item = usize>| {
            let first = all.next().unwrap_or_default();
            all.for_each(|other| _ = sets.union(first, other));
        };
        ties.groups.iter().for_each(|group| join(&mut group.members.iter().copied()));
        for group in self.ties().groups {
            join(
                &mut group
                    .dependents
                    .iter()
                    .chain(&group.members)
                    .map(|&at| first_step + at as usize),
            );
        }
        for (at, step) in steps() {
            join(&mut step.namesake.map(|it| it as usize).into_iter().chain([first_step + at]));
        }

        let mut programs = BTreeMap::<_, Program>::new();
        steps().for_each(|(at, _)| {
            programs.entry(sets.find(first_step + at)).or_default().steps.push(at)
        });
        for group in ties.groups {
            if let Some((program, outside)) =
                programs.get_mut(&sets.find(group.members[0])).zip(group.outside)
            {
                program.outside = Some(outside.what);
            }
        }
        let ranks: HashMap<_, _> = ties.ranks.into_iter().collect();
        let mut old = Vec::from_iter(0..first_step);
        old.sort_by_key(|entry| ranks.get(entry));
        for entry in old {
            programs.entry(sets.find(entry)).and_modify(|it| it.old.push(entry as EntryIndex));
        }
        programs.into_values().collect()
    }

    /// An entry of the caches has its number in the catalog, and the steps are numbered after those.
    fn ties_once_installed(&self, producer: Producer) -> Ties<usize> {
        let catalog = &self.destinations.catalog;
        let mut by_cache = BTreeMap::<_, Vec<_>>::new();
        for (at, step) in self.steps.iter().enumerate() {
            if step.is_copied() && step.producer.name() == producer.name() {
                by_cache.entry(step.staged.as_ref().map(Arc::as_ptr)).or_default().push(at);
            }
        }
        let listing_of = |positions: Vec<usize>| {
            let first = &self.steps[positions[0]];
            let place = first.staged.as_ref()?.place.clone();
            let files = positions
                .iter()
                .flat_map(|&at| producer.files_of(&self.steps[at].record, &place.meta));
            let files = files.collect();
            let mut listing = Listing::new(producer.format, place, files);
            listing.destination =
                Some(ListedDir::planned(&first.placement.root, first.placement.cache()));
            Some((listing, positions))
        };
        let new = Vec::from_iter(by_cache.into_values().filter_map(listing_of));
        let old = Vec::from_iter(
            catalog.directories().filter(|it| it.1.format.about().name == producer.name()),
        );
        let listings =
            Vec::from_iter(old.iter().map(|it| &it.1.listing).chain(new.iter().map(|it| &it.0)));
        let number = |EntryAt { shelf, position }| match old.get(shelf as usize) {
            Some((at, _)) => catalog.index_at(*at, position) as usize,
            None => catalog.listed_entries() + new[shelf as usize - old.len()].1[position as usize],
        };
        let mut ties = Ties::default();
        if let Some(relations) = producer.format.relations() {
            ties.extend(relations.ties(&listings, &self.context), number);
        }
        ties
    }
}

fn payloads_of(catalog: &Catalog, entry: EntryIndex) -> Option<HashSet<Digest>> {
    let dir = catalog.shelf_at(entry).listing()?.place.open().ok()?;
    let files =
        catalog.item_at(entry).files.iter().filter(|file| file.role().kind == Kind::Payload);
    files.map(|file| Digest::of(dir.open(&file.name).ok()?.0).ok()).collect()
}
