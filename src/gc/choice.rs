//! Which entries go.
//!
//! An entry that is asked for by name or status takes what it is tied to along. One that is only
//! old, or next in the policy's order, waits until all that it is tied to is to go as well.

use rayon::prelude::*;

use super::ledger::Ledger;
use super::sweep::{State, Sweep, Victim};
use super::ties::Node;
use super::{Clock, Hold, Reason, Unmet};
use crate::catalog::Slot;
use crate::entry::Status;
use crate::format::Shape;
use crate::format::shelf::Item;
use crate::units::Nanos;
use crate::{Policy, Usage, text};

/// Entries in the policy's order lie all over memory, so all cores fetch this many ahead.
const FETCH_AHEAD: usize = 4096;

impl<'a> Sweep<'a> {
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
            let too_old =
                gc.max_age.is_some_and(|age| sweep.now.since(sweep.last_used(&item)) > age);
            match (item.shape, slot.entry().map(|entry| entry.status)) {
                (Shape::Hazard(code), _) => Some(Reason::Hazard(code)),
                (Shape::Temporary | Shape::Orphaned, _) => Some(Reason::Debris),
                (_, Some(Status::Broken | Status::Suspect)) if gc.broken => Some(Reason::Broken),
                (_, Some(Status::Stale))
                    if gc.stale && slot.entry().is_some_and(|it| it.stale_hold().is_none()) =>
                {
                    Some(Reason::Stale)
                }
                _ => too_old.then_some(Reason::MaxAge),
            }
        });
    }

    fn remove_where(&mut self, condemn: impl Fn(&Self, &Slot) -> Option<Reason> + Sync) {
        let slots = self.catalog.slots.par_iter().enumerate();
        let mut condemned: Vec<_> = slots
            .filter_map(|(node, slot)| {
                Some((condemn(self, slot)?, self.graph.item(node).name, node))
            })
            .collect();
        condemned.par_sort_unstable();
        condemned.retain(|&(reason, _, node)| self.nominate(node, reason));
        let nodes = |is_old: bool| {
            condemned.iter().filter(move |it| (it.0 == Reason::MaxAge) == is_old).map(|it| it.2)
        };
        let (old, asked_for): (Vec<_>, Vec<_>) = (nodes(true).collect(), nodes(false).collect());
        drop(condemned);
        self.read_ties(old.iter().chain(&asked_for).copied());
        let pulled = self.pull(asked_for.clone());
        let mut victims = Vec::new();
        asked_for.into_iter().for_each(|node| self.choose(node, &mut victims));
        // What pulled these along has to stay.
        for node in pulled {
            if self.states[node] == State::Nominated(Reason::Tied) {
                self.states[node] = State::Open;
            }
        }
        old.into_iter().for_each(|node| self.choose(node, &mut victims));
        self.remove(victims);
    }

    /// Nominates all that these entries are tied to, and returns it.
    fn pull(&mut self, mut frontier: Vec<Node>) -> Vec<Node> {
        let (mut pulled, mut seen) = (Vec::new(), foldhash::HashSet::default());
        while !frontier.is_empty() {
            let next = frontier.iter().flat_map(|&node| self.graph.neighbours(node));
            frontier = next.filter(|&node| seen.insert(node)).collect();
            frontier.retain(|&node| match self.states[node] {
                State::Open if self.is_young(&self.graph.item(node)).is_none() => {
                    self.states[node] = State::Nominated(Reason::Tied);
                    pulled.push(node);
                    true
                }
                state => matches!(state, State::Nominated(_)),
            });
            self.read_ties(frontier.iter().copied());
        }
        pulled
    }

    fn read_ties(&mut self, nodes: impl IntoIterator<Item = Node>) {
        self.graph.read(nodes);
        self.states.resize(self.graph.len(), State::Open);
    }

    /// Marks an entry as one that is to go, unless it is too young.
    fn nominate(&mut self, node: Node, reason: Reason) -> bool {
        let item = self.graph.item(node);
        self.states[node] = State::Nominated(reason);
        self.is_young(&item).inspect(|&hold| self.keep(node, reason, hold)).is_none()
    }

    fn is_young(&self, item: &Item) -> Option<Hold> {
        let age = self.now.since(item.last_written);
        match item.shape {
            // No writer passes through this state, and each start of the program is a risk.
            Shape::Hazard(_) => None,
            Shape::Temporary | Shape::Orphaned if age < self.gc.grace => Some(Hold::Grace),
            _ => (age < self.gc.keep_recent).then_some(Hold::Recent),
        }
    }

    /// Adds a nominee to the victims with all that it is tied to, if all that is nominated too.
    /// Otherwise it waits for the first entry that is not.
    fn choose(&mut self, node: Node, victims: &mut Vec<Victim>) {
        let State::Nominated(reason) = self.states[node] else { return };
        if self.graph.edges(node).is_empty() {
            self.states[node] = State::Chosen;
            return victims.push(Victim { node, reason });
        }
        let enters = |next: Node| match self.states[next] {
            State::Nominated(_) => Ok(true),
            State::Chosen | State::Gone => Ok(false),
            State::Open | State::Held => Err(next),
        };
        let group = match self.graph.closure(node, |_| true, enters) {
            Ok(group) => group,
            Err(obstacle) => return self.waiting.entry(obstacle).or_default().push(node),
        };
        if self.warn_of_ties_outside(&group, reason) && reason != Reason::Clear {
            return self.keep(node, reason, Hold::Tied);
        }
        for node in group {
            if let State::Nominated(reason) =
                std::mem::replace(&mut self.states[node], State::Chosen)
            {
                victims.push(Victim { node, reason });
            }
        }
    }

    fn warn_of_ties_outside(&mut self, group: &[Node], reason: Reason) -> bool {
        let outside = |&node: &Node| {
            let other = self.graph.edges(node).iter().find_map(|edge| edge.to.as_ref().err())?;
            let dir = self.catalog.shelf(self.graph.slot(node)).path();
            let own = text::path(&dir.join(&*text::bytes(self.graph.item(node).name))).into_owned();
            let effect = match reason {
                Reason::Clear => "Clear that too, or the program may crash or give wrong results",
                _ => "It stays until a run can remove both",
            };
            Some(format!("{own} is tied to {other}, which is outside the given paths. {effect}"))
        };
        let warnings: Vec<_> = group.iter().filter_map(outside).collect();
        let any = !warnings.is_empty();
        self.outcome.warnings.extend(warnings);
        any
    }

    pub fn evict(&mut self) {
        let mut order = None;
        while self.plan_step() && self.ledger.unmet(self.gc).next().is_some() {
            let order = order.get_or_insert_with(|| self.in_policy_order());
            let start = order.iter().take_while(|&&node| self.states[node] != State::Open).count();
            let victims = self.choose_to_fit(&order[start..]);
            if victims.is_empty() {
                return;
            }
            self.remove(victims);
        }
    }

    /// The first entries in `order` whose removal would meet the budgets.
    fn choose_to_fit(&mut self, order: &[Node]) -> Vec<Victim> {
        let catalog = self.catalog;
        let fetch = |nodes: &[Node]| -> Vec<_> {
            let item = |&node: &Node| (node, catalog.item(&catalog.slots[node]));
            nodes.par_iter().with_min_len(256).map(item).collect()
        };
        let mut queue = order.chunks(FETCH_AHEAD).flat_map(fetch);
        let (mut victims, mut foreseen) = (Vec::new(), self.ledger.clone());
        // Ties are read on all cores, so the entries that would do if there were none come first.
        for at_least in (0..usize::BITS).map(|power| (1 << power) - 1) {
            let (mut next, mut guess) = (Vec::new(), foreseen.clone());
            while let Some(Unmet { budget, .. }) = guess
                .unmet(self.gc)
                .next()
                .or(foreseen.unmet(self.gc).next().filter(|_| next.len() < at_least))
                && let Some((node, item)) = queue.next()
            {
                if self.states[node] == State::Open {
                    let goes = helps(&guess, budget, &item) && self.is_young(&item).is_none();
                    goes.then(|| guess.remove(&item));
                    next.push((node, goes));
                }
            }
            if next.is_empty() {
                break;
            }
            self.read_ties(next.iter().filter(|(_, goes)| *goes).map(|(node, _)| *node));
            for (node, _) in next {
                self.evict_one(node, &mut foreseen, &mut victims);
            }
        }
        victims
    }

    fn evict_one(&mut self, node: Node, foreseen: &mut Ledger, victims: &mut Vec<Victim>) {
        let Some(Unmet { budget, .. }) = foreseen.unmet(self.gc).next() else { return };
        let item = self.graph.item(node);
        if !helps(foreseen, budget, &item) {
            if item.has_links && foreseen.is_on_full_disk(&item) {
                self.keep(node, budget, Hold::HardLinked);
            }
            return;
        }
        if !self.nominate(node, budget) {
            return;
        }
        if !self.graph.was_read(node) {
            self.read_ties([node]);
        }
        let waiting = if self.waiting.is_empty() { None } else { self.waiting.remove(&node) };
        for nominee in waiting.into_iter().flatten().chain([node]) {
            let is_too_old = self.states[nominee] == State::Nominated(Reason::MaxAge);
            if is_too_old || foreseen.unmet(self.gc).next().is_some() {
                let known = victims.len();
                self.choose(nominee, victims);
                for victim in &victims[known..] {
                    foreseen.remove(&if victim.node == node {
                        item
                    } else {
                        self.graph.item(victim.node)
                    });
                }
            } else if matches!(self.states[nominee], State::Nominated(_)) {
                self.states[nominee] = State::Open;
            }
        }
    }

    fn in_policy_order(&self) -> Vec<Node> {
        let slots = &self.catalog.slots;
        let candidates =
            (0..slots.len()).into_par_iter().filter(|&node| self.states[node] == State::Open);
        let latest_use = match self.gc.policy {
            Policy::Cost => {
                candidates.clone().map(|node| self.last_used(&self.graph.item(node))).max()
            }
            _ => None,
        };
        let rank = |node: Node| {
            let (item, entry) = (self.graph.item(node), slots[node].entry());
            let usage = Usage {
                written: entry.map_or(item.first_written, |entry| entry.created.into()),
                last_used: self.last_used(&item),
                bytes: item.bytes,
                cost: entry.and_then(|entry| entry.cost),
            };
            // Slots are in the order of their directories, which settles the last draws.
            (self.gc.policy.rank(&usage, latest_use.unwrap_or_default()), item.name, node)
        };
        let mut ranked: Vec<_> = candidates.map(rank).collect();
        ranked.par_sort_unstable();
        ranked.into_iter().map(|(_, _, node)| node).collect()
    }
}

/// Whether removing an entry brings a budget any closer.
fn helps(ledger: &Ledger, budget: Reason, item: &Item) -> bool {
    budget != Reason::MinFree || (ledger.is_on_full_disk(item) && ledger.can_free_space(item))
}
