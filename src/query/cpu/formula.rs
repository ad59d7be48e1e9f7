//! Works a formula out for a block's rows, one step at a time.

use crate::query::expr::{Formula, Step};
use crate::scan::{Table, Values};

/// Replaces `results` with the formula's value in each row. `spare` holds buffers to use again.
pub fn evaluate(
    formula: &Formula,
    (table, rows): (&Table, &[u32]),
    results: &mut Vec<f64>,
    spare: &mut Vec<Vec<f64>>,
) {
    let Formula::Apply(step, operands) = formula else {
        results.resize(rows.len(), 0.0);
        return join(formula, (table, rows), results, spare, |_, operand| operand);
    };
    let [first, second] = &**operands;
    evaluate(first, (table, rows), results, spare);
    match step {
        Step::Add => join(second, (table, rows), results, spare, |a, b| a + b),
        Step::Subtract => join(second, (table, rows), results, spare, |a, b| a - b),
        Step::Multiply => join(second, (table, rows), results, spare, |a, b| a * b),
    }
}

fn join(
    operand: &Formula,
    (table, rows): (&Table, &[u32]),
    results: &mut [f64],
    spare: &mut Vec<Vec<f64>>,
    step: impl Fn(f64, f64) -> f64,
) {
    match operand {
        Formula::Constant(constant) => results.iter_mut().for_each(|it| *it = step(*it, *constant)),
        Formula::Column(column) => {
            let pairs = results.iter_mut().zip(rows.iter().map(|&row| row as usize));
            match &table.columns[*column].values {
                Values::Int(slots) => {
                    let slots: &[i64] = slots;
                    pairs.for_each(|(it, row)| *it = step(*it, slots[row] as f64));
                }
                Values::Float(bits) => {
                    let bits: &[i64] = bits;
                    pairs.for_each(|(it, row)| *it = step(*it, f64::from_bits(bits[row] as u64)));
                }
                Values::Text { .. } => unreachable!("a formula has only numbers"),
            }
        }
        Formula::Apply(..) => {
            let mut other = spare.pop().unwrap_or_default();
            evaluate(operand, (table, rows), &mut other, spare);
            results.iter_mut().zip(&other).for_each(|(it, &other)| *it = step(*it, other));
            spare.push(other);
        }
    }
}
