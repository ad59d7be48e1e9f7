//! Gives a plan its constants, by turning each into the range of a column's keys that equal it.

use std::ops::Range;

use arrow_array::Array;

use super::expr::Expr;
use super::plan::{Comparison, Condition, Function, Operand, Parameter, Plan, Term};
use super::sql::{Constant, Objection, invalid};
use super::task::{Aggregation, Measure, Predicate};
use crate::query::scan::csv::why_text;
use crate::query::scan::time::{self, DateOrder, DateStyle};
use crate::query::scan::{Column, ColumnType, Table, Values, dictionary, float_key};
use crate::text;

/// A plan that is ready to run.
#[derive(Debug)]
pub(super) struct Bound {
    pub filter: Predicate,
    /// The rows of the ordered result to keep.
    pub window: Range<usize>,
}

pub(super) fn bind(plan: &Plan, table: &Table, constants: &[Constant]) -> Result<Bound, Objection> {
    let binder = Binder { table, constants };
    let filter = plan
        .filter
        .as_ref()
        .map_or(Ok(Predicate::constant(true)), |condition| binder.predicate(condition))?;
    let offset = plan.offset.map_or(Ok(0), |at| binder.count(at))?;
    let limit = plan.limit.map_or(Ok(usize::MAX), |at| binder.count(at))?;
    Ok(Bound { filter, window: offset..offset.saturating_add(limit) })
}

/// What must be accumulated for a plan's terms, each thing once.
pub(super) fn aggregation<'a>(plan: &'a Plan, table: &Table) -> Option<Aggregation<'a>> {
    let keys = plan.group_by.as_deref()?;
    let (mut measures, mut needs_sizes) = (Vec::new(), false);
    for term in plan.expressions().flat_map(Expr::terms) {
        needs_sizes |=
            matches!(term, Term::CountRows | Term::Aggregate(Function::Count | Function::Avg, _));
        let Term::Aggregate(function, column) = term else { continue };
        let own = match function {
            Function::CountDistinct => continue,
            Function::Count => None,
            Function::Sum | Function::Avg => Some(Measure::Sum(column)),
            Function::Min => Some(Measure::Min(column)),
            Function::Max => Some(Measure::Max(column)),
        };
        // Any aggregate of only nulls is null. Without nulls, the group's size is the count.
        let formula = plan.formulas.iter().find(|(at, _)| *at == column);
        let operands = formula.map_or(vec![column], |(_, formula)| formula.columns());
        let has_nulls = operands.iter().any(|&at| table.columns[at].nulls.is_some());
        let count = has_nulls.then_some(Measure::Count(column));
        for measure in own.into_iter().chain(count) {
            if !measures.contains(&measure) {
                measures.push(measure);
            }
        }
    }
    Some(Aggregation { keys, measures, needs_sizes, formulas: &plan.formulas })
}

struct Binder<'a> {
    table: &'a Table,
    constants: &'a [Constant<'a>],
}

impl Binder<'_> {
    fn count(&self, at: Parameter) -> Result<usize, Objection> {
        match &self.constants[at] {
            Constant::Number(digits) if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Ok(digits.parse().unwrap_or(usize::MAX))
            }
            _ => invalid("LIMIT and OFFSET take a whole number that is not negative"),
        }
    }

    fn predicate(&self, condition: &Condition) -> Result<Predicate, Objection> {
        let each = |parts: &[Condition]| {
            parts.iter().map(|part| self.predicate(part)).collect::<Result<Vec<_>, _>>()
        };
        Ok(match *condition {
            Condition::All(ref parts) if parts.len() == 1 => self.predicate(&parts[0])?,
            Condition::All(ref parts) => Predicate::All(intersect_ranges(each(parts)?)),
            Condition::Any(ref parts) => Predicate::Any(each(parts)?),
            Condition::Constant(truth) => Predicate::constant(truth),
            Condition::Compare(ref left, comparison, ref right) => {
                self.compare(left, comparison, right)?
            }
            Condition::IsNull { column, negated } => Predicate::IsNull { column, negated },
            Condition::In { column, ref list, negated } => {
                let mut keys = Vec::with_capacity(list.len());
                for &at in list {
                    let equal = equal_keys(&self.table.columns[column], &self.constants[at])?;
                    keys.extend(equal.filter_map(|key| i64::try_from(key).ok()));
                }
                keys.sort_unstable();
                keys.dedup();
                Predicate::In { column, keys, listed: list.len(), negated }
            }
        })
    }

    fn compare(
        &self,
        left: &Operand,
        comparison: Comparison,
        right: &Operand,
    ) -> Result<Predicate, Objection> {
        let (column, constant) = match (left, right) {
            (&Operand::Column(left), &Operand::Column(right)) => {
                return Ok(Predicate::Columns { left, comparison, right });
            }
            (&Operand::Column(column), &Operand::Parameter(at)) => (column, &self.constants[at]),
            (&Operand::Column(column), Operand::Literal(constant)) => (column, constant),
            (_, Operand::Column(_)) => return self.compare(right, comparison.mirrored(), left),
            _ => return Ok(Predicate::constant(false)),
        };
        Ok(range(column, comparison, equal_keys(&self.table.columns[column], constant)?))
    }
}

