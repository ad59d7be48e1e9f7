//! Evaluates an expression for one row or group. A branch that is not taken cannot fail.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Expr, Kind, Node, Op, Scalar, cast, text};
use crate::query::plan::Term;
use crate::query::scan::{Column, Values, float_from_key, float_key, time};

/// A term's value, before it is looked up in a dictionary.
#[derive(Debug, Clone, Copy)]
pub(in crate::query) enum Cell {
    Null,
    Key(i64),
    Int(i128),
    Float(f64),
}

#[derive(Debug, Clone, PartialEq)]
pub(in crate::query) enum Failure {
    Overflow,
    /// Why a cast could not read some text.
    Unreadable(Arc<str>),
    /// A value that is grouped by or aggregated needs more than 64 bits.
    TooWide,
    ByZero,
    Stopped,
}

impl Cell {
    pub fn of_row(column: &Column, row: usize) -> Self {
        column.key(row).map_or(Self::Null, Self::Key)
    }

    /// A number that sorts as the value does. NaN is the greatest.
    pub fn rank(self) -> Option<i128> {
        Some(match self {
            Self::Null => return None,
            Self::Key(key) => key.into(),
            Self::Int(int) => int,
            Self::Float(float) => float_key(float_slot(float)).into(),
        })
    }
}

/// A float's bits, with one NaN and one zero for all.
pub(super) fn float_slot(float: f64) -> i64 {
    if float.is_nan() { i64::MAX } else { (float + 0.0).to_bits() as i64 }
}

fn decode<'a>(columns: &'a [Arc<Column>], term: Term, cell: Cell) -> Scalar<'a> {
    match (cell, term.column().map(|at| &*columns[at])) {
        (Cell::Null, _) => Scalar::Null,
        (Cell::Int(int), _) => Scalar::Exact(int),
        (Cell::Float(float), _) => Scalar::Float(float),
        (Cell::Key(key), Some(Column { meaning: Some(meaning), .. })) => {
            Scalar::Exact(meaning.values[key as usize].into())
        }
        (Cell::Key(key), Some(Column { values: Values::Float(_), .. })) => {
            Scalar::Float(float_from_key(key))
        }
        (Cell::Key(key), Some(column @ Column { values: Values::Text { .. }, .. })) => {
            Scalar::Text(column.text(key).into())
        }
        (Cell::Key(key), _) => Scalar::Exact(key.into()),
    }
}

/// `None` if either is null.
fn compare(a: &Scalar, b: &Scalar) -> Option<Ordering> {
    Some(match (a, b) {
        (Scalar::Exact(a), Scalar::Exact(b)) => a.cmp(b),
        (&Scalar::Float(a), &Scalar::Float(b)) => Cell::Float(a).rank().cmp(&Cell::Float(b).rank()),
        (Scalar::Text(a), Scalar::Text(b)) => a.cmp(b),
        _ => return None,
    })
}

fn truth<'a>(truth: Option<bool>) -> Scalar<'a> {
    truth.map_or(Scalar::Null, |truth| Scalar::Exact(truth.into()))
}

