//! One run over a catalog: has the chosen entries removed, and keeps the record.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::Ordering;

use foldhash::HashMap;
use rayon::prelude::*;

use super::ledger::Ledger;
use super::space::Space;
use super::ties::{Graph, Node};
use super::trimmed::Gone;
use super::{Gc, Hold, Kept, Outcome, Reason, Unmet, warnings};
use crate::catalog::{Catalog, Slot};
use crate::entry::{Entry, Status};
use crate::format::shelf::{Removal, RemovalOptions, RemovalStatus, Shelf};
use crate::format::{Depth, Shape};
use crate::units::Nanos;
use crate::{Error, ErrorKind, Result, text};

/// Fewer entries are not worth sharing out among threads.
const SMALLEST_BATCH: usize = 256;

/// Victims are carried out this many at a time, which bounds the memory for their removals.
const LARGEST_STEP: usize = 1 << 16;

/// An entry that is to go, and why.
#[derive(Clone, Copy)]
pub(super) struct Victim {
    pub node: Node,
    pub reason: Reason,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Open,
    /// It is to go, if its ties allow.
    Nominated(Reason),
    Chosen,
    Gone,
    Held,
}

pub(super) struct Sweep<'a> {
    pub gc: &'a Gc,
    pub catalog: &'a Catalog,
    pub now: Nanos,
    pub ledger: Ledger,
    pub graph: Graph<'a>,
    /// By node.
    pub states: Vec<State>,
    /// By the entry that keeps them, the nominees that are tied to it.
    pub waiting: HashMap<Node, Vec<Node>>,
    pub outcome: Outcome,
    gone: Vec<Gone>,
    space: Space<'a>,
    /// What formats have to say while they remove.
    warnings: Mutex<Vec<String>>,
    kept: BTreeMap<Hold, Kept>,
    /// Entries that had to go for their age or to be cleared, and stayed.
    overdue: BTreeMap<Reason, u64>,
}