/// A constant as a value of a column of dates, times or booleans. It may be spelled as they are.
fn meant(column: &Column, meaning: &dictionary::Meaning, constant: &Constant) -> Option<i64> {
    match constant {
        Constant::Number(digit) if meaning.kind == ColumnType::Bool => digit.parse().ok(),
        Constant::Number(_) => None,
        Constant::Text(text) => {
            // A column of ISO dates or of `5-Mar-24` does not say how to read `03/04/24`.
            let depends_on_order = |word| {
                let [dmy, mdy, ymd] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd]
                    .map(|order| time::parse(word, DateStyle { order, ..meaning.style }));
                dmy != mdy || dmy != ymd
            };
            let as_spelled = dictionary::meaning_of(text, meaning.kind, meaning.style)
                .filter(|_| !depends_on_order(text) || depends_on_order(column.text(0)));
            as_spelled.or_else(|| Expr::read(text, meaning.kind.into()).ok()?.as_exact())
        }
    }
}

/// The keys whose values equal a constant: one or none. Lesser values have the keys before the
/// range, and greater ones those after it.
fn equal_keys(column: &Column, constant: &Constant) -> Result<Range<i128>, Objection> {
    let (Constant::Number(written) | Constant::Text(written)) = constant;
    if let Some(meaning) = &column.meaning {
        let Some(value) = meant(column, meaning, constant) else {
            let example = match meaning.kind {
                ColumnType::Bool => "true",
                ColumnType::Time => "'23:59:00'",
                ColumnType::Timestamp => "'2024-12-31 23:59:00'",
                _ => "'2024-12-31'",
            };
            return invalid(format!(
                "{}, and '{}' is none, or could be two; write it like {example}",
                why_text(column),
                text::excerpt(written)
            ));
        };
        let low = meaning.values.partition_point(|&other| other < value);
        return Ok(low as i128..low as i128 + i128::from(meaning.values.get(low) == Some(&value)));
    }
    let keys = match (&column.values, constant) {
        (Values::Text { .. }, Constant::Number(number)) => {
            return invalid(format!(
                "{number} is a number, but {}; write '{number}' to compare it as text",
                why_text(column)
            ));
        }
        (Values::Text { dictionary, .. }, _) => {
            let (mut low, mut high) = (0, dictionary.len());
            while low < high {
                let middle = low.midpoint(high);
                (low, high) = if dictionary.value(middle) < &**written {
                    (middle + 1, high)
                } else {
                    (low, middle)
                };
            }
            let is_there = low < dictionary.len() && dictionary.value(low) == written;
            Some(low as i128..low as i128 + i128::from(is_there))
        }
        (Values::Int(_), _) => {
            floor(written.trim()).map(|(floor, is_whole)| floor + i128::from(!is_whole)..floor + 1)
        }
        (Values::Float(_), _) => {
            written.trim().parse::<f64>().ok().filter(|float| !float.is_nan()).map(|float| {
                let key = i128::from(float_key((float + 0.0).to_bits() as i64));
                key..key + 1
            })
        }
    };
    // A column of only nulls has no type to speak of, and nothing in it passes.
    let keys = keys.or_else(|| column.is_all_null().then_some(0..0));
    keys.map_or_else(
        || {
            invalid(format!(
                "'{}' holds numbers, and '{}' is none",
                column.name,
                text::excerpt(written)
            ))
        },
        Ok,
    )
}

/// A number rounded down, and whether it was whole. Exact wherever that matters to an `i64`.
fn floor(number: &str) -> Option<(i128, bool)> {
    const FAR: i128 = 1 << 100;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if let Ok(truncated) = whole.parse::<i128>()
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
    {
        let is_whole = fraction.bytes().all(|byte| byte == b'0');
        return Some((
            truncated.clamp(-FAR, FAR) - i128::from(!is_whole && whole.starts_with('-')),
            is_whole,
        ));
    }
    let float = number.parse::<f64>().ok().filter(|float| !float.is_nan())?;
    Some(((float.floor() as i128).clamp(-FAR, FAR), float.fract() == 0.0))
}

fn range(column: usize, comparison: Comparison, equal: Range<i128>) -> Predicate {
    // `<>` is the only comparison that passes two ranges: all that `=` does not.
    let negated = comparison.less && comparison.greater;
    let Comparison { less, equal: at, greater } = comparison.negated_if(negated);
    let (min, max) = (i128::from(i64::MIN), i128::from(i64::MAX));
    let low = if less {
        min
    } else if at {
        equal.start
    } else {
        equal.end
    }
    .max(min);
    let high = (if greater {
        max + 1
    } else if at {
        equal.end
    } else {
        equal.start
    } - 1)
        .min(max);
    let (low, high) = if low <= high { (low as i64, high as i64) } else { (i64::MAX, i64::MIN) };
    Predicate::Range { column, low, high, negated }
}

/// Makes one pass over a column out of `BETWEEN` and its like.
fn intersect_ranges(mut parts: Vec<Predicate>) -> Vec<Predicate> {
    parts.dedup_by(|next, kept| match (next, kept) {
        (
            Predicate::Range { column, low, high, negated: false },
            Predicate::Range { column: same, low: kept_low, high: kept_high, negated: false },
        ) if *column == *same => {
            (*kept_low, *kept_high) = (i64::max(*low, *kept_low), i64::min(*high, *kept_high));
            true
        }
        _ => false,
    });
    parts
}
