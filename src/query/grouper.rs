//! Tells which group a row is in.

use foldhash::HashMap;

use crate::query::scan::{Column, Table, Values};

/// Up to this many possible groups are numbered by arithmetic alone, with no hash table. Each
/// thread has cells for all of them, so a table must also have rows enough to be worth that.
const MAX_DIRECT_GROUPS: usize = 1 << 22;

/// A key column as one digit of a group's number: its key less `min`, or `radix - 1` for null.
#[derive(Debug, Clone, Copy)]
pub(super) struct Digit {
    pub column: usize,
    pub min: i64,
    pub radix: u128,
}

impl Digit {
    pub fn of(table: &Table, column: usize) -> Self {
        let (min, max) = table.columns[column].key_range();
        Self {
            column,
            min,
            radix: u128::from(max.abs_diff(min))
                + 1
                + u128::from(table.columns[column].nulls.is_some()),
        }
    }
}

/// The digits and the count of possible groups, if the keys allow few enough to number directly.
pub(super) fn direct_numbering(table: &Table, keys: &[usize]) -> Option<(Vec<Digit>, usize)> {
    let digits: Vec<_> = keys.iter().map(|&column| Digit::of(table, column)).collect();
    let count = digits.iter().try_fold(1u128, |count, digit| count.checked_mul(digit.radix))?;
    let worthwhile = 4 * table.rows / rayon::current_num_threads() + 4096;
    (count <= MAX_DIRECT_GROUPS.min(worthwhile) as u128).then_some((digits, count as usize))
}

/// Numbers the groups that rows fall into.
pub(super) struct Grouper<'a> {
    table: &'a Table,
    numbering: Numbering,
}

enum Numbering {
    Direct(Vec<Digit>, usize),
    /// Each stage looks up as many digits as fit beside the number from the stage before it.
    Hashed(Vec<(Vec<Digit>, HashMap<u128, u32>)>),
}

impl<'a> Grouper<'a> {
    pub fn new(table: &'a Table, keys: &[usize]) -> Self {
        if let Some((digits, count)) = direct_numbering(table, keys) {
            return Self { table, numbering: Numbering::Direct(digits, count) };
        }
        let (mut stages, mut room) = (Vec::<(Vec<Digit>, _)>::new(), 0);
        for digit in keys.iter().map(|&column| Digit::of(table, column)) {
            if digit.radix > room {
                stages.push((Vec::new(), HashMap::default()));
                room = 1 << 96;
            }
            room /= digit.radix;
            stages.last_mut().into_iter().for_each(|(digits, _)| digits.push(digit));
        }
        Self { table, numbering: Numbering::Hashed(stages) }
    }

    pub fn is_direct(&self) -> bool {
        matches!(self.numbering, Numbering::Direct(..))
    }

    /// All numbers given so far are below this.
    pub fn count(&self) -> usize {
        match &self.numbering {
            Numbering::Direct(_, count) => *count,
            Numbering::Hashed(stages) => stages.last().map_or(0, |(_, numbers)| numbers.len()),
        }
    }

    /// Replaces `groups` with the number of each row's group.
    #[inline(always)]
    pub fn assign(&mut self, rows: &[u32], groups: &mut Vec<u32>) {
        groups.clear();
        groups.resize(rows.len(), 0);
        match &mut self.numbering {
            Numbering::Direct(digits, _) => {
                for digit in digits {
                    append_direct(&self.table.columns[digit.column], digit, rows, groups);
                }
            }
            Numbering::Hashed(stages) => {
                for (digits, numbers) in stages {
                    for (&row, group) in rows.iter().zip(&mut *groups) {
                        let combined = digits.iter().fold(u128::from(*group), |combined, digit| {
                            let key = self.table.columns[digit.column].key(row as usize);
                            combined * digit.radix
                                + key.map_or(digit.radix - 1, |key| key.abs_diff(digit.min).into())
                        });
                        let next = numbers.len() as u32;
                        *group = *numbers.entry(combined).or_insert(next);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn append_direct(column: &Column, digit: &Digit, rows: &[u32], groups: &mut [u32]) {
    let (radix, min) = (digit.radix as u32, digit.min);
    let pairs = rows.iter().map(|&row| row as usize).zip(groups);
    match (&column.values, &column.nulls) {
        (Values::Text { codes, .. }, None) => {
            let codes: &[u32] = codes;
            pairs.for_each(|(row, group)| *group = *group * radix + codes[row]);
        }
        (Values::Int(values), None) => {
            let values: &[i64] = values;
            pairs.for_each(|(row, group)| *group = *group * radix + (values[row] - min) as u32);
        }
        _ => pairs.for_each(|(row, group)| {
            *group = *group * radix + column.key(row).map_or(radix - 1, |key| (key - min) as u32)
        }),
    }
}
