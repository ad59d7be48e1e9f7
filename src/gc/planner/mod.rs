//! Closes a choice of entries over their ties. It reads no disk, and knows no budget.
//!
//! The caller *nominates* each entry that should go. A nominee is planned once everything that it
//! needs is planned too, and until then it waits. For example, an old entry waits for as long as
//! another of its program is in use. An entry that the user asked for does not wait: the caller has it *pull*
//! what it needs, which nominates those entries with the reason `Tied`.
//!
//! An entry that must stay *blocks* its component and all that need it, for the rest of the run.
//!
//! Each component counts what it still waits for, so a whole run takes time in proportion to the
//! number of entries and ties.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Reason;
use super::plan::{Part, Plan, Step};
use crate::catalog::{EntryIndex, TieGraph};
use crate::format::ties::Outside;

/// Wave 0 is left for temporary files.
const FIRST_WAVE: u32 = 1;

/// A program goes in waves of this many entries at least, and in no more waves than that. Only in one
/// directory does a wave keep its order, but a wave for each entry would open the directory each time.
const WAVE_ENTRIES: usize = 16;
const MAX_WAVES: usize = 32;

/// No more programs are under way at once, since a kill leaves a part of each, and Ctrl-C waits for them.
const PROGRAMS_AT_ONCE: usize = 8;

pub(super) struct Planner {
    pub ties: TieGraph,
    /// Whether an entry may go although it needs something outside the given paths.
    may_leave_outside: bool,
    /// For each listed entry.
    states: Vec<State>,
    /// For each component.
    progress: Vec<Progress>,
    pulled_by: HashMap<EntryIndex, EntryIndex>,
    programs_planned: usize,
    /// What can be planned now, whatever the budgets say.
    due: VecDeque<Unit>,
    /// What can be planned now, but only for a budget.
    for_budget: VecDeque<Unit>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// It stays a nominee while it is in a plan.
    Nominated(Reason),
    Gone,
    Kept,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    /// Its entries that are not nominated, and the components that it needs that are not planned.
    waits_for: usize,
    is_blocked: bool,
    is_pulled: bool,
    /// The wave of its last entry, once it is planned.
    last_wave: u32,
}

/// What is planned as one.
#[derive(Clone, Copy)]
enum Unit {
    Untied(EntryIndex),
    Component(usize),
}

impl Planner {
    pub fn new(entries: usize, may_leave_outside: bool) -> Self {
        Self {
            may_leave_outside,
            ties: TieGraph::default(),
            states: vec![State::Open; entries],
            progress: Vec::new(),
            pulled_by: HashMap::default(),
            programs_planned: 0,
            due: VecDeque::new(),
            for_budget: VecDeque::new(),
        }
    }

    /// Call this once, before any tied entry is nominated.
    pub fn set_ties(&mut self, ties: TieGraph) {
        let waits_for = ties.components.iter().map(|it| it.entries.len() + it.needs.len());
        self.progress =
            waits_for.map(|it| Progress { waits_for: it, ..Progress::default() }).collect();
        self.ties = ties;
        // A group whose members are all outside the given paths waits for nothing.
        let idle = (0..self.progress.len()).filter(|&at| self.progress[at].waits_for == 0);
        self.due.extend(idle.map(Unit::Component));
    }

    /// Whether nothing has been decided about an entry.
    pub fn is_open(&self, entry: EntryIndex) -> bool {
        self.states[entry as usize] == State::Open
    }

    /// The entry must be open.
    pub fn nominate(&mut self, entry: EntryIndex, reason: Reason) {
        self.states[entry as usize] = State::Nominated(reason);
        match self.ties.component_of(entry) {
            Some(component) => self.count_down(component),
            None => self.enqueue(Unit::Untied(entry)),
        }
    }

    /// Nominates all that a nominee needs, unless some of that has to stay.
    pub fn pull(&mut self, puller: EntryIndex) {
        let Some(start) = self.ties.component_of(puller) else { return };
        if self.progress[start].is_blocked || self.stays_for_outside(start) {
            return;
        }
        let mut to_visit = vec![start];
        while let Some(component) = to_visit.pop() {
            if std::mem::replace(&mut self.progress[component].is_pulled, true) {
                continue;
            }
            to_visit.extend(&self.ties.components[component].needs);
            for entry in self.ties.components[component].entries.clone() {
                if self.is_open(entry) {
                    self.pulled_by.insert(entry, puller);
                    self.nominate(entry, Reason::Tied);
                }
            }
        }
    }

    /// Records that an entry stays, for a cause of its own.
    pub fn keep(&mut self, entry: EntryIndex) {
        self.states[entry as usize] = State::Kept;
        self.block(entry);
    }

    /// From now on nothing goes that needs a tied entry, and the entry does not go either.
    pub fn block(&mut self, entry: EntryIndex) {
        let mut to_block = Vec::from_iter(self.ties.component_of(entry));
        while let Some(component) = to_block.pop() {
            if !std::mem::replace(&mut self.progress[component].is_blocked, true) {
                to_block.extend(&self.ties.components[component].needed_by);
            }
        }
    }

