//! The conversions that only a cast asks for, and the cutting of a time to a unit.

use super::eval::exact;
use super::{Expr, Failure, Kind, Node, Op, Scalar};
use crate::query::scan::time::{self, DAY, SECOND};
use crate::text;

/// A unit of time, as in `DATE_TRUNC` and `INTERVAL`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::query) enum Period {
    Months(i8),
    Micros(i64),
}

impl Period {
    pub const DAY: Self = Self::Micros(DAY);

    pub fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        Some(match name.strip_suffix('s').unwrap_or(&name) {
            "year" => Self::Months(12),
            "quarter" => Self::Months(3),
            "month" => Self::Months(1),
            "week" => Self::Micros(7 * DAY),
            "day" => Self::DAY,
            "hour" => Self::Micros(3600 * SECOND),
            "minute" => Self::Micros(60 * SECOND),
            "second" => Self::Micros(SECOND),
            _ => return None,
        })
    }

    /// The start of the period that holds a time.
    pub(super) fn start(self, micros: i128) -> Option<i128> {
        const A_MONDAY: i128 = 4 * DAY as i128;
        Some(match self {
            Self::Micros(length) => micros - (micros - A_MONDAY).rem_euclid(length.into()),
            Self::Months(months) => {
                let date = time::civil(micros)?.date();
                let month = date.month() - (date.month() - 1) % months;
                time::micros_of(jiff::civil::date(date.year(), month, 1).into()).into()
            }
        })
    }
}

/// Text as a value of `kind`. For an exact number, that is the nearest integer.
pub(super) fn from_text(written: &str, kind: Kind) -> Result<Scalar<'static>, Failure> {
    let read = Expr::read(written, kind).map_err(|cause| Failure::Unreadable(cause.into()))?;
    let Node::Literal(value) = read.node else { unreachable!("text is read as a literal") };
    let value = match (value, kind) {
        (Scalar::Exact(digits), Kind::Float) => {
            Some(Scalar::Float(to_float(digits, read.kind.scale())))
        }
        (Scalar::Exact(digits), Kind::Wide(_)) => {
            exact(Op::Round(0), digits, 0, read.kind.scale()).map(Scalar::Exact)
        }
        (Scalar::Float(float), Kind::Wide(_)) => {
            float.is_finite().then(|| Scalar::Exact(float.round() as i128))
        }
        (Scalar::Exact(micros), Kind::Date) => Period::DAY.start(micros).map(Scalar::Exact),
        (value, _) => Some(value),
    };
    let no_integer = || format!("'{}' is not an integer", text::excerpt(written));
    value.ok_or_else(|| Failure::Unreadable(no_integer().into()))
}

/// As in DuckDB, a float's half goes to the even integer, and a decimal's away from zero.
pub(super) fn to_int(value: &Scalar, scale: u32, bits: u32) -> Result<i128, Failure> {
    let int = match *value {
        Scalar::Float(float) => float.is_finite().then(|| float.round_ties_even() as i128),
        Scalar::Exact(digits) => exact(Op::Round(0), digits, 0, scale),
        _ => None,
    };
    int.filter(|int| matches!(int >> (bits - 1), 0 | -1)).ok_or(Failure::Overflow)
}

/// The float that is nearest to a decimal, which is the one that a file with those digits holds.
pub(super) fn to_float(digits: i128, scale: u32) -> f64 {
    match i64::try_from(digits) {
        Ok(int) if scale == 0 => int as f64,
        // Both are exact as floats, so the division rounds only once.
        Ok(int) if int.unsigned_abs() <= 1 << 53 && scale <= 18 => {
            int as f64 / 10i64.pow(scale) as f64
        }
        _ => format!("{digits}e-{scale}").parse().unwrap_or(f64::NAN),
    }
}
