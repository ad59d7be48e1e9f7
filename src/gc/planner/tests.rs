//! The planner on random ties and random refusals, against a model that searches all ties each time.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::format::shelf::Stage;
use crate::format::ties::{Group, Ties};

const ENTRIES: u32 = 14;

type Set = BTreeSet<EntryIndex>;

#[derive(Debug, Clone)]
struct World {
    groups: Vec<Group<EntryIndex>>,
    asked_for: Set,
    old: Set,
    young: Set,
    /// They refuse when they are checked, and when they are removed.
    locked: Set,
    /// They pass the check, and then refuse.
    failing: Set,
    eviction_order: Vec<EntryIndex>,
    max_entries: usize,
    may_leave_outside: bool,
}

fn world() -> impl Strategy<Value = World> {
    let set = |most| prop::collection::btree_set(0..ENTRIES, 0..most);
    let group = (set(4), set(4), any::<bool>(), prop::bool::weighted(0.1)).prop_map(
        |(dependents, members, is_mutual, has_outside)| Group {
            dependents: Vec::from_iter(if is_mutual { members.clone() } else { dependents }),
            members: Vec::from_iter(members),
            members_go_first: !is_mutual,
            outside: has_outside.then(|| Outside { what: "elsewhere".into(), paths: [].into() }),
            ..Group::default()
        },
    );
    let order = Just(Vec::from_iter(0..ENTRIES)).prop_shuffle();
    let groups = prop::collection::vec(group, 0..9);
    (groups, [set(4), set(6), set(2), set(3), set(2)], order, 0..=ENTRIES as usize, any::<bool>())
        .prop_map(|(groups, sets, eviction_order, max_entries, may_leave_outside)| {
            let [asked_for, old, young, locked, failing] = sets;
            World {
                groups,
                asked_for,
                old,
                young,
                locked,
                failing,
                eviction_order,
                max_entries,
                may_leave_outside,
            }
        })
}

impl World {
    /// The entry and all that it needs through the groups that `follows` accepts.
    fn reach(&self, entry: EntryIndex, follows: fn(&Group<EntryIndex>) -> bool) -> Set {
        let mut all = Set::from([entry]);
        for _ in 0..ENTRIES {
            for group in self.groups.iter().filter(|group| follows(group)) {
                if group.dependents.iter().any(|it| all.contains(it)) {
                    all.extend(&group.members);
                }
            }
        }
        all
    }

    fn needs(&self, entry: EntryIndex) -> Set {
        self.reach(entry, |_| true)
    }

    fn leads_outside(&self, entry: EntryIndex) -> bool {
        let (needs, outside) =
            (self.needs(entry), self.groups.iter().filter(|it| it.outside.is_some()));
        outside.flat_map(|group| &group.dependents).any(|it| needs.contains(it))
    }

    fn meets_no_obstacle(&self, entry: EntryIndex) -> bool {
        let needs = self.needs(entry);
        [&self.young, &self.locked, &self.failing].iter().all(|set| set.is_disjoint(&needs))
    }

    /// Whether no cycle of "goes first" leads through an entry or what must go before it.
    fn is_simple_order(&self, entry: EntryIndex) -> bool {
        let before = |entry| self.reach(entry, |group| group.members_go_first);
        let is_on_cycle = |a| before(a).into_iter().any(|b| b != a && before(b).contains(&a));
        !(0..ENTRIES).any(|other| before(other).contains(&entry) && is_on_cycle(other))
    }

