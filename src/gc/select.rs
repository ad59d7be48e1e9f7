//! Chooses the entries that should go, and has the planner turn them into plans.
//!
//! The first plan holds the entries that are condemned whatever the budgets say. Each later plan
//! holds the next entries in the policy's order, as many as should meet the budgets.

use std::collections::{BTreeMap, VecDeque};

use rayon::prelude::*;

use super::kept::KeptEntries;
use super::ledger::{Forecast, Ledger};
use super::plan::Plan;
use super::planner::Planner;
use super::{Clock, Gc, Reason};
use crate::catalog::{Catalog, EntryIndex, Slot};
use crate::entry::{Hold, Status};
use crate::format::Shape;
use crate::format::shelf::Item;
use crate::units::Nanos;
use crate::{Policy, Usage};

/// Entries in the policy's order lie all over memory, so all cores fetch this many ahead.
const FETCH_AHEAD: usize = 4096;

type Queue<'a> = VecDeque<(EntryIndex, Item<'a>)>;

pub(super) struct Selector<'a> {
    gc: &'a Gc,
    catalog: &'a Catalog,
    now: Nanos,
    pub planner: Planner,
    has_read_ties: bool,
    /// The entries that no budget has looked at yet, the next one last. `None` until one needs them.
    by_policy: Option<Vec<EntryIndex>>,
    fetched: Queue<'a>,
    /// By device, the entries whose turn came while their file system had space enough.
    passed_over: BTreeMap<u64, Queue<'a>>,
}

impl<'a> Selector<'a> {
    pub fn new(gc: &'a Gc, catalog: &'a Catalog) -> Self {
        Self {
            gc,
            catalog,
            now: Nanos::now(),
            planner: Planner::new(catalog.listed_entries()),
            has_read_ties: false,
            by_policy: None,
            fetched: Queue::new(),
            passed_over: BTreeMap::new(),
        }
    }

    pub fn plan_all(&mut self, kept: &mut KeptEntries) -> Plan {
        self.plan_where(|_, _| Some(Reason::Clear), kept)
    }

    pub fn plan_condemned(&mut self, kept: &mut KeptEntries) -> Plan {
        self.plan_where(Self::condemn, kept)
    }

    fn condemn(&self, slot: &Slot) -> Option<Reason> {
        let (gc, item, entry) = (self.gc, self.catalog.item(slot), slot.entry());
        let is_too_old = gc.max_age.is_some_and(|age| self.now.since(self.last_used(&item)) > age);
        let can_remove_as_stale = entry.is_some_and(|entry| entry.stale_hold().is_none());
        match (item.shape, entry.map(|entry| entry.status)) {
            (Shape::Hazard(code), _) => Some(Reason::Hazard(code)),
            (Shape::Temporary | Shape::Orphaned, _) => Some(Reason::Debris),
            (_, Some(Status::Broken | Status::Suspect)) if gc.broken => Some(Reason::Broken),
            (_, Some(Status::Stale)) if gc.stale && can_remove_as_stale => Some(Reason::Stale),
            _ => is_too_old.then_some(Reason::MaxAge),
        }
    }

    fn plan_where(
        &mut self,
        condemn: impl Fn(&Self, &Slot) -> Option<Reason> + Sync,
        kept: &mut KeptEntries,
    ) -> Plan {
        let catalog = self.catalog;
        let with_reason =
            |slot| Some((condemn(self, slot)?, catalog.item(slot).name, catalog.index_of(slot)));
        let mut condemned: Vec<_> = catalog.slots.par_iter().filter_map(with_reason).collect();
        condemned.par_sort_unstable();
        condemned.retain(|&(reason, _, entry)| {
            self.nominate(entry, &catalog.item_at(entry), reason, kept)
        });
        // An entry that is only old waits for its ties. One that the user asked for takes them along.
        for (reason, _, entry) in condemned.into_iter().filter(|it| it.0 != Reason::MaxAge) {
            // Leaving a broken entry in place protects no program.
            let is_broken =
                || catalog.examined_at(entry).is_some_and(|it| it.status == Status::Broken);
            let may_leave_outside =
                reason == Reason::Clear || (reason == Reason::Broken && is_broken());
            self.planner.pull(entry, may_leave_outside);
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
            let Some(budget) = budget else { return plan };
            latest = self.next_passed_over(&forecast).or_else(|| self.next_by_policy());
            let Some((entry, item)) = latest else { return plan };
            if budget != Reason::MinFree {
                self.nominate(entry, &item, budget, kept);
            } else if !forecast.balance.is_on_full_disk(&item) {
                self.passed_over.entry(item.device).or_default().push_back((entry, item));
            } else if ledger.can_free_space(&item) {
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
                && self.catalog.shelves[self.catalog.locate(entry).0].may_be_unfinished(item);
            is_unfinished.then_some(Hold::Grace)
        };
        if let Some(hold) = self.hold_for_youth(item).or_else(for_its_writer) {
            self.keep(entry, reason, hold, kept);
            return false;
        }
        if !self.has_read_ties && self.catalog.can_have_ties(entry) {
            self.read_ties();
        }
        self.planner.nominate(entry, reason);
        true
    }

    fn keep(&mut self, entry: EntryIndex, reason: Reason, hold: Hold, kept: &mut KeptEntries) {
        self.planner.keep(entry);
        kept.add(entry, reason, hold);
    }

    fn read_ties(&mut self) {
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
        if self.fetched.is_empty() {
            let mut order = self.by_policy.take().unwrap_or_else(|| self.in_reverse_policy_order());
            let next = order.split_off(order.len().saturating_sub(FETCH_AHEAD));
            let fetch = |&entry: &EntryIndex| (entry, self.catalog.item_at(entry));
            self.fetched = next.par_iter().rev().with_min_len(256).map(fetch).collect();
            self.by_policy = Some(order);
        }
        self.fetched.pop_front()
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
