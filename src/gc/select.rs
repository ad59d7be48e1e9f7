//! Chooses the entries that should go, and has the planner turn them into plans.
//!
//! The first plan holds the entries that are condemned whatever the budgets say. Each later plan
//! holds the next entries in the policy's order, as many as should meet the budgets.

use std::collections::{BTreeMap, VecDeque};

use foldhash::HashSet;
use rayon::prelude::*;

use super::evidence::Evidence;
use super::kept::KeptEntries;
use super::ledger::{Forecast, Ledger};
use super::plan::Plan;
use super::planner::Planner;
use super::{Clock, Gc, Reason};
use crate::catalog::{Catalog, EntryIndex, Slot};
use crate::entry::{Entry, Hold, Status};
use crate::format::Shape;
use crate::format::shelf::Item;
use crate::policy::{Policy, Usage};
use crate::units::Nanos;

type Queue<'a> = VecDeque<(EntryIndex, Item<'a>)>;

pub(super) struct Selector<'a> {
    gc: &'a Gc,
    catalog: &'a Catalog,
    now: Nanos,
    pub planner: Planner,
    evidence: Evidence<'a>,
    has_read_ties: bool,
    /// Entries that look too old or stale and are not taken for it. A budget may still take them.
    doubted: Vec<(EntryIndex, Reason, Hold)>,
    /// Whether the policy's order has reached an entry whose use cannot be told.
    has_lost_order: bool,
    /// The entries that no budget has looked at yet, the next one last. `None` until one needs them.
    by_policy: Option<Vec<EntryIndex>>,
    /// By device, the entries whose turn came while their file system had space enough.
    passed_over: BTreeMap<u64, Queue<'a>>,
}

