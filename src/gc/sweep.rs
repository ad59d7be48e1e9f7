//! One run over a catalog.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use rayon::prelude::*;

use super::ledger::Ledger;
use super::{Clock, Gc, Hold, Kept, Outcome, Reason, Removed, Unmet};
use crate::catalog::{Catalog, Slot};
use crate::entry::{Entry, Status, UNKNOWN_VERSION};
use crate::format::shelf::{End, Fate, Item, Removal};
use crate::format::{Depth, Shape};
use crate::units::Nanos;
use crate::{Error, ErrorKind, Policy, Result, Usage, text};

/// Entries in the policy's order lie all over memory, so all cores fetch this many ahead.
const FETCH_AHEAD: usize = 4096;

/// An entry that is to go, and why.
#[derive(Clone, Copy)]
struct Victim<'a> {
    /// Its position in the catalog's slots.
    slot: usize,
    item: Item<'a>,
    reason: Reason,
}

pub(super) struct Sweep<'a> {
    gc: &'a Gc,
    catalog: &'a Catalog,
    now: Nanos,
    ledger: Ledger,
    /// By slot: it went, or something holds it, so it is no candidate for eviction.
    settled: Vec<bool>,
    kept: BTreeMap<Hold, Kept>,
    /// Entries that had to go for their age or to be cleared, and stayed.
    overdue: BTreeMap<Reason, u64>,
    outcome: Outcome,
}