    /// Blocks what was pulled only for entries that have turned out to stay.
    pub fn block_unneeded(&mut self) {
        let mut is_wanted = vec![false; self.progress.len()];
        for at in (0..self.progress.len()).rev() {
            let (component, progress) = (&self.ties.components[at], self.progress[at]);
            let has_own_reason =
                |&entry: &EntryIndex| self.reason(entry).is_some_and(|it| it != Reason::Tied);
            let is_needed = component.needed_by.iter().any(|&dependent| is_wanted[dependent]);
            is_wanted[at] =
                !progress.is_blocked && (is_needed || component.entries.iter().any(has_own_reason));
            if let Some(&entry) =
                component.entries.first().filter(|_| progress.is_pulled && !is_wanted[at])
            {
                self.block(entry);
            }
        }
    }

    pub fn mark_gone(&mut self, entry: EntryIndex) {
        self.states[entry as usize] = State::Gone;
    }

    /// Whether a planned entry may still go.
    pub fn may_go(&self, entry: EntryIndex) -> bool {
        let is_blocked =
            self.ties.component_of(entry).is_some_and(|it| self.progress[it].is_blocked);
        matches!(self.states[entry as usize], State::Nominated(_)) && !is_blocked
    }

    /// Adds the next entry or component that waits for nothing, and returns whether there was one.
    /// What was nominated only for a budget is left for later unless `is_over_budget`.
    pub fn plan_next(&mut self, plan: &mut Plan, is_over_budget: bool) -> bool {
        let unit = match self.due.pop_front() {
            None if is_over_budget => self.for_budget.pop_front(),
            unit => unit,
        };
        match unit {
            Some(Unit::Untied(entry)) => plan.steps.push(self.step(entry, FIRST_WAVE, Part::Whole)),
            Some(Unit::Component(component)) => self.plan_component(plan, component),
            None => return false,
        }
        true
    }

    fn stays_for_outside(&self, component: usize) -> bool {
        self.ties.outside(component).is_some() && !self.may_leave_outside
    }

    fn plan_component(&mut self, plan: &mut Plan, at: usize) {
        if self.progress[at].is_blocked || self.stays_for_outside(at) {
            return;
        }
        let component = &self.ties.components[at];
        let needed = component.needs.iter().map(|&needed| self.progress[needed].last_wave);
        let mut wave = needed.max().unwrap_or(FIRST_WAVE - 1);
        if component.is_program() {
            wave = wave.max((self.programs_planned / PROGRAMS_AT_ONCE * MAX_WAVES) as u32);
            self.programs_planned += 1;
        }
        let wave_size = match component.is_program() {
            true => component.entries.len().div_ceil(MAX_WAVES).max(WAVE_ENTRIES),
            false => 1,
        };
        for (position, &entry) in component.entries.iter().enumerate() {
            let part = match position {
                _ if component.entries.len() == 1 => Part::Whole,
                0 => Part::First,
                _ => Part::Later,
            };
            wave += u32::from(position % wave_size == 0);
            plan.steps.push(self.step(entry, wave, part));
        }
        self.progress[at].last_wave = wave;
        for dependent in self.ties.components[at].needed_by.clone() {
            self.count_down(dependent);
        }
    }

    fn step(&self, entry: EntryIndex, wave: u32, part: Part) -> Step {
        let reason = self.reason(entry).expect("only a nominee is planned");
        Step { entry, reason, tied_to: self.pulled_by.get(&entry).copied(), wave, part }
    }

    fn reason(&self, entry: EntryIndex) -> Option<Reason> {
        match self.states[entry as usize] {
            State::Nominated(reason) => Some(reason),
            _ => None,
        }
    }

    fn count_down(&mut self, component: usize) {
        self.progress[component].waits_for -= 1;
        if self.progress[component].waits_for == 0 {
            self.enqueue(Unit::Component(component));
        }
    }

    fn enqueue(&mut self, unit: Unit) {
        let entries = match &unit {
            Unit::Untied(entry) => std::slice::from_ref(entry),
            Unit::Component(at) => &self.ties.components[*at].entries,
        };
        let is_for_budget = |&entry: &EntryIndex| self.reason(entry).is_some_and(Reason::is_budget);
        if !entries.is_empty() && entries.iter().all(is_for_budget) {
            self.for_budget.push_back(unit);
        } else {
            self.due.push_back(unit);
        }
    }

    /// Something outside the given paths that an entry needs.
    pub fn outside(&self, entry: EntryIndex) -> Option<&Outside> {
        self.ties.outside(self.ties.component_of(entry)?)
    }

    /// At the end of a run, the nominees that stayed because of a tie.
    pub fn held_by_ties(&self) -> impl Iterator<Item = (EntryIndex, Reason)> {
        let components = self.ties.components.iter().zip(&self.progress).enumerate();
        let is_held = |at, progress: &Progress| {
            progress.is_blocked || progress.waits_for > 0 || self.stays_for_outside(at)
        };
        components
            .filter(move |(at, (_, progress))| is_held(*at, progress))
            .flat_map(|(_, (component, _))| &component.entries)
            .filter_map(|&entry| Some((entry, self.reason(entry)?)))
            .filter(|(_, reason)| *reason != Reason::Tied)
    }
}

#[cfg(test)]
mod tests;
