//! The kinds of values, and the conversions that SQL makes without being asked.

use std::fmt;

use super::{Expr, Node, Op, Scalar};
use crate::query::scan::ColumnType;
use crate::query::scan::time::{self, DateOrder};
use crate::text;

/// The most digits that an exact number has after its point.
const MAX_SCALE: u32 = 38;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::query) enum Kind {
    /// Of `NULL`, and of a column of nothing else. It converts to any other.
    Null,
    Bool,
    /// Overflows at 64 bits.
    Int,
    /// Overflows at 128 bits, and has this many decimals: a sum, or what a literal like `0.1` is in.
    Wide(u32),
    Float,
    Text,
    Date,
    Timestamp,
    Time,
}

impl From<ColumnType> for Kind {
    fn from(kind: ColumnType) -> Self {
        match kind {
            ColumnType::Int => Self::Int,
            ColumnType::Float => Self::Float,
            ColumnType::Text => Self::Text,
            ColumnType::Date => Self::Date,
            ColumnType::Timestamp => Self::Timestamp,
            ColumnType::Time => Self::Time,
            ColumnType::Bool => Self::Bool,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Null => "NULL",
            Self::Bool => "a boolean",
            Self::Int | Self::Wide(_) | Self::Float => "a number",
            Self::Text => "text",
            Self::Date => "a date",
            Self::Timestamp => "a timestamp",
            Self::Time => "a time",
        })
    }
}

impl Kind {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Wide(_) | Self::Float | Self::Null)
    }

    pub fn scale(self) -> u32 {
        if let Self::Wide(scale) = self { scale } else { 0 }
    }

    /// The kind that both convert to.
    fn joined(self, other: Self) -> Option<Self> {
        Some(match (self, other) {
            (a, b) if a == b => a,
            (Self::Null, kind) | (kind, Self::Null) => kind,
            (Self::Bool, kind) | (kind, Self::Bool) if kind.is_number() => kind,
            (Self::Float, kind) | (kind, Self::Float) if kind.is_number() => Self::Float,
            (a, b) if a.is_number() && b.is_number() => Self::Wide(a.scale().max(b.scale())),
            (Self::Date, Self::Timestamp) | (Self::Timestamp, Self::Date) => Self::Timestamp,
            _ => return None,
        })
    }

    pub fn of_product(a: Self, b: Self) -> Option<Self> {
        match a.joined(b)? {
            Self::Wide(_) => {
                Some(a.scale() + b.scale()).filter(|&it| it <= MAX_SCALE).map(Self::Wide)
            }
            other => Some(other),
        }
    }
}

/// A number as SQL reads it: exact, unless it has an exponent or too many digits.
pub(in crate::query) fn number(text: &str) -> Option<Expr> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let is_plain =
        fraction.len() <= MAX_SCALE as usize && fraction.bytes().all(|it| it.is_ascii_digit());
    Some(match format!("{whole}{fraction}").parse::<i128>().ok().filter(|_| is_plain) {
        Some(digits) if !text.contains('.') && i64::try_from(digits).is_ok() => Expr::int(digits),
        Some(digits) => Expr::literal(Kind::Wide(fraction.len() as u32), Scalar::Exact(digits)),
        None => Expr::literal(Kind::Float, Scalar::Float(text.parse().ok()?)),
    })
}

impl Expr {
    pub fn as_text(&self) -> Option<&str> {
        if let Node::Literal(Scalar::Text(text)) = &self.node { Some(text) } else { None }
    }

    pub fn as_exact(&self) -> Option<i64> {
        if let Node::Literal(Scalar::Exact(it)) = self.node { it.try_into().ok() } else { None }
    }