impl Expr {
    pub fn eval<'a>(
        &'a self,
        columns: &'a [Arc<Column>],
        cell: &impl Fn(Term) -> Cell,
    ) -> Result<Scalar<'a>, Failure> {
        let (op, arguments) = match &self.node {
            Node::Term(term) => return Ok(decode(columns, *term, cell(*term))),
            Node::Literal(value) => return Ok(value.borrowed()),
            Node::ByWord(column, results) => {
                let at = if let Cell::Key(code) = cell(Term::Column(*column)) {
                    code as usize
                } else {
                    results.len() - 1
                };
                return results[at].as_ref().map(Scalar::borrowed).map_err(Failure::clone);
            }
            Node::Call(op, arguments) => (*op, &arguments[..]),
        };
        let mut values = arguments.iter().map(|argument| argument.eval(columns, cell));
        let mut next = || values.next().transpose();
        match op {
            Op::And | Op::Or => {
                let (decisive, mut otherwise) =
                    (truth(Some(op == Op::Or)), truth(Some(op == Op::And)));
                while let Some(value) = next()? {
                    if value == decisive {
                        return Ok(value);
                    } else if value == Scalar::Null {
                        otherwise = value;
                    }
                }
                Ok(otherwise)
            }
            Op::In => {
                let (subject, mut found) = (next()?.unwrap_or(Scalar::Null), Some(false));
                while found != Some(true)
                    && let Some(item) = next()?
                {
                    found = compare(&subject, &item)
                        .and_then(|it| if it.is_eq() { Some(true) } else { found });
                }
                Ok(truth(found))
            }
            Op::Case => {
                let (branches, otherwise) = arguments.as_chunks();
                for [condition, result] in branches {
                    if condition.eval(columns, cell)?.is_true() {
                        return result.eval(columns, cell);
                    }
                }
                otherwise[0].eval(columns, cell)
            }
            Op::Coalesce => {
                values.find(|value| *value != Ok(Scalar::Null)).unwrap_or(Ok(Scalar::Null))
            }
            Op::IsNull => Ok(truth(Some(next()? == Some(Scalar::Null)))),
            Op::Spell => {
                if let Node::Term(term) = arguments[0].node
                    && let (Some(at), Cell::Key(key)) = (term.column(), cell(term))
                    && columns[at].meaning.is_some()
                {
                    return Ok(Scalar::Text(columns[at].text(key).into()));
                }
                let spelled = next()?.and_then(|value| value.spelled(arguments[0].kind));
                Ok(spelled.map_or(Scalar::Null, |text| Scalar::Text(text.into())))
            }
            _ => self.apply(op, (next()?, next()?, next()?)),
        }
    }

    /// For the operations that need all their arguments, and give null if one is.
    fn apply<'a>(
        &self,
        op: Op,
        arguments: (Option<Scalar<'a>>, Option<Scalar<'a>>, Option<Scalar<'a>>),
    ) -> Result<Scalar<'a>, Failure> {
        use Scalar::{Exact, Float, Null, Text};
        let scale = || self.arguments()[0].kind.scale();
        Ok(match (op, arguments) {
            (_, (Some(Null), ..) | (_, Some(Null), _) | (.., Some(Null))) => Null,
            (Op::Compare(comparison), (Some(a), Some(b), _)) => {
                truth(compare(&a, &b).map(|it| comparison.accepts(it)))
            }
            (Op::Relabel, (Some(value), ..)) => value,
            (Op::ToFloat, (Some(Exact(digits)), ..)) => Float(cast::to_float(digits, scale())),
            (Op::ToInt(bits), (Some(number), ..)) => Exact(cast::to_int(&number, scale(), bits)?),
            (Op::FromText, (Some(Text(it)), ..)) => cast::from_text(&it, self.kind)?,
            (_, (Some(Exact(a)), b, _)) => {
                let b = if let Some(Exact(b)) = b { b } else { 0 };
                let fits = |&value: &i128| match self.kind {
                    Kind::Int => i64::try_from(value).is_ok(),
                    Kind::Date | Kind::Timestamp => time::civil(value).is_some(),
                    _ => value > i128::MIN + 1 && value < i128::MAX,
                };
                if b == 0 && matches!(op, Op::Divide | Op::Remainder) {
                    return Err(Failure::ByZero);
                }
                Exact(exact(op, a, b, scale()).filter(fits).ok_or(Failure::Overflow)?)
            }
            (_, (Some(Float(a)), b, _)) => {
                Float(float(op, a, if let Some(Float(b)) = b { b } else { 0.0 }))
            }
            (Op::Lower, (Some(Text(it)), ..)) => Text(text::lower(&it).into()),
            (Op::Upper, (Some(Text(it)), ..)) => Text(text::upper(&it).into()),
            (Op::Length, (Some(Text(it)), ..)) => Exact(it.chars().count() as i128),
            (Op::Concatenate, (Some(Text(a)), Some(Text(b)), _)) => Text([a, b].concat().into()),
            (Op::Substring, (Some(Text(it)), Some(Exact(start)), length)) => {
                let length = if let Some(Exact(length)) = length { Some(length) } else { None };
                Text(text::substring(&it, start, length).into())
            }
            (Op::Like, (Some(Text(it)), Some(Text(pattern)), escape)) => {
                let escape =
                    if let Some(Text(escape)) = escape { escape.chars().next() } else { None };
                truth(Some(text::like(&it, &pattern, escape)))
            }
            (op, arguments) => unreachable!("{op:?} was given {arguments:?}"),
        })
    }
}

/// `None` on overflow. `scale` is that of `a`.
pub(super) fn exact(op: Op, a: i128, b: i128, scale: u32) -> Option<i128> {
    match op {
        Op::Add => a.checked_add(b),
        Op::Subtract => a.checked_sub(b),
        Op::Multiply => a.checked_mul(b),
        Op::Divide => a.checked_div(b),
        Op::Remainder => a.checked_rem(b),
        Op::Abs => a.checked_abs(),
        Op::Not => Some(1 - a),
        Op::Round(decimals) => {
            let Ok(dropped) = u32::try_from(scale as i32 - decimals) else { return Some(a) };
            let Some(unit) = 10i128.checked_pow(dropped) else { return Some(0) };
            let rounded = a.checked_add(a.signum() * (unit / 2))? / unit;
            rounded.checked_mul(10i128.pow(dropped.saturating_sub(scale)))
        }
        Op::Year => Some(time::civil(a)?.year().into()),
        Op::Month => Some(time::civil(a)?.month().into()),
        Op::Day => Some(time::civil(a)?.day().into()),
        Op::Hour => Some(a.div_euclid((3600 * time::SECOND).into()).rem_euclid(24)),
        Op::Minute => Some(a.div_euclid((60 * time::SECOND).into()).rem_euclid(60)),
        Op::Truncate(period) => period.start(a),
        Op::AddMonths => {
            let months = jiff::Span::new().try_months(i64::try_from(b).ok()?).ok()?;
            Some(time::micros_of(time::civil(a)?.checked_add(months).ok()?).into())
        }
        _ => unreachable!("{op:?} takes no exact number"),
    }
}

fn float(op: Op, a: f64, b: f64) -> f64 {
    match op {
        Op::Add => a + b,
        Op::Subtract => a - b,
        Op::Multiply => a * b,
        Op::Divide => a / b,
        Op::Remainder => a % b,
        Op::Abs => a.abs(),
        Op::Round(decimals) => {
            let unit = 10f64.powf(decimals.abs().into());
            let (rounded, otherwise) = if decimals < 0 {
                ((a / unit).round() * unit, 0.0)
            } else {
                // 2.675 is a little less than that, though a hundred times it comes out as 267.5.
                let scaled = a * unit;
                let is_below_half =
                    scaled.fract().abs() == 0.5 && a.mul_add(unit, -scaled) * scaled < 0.0;
                (if is_below_half { scaled.trunc() } else { scaled.round() } / unit, a)
            };
            if rounded.is_finite() { rounded } else { otherwise }
        }
        _ => unreachable!("{op:?} takes no float"),
    }
}
