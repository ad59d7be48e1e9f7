//! Chooses how groups are numbered, where their cells are kept, and how the rows are shared out.

use super::BLOCK_ROWS;
use crate::query::vulkan::Result;
use crate::query::vulkan::choose::Traits;

/// The cells of one dispatch take no more than this, however many rows and measures there are.
const MAX_OUTPUT_BYTES: usize = 32 << 20;

/// Before the cells come a word of failures, and padding up to a cache line.
pub const HEADER_WORDS: usize = 8;

/// Choosing a register by `select` costs an operation for each group and cell.
const MAX_REGISTERS: usize = 192;

/// This stays below the 65,535 turns of all loops after which lavapipe silently ends an invocation's
/// loops. No invocation gets more rows.
pub const MAX_OWN_ROWS: usize = 1 << 15;

/// With atomics, an invocation's loops also retry and probe, so it gets fewer rows.
const MAX_ATOMIC_UPDATES: usize = 2048;

/// A hash table starts with this many slots. If it fills up, the next has 16 times as many.
const FIRST_SLOTS: usize = 1 << 13;

/// Where an invocation adds up its rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// In variables, one for each group and cell.
    Registers,
    /// In a copy of the cells that is its alone.
    OwnCopy,
    /// With atomics, in a copy that it shares. Floats are then added in no fixed order.
    SharedCopy,
}

#[derive(Debug, Clone, Copy)]
pub struct Strategy {
    pub storage: Storage,
    /// Whether a group's number is a slot in a hash table. If not, its keys' codes are its digits.
    pub is_hashed: bool,
    /// How many numbers there are.
    pub groups: usize,
    /// The words of each group. In a hash table, the last is the row that claimed the slot, plus one.
    pub group_words: usize,
    /// How many copies of all groups' cells the output has.
    pub copies: usize,
    pub invocations: usize,
    /// How many blocks each invocation reads.
    pub steps: usize,
    /// The rows of one dispatch.
    pub rows: usize,
}

/// What a strategy has to serve.
pub struct Needs {
    /// The most rows that one dispatch may have.
    pub rows: usize,
    /// How many combinations of codes the keys have, if that can be counted.
    pub combinations: Option<usize>,
    pub cells: usize,
    /// How many hash tables have turned out too small.
    pub attempt: u32,
}

impl Strategy {
    pub fn choose(traits: &Traits, needs: &Needs) -> Result<Self> {
        let Needs { rows, combinations, cells, attempt } = *needs;
        let words = MAX_OUTPUT_BYTES.min(traits.max_buffer_bytes) / 8 - HEADER_WORDS;
        let is_worth_numbering = |&groups: &usize| groups <= (words / cells).min(2 * rows + 4096);
        let Some(groups) = combinations.filter(is_worth_numbering) else {
            return Self::hashed(traits, needs, words / (cells + 1), attempt);
        };
        // Each copy is cleared, read back and added up, which must cost less than its rows do.
        let most_copies = (words / (groups * (cells + 1))).min(rows / groups);
        let workgroups = (most_copies.min(traits.tuning.invocations) / traits.tuning.lanes).max(1);
        let (invocations, steps) =
            share_out(traits, rows, workgroups * traits.tuning.lanes, MAX_OWN_ROWS);
        let is_small = groups * cells <= MAX_REGISTERS;
        // A texel holds two words.
        let group_words = cells.next_multiple_of(2);
        let has_own = invocations * groups * group_words <= words
            && (is_small || most_copies >= traits.tuning.min_invocations);
        if !has_own {
            return Ok(Self::shared(traits, rows, (groups, cells), most_copies));
        }
        let storage = match groups {
            1 => Storage::Registers,
            _ if is_small && groups <= traits.tuning.max_register_groups => Storage::Registers,
            _ => Storage::OwnCopy,
        };
        let (is_hashed, copies) = (false, invocations);
        Ok(Self { storage, is_hashed, groups, group_words, copies, invocations, steps, rows })
    }

    fn hashed(traits: &Traits, needs: &Needs, most_slots: usize, attempt: u32) -> Result<Self> {
        if most_slots < 2 * BLOCK_ROWS {
            return Err("no kernel on this device has room for its groups".into());
        }
        let most_slots = (1 << most_slots.ilog2()).min((2 * needs.rows).next_power_of_two());
        let wanted = FIRST_SLOTS << (4 * attempt);
        if attempt > 0 && wanted / 16 > most_slots {
            return Err("no kernel's hash table had room for its groups".into());
        }
        // The last table has room even if each row is a group.
        let (slots, rows) = match wanted <= most_slots && wanted < 2 * needs.rows {
            true => (wanted, needs.rows),
            false => (most_slots, needs.rows.min(most_slots / 2)),
        };
        Ok(Self { is_hashed: true, ..Self::shared(traits, rows, (slots, needs.cells + 1), 1) })
    }

    fn shared(
        traits: &Traits,
        rows: usize,
        (groups, words): (usize, usize),
        copies: usize,
    ) -> Self {
        let (invocations, steps) =
            share_out(traits, rows, 1, (MAX_ATOMIC_UPDATES / words).min(256));
        Self {
            storage: Storage::SharedCopy,
            is_hashed: false,
            groups,
            group_words: words,
            copies: copies.clamp(1, traits.tuning.max_shared_copies.min(invocations)),
            invocations,
            steps,
            rows,
        }
    }

    pub fn output_words(&self) -> usize {
        HEADER_WORDS + self.copies * self.groups * self.group_words
    }
}

/// The invocations and the steps of each: about as many as are wanted, or more if each would
/// otherwise get too many rows.
fn share_out(traits: &Traits, rows: usize, wanted: usize, most_rows: usize) -> (usize, usize) {
    let blocks = rows.div_ceil(BLOCK_ROWS);
    let steps = blocks.div_ceil(wanted).min(most_rows / BLOCK_ROWS).max(1);
    (blocks.div_ceil(steps).next_multiple_of(traits.tuning.lanes), steps)
}