    /// Runs the planner as `gc` does. Returns the steps that removed an entry, in order.
    fn run(&self) -> (Vec<Step>, Planner) {
        let (mut planner, mut gone) =
            (Planner::new(ENTRIES as usize, self.may_leave_outside), Vec::new());
        let ties = Ties { groups: self.groups.clone(), ranks: Vec::new() };
        planner.set_ties(TieGraph::new(ties));
        self.young.iter().for_each(|&entry| planner.block(entry));
        let nominate = |planner: &mut Planner, entry, reason| match planner.is_open(entry) {
            true if self.young.contains(&entry) => planner.keep(entry),
            true => planner.nominate(entry, reason),
            false => {}
        };
        self.asked_for.iter().for_each(|&entry| nominate(&mut planner, entry, Reason::Broken));
        self.old.iter().for_each(|&entry| nominate(&mut planner, entry, Reason::MaxAge));
        for &entry in self.asked_for.difference(&self.young) {
            planner.pull(entry);
        }
        let (mut queue, mut is_evicting) = (self.eviction_order.iter(), false);
        loop {
            let mut plan = Plan::default();
            loop {
                let left = ENTRIES as usize - gone.len() - plan.steps.len();
                let is_over_budget = is_evicting && left > self.max_entries;
                if !planner.plan_next(&mut plan, is_over_budget) {
                    let next = if is_over_budget { queue.next() } else { None };
                    let Some(&entry) = next else { break };
                    nominate(&mut planner, entry, Reason::MaxEntries);
                }
            }
            if plan.steps.is_empty() && is_evicting {
                return (gone, planner);
            }
            is_evicting = true;
            plan.apply(&mut planner, |batch, stage| {
                // Steps of one batch run at once, so any order must do.
                let steps = batch.iter().rev().map(|&at| plan.steps[at as usize]);
                let attempt = |step: Step| {
                    let fails = stage != Stage::Check && self.failing.contains(&step.entry);
                    let goes = !fails && !self.locked.contains(&step.entry);
                    gone.extend((goes && stage != Stage::Check).then_some(step));
                    goes
                };
                steps.map(attempt).collect::<Vec<_>>().into_iter().rev().collect()
            });
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn no_entry_goes_without_what_it_needs(world in world()) {
        let (steps, _) = world.run();
        let time: BTreeMap<_, _> = steps.iter().enumerate().map(|(at, it)| (it.entry, at)).collect();
        prop_assert_eq!(time.len(), steps.len(), "an entry went twice");
        for &Step { entry, reason, tied_to, .. } in &steps {
            let needs = world.needs(entry);
            prop_assert!(world.young.is_disjoint(&needs) && world.locked.is_disjoint(&needs));
            for other in needs.iter().copied().filter(|&other| other != entry) {
                let goes_first = |a, b| world.reach(a, |group| group.members_go_first).contains(&b);
                let is_mutual = world.needs(other).contains(&entry);
                if !is_mutual || (goes_first(entry, other) && !goes_first(other, entry) && world.is_simple_order(other)) {
                    prop_assert!(time.get(&other).is_some_and(|at| *at < time[&entry]));
                }
                // Only a failure that no check foresaw can leave a part of a component.
                prop_assert!(time.contains_key(&other) || !world.failing.is_disjoint(&needs));
            }
            prop_assert!(!world.leads_outside(entry) || world.may_leave_outside);
            prop_assert_eq!(tied_to.is_some(), reason == Reason::Tied);
            if let Some(puller) = tied_to {
                prop_assert!(world.asked_for.contains(&puller) && world.needs(puller).contains(&entry));
            }
        }
    }

    #[test]
    fn all_that_can_go_goes_and_the_rest_is_accounted_for(world in world()) {
        let (steps, planner) = world.run();
        let gone: Set = steps.iter().map(|step| step.entry).collect();
        let held: Set = planner.held_by_ties().map(|(entry, _)| entry).collect();
        let is_over_budget = ENTRIES as usize - gone.len() > world.max_entries;
        // What was pulled only for a locked entry stays, even if a budget wants it later.
        let has_locked_puller = world.asked_for.iter().any(|&it| !world.locked.is_disjoint(&world.needs(it)));
        for entry in (0..ENTRIES).filter(|entry| !gone.contains(entry)) {
            let is_wanted = world.asked_for.contains(&entry) || world.old.contains(&entry);
            let is_kept = planner.states[entry as usize] == State::Kept;
            prop_assert!(!is_wanted || is_kept || held.contains(&entry));
            if world.meets_no_obstacle(entry) && (world.may_leave_outside || !world.leads_outside(entry)) {
                prop_assert!((!is_over_budget || has_locked_puller) && !world.asked_for.contains(&entry));
                prop_assert!(!world.needs(entry).is_subset(&world.old));
            }
        }
        prop_assert!(gone.is_disjoint(&held));
    }
}

/// A quadratic step would make this take minutes.
#[test]
fn a_long_chain_and_a_large_group_are_planned_without_recursion() {
    let count = 100_000;
    let group = |dependents, members, members_go_first| Group {
        dependents,
        members,
        members_go_first,
        ..Group::default()
    };
    let mut groups: Vec<_> = (1..count).map(|it| group(vec![it], vec![it - 1], true)).collect();
    let half = Vec::from_iter(0..count / 2);
    groups.push(group(half.clone(), half, false));
    let (mut planner, mut plan) = (Planner::new(count as usize, false), Plan::default());
    planner.set_ties(TieGraph::new(Ties { groups, ranks: Vec::new() }));
    planner.nominate(count - 1, Reason::Clear);
    planner.pull(count - 1);
    while planner.plan_next(&mut plan, false) {}
    assert!(plan.steps.iter().map(|step| step.entry).eq(0..count));
}
