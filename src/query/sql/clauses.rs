//! Takes the supported clauses out of a syntax tree, and refuses whatever is left in it. So a
//! clause that a later sqlparser learns is refused too, and never ignored.

use std::mem::{replace, take};
use std::ops::ControlFlow;

use sqlparser::ast::{
    Distinct, Expr, GroupByExpr, Ident, LimitClause, ObjectNamePart, OrderBy, OrderByExpr,
    OrderByKind, SelectItem, SetExpr, Statement, TableFactor, TableWithJoins, visit_expressions,
};

use super::keywords::quote_names;
use super::{Objection, Shape, invalid, unsupported};

pub struct Clauses {
    /// The table's alias, or else its name.
    pub qualifier: Ident,
    pub projection: Vec<SelectItem>,
    pub selection: Option<Expr>,
    pub group_by: Vec<Expr>,
    pub having: Option<Expr>,
    pub is_distinct: bool,
    pub order_by: Vec<OrderByExpr>,
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
}

impl Clauses {
    pub fn parse(sql: &str, shape: &Shape) -> Result<Self, Objection> {
        if let Ok(statement) = crate::parse::sql::parse_any_length(&quote_names(&shape.text)) {
            return Self::of(statement, shape);
        }
        // The statement as it was typed gives an error its right words, line and column.
        let typed =
            crate::parse::sql::parse(sql).map_err(|it| Objection(it.kind(), it.cause().into()))?;
        // The statement is valid and its shape is not, so it has a construct that allows no placeholder
        // or quoted name. The error names that construct.
        let construct = visit_expressions(&typed, |expr| match expr {
            Expr::Cast { data_type, .. } if data_type.to_string().contains('(') => {
                ControlFlow::Break(format!("a cast to {data_type}"))
            }
            Expr::Function(call) if call.over.is_some() || !call.within_group.is_empty() => {
                ControlFlow::Break(call.to_string())
            }
            _ => ControlFlow::Continue(()),
        });
        let Self { projection, selection, having, .. } = Self::of(typed, shape)?;
        let parts = projection.iter().map(ToString::to_string);
        let mut parts = parts.chain(selection.iter().chain(&having).map(ToString::to_string));
        let construct = construct.break_value().or_else(|| parts.find(|part| !has_shape(part)));
        unsupported(construct.unwrap_or("what it groups, sorts or limits by".into()))
    }

    fn of(statement: Statement, shape: &Shape) -> Result<Self, Objection> {
        let Statement::Query(mut query) = statement else {
            return unsupported(format_args!(
                "{}, or any statement but SELECT,",
                shape.text.split(' ').next().unwrap_or_default().to_uppercase()
            ));
        };
        if query.with.is_some() {
            return unsupported("WITH");
        }
        let order_by = match query.order_by.take() {
            None => Vec::new(),
            Some(OrderBy { kind: OrderByKind::Expressions(terms), interpolate: None }) => terms,
            Some(other) => return unsupported(other),
        };
        let (limit, offset) = match query.limit_clause.take() {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (limit, offset.map(|o| o.value))
            }
            Some(other) => return unsupported(other),
        };
        let select = match &mut *query.body {
            SetExpr::Select(select) => select,
            SetExpr::SetOperation { op, .. } => return unsupported(op),
            SetExpr::Query(_) => return unsupported("a subquery"),
            other => return unsupported(other),
        };
        let group_by =
            match replace(&mut select.group_by, GroupByExpr::Expressions(Vec::new(), Vec::new())) {
                GroupByExpr::Expressions(terms, modifiers) if modifiers.is_empty() => terms,
                other => return unsupported(other),
            };
        let (projection, selection) = (take(&mut select.projection), select.selection.take());
        let having = select.having.take();
        let is_distinct = select.distinct.take_if(|it| !matches!(it, Distinct::On(_)))
            == Some(Distinct::Distinct);
        let qualifier = table(take(&mut select.from))?;
        match query.to_string().strip_prefix("SELECT") {
            Some("") if !projection.is_empty() => Ok(Self {
                qualifier,
                projection,
                selection,
                group_by,
                having,
                is_distinct,
                order_by,
                limit,
                offset,
            }),
            Some("") => invalid("it selects nothing"),
            Some(rest) => unsupported(rest),
            None => unsupported("a statement that does not start with SELECT"),
        }
    }
}

/// Whether an expression can still be parsed without its constants.
fn has_shape(expr: &str) -> bool {
    Shape::of(&format!("SELECT {expr}"))
        .is_ok_and(|shape| crate::parse::sql::parse_any_length(&quote_names(&shape.text)).is_ok())
}

fn table(from: Vec<TableWithJoins>) -> Result<Ident, Objection> {
    let relation = match &from[..] {
        [] => return unsupported("SELECT without FROM"),
        [TableWithJoins { relation, joins }] if joins.is_empty() => relation,
        _ => return unsupported("JOIN, or more than one table,"),
    };
    match relation {
        TableFactor::Table { name, alias, .. } => {
            let plain = alias.as_ref().map_or(name.to_string(), |alias| {
                format!("{name} {}{}", if alias.explicit { "AS " } else { "" }, alias.name)
            });
            match &name.0[..] {
                [ObjectNamePart::Identifier(name)] if plain == relation.to_string() => {
                    Ok(alias.as_ref().map_or(name, |alias| &alias.name).clone())
                }
                _ => unsupported(format_args!(
                    "FROM {relation} (a table is named after its file, without the extension)"
                )),
            }
        }
        TableFactor::Derived { .. } => unsupported("a subquery"),
        other => unsupported(format_args!("FROM {other}")),
    }
}
