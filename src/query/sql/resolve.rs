//! Resolves a statement's clauses against a table's columns.

use sqlparser::ast::{
    BinaryOperator, DuplicateTreatment, Expr, Function as Call, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, InTarget, OrderByExpr, OrderBySort, SelectItem, UnaryOperator, Value,
};

use super::{Clauses, Objection, invalid, unsupported};
use crate::query::plan::{
    Comparison, Condition, Function, Operand, Parameter, Plan, SortKey, Term,
};
use crate::scan::csv::why_text;
use crate::scan::{ColumnType, Table};
use crate::text;

pub fn resolve(clauses: &Clauses, table: &Table) -> Result<Plan, Objection> {
    let mut resolver =
        Resolver { table, qualifier: name_of(&clauses.qualifier), outputs: Vec::new() };
    clauses.projection.iter().try_for_each(|item| resolver.select(item))?;
    let filter =
        clauses.selection.as_ref().map(|expr| resolver.condition(expr, false)).transpose()?;
    let order =
        clauses.order_by.iter().map(|key| resolver.sort_key(key)).collect::<Result<Vec<_>, _>>()?;
    let mut keys = Vec::new();
    for expr in &clauses.group_by {
        match resolver.term(expr).or_else(|objection| resolver.output(expr)?.ok_or(objection))? {
            Term::Column(column) if keys.contains(&column) => {}
            Term::Column(column) => keys.push(column),
            _ => return invalid("an aggregate cannot be grouped by"),
        }
    }
    let terms =
        || resolver.outputs.iter().map(|(_, term)| *term).chain(order.iter().map(|key| key.term));
    let is_aggregated = !keys.is_empty() || terms().any(|term| !matches!(term, Term::Column(_)));
    if let Some(Term::Column(loose)) =
        terms().find(|term| is_aggregated && matches!(term, Term::Column(c) if !keys.contains(c)))
    {
        return invalid(format!(
            "the column '{}' must be in GROUP BY, or inside an aggregate",
            table.columns[loose].name
        ));
    }
    let count = |expr: &Expr| {
        parameter(expr).map_or_else(|| unsupported(format_args!("a LIMIT or OFFSET of {expr}")), Ok)
    };
    let (limit, offset) = (
        clauses.limit.as_ref().map(count).transpose()?,
        clauses.offset.as_ref().map(count).transpose()?,
    );
    Ok(Plan {
        filter,
        group_by: is_aggregated.then_some(keys),
        outputs: resolver.outputs,
        order,
        limit,
        offset,
    })
}

/// Quoted names arrive with their quotes still doubled.
fn name_of(ident: &Ident) -> String {
    ident.quote_style.map_or(ident.value.clone(), |quote| {
        ident.value.replace(&format!("{quote}{quote}"), &quote.to_string())
    })
}

fn same_name(a: &str, b: &str) -> bool {
    a.chars().flat_map(char::to_lowercase).eq(b.chars().flat_map(char::to_lowercase))
}

fn parameter(expr: &Expr) -> Option<Parameter> {
    let Expr::Value(value) = expr else { return None };
    let Value::Placeholder(name) = &value.value else { return None };
    name.strip_prefix('$')?.parse().ok()
}

fn refuse<T>(expr: &Expr) -> Result<T, Objection> {
    match expr {
        Expr::BinaryOp { op, .. } => unsupported(format_args!("the operator {op} in this place")),
        Expr::Subquery(_)
        | Expr::In { target: InTarget::Subquery(_), .. }
        | Expr::Exists { .. } => unsupported("a subquery"),
        Expr::Function(call) => {
            unsupported(format_args!("the function {} in this place", call.name))
        }
        Expr::Value(_) => unsupported("a constant in this place"),
        other => unsupported(other),
    }
}

struct Resolver<'a> {
    table: &'a Table,
    qualifier: String,
    outputs: Vec<(String, Term)>,
}