impl<'a> Sweep<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Result<Self> {
        let mut sweep = Self {
            gc,
            catalog,
            now: Nanos::now(),
            ledger: Ledger::new(catalog, gc.min_free)?,
            settled: vec![false; catalog.slots.len()],
            kept: BTreeMap::new(),
            overdue: BTreeMap::new(),
            outcome: Outcome {
                errors: catalog.errors().to_vec(),
                dry_run: gc.dry_run,
                ..Outcome::default()
            },
        };
        sweep.warn_of_blind_mounts();
        sweep.report_unreadable();
        Ok(sweep)
    }

    fn item(&self, slot: usize) -> Item<'a> {
        self.catalog.item(&self.catalog.slots[slot])
    }

    fn last_used(&self, item: &Item) -> Nanos {
        match self.gc.clock {
            Clock::Auto => item.last_used,
            Clock::Atime => item.last_read,
            Clock::Mtime => item.last_written,
        }
    }

    pub fn remove_all(&mut self) {
        self.remove_where(|_, _| Some(Reason::Clear));
    }

    pub fn remove_condemned(&mut self) {
        self.remove_where(|sweep, slot| {
            let (gc, item) = (sweep.gc, sweep.catalog.item(slot));
            let status = slot.entry().map(|entry| entry.status);
            let too_old =
                gc.max_age.is_some_and(|age| sweep.now.since(sweep.last_used(&item)) > age);
            match item.shape {
                Shape::Hazard(code) => Some(Reason::Hazard(code)),
                Shape::Temporary | Shape::Orphaned => Some(Reason::Debris),
                _ if gc.broken && status == Some(Status::Broken) => Some(Reason::Broken),
                _ if gc.stale && status == Some(Status::Stale) && !is_newer(slot) => {
                    Some(Reason::Stale)
                }
                _ => too_old.then_some(Reason::MaxAge),
            }
        });
    }

    fn remove_where(&mut self, condemn: impl Fn(&Self, &Slot) -> Option<Reason> + Sync) {
        let slots = self.catalog.slots.par_iter().enumerate();
        let mut victims: Vec<_> = slots
            .filter_map(|(slot, held)| {
                condemn(self, held).map(|reason| Victim { slot, item: self.item(slot), reason })
            })
            .collect();
        victims.par_sort_unstable_by_key(|victim| (victim.reason, victim.item.name, victim.slot));
        victims.retain(|victim| !self.spare_if_young(victim));
        self.remove(&victims);
    }

    pub fn evict(&mut self) {
        if self.ledger.unmet(self.gc).next().is_none() {
            return;
        }
        let (catalog, order) = (self.catalog, self.in_policy_order());
        let fetch = |slots: &[usize]| -> Vec<_> {
            slots
                .par_iter()
                .with_min_len(256)
                .map(|&slot| (slot, catalog.item(&catalog.slots[slot])))
                .collect()
        };
        let mut queue = order.chunks(FETCH_AHEAD).flat_map(fetch);
        loop {
            let mut foreseen = self.ledger.clone();
            let mut victims = Vec::new();
            while let Some(Unmet { budget, .. }) = foreseen.unmet(self.gc).next()
                && let Some((slot, item)) = queue.next()
            {
                let victim = Victim { slot, item, reason: budget };
                if budget == Reason::MinFree && !foreseen.is_on_full_disk(&item) {
                    continue;
                }
                if budget == Reason::MinFree && !foreseen.can_free_space(&item) {
                    if item.has_links {
                        self.keep(&victim, Hold::HardLinked);
                    }
                } else if !self.spare_if_young(&victim) {
                    foreseen.remove(&item);
                    victims.push(victim);
                }
            }
            self.remove(&victims);
            if victims.is_empty() || self.outcome.interrupted {
                return;
            }
        }
    }

    fn in_policy_order(&self) -> Vec<usize> {
        let candidates =
            (0..self.settled.len()).into_par_iter().filter(|&slot| !self.settled[slot]);
        let latest_use = match self.gc.policy {
            Policy::Cost => candidates.clone().map(|slot| self.last_used(&self.item(slot))).max(),
            _ => None,
        };
        let rank = |slot: usize| {
            let (item, entry) = (self.item(slot), self.catalog.slots[slot].entry());
            let usage = Usage {
                written: entry.map_or(item.first_written, |entry| entry.created.into()),
                last_used: self.last_used(&item),
                bytes: item.bytes,
                cost: entry.and_then(|entry| entry.cost),
            };
            // Slots are in the order of their directories, which breaks the last ties.
            (self.gc.policy.rank(&usage, latest_use.unwrap_or_default()), item.name, slot)
        };
        let mut ranked: Vec<_> = candidates.map(rank).collect();
        ranked.par_sort_unstable();
        ranked.into_iter().map(|(_, _, slot)| slot).collect()
    }

    fn spare_if_young(&mut self, victim: &Victim) -> bool {
        let item = &victim.item;
        let age = self.now.since(item.last_written);
        let hold = match item.shape {
            // No writer passes through this state, and each start of the program is a risk.
            Shape::Hazard(_) => None,
            Shape::Temporary | Shape::Orphaned if age < self.gc.grace => Some(Hold::Grace),
            _ => (age < self.gc.keep_recent).then_some(Hold::Recent),
        };
        hold.inspect(|&hold| self.keep(victim, hold)).is_some()
    }

    fn keep(&mut self, &Victim { slot, item, reason }: &Victim, why: Hold) {
        self.settled[slot] = true;

        let kept = self.kept.entry(why).or_insert(Kept { why, entries: 0, disk_bytes: 0 });
        kept.entries += 1;
        kept.disk_bytes += item.disk_bytes;
        // An entry that was just used is no longer too old.
        if reason == Reason::Clear || (reason == Reason::MaxAge && why != Hold::InUse) {
            *self.overdue.entry(reason).or_default() += 1;
        }
    }

    fn remove(&mut self, victims: &[Victim]) {
        let fates = self.carry_out(victims).into_iter().zip(victims);
        // Collecting in place saves a second copy of what may be a million entries.
        let mut removed: Vec<_> = fates
            .filter_map(|((entry, fate), victim)| {
                let went = self.record(victim, fate);
                entry.filter(|_| went).map(|entry| Removed { entry, reason: victim.reason })
            })
            .collect();
        if self.outcome.removed.is_empty() {
            self.outcome.removed = removed;
        } else {
            self.outcome.removed.append(&mut removed);
        }
    }

    /// Returns whether it was we who removed the entry.
    fn record(&mut self, victim: &Victim, fate: Fate) -> bool {
        self.settled[victim.slot] = true;
        self.ledger.record(&victim.item, &fate);
        match fate.end {
            End::Removed => return true,
            End::Vanished => {}
            End::Locked => self.keep(victim, Hold::Locked),
            End::Changed => self.keep(victim, Hold::InUse),
            End::Stopped => self.outcome.interrupted = true,
            End::Failed(error) => {
                self.keep(victim, Hold::Failed);
                self.report(*error);
            }
        }
        false
    }

    /// One failure of a directory or a transaction is the fate of many entries in a row.
    fn report(&mut self, error: Error) {
        if self.outcome.errors.last() != Some(&error) {
            self.outcome.errors.push(error);
        }
    }

    fn commit(&mut self) {
        for shelf in &self.catalog.shelves {
            match shelf.commit() {
                Ok(mut uris) => self.outcome.orphaned_uris.append(&mut uris),
                Err(error) => {
                    let undone = self
                        .outcome
                        .removed
                        .extract_if(.., |removed| removed.entry.dir == shelf.path());
                    self.ledger.entries += undone.count() as u64;
                    self.report(error);
                }
            }
        }
    }

    /// Has each shelf remove its victims, and returns the results in the victims' order.
    fn carry_out(&self, victims: &[Victim]) -> Vec<(Option<Entry>, Fate)> {
        let slots = &self.catalog.slots;
        let mut results: Vec<_> =
            victims.par_iter().map(|_| (None, Fate::untouched(End::Stopped))).collect();
        let mut work: Vec<_> =
            victims.iter().map(|victim| &slots[victim.slot]).zip(&mut results).collect();
        work.par_sort_by_key(|(slot, _)| slot.shelf);
        work.par_chunk_by_mut(|a, b| a.0.shelf == b.0.shelf).for_each(|work| {
            let shelf = self.catalog.shelf(work[0].0);
            work.par_chunks_mut(shelf.removal_batch()).for_each(|work| {
                if self.gc.stop.load(Ordering::Relaxed) {
                    return;
                }
                let positions: Vec<_> =
                    work.iter().map(|(slot, _)| slot.position as usize).collect();
                let depth = shelf.about().before_removal;
                let entries = shelf.examine(&positions, depth, &self.catalog.context);
                let after_reading =
                    depth > Depth::Names || work.iter().any(|(slot, _)| slot.was_read());
                let removal =
                    Removal { dry_run: self.gc.dry_run, after_reading, stop: &self.gc.stop };
                let fates = shelf.remove(&positions, &removal);
                for (((slot, result), entry), fate) in work.iter_mut().zip(entries).zip(fates) {
                    **result = (slot.entry().filter(|_| slot.was_read()).cloned().or(entry), fate);
                }
            });
        });
        results
    }

    /// `--broken` cannot vouch for an entry that it could not read, and must say so.
    fn report_unreadable(&mut self) {
        for entry in self.catalog.slots.iter().filter_map(Slot::entry) {
            if let Some(finding) =
                entry.findings.iter().find(|finding| finding.status == Status::Unchecked)
            {
                let path = entry.dir.join(&entry.name);
                self.outcome.errors.push(Error::new(
                    ErrorKind::Io,
                    "judge",
                    text::path(&path),
                    &finding.message,
                ));
            }
        }
    }

    fn warn_of_blind_mounts(&mut self) {
        let Self { gc, catalog, .. } = *self;
        let needs_last_use = gc.max_age.is_some() || (gc.has_budget() && gc.policy != Policy::Fifo);
        if !needs_last_use || gc.clock == Clock::Mtime {
            return;
        }
        for root in
            catalog.roots.iter().filter(|root| root.mount().is_ok_and(|mount| mount.ignores_reads))
        {
            let mut shelves = catalog
                .shelves
                .iter()
                .filter(|shelf| shelf.len() > 0 && shelf.path().starts_with(&root.path));
            if shelves.any(|shelf| gc.clock == Clock::Atime || !shelf.about().hits_write) {
                self.outcome.warnings.push(format!(
                    "{} is mounted noatime, so reads leave no trace and busy entries look as old \
                     as their last write; mount it relatime, or accept that with --clock mtime",
                    text::path(&root.path)
                ));
            }
        }
    }

    pub fn finish(mut self) -> Outcome {
        self.commit();
        for (at, slot) in self.catalog.slots.iter().enumerate().filter(|_| self.gc.stale) {
            if !self.settled[at] && is_newer(slot) {
                self.keep(
                    &Victim { slot: at, item: self.item(at), reason: Reason::Stale },
                    Hold::UnknownVersion,
                );
            }
        }
        let overdue = self.overdue.into_iter().map(|(budget, excess)| Unmet { budget, excess });
        Outcome {
            freed_bytes: self.ledger.freed_bytes,
            remaining_entries: self.ledger.entries,
            remaining_files: self.ledger.files,
            remaining_disk_bytes: self.ledger.disk_bytes,
            kept: self.kept.into_values().collect(),
            unmet: overdue.chain(self.ledger.unmet(self.gc)).collect(),
            ..self.outcome
        }
    }
}

/// A newer producer may well be using such an entry.
fn is_newer(slot: &Slot) -> bool {
    slot.entry().is_some_and(|entry| {
        entry.status == Status::Stale
            && entry
                .findings
                .iter()
                .all(|finding| finding.status == Status::Ok || finding.code == UNKNOWN_VERSION)
    })
}
