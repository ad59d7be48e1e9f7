//! `CAST`, `::` and typed literals.

use sqlparser::ast::DataType;

use super::expression::typed;
use super::resolve::Resolver;
use super::{Objection, invalid, unsupported};
use crate::query::expr::{Expr, Kind, Op, Period};

impl Resolver<'_> {
    pub fn cast(&mut self, expr: Expr, to: &DataType) -> Result<Expr, Objection> {
        let kind = match &*to.to_string() {
            "TINYINT" => return self.cast_to_int(expr, to, 8),
            "SMALLINT" => return self.cast_to_int(expr, to, 16),
            "INT" | "INTEGER" => return self.cast_to_int(expr, to, 32),
            "BIGINT" => return self.cast_to_int(expr, to, 64),
            "BOOL" | "BOOLEAN" => Kind::Bool,
            "DATE" => Kind::Date,
            "TIMESTAMP" | "DATETIME" => Kind::Timestamp,
            "TIME" => Kind::Time,
            "DOUBLE" | "DOUBLE PRECISION" => Kind::Float,
            "VARCHAR" | "TEXT" => Kind::Text,
            _ => return unsupported(format_args!("a cast to {to}")),
        };
        let expr = expr.as_text().map_or(Ok(expr.clone()), |text| typed(Expr::read(text, kind)))?;
        self.depends_on_order(&expr);
        Ok(match (expr.kind, kind) {
            (Kind::Timestamp, Kind::Date) => {
                Expr::call(kind, Op::Truncate(Period::DAY), vec![expr])
            }
            // Asked for in so many words, it is the standard spelling, and not the file's.
            (from @ (Kind::Date | Kind::Timestamp | Kind::Time | Kind::Bool), Kind::Text) => {
                Expr::call(from, Op::Relabel, vec![expr]).to(kind)
            }
            (Kind::Null, _) | (_, Kind::Text) | (Kind::Date, Kind::Timestamp) => expr.to(kind),
            (Kind::Text, _) => Expr::call(kind, Op::FromText, vec![expr]),
            (from, Kind::Float) if from.is_number() => expr.to(kind),
            // No longer the column itself, so it is spelled the standard way.
            (from, to) if from == to => Expr::call(kind, Op::Relabel, vec![expr]),
            _ => return self.cannot_cast(&expr, to),
        })
    }

    fn cast_to_int(&self, expr: Expr, to: &DataType, bits: u32) -> Result<Expr, Objection> {
        let number = match expr.kind {
            Kind::Text => Expr::call(Kind::Wide(0), Op::FromText, vec![expr]),
            kind if kind.is_number() || kind == Kind::Bool => expr,
            _ => return self.cannot_cast(&expr, to),
        };
        Ok(Expr::call(Kind::Int, Op::ToInt(bits), vec![number]))
    }

    fn cannot_cast(&self, expr: &Expr, to: &DataType) -> Result<Expr, Objection> {
        invalid(format!("a cast to {to} cannot be made, since {}", self.describe(expr)))
    }
}
