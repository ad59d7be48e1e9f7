//! A key for the structure of a SQL statement.

use std::collections::HashSet;
use std::convert::Infallible;
use std::ops::ControlFlow;

use serde::Serialize;
use sqlparser::ast::{
    Expr, GroupByExpr, ObjectNamePart, OrderByKind, Query, Select, UnaryOperator, Value,
    ValueWithSpan, VisitMut, VisitorMut,
};
use sqlparser::tokenizer::Span;

use super::KeyBuilder;
use crate::error::Result;
use crate::parse::sql;

/// A statement's key. Spacing, comments and the case of keywords and function names do not change
/// it. The case of other names does, since some engines tell them apart.
///
/// ```
/// use cachectl::key::QueryKey;
///
/// let [a, b] = ["select * from t where age>30", "SELECT * FROM t WHERE age > 40 -- adults"];
/// assert_ne!(QueryKey::exact(a)?, QueryKey::exact(b)?);
/// assert_eq!(QueryKey::parameterized(a)?, QueryKey::parameterized(b)?);
/// assert_eq!(QueryKey::parameterized(a)?.canonical, "SELECT * FROM t WHERE age > ?int");
/// # Ok::<(), cachectl::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct QueryKey {
    /// 64 hex digits.
    pub key: String,
    /// The statement as it was hashed.
    pub canonical: String,
}

impl QueryKey {
    /// A key that changes with each constant's value and type.
    pub fn exact(sql: &str) -> Result<Self> {
        Self::derive(sql, false)
    }

    /// A key that changes with each constant's type only. Positions, as in `ORDER BY 2`, stay.
    pub fn parameterized(sql: &str) -> Result<Self> {
        Self::derive(sql, true)
    }

    fn derive(sql: &str, parameterize: bool) -> Result<Self> {
        let mut statement = sql::parse(sql)?;
        let _ = statement.visit(&mut Canonical { parameterize, positions: HashSet::new() });
        let canonical = statement.to_string();
        Ok(Self { key: KeyBuilder::new().text("sql", &canonical).finish(), canonical })
    }
}

struct Canonical {
    parameterize: bool,
    /// The numbers that stand for columns.
    positions: HashSet<Span>,
}

impl Canonical {
    fn spare_positions<'a>(&mut self, terms: impl IntoIterator<Item = &'a Expr>) {
        for term in terms {
            match term {
                Expr::Value(value) => _ = self.positions.insert(value.span),
                Expr::Nested(inner) => self.spare_positions([&**inner]),
                Expr::Tuple(terms) => self.spare_positions(terms),
                Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) => {
                    sets.iter().for_each(|terms| self.spare_positions(terms));
                }
                _ => {}
            }
        }
    }
}

impl VisitorMut for Canonical {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Infallible> {
        if let Some(OrderByKind::Expressions(terms)) =
            query.order_by.as_ref().map(|order| &order.kind)
        {
            self.spare_positions(terms.iter().map(|term| &term.expr));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Infallible> {
        if let GroupByExpr::Expressions(terms, _) = &select.group_by {
            self.spare_positions(terms);
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Infallible> {
        match expr {
            Expr::Function(function) => {
                if let [ObjectNamePart::Identifier(name)] = &mut function.name.0[..]
                    && name.quote_style.is_none()
                {
                    name.value.make_ascii_uppercase();
                }
            }
            // A sign is part of a parameter's value.
            Expr::UnaryOp { op: UnaryOperator::Minus | UnaryOperator::Plus, expr: operand }
                if self.parameterize =>
            {
                if let Expr::Value(ValueWithSpan { value: Value::Number(..), .. }) = **operand {
                    *expr = (**operand).clone();
                }
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_value(&mut self, constant: &mut ValueWithSpan) -> ControlFlow<Infallible> {
        let kind = match &constant.value {
            Value::Number(digits, _) if digits.bytes().all(|b| b.is_ascii_digit()) => "?int",
            Value::Number(..) => "?float",
            Value::SingleQuotedString(_) => "?text",
            Value::Boolean(_) => "?bool",
            _ => return ControlFlow::Continue(()),
        };
        if self.parameterize && !self.positions.contains(&constant.span) {
            constant.value = Value::Placeholder(kind.into());
        }
        ControlFlow::Continue(())
    }
}
