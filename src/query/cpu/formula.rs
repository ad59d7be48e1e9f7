//! Works a formula out for a block's rows, one step at a time.

use crate::query::expr::{Formula, Step};
use crate::query::scan::{Table, Values};

#[derive(Clone, Copy)]
pub enum Rows<'a> {
    Listed(&'a [u32]),
    /// From the first up to the second.
    Between(usize, usize),
}

impl Rows<'_> {
    pub fn nth(self, at: usize) -> usize {
        match self {
            Self::Listed(rows) => rows[at] as usize,
            Self::Between(start, _) => start + at,
        }
    }

    fn len(self) -> usize {
        match self {
            Self::Listed(rows) => rows.len(),
            Self::Between(start, end) => end - start,
        }
    }

    /// Updates each row's result with its slot.
    #[inline(always)]
    fn update(self, results: &mut [f64], slots: &[i64], step: impl Fn(f64, i64) -> f64) {
        let results = results.iter_mut();
        match self {
            Self::Listed(rows) => {
                results.zip(rows).for_each(|(it, &row)| *it = step(*it, slots[row as usize]))
            }
            Self::Between(start, end) => {
                results.zip(&slots[start..end]).for_each(|(it, &slot)| *it = step(*it, slot))
            }
        }
    }
}

/// Replaces `results` with the formula's value in each row. `spare` holds buffers to use again.
pub fn evaluate(
    formula: &Formula,
    source: (&Table, Rows),
    results: &mut Vec<f64>,
    spare: &mut Vec<Vec<f64>>,
) {
    let Formula::Apply(step, operands) = formula else {
        results.resize(source.1.len(), 0.0);
        return join(formula, source, results, spare, |_, operand| operand);
    };
    let [first, second] = &**operands;
    evaluate(first, source, results, spare);
    match step {
        Step::Add => join(second, source, results, spare, |a, b| a + b),
        Step::Subtract => join(second, source, results, spare, |a, b| a - b),
        Step::Multiply => join(second, source, results, spare, |a, b| a * b),
    }
}

fn join(
    operand: &Formula,
    (table, rows): (&Table, Rows),
    results: &mut [f64],
    spare: &mut Vec<Vec<f64>>,
    step: impl Fn(f64, f64) -> f64,
) {
    match operand {
        Formula::Constant(constant) => results.iter_mut().for_each(|it| *it = step(*it, *constant)),
        Formula::Column(column) => match &table.columns[*column].values {
            Values::Int(slots) => rows.update(results, slots, |it, int| step(it, int as f64)),
            Values::Float(slots) => {
                rows.update(results, slots, |it, bits| step(it, f64::from_bits(bits as u64)))
            }
            Values::Text { .. } => unreachable!("a formula has only numbers"),
        },
        Formula::Apply(..) => {
            let mut other = spare.pop().unwrap_or_default();
            evaluate(operand, (table, rows), &mut other, spare);
            results.iter_mut().zip(&other).for_each(|(it, &other)| *it = step(*it, other));
            spare.push(other);
        }
    }
}