    /// A literal's text as a value of about this kind.
    pub fn read(text: &str, kind: Kind) -> Result<Self, String> {
        let exact = |kind, value: i64| Self::literal(kind, Scalar::Exact(value.into()));
        let read = match kind {
            Kind::Text | Kind::Null => {
                Some(Self::literal(Kind::Text, Scalar::Text(text.to_owned().into())))
            }
            Kind::Bool => match &*text.to_ascii_lowercase() {
                "true" | "t" | "yes" | "y" | "1" => Some(exact(kind, 1)),
                "false" | "f" | "no" | "n" | "0" => Some(exact(kind, 0)),
                _ => None,
            },
            Kind::Int | Kind::Wide(_) | Kind::Float => number(text.trim()),
            Kind::Date | Kind::Timestamp | Kind::Time => {
                // Text is refused if the order of its parts or its century would need a guess.
                let styles = [DateOrder::Dmy, DateOrder::Mdy].into_iter().flat_map(|order| {
                    [1999, 2099].map(|year| time::DateStyle { order, last_year: Some(year) })
                });
                let mut readings = styles.filter_map(|it| time::parse(text, it));
                let first = readings.next().filter(|first| readings.all(|other| other == *first));
                let fitting =
                    first.filter(|it| (it.kind == ColumnType::Time) == (kind == Kind::Time));
                fitting.map(|moment| exact(moment.kind.into(), moment.micros))
            }
        };
        let hint = if matches!(kind, Kind::Date | Kind::Timestamp) {
            "; write it as 2024-12-31"
        } else {
            ""
        };
        read.ok_or_else(|| format!("'{}' is not {kind}{hint}", text::excerpt(text)))
    }

    /// Converts to a kind that [`Expr::unified`] could choose for it.
    pub fn to(self, kind: Kind) -> Self {
        match (self.kind, kind) {
            (from, to) if from == to => self,
            // An aggregate must stay, since it decides whether rows are grouped.
            (Kind::Null, _) if self.has_aggregate() => Self::call(kind, Op::Relabel, vec![self]),
            (Kind::Null, _) => Self::literal(kind, Scalar::Null),
            (_, Kind::Float) => Self::call(kind, Op::ToFloat, vec![self]),
            (_, Kind::Text) => Self::call(kind, Op::Spell, vec![self]),
            (from, to) if to.scale() > from.scale() => Self::call(
                kind,
                Op::Multiply,
                vec![self, Self::int(10i128.pow(to.scale() - from.scale()))],
            ),
            _ => Self::call(kind, Op::Relabel, vec![self]),
        }
    }

    /// Converts all to one kind. A literal's text is read as what the others are.
    pub fn unified(mut all: Vec<Self>) -> Result<(Kind, Vec<Self>), String> {
        let join = |kind: Kind, next: &Self| {
            kind.joined(next.kind)
                .ok_or_else(|| format!("{kind} cannot be compared or mixed with {}", next.kind))
        };
        let others = all.iter().filter(|it| it.as_text().is_none()).try_fold(Kind::Null, join)?;
        for expr in &mut all {
            if let Some(text) = expr.as_text() {
                *expr = Self::read(text, others)?;
            }
        }
        let kind = all.iter().try_fold(Kind::Null, join)?;
        Ok((kind, all.into_iter().map(|expr| expr.to(kind)).collect()))
    }
}

impl Scalar<'_> {
    /// The standard spelling. A null has none.
    pub fn spelled(&self, kind: Kind) -> Option<String> {
        Some(match (self, kind) {
            (Self::Null, _) => return None,
            (Self::Text(text), _) => text.to_string(),
            (Self::Float(float), _) => spelled_float(*float),
            (Self::Exact(truth), Kind::Bool) => (*truth != 0).to_string(),
            (&Self::Exact(micros), Kind::Date) => spelled_date(micros),
            (&Self::Exact(micros), Kind::Time) => spelled_time(micros),
            (&Self::Exact(micros), Kind::Timestamp) => {
                format!("{} {}", spelled_date(micros), spelled_time(micros))
            }
            (Self::Exact(digits), Kind::Wide(scale @ 1..)) => {
                let (unit, size, sign) =
                    (10u128.pow(scale), digits.unsigned_abs(), if *digits < 0 { "-" } else { "" });
                format!("{sign}{}.{:02$}", size / unit, size % unit, scale as usize)
            }
            (Self::Exact(int), _) => int.to_string(),
        })
    }
}

/// As in DuckDB, an exponent has a sign and at least two digits.
fn spelled_float(float: f64) -> String {
    let shortest = format!("{float:?}").to_lowercase();
    let parts = shortest.split_once('e').and_then(|it| Some((it.0, it.1.parse::<i32>().ok()?)));
    parts.map_or(shortest.clone(), |(digits, exponent)| format!("{digits}e{exponent:+03}"))
}

/// A zone can move the last day of 9999, where the calendar ends, into the day after it.
fn spelled_date(micros: i128) -> String {
    time::civil(micros).map_or("10000-01-01".into(), |it| it.date().to_string())
}

fn spelled_time(micros: i128) -> String {
    let micros = micros.rem_euclid(time::DAY.into()) as i64;
    let (seconds, fraction) = (micros / time::SECOND, format!(".{:06}", micros % time::SECOND));
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
