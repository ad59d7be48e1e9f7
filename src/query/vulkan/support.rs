//! What a kernel cannot do. It is checked before any column goes to the device.

use super::Result;
use super::choose::Traits;
use crate::query::expr::{Formula, Step};
use crate::query::scan::{ColumnType, Table, float_from_key};
use crate::query::task::{Aggregation, Measure, Predicate};

pub fn check_filter(table: &Table, filter: &Predicate) -> Result<()> {
    match *filter {
        Predicate::All(ref parts) | Predicate::Any(ref parts) => {
            parts.iter().try_for_each(|part| check_filter(table, part))
        }
        Predicate::Columns { left, right, .. } => {
            let [kind, other] = [left, right].map(|column| table.columns[column].kind());
            if kind != other || kind == ColumnType::Text {
                return Err(format!(
                    "no kernel compares a column of {kind} with a column of {other}"
                ));
            }
            Ok(())
        }
        _ => Ok(()),
    }
}

/// Vulkan lets a driver assume that no float is infinite, so that has to be ruled out.
pub fn check_sums(traits: &Traits, table: &Table, aggregation: &Aggregation) -> Result<()> {
    for &measure in &aggregation.measures {
        let Measure::Sum(column) = measure else { continue };
        if table.columns[column].kind() != ColumnType::Float {
            continue;
        } else if !traits.has_float64 {
            return Err("the device lacks 64-bit floats, which a sum of them needs".into());
        }
        let bound =
            magnitude(table, aggregation.formula(measure).unwrap_or(&Formula::Column(column)));
        if !(bound * table.rows as f64).is_finite() {
            return Err("no kernel's sum is defined for infinities".into());
        }
    }
    Ok(())
}

/// A bound on a formula's values. It is not finite if some step could be infinite.
fn magnitude(table: &Table, formula: &Formula) -> f64 {
    match formula {
        Formula::Constant(constant) => constant.abs(),
        Formula::Column(at) => {
            let column = &table.columns[*at];
            let (min, max) = column.key_range();
            let value = |key| {
                if column.kind() == ColumnType::Int { key as f64 } else { float_from_key(key) }
            };
            value(min).abs().max(value(max).abs())
        }
        Formula::Apply(step, operands) => {
            let [a, b] = operands.each_ref().map(|operand| magnitude(table, operand));
            if *step == Step::Multiply { a * b } else { a + b }
        }
    }
}