impl<'a> Selector<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Self {
        Self {
            gc,
            catalog,
            now: Nanos::now(),
            planner: Planner::new(catalog.listed_entries(), gc.force),
            evidence: Evidence::new(gc, catalog),
            has_read_ties: false,
            doubted: Vec::new(),
            has_lost_order: false,
            by_policy: None,
            passed_over: BTreeMap::new(),
        }
    }

    pub fn plan_all(&mut self, kept: &mut KeptEntries) -> Plan {
        self.plan_where(|_, _| Some((Reason::Clear, None)), kept)
    }

    pub fn plan_condemned(&mut self, kept: &mut KeptEntries) -> Plan {
        self.plan_where(Self::condemn, kept)
    }

    /// Why an entry should go whatever the budgets say, and the doubt that keeps it all the same.
    fn condemn(&self, slot: &Slot) -> Option<(Reason, Option<Hold>)> {
        let (gc, item, entry) = (self.gc, self.catalog.item(slot), slot.entry());
        let stale = entry.filter(|entry| gc.stale && entry.status == Status::Stale).map(|entry| {
            (
                Reason::Stale,
                entry.stale_hold().filter(|&hold| !(gc.force && hold == Hold::StillRead)),
            )
        });
        let too_old = || {
            gc.max_age.filter(|&age| self.now.since(self.last_used(&item)) > age)?;
            let index = self.catalog.index_of(slot);
            let doubt = if self.evidence.is_blind(index, &item, Reason::MaxAge) {
                Some(Hold::NoAccessTime)
            } else {
                self.evidence
                    .may_hide_a_read(index, &item, self.now)
                    .then_some(Hold::CoarseAccessTime)
            };
            Some((Reason::MaxAge, doubt))
        };
        match (item.shape, entry.map(|entry| entry.status)) {
            (Shape::Hazard(code), _) => Some((Reason::Hazard(code.as_str()), None)),
            (Shape::Temporary | Shape::Orphaned, _) => Some((Reason::Debris, None)),
            (_, Some(Status::Broken | Status::Suspect)) if gc.broken => {
                Some((Reason::Broken, None))
            }
            _ if matches!(stale, Some((_, None))) => stale,
            _ => too_old().or(stale),
        }
    }

    fn plan_where(
        &mut self,
        condemn: impl Fn(&Self, &Slot) -> Option<(Reason, Option<Hold>)> + Sync,
        kept: &mut KeptEntries,
    ) -> Plan {
        let catalog = self.catalog;
        let with_reason = |slot| {
            let (reason, doubt) = condemn(self, slot)?;
            Some((reason, catalog.item(slot).name, catalog.index_of(slot), doubt))
        };
        let mut condemned: Vec<_> = catalog.slots.par_iter().filter_map(with_reason).collect();
        condemned.par_sort_unstable();
        let still_read = self.components_still_read();
        condemned.retain(|&(reason, _, entry, doubt)| {
            let component =
                self.planner.ties.component_of(entry).filter(|_| reason == Reason::Stale);
            let is_still_read = component.is_some_and(|it| still_read.contains(&it));
            match doubt.or(is_still_read.then_some(Hold::StillRead)) {
                Some(hold) => self.doubted.push((entry, reason, hold)),
                None => return self.nominate(entry, &catalog.item_at(entry), reason, kept),
            }
            false
        });
        // An entry that is only old waits for its ties. One that the user asked for takes them along.
        for (_, _, entry, _) in condemned.into_iter().filter(|it| it.0 != Reason::MaxAge) {
            self.planner.pull(entry);
        }
        let mut plan = Plan::default();
        while self.planner.plan_next(&mut plan, false) {}
        // A temporary file may lie in the directory of an entry that goes too.
        plan.steps.par_iter_mut().for_each(|step| {
            if step.reason != Reason::MaxAge
                && catalog.item_at(step.entry).shape == Shape::Temporary
            {
                step.wave = 0;
            }
        });
        plan
    }

    /// The programs with an entry that is being read although its source is missing. A hit does not
    /// open the entries of its callees, so those cannot show it themselves.
    fn components_still_read(&mut self) -> HashSet<usize> {
        let is_still_read =
            |slot: &&Slot| slot.entry().and_then(Entry::stale_hold) == Some(Hold::StillRead);
        let mut components = HashSet::default();
        let catalog = self.catalog;
        if self.gc.stale && !self.gc.force {
            for entry in catalog.slots.iter().filter(is_still_read).map(|it| catalog.index_of(it)) {
                self.read_ties_for(entry);
                components.extend(self.planner.ties.component_of(entry));
            }
        }
        components
    }

    /// At the end of a run, the entries that stayed although nothing has counted them as kept yet.
    pub fn left_over(&self) -> Vec<(EntryIndex, Reason, Hold)> {
        let has_recent = |component: &usize| {
            let mut entries = self.planner.ties.components[*component].entries.iter();
            entries.any(|&entry| self.hold_for_youth(&self.catalog.item_at(entry)).is_some())
        };
        let recent: HashSet<_> =
            (0..self.planner.ties.components.len()).filter(has_recent).collect();
        let held = self.planner.held_by_ties().map(|(entry, reason)| {
            // An old entry of a program that has just written another is simply in use.
            let waits_for_writer = matches!(reason, Reason::Broken | Reason::Stale)
                && self.planner.outside(entry).is_none()
                && self.planner.ties.component_of(entry).is_some_and(|it| recent.contains(&it));
            (entry, reason, if waits_for_writer { Hold::Recent } else { Hold::Tied })
        });
        let doubted = self.doubted.iter().copied().filter(|it| self.planner.is_open(it.0));
        held.chain(doubted).collect()
    }

    /// The next entries whose removal should meet the budgets. Empty if none is left.
    pub fn plan_eviction(&mut self, ledger: &Ledger, kept: &mut KeptEntries) -> Plan {
        let (mut plan, mut forecast) = (Plan::default(), Forecast::new(ledger));
        let mut latest: Option<(EntryIndex, Item)> = None;
        loop {
            let budget = forecast.balance.unmet(self.gc).next().map(|unmet| unmet.budget);
            let known_steps = plan.steps.len();
            // The last step removed the latest entry that was picked, which older entries were waiting
            // for. One of those goes even if the budget is now met. Otherwise a callee in use would be
            // removed, and its unused caller kept.
            let made_way = plan.steps.last().map(|step| step.entry) == latest.map(|it| it.0);
            if self.planner.plan_next(&mut plan, budget.is_some() || (made_way && latest.is_some()))
            {
                for step in &plan.steps[known_steps..] {
                    let at_hand = latest.filter(|(entry, _)| *entry == step.entry);
                    forecast.remove(
                        &at_hand.map_or_else(|| self.catalog.item_at(step.entry), |it| it.1),
                    );
                }
                continue;
            }
            let Some(budget) = budget.filter(|_| !self.has_lost_order) else { return plan };
            latest = self.next_passed_over(&forecast).or_else(|| self.next_by_policy());
            let Some((entry, item)) = latest else { return plan };
            if budget == Reason::MinFree && !forecast.balance.is_on_full_disk(&item) {
                self.passed_over.entry(item.device).or_default().push_back((entry, item));
            } else if self.evidence.is_blind(entry, &item, budget) {
                // Going on would remove entries that are known to be in use, in place of this one.
                self.has_lost_order = true;
                self.keep(entry, budget, Hold::NoAccessTime, kept);
            } else if budget != Reason::MinFree || ledger.can_free_space(&item) {
                self.nominate(entry, &item, budget, kept);
            } else if item.has_links {
                self.keep(entry, budget, Hold::HardLinked, kept);
            }
        }
    }

    /// Returns whether the entry was nominated, and not kept for being too young.
    fn nominate(
        &mut self,
        entry: EntryIndex,
        item: &Item,
        reason: Reason,
        kept: &mut KeptEntries,
    ) -> bool {
        let for_its_writer = || {
            let is_unfinished = reason != Reason::Broken
                && self.now.since(item.last_written) < self.gc.grace
                && self.catalog.shelf_at(entry).listing().is_some_and(|it| {
                    it.format.may_be_unfinished(item.files, it, &self.catalog.context)
                });
            is_unfinished.then_some(Hold::Grace)
        };
        if let Some(hold) = self.hold_for_youth(item).or_else(for_its_writer) {
            self.keep(entry, reason, hold, kept);
            return false;
        }
        self.read_ties_for(entry);
        self.planner.nominate(entry, reason);
        true
    }

    fn keep(&mut self, entry: EntryIndex, reason: Reason, hold: Hold, kept: &mut KeptEntries) {
        self.planner.keep(entry);
        kept.add(entry, reason, hold);
    }

    /// Reads all ties, once an entry that can have some is in question.
    fn read_ties_for(&mut self, entry: EntryIndex) {
        if self.has_read_ties || !self.catalog.can_have_ties(entry) {
            return;
        }
        let ties = self.catalog.tie_graph();
        let tied = ties.components.iter().flat_map(|component| &component.entries).copied();
        let must_stay = |&entry: &EntryIndex| {
            !self.planner.is_open(entry)
                || self.catalog.excluded.contains(&entry)
                || self.hold_for_youth(&self.catalog.item_at(entry)).is_some()
        };
        let staying: Vec<_> = tied.filter(must_stay).collect();
        self.planner.set_ties(ties);
        staying.into_iter().for_each(|entry| self.planner.block(entry));
        self.has_read_ties = true;
    }

    fn hold_for_youth(&self, item: &Item) -> Option<Hold> {
        let age = self.now.since(item.last_written);
        match item.shape {
            // No writer passes through this state, and each start of the program is a risk.
            Shape::Hazard(_) => None,
            Shape::Temporary | Shape::Orphaned if age < self.gc.grace => Some(Hold::Grace),
            _ => (age < self.gc.keep_recent).then_some(Hold::Recent),
        }
    }

    fn last_used(&self, item: &Item) -> Nanos {
        match self.gc.clock {
            Clock::Auto => item.last_used,
            Clock::Atime => item.last_read,
            Clock::Mtime => item.last_written,
        }
    }

    fn next_passed_over(&mut self, forecast: &Forecast) -> Option<(EntryIndex, Item<'a>)> {
        let is_needed = |next: &mut (_, Item)| forecast.balance.is_on_full_disk(&next.1);
        self.passed_over.values_mut().find_map(|queue| queue.pop_front_if(is_needed))
    }

    fn next_by_policy(&mut self) -> Option<(EntryIndex, Item<'a>)> {
        if self.by_policy.is_none() {
            self.by_policy = Some(self.in_reverse_policy_order());
        }
        let entry = self.by_policy.as_mut()?.pop()?;
        Some((entry, self.catalog.item_at(entry)))
    }

    fn in_reverse_policy_order(&self) -> Vec<EntryIndex> {
        let catalog = self.catalog;
        let candidates =
            catalog.slots.par_iter().filter(|slot| self.planner.is_open(catalog.index_of(slot)));
        let latest_use = match self.gc.policy {
            Policy::Cost => {
                candidates.clone().map(|slot| self.last_used(&catalog.item(slot))).max()
            }
            _ => None,
        };
        let rank = |slot: &Slot| {
            let (item, entry) = (catalog.item(slot), slot.entry());
            let usage = Usage {
                written: entry.map_or(item.first_written, |entry| entry.created.into()),
                last_used: self.last_used(&item),
                bytes: item.bytes,
                cost: entry.and_then(|entry| entry.cost),
            };
            let rank = self.gc.policy.rank(&usage, latest_use.unwrap_or_default());
            // Indexes are in the order of the directories, which settles the last draws.
            (rank, item.name, catalog.index_of(slot))
        };
        let mut ranked: Vec<_> = candidates.map(rank).collect();
        ranked.par_sort_unstable();
        ranked.into_iter().rev().map(|(_, _, entry)| entry).collect()
    }
}