impl<'a> Sweep<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Result<Self> {
        let (mut ledger, mut errors) = (Ledger::new(catalog), catalog.errors().to_vec());
        let space = Space::new(gc, catalog, &mut ledger, &mut errors)?;
        let warnings = warnings::atime_warnings(gc, catalog);
        let mut sweep = Self {
            gc,
            catalog,
            now: Nanos::now(),
            ledger,
            graph: Graph::new(catalog),
            states: vec![State::Open; catalog.slots.len()],
            waiting: HashMap::default(),
            outcome: Outcome { errors, warnings, dry_run: gc.dry_run, ..Outcome::default() },
            gone: Vec::new(),
            space,
            warnings: Mutex::default(),
            kept: BTreeMap::new(),
            overdue: BTreeMap::new(),
        };
        sweep.report_unreadable();
        Ok(sweep)
    }

    /// Measures the free space again. Returns whether the run may go on.
    pub fn plan_step(&mut self) -> bool {
        let planned = self.space.plan_step(&mut self.ledger).map_err(|error| self.report(error));
        planned.is_ok() && !self.outcome.interrupted
    }

    pub fn keep(&mut self, node: Node, reason: Reason, why: Hold) {
        self.states[node] = State::Held;
        let kept = self.kept.entry(why).or_insert(Kept { why, entries: 0, disk_bytes: 0 });
        kept.entries += 1;
        kept.disk_bytes += self.graph.item(node).disk_bytes;
        // An entry that was just used, or is tied to one that was, is not too old.
        let is_too_old = reason == Reason::MaxAge && !matches!(why, Hold::InUse | Hold::Tied);
        if is_too_old || reason == Reason::Clear {
            *self.overdue.entry(reason).or_default() += 1;
        }
    }

    /// Removes in rounds, so that what must go first is gone before the next entry is touched.
    pub fn remove(&mut self, victims: Vec<Victim>) {
        let after_ties = self.graph.rounds(victims.iter().map(|victim| victim.node));
        let round_of = |victim: &Victim| match victim.reason {
            // A temporary file may lie in the directory of an entry that goes too.
            Reason::Debris | Reason::Clear
                if self.graph.item(victim.node).shape == Shape::Temporary =>
            {
                0
            }
            _ => after_ties.get(&victim.node).unwrap_or(&0) + 1,
        };
        let rounds: Vec<_> = victims.par_iter().map(round_of).collect();
        let slot = |victim: &Victim| self.graph.slot(victim.node);
        let to_go = |it: &Victim| Gone {
            shelf: slot(it).shelf,
            position: slot(it).position,
            reason: it.reason,
            entry: None,
        };
        let mut gone: Vec<_> = victims.iter().map(to_go).collect();
        let mut went = vec![false; victims.len()];
        for round in 0..=rounds.iter().copied().max().unwrap_or(0) {
            let mut due = (0..victims.len()).filter(|&at| rounds[at] == round).peekable();
            while due.peek().is_some() {
                let mut step: Vec<_> = due.by_ref().take(LARGEST_STEP).collect();
                step.retain(|&at| !self.keep_for_its_ties(&victims[at]));
                let results =
                    self.carry_out(&step.iter().map(|&at| victims[at].node).collect::<Vec<_>>());
                for (at, (entry, removal)) in step.into_iter().zip(results) {
                    (went[at], gone[at].entry) = (self.record(&victims[at], removal), entry);
                }
            }
        }
        let mut went = went.into_iter();
        gone.retain(|_| went.next() == Some(true));
        if self.gone.is_empty() {
            self.gone = gone;
        } else {
            self.gone.append(&mut gone);
        }
    }

    fn keep_for_its_ties(&mut self, victim: &Victim) -> bool {
        let stays = self.graph.neighbours(victim.node).any(|node| self.states[node] == State::Held);
        if stays && !self.outcome.interrupted {
            self.keep(victim.node, victim.reason, Hold::Tied);
        }
        stays
    }

    /// Returns whether it was we who removed the entry.
    fn record(&mut self, &Victim { node, reason }: &Victim, removal: Removal) -> bool {
        let item = self.graph.item(node);
        self.states[node] = if removal.is_gone() { State::Gone } else { State::Held };
        if self.graph.is_selected(node) {
            self.ledger.record(&item, &removal);
        } else if removal.is_gone() {
            self.ledger.admit(&item);
            self.ledger.record(&item, &removal);
        }
        match removal.status {
            RemovalStatus::Removed => return true,
            RemovalStatus::Vanished => {}
            RemovalStatus::Foreign => {
                self.ledger.remove(&item);
            }
            RemovalStatus::Unproven => self.keep(node, Reason::Tied, Hold::Unproven),
            RemovalStatus::Locked => self.keep(node, reason, Hold::Locked),
            RemovalStatus::Changed => self.keep(node, reason, Hold::InUse),
            RemovalStatus::Stopped => self.outcome.interrupted = true,
            RemovalStatus::Failed(error) => {
                self.keep(node, reason, Hold::Failed);
                self.report(*error);
            }
        }
        false
    }

    /// One failure of a directory or a transaction is the removal of many entries in a row.
    fn report(&mut self, error: Error) {
        if self.outcome.errors.last() != Some(&error) {
            self.outcome.errors.push(error);
        }
    }

    fn commit(&mut self) {
        for (at, shelf) in (0..).zip(&self.catalog.shelves) {
            match shelf.commit(&mut self.outcome.warnings) {
                Ok(mut uris) => self.outcome.orphaned_uris.append(&mut uris),
                Err(error) => {
                    let undone = self.gone.extract_if(.., |gone| gone.shelf == at);
                    self.ledger.entries += undone.count() as u64;
                    self.report(error);
                }
            }
        }
    }

    /// Has each shelf remove its victims. Returns, in the same order, what was read of each and its removal.
    fn carry_out(&self, victims: &[Node]) -> Vec<(Option<Box<Entry>>, Removal)> {
        let mut results: Vec<_> =
            victims.iter().map(|_| (None, Removal::untouched(RemovalStatus::Stopped))).collect();
        let mut work: Vec<_> =
            victims.iter().map(|&node| self.graph.slot(node)).zip(&mut results).collect();
        work.par_sort_by_key(|(slot, _)| slot.shelf);
        work.par_chunk_by_mut(|a, b| a.0.shelf == b.0.shelf).for_each(|work| {
            let shelf = self.catalog.shelf(work[0].0);
            let fair_share = work.len().div_ceil(rayon::current_num_threads()).max(SMALLEST_BATCH);
            work.par_chunks_mut(fair_share.min(shelf.about().removal_batch)).for_each(|work| {
                if self.gc.stop.load(Ordering::Relaxed) {
                    return;
                }
                let positions: Vec<_> =
                    work.iter().map(|(slot, _)| slot.position as usize).collect();
                for ((slot, result), (entry, removal)) in
                    work.iter_mut().zip(self.remove_from(shelf, &positions))
                {
                    **result = (
                        slot.entry().filter(|_| slot.was_read()).cloned().or(entry).map(Box::new),
                        removal,
                    );
                }
            });
        });
        results
    }

    /// Reads entries as far as their format asks, and removes those that this bears out.
    fn remove_from(&self, shelf: &dyn Shelf, positions: &[usize]) -> Vec<(Option<Entry>, Removal)> {
        let (about, context) = (shelf.about(), &self.catalog.context);
        let options = RemovalOptions {
            dry_run: self.gc.dry_run,
            stop: &self.gc.stop,
            warnings: &self.warnings,
        };
        if about.named_at == Depth::Names {
            return shelf
                .remove(positions, &options)
                .into_iter()
                .map(|removal| (None, removal))
                .collect();
        }
        let entries = shelf.examine(positions, about.named_at, context);
        entries.into_iter().zip(shelf.remove(positions, &options)).collect()
    }

    /// `--broken` cannot vouch for an entry that it could not read, and must say so.
    fn report_unreadable(&mut self) {
        self.outcome
            .errors
            .extend(self.catalog.slots.iter().filter_map(Slot::entry).filter_map(unreadable));
    }

    pub fn finish(mut self) -> (Outcome, Vec<Gone>) {
        self.commit();
        for node in std::mem::take(&mut self.waiting).into_values().flatten() {
            if let State::Nominated(reason) = self.states[node] {
                self.keep(node, reason, Hold::Tied);
            }
        }
        for (node, slot) in self.catalog.slots.iter().enumerate().filter(|_| self.gc.stale) {
            let hold = slot.entry().and_then(Entry::stale_hold);
            if let Some(hold) = hold.filter(|_| self.states[node] == State::Open) {
                self.keep(node, Reason::Stale, hold);
            }
        }
        self.outcome.free_space = self.space.finish(&mut self.ledger);
        self.outcome.warnings.append(self.warnings.get_mut().unwrap());
        self.outcome.warnings.extend(warnings::own_read_warnings(self.gc, self.catalog));
        let mut said = foldhash::HashSet::default();
        self.outcome.warnings.retain(|warning| said.insert(warning.clone()));
        let overdue = self.overdue.into_iter().map(|(budget, excess)| Unmet { budget, excess });
        let outcome = Outcome {
            freed_bytes: self.ledger.freed_bytes,
            remaining_entries: self.ledger.entries,
            remaining_files: self.ledger.files,
            remaining_disk_bytes: self.ledger.disk_bytes,
            kept: self.kept.into_values().collect(),
            unmet: overdue.chain(self.ledger.unmet(self.gc)).collect(),
            ..self.outcome
        };
        (outcome, self.gone)
    }
}

fn unreadable(entry: &Entry) -> Option<Error> {
    let finding = entry.findings.iter().find(|finding| finding.status == Status::Unchecked)?;
    Some(Error::new(
        ErrorKind::Io,
        "judge",
        text::path(&entry.dir.join(&entry.name)),
        &finding.message,
    ))
}
