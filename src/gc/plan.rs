//! A plan is plain data: which entries go, why, and in what order. The dry run, the prompt and the
//! real run all read the same one.

use foldhash::HashSet;

use super::Reason;
use super::planner::Planner;
use crate::catalog::EntryIndex;
use crate::format::shelf::Stage;

/// This many steps are carried out at a time, which bounds the memory for their results.
const LARGEST_BATCH: usize = 1 << 16;

#[derive(Debug, Default)]
pub(super) struct Plan {
    /// Each comes after those that it needs.
    pub steps: Vec<Step>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Step {
    pub entry: EntryIndex,
    pub reason: Reason,
    /// For the reason `Tied`, the entry that pulled this one in.
    pub tied_to: Option<EntryIndex>,
    /// Steps of one wave can be taken at once. A wave starts when the one before it is done.
    pub wave: u32,
    pub part: Part,
}

/// A step's place among entries that go together or not at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Whole,
    First,
    Later,
}

impl Plan {
    /// Takes the steps, and leaves out those whose ties no longer allow them.
    ///
    /// `attempt` gets positions in the plan, and returns for each whether the entry is gone, or at
    /// [`Stage::Check`] whether it could go.
    pub fn apply(
        &self,
        planner: &mut Planner,
        mut attempt: impl FnMut(&[u32], Stage) -> Vec<bool>,
    ) {
        let step = |at: &u32| &self.steps[*at as usize];
        let mut take = |planner: &mut Planner, mut batch: Vec<u32>, stage| {
            batch.retain(|at| planner.may_go(step(at).entry));
            if batch.is_empty() {
                return;
            }
            for (at, went) in batch.iter().zip(attempt(&batch, stage)) {
                if !went {
                    planner.keep(step(at).entry);
                } else if stage != Stage::Check {
                    planner.mark_gone(step(at).entry);
                }
            }
        };
        let mut order: Vec<_> = (0..self.steps.len() as u32).collect();

        // Half of a component is worse than none, and a tie is no reason to remove anything if the
        // entry that has it stays. So those are checked before anything goes.
        let pullers: HashSet<_> = self.steps.iter().filter_map(|step| step.tied_to).collect();
        let needs_check =
            |at: &u32| step(at).part != Part::Whole || pullers.contains(&step(at).entry);
        for batch in order.chunks(LARGEST_BATCH) {
            take(planner, batch.iter().copied().filter(needs_check).collect(), Stage::Check);
        }
        if pullers.iter().any(|&puller| !planner.may_go(puller)) {
            planner.block_unneeded();
        }

        let phase = |at: &u32| (step(at).wave, step(at).part == Part::Later);
        order.sort_by_key(phase);
        for same_phase in order.chunk_by(|a, b| phase(a) == phase(b)) {
            let is_later = step(&same_phase[0]).part == Part::Later;
            let stage = if is_later { Stage::Finish } else { Stage::Begin };
            same_phase.chunks(LARGEST_BATCH).for_each(|batch| take(planner, batch.into(), stage));
        }
    }
}