impl Resolver<'_> {
    fn select(&mut self, item: &SelectItem) -> Result<(), Objection> {
        let output = match item {
            SelectItem::UnnamedExpr(expr) => {
                self.term(expr).map(|term| (self.title(term), term))?
            }
            // sqlparser takes these operators for names.
            SelectItem::ExprWithAlias { alias, .. }
                if ["ISNULL", "NOTNULL"].contains(&&*alias.to_string().to_uppercase()) =>
            {
                return unsupported(alias.value.to_uppercase());
            }
            SelectItem::ExprWithAlias { expr, alias } => (name_of(alias), self.term(expr)?),
            all if all.to_string() == "*"
                || same_name(&all.to_string(), &format!("{}.*", self.qualifier)) =>
            {
                let columns = self.table.columns.iter().enumerate();
                self.outputs
                    .extend(columns.map(|(at, column)| (column.name.clone(), Term::Column(at))));
                return Ok(());
            }
            other => return unsupported(other),
        };
        self.outputs.push(output);
        Ok(())
    }

    fn title(&self, term: Term) -> String {
        match term {
            Term::Column(column) => self.table.columns[column].name.clone(),
            Term::CountRows => "count(*)".into(),
            Term::Aggregate(function, column) => {
                format!(
                    "{}({})",
                    format!("{function:?}").to_lowercase(),
                    self.table.columns[column].name
                )
            }
        }
    }

    fn column(&self, expr: &Expr) -> Result<usize, Objection> {
        let name = match expr {
            Expr::Nested(inner) => return self.column(inner),
            Expr::Identifier(name) => name_of(name),
            Expr::CompoundIdentifier(parts) => match &parts[..] {
                [table, name] if same_name(&name_of(table), &self.qualifier) => name_of(name),
                _ => return invalid(format!("{expr} is no column of {}", self.qualifier)),
            },
            other => return refuse(other),
        };
        self.table
            .columns
            .iter()
            .position(|column| same_name(&column.name, &name))
            .map(Ok)
            .unwrap_or_else(|| {
                let known: Vec<_> = self
                    .table
                    .columns
                    .iter()
                    .take(30)
                    .map(|column| text::excerpt(&column.name))
                    .collect();
                let more = if self.table.columns.len() > known.len() { ", …" } else { "" };
                invalid(format!(
                    "there is no column '{name}'; {} has {}{more}",
                    self.qualifier,
                    known.join(", ")
                ))
            })
    }

    fn term(&self, expr: &Expr) -> Result<Term, Objection> {
        match expr {
            Expr::Nested(inner) => self.term(inner),
            Expr::Function(call) => self.aggregate(call),
            other => self.column(other).map(Term::Column),
        }
    }

    fn aggregate(&self, call: &Call) -> Result<Term, Objection> {
        let function = match &*call.name.to_string().to_uppercase() {
            "COUNT" => Function::Count,
            "SUM" => Function::Sum,
            "MIN" => Function::Min,
            "MAX" => Function::Max,
            "AVG" => Function::Avg,
            other => return unsupported(format_args!("the function {other}")),
        };
        let FunctionArguments::List(list) = &call.args else { return unsupported(call) };
        let [FunctionArg::Unnamed(argument)] = &list.args[..] else {
            return invalid(format!("{} takes one argument", call.name));
        };
        if list.duplicate_treatment == Some(DuplicateTreatment::Distinct)
            || call.to_string() != format!("{}({argument})", call.name)
        {
            return unsupported(call);
        }
        let column = match argument {
            FunctionArgExpr::Wildcard if function == Function::Count => return Ok(Term::CountRows),
            FunctionArgExpr::Expr(expr)
                if function == Function::Count && parameter(expr).is_some() =>
            {
                return Ok(Term::CountRows);
            }
            FunctionArgExpr::Expr(expr) => self.column(expr)?,
            _ => return unsupported(call),
        };
        if matches!(function, Function::Sum | Function::Avg)
            && self.table.columns[column].kind() == ColumnType::Text
        {
            return invalid(format!(
                "{} needs numbers, but {}",
                call.name,
                why_text(&self.table.columns[column])
            ));
        }
        Ok(Term::Aggregate(function, column))
    }

    /// The selected term that a position or an alias stands for.
    fn output(&self, expr: &Expr) -> Result<Option<Term>, Objection> {
        match expr {
            Expr::Nested(inner) => self.output(inner),
            Expr::Identifier(alias) => Ok(self
                .outputs
                .iter()
                .find(|(title, _)| same_name(title, &name_of(alias)))
                .map(|(_, term)| *term)),
            Expr::Value(value) if matches!(value.value, Value::Number(..)) => {
                let output = value
                    .to_string()
                    .parse::<usize>()
                    .ok()
                    .and_then(|at| self.outputs.get(at.checked_sub(1)?));
                output.map_or_else(
                    || invalid(format!("{value} is no position in the SELECT list")),
                    |(_, term)| Ok(Some(*term)),
                )
            }
            _ => Ok(None),
        }
    }

    fn sort_key(&self, key: &OrderByExpr) -> Result<SortKey, Objection> {
        if key.with_fill.is_some() || matches!(key.options.sort, Some(OrderBySort::Using(_))) {
            return unsupported(key);
        }
        Ok(SortKey {
            term: self.output(&key.expr)?.map_or_else(|| self.term(&key.expr), Ok)?,
            descending: key.options.sort == Some(OrderBySort::Desc),
            nulls_first: key.options.nulls_first == Some(true),
        })
    }

    fn operand(&self, expr: &Expr) -> Result<Operand, Objection> {
        match expr {
            Expr::Nested(inner) => self.operand(inner),
            Expr::Value(value) if value.value == Value::Null => Ok(Operand::Null),
            _ => parameter(expr).map_or_else(
                || self.column(expr).map(Operand::Column),
                |at| Ok(Operand::Parameter(at)),
            ),
        }
    }

    /// The condition that is true where `expr` is true, or with `negate`, where it is false.
    fn condition(&self, expr: &Expr, negate: bool) -> Result<Condition, Objection> {
        let compare = |left, comparison: Comparison, right, negate| {
            Ok(Condition::Compare(
                self.operand(left)?,
                comparison.negated_if(negate),
                self.operand(right)?,
            ))
        };
        let join =
            |all: bool, parts| if all { Condition::All(parts) } else { Condition::Any(parts) };
        match expr {
            Expr::Nested(inner) => self.condition(inner, negate),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => self.condition(expr, !negate),
            Expr::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                // A chain leans to the left, and may be too long to recurse into.
                let (mut rest, mut parts) = (expr, Vec::new());
                while let Expr::BinaryOp { left, op: same, right } = rest
                    && same == op
                {
                    parts.push(self.condition(right, negate)?);
                    rest = left;
                }
                parts.push(self.condition(rest, negate)?);
                parts.reverse();
                Ok(join((*op == BinaryOperator::And) != negate, parts))
            }
            Expr::BinaryOp { left, op, right } => match op {
                BinaryOperator::Eq => compare(left, Comparison::EQUAL, right, negate),
                BinaryOperator::NotEq => compare(left, Comparison::EQUAL, right, !negate),
                BinaryOperator::Lt => compare(left, Comparison::LESS, right, negate),
                BinaryOperator::GtEq => compare(left, Comparison::LESS, right, !negate),
                BinaryOperator::Gt => compare(left, Comparison::GREATER, right, negate),
                BinaryOperator::LtEq => compare(left, Comparison::GREATER, right, !negate),
                _ => refuse(expr),
            },
            Expr::Between { expr, negated, low, high } => {
                let inside = *negated == negate;
                Ok(join(
                    inside,
                    vec![
                        compare(expr, Comparison::LESS, low, inside)?,
                        compare(expr, Comparison::GREATER, high, inside)?,
                    ],
                ))
            }
            Expr::In { expr, target: InTarget::List(list), negated, global: false } => {
                let (subject, negated) = (self.operand(expr)?, *negated != negate);
                let (mut constants, mut parts) = (Vec::new(), Vec::new());
                for item in list {
                    match (subject, self.operand(item)?) {
                        (Operand::Column(_), Operand::Parameter(at)) => constants.push(at),
                        (_, other) => parts.push(Condition::Compare(
                            subject,
                            Comparison::EQUAL.negated_if(negated),
                            other,
                        )),
                    }
                }
                if let (Operand::Column(column), false) = (subject, constants.is_empty()) {
                    parts.push(Condition::In { column, list: constants, negated });
                }
                Ok(join(negated, parts))
            }
            Expr::IsNull(operand) => {
                Ok(Condition::IsNull { operand: self.operand(operand)?, negated: negate })
            }
            Expr::IsNotNull(operand) => {
                Ok(Condition::IsNull { operand: self.operand(operand)?, negated: !negate })
            }
            Expr::Value(value) => match value.value {
                Value::Boolean(truth) => Ok(Condition::Constant(truth != negate)),
                Value::Null => Ok(Condition::Constant(false)),
                _ => refuse(expr),
            },
            Expr::Identifier(name) => {
                invalid(format!("{name} is no condition; compare it with something"))
            }
            other => refuse(other),
        }
    }
}
