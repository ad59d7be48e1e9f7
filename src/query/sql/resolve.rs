//! Resolves a statement's clauses against a table's columns.

use sqlparser::ast::{
    BinaryOperator, Expr as Ast, Ident, OrderByExpr, OrderBySort, SelectItem, Value,
};

use super::{Clauses, Constant, Objection, invalid, unsupported};
use crate::query::expr::{Expr, Formula, Kind, Node};
use crate::query::plan::{Condition, Function, Input, Parameter, Plan, SortKey, Term};
use crate::query::scan::Sheet;
use crate::query::scan::csv::why_text;
use crate::text;

pub fn resolve(
    clauses: &Clauses,
    sheet: &Sheet,
    constants: &[Constant],
) -> Result<Plan, Objection> {
    let qualifier = name_of(&clauses.qualifier);
    let (plan, keys) = Default::default();
    let mut resolver =
        Resolver { sheet, constants, qualifier, plan, keys, depth: 0, prefers_alias: false };
    clauses.projection.iter().try_for_each(|item| resolver.select(item))?;
    clauses.selection.iter().try_for_each(|ast| resolver.filter(ast))?;
    resolver.keys =
        clauses.group_by.iter().map(|ast| resolver.key(ast)).collect::<Result<_, _>>()?;
    resolver.prefers_alias = true;
    resolver.plan.having = clauses.having.as_ref().map(|ast| resolver.boolean(ast)).transpose()?;
    resolver.prefers_alias = false;
    resolver.plan.order =
        clauses.order_by.iter().map(|key| resolver.sort_key(key)).collect::<Result<_, _>>()?;
    resolver.group(clauses)?;
    let count = |ast: &Ast| {
        parameter(ast).map_or_else(|| unsupported(format_args!("a LIMIT or OFFSET of {ast}")), Ok)
    };
    resolver.plan.limit = clauses.limit.as_ref().map(count).transpose()?;
    resolver.plan.offset = clauses.offset.as_ref().map(count).transpose()?;
    resolver.find_formulas();
    Ok(resolver.plan)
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

pub(super) fn parameter(ast: &Ast) -> Option<Parameter> {
    let Ast::Value(value) = ast else { return None };
    let Value::Placeholder(name) = &value.value else { return None };
    name.strip_prefix('$')?.parse().ok()
}

/// The operands of a chain of one operator. It leans to the left, and may be too long to recurse into.
pub(super) fn chain<'a>(mut ast: &'a Ast, operator: &BinaryOperator) -> Vec<&'a Ast> {
    let mut parts = Vec::new();
    while let Ast::BinaryOp { left, op, right } = ast
        && op == operator
    {
        parts.push(&**right);
        ast = left;
    }
    parts.push(ast);
    parts.reverse();
    parts
}

pub(super) struct Resolver<'a> {
    sheet: &'a Sheet,
    constants: &'a [Constant<'a>],
    qualifier: String,
    plan: Plan,
    /// What `GROUP BY` lists.
    keys: Vec<Expr>,
    /// Of the expression that is being translated.
    pub depth: usize,
    /// Only in `HAVING`, outside aggregates. There an alias comes before a column that is no key.
    pub prefers_alias: bool,
}

impl Resolver<'_> {
    /// A constant's value. The plan then serves only statements that have the same.
    pub fn pin(&mut self, at: Parameter) -> Constant<'static> {
        self.plan.pinned.entry(at).or_insert_with(|| self.constants[at].to_owned()).clone()
    }

    fn input(&mut self, input: Input) -> usize {
        let inputs = &mut self.plan.inputs;
        inputs.iter().position(|known| *known == input).unwrap_or_else(|| {
            inputs.push(input);
            inputs.len() - 1
        })
    }

    /// The input that has an expression's value for each row.
    pub fn input_of(&mut self, expr: Expr) -> usize {
        expr.as_column().unwrap_or_else(|| self.input(Input::Computed(expr)))
    }

    fn stored(&mut self, at: usize) -> Expr {
        let head = &self.sheet.outline.heads[at];
        let kind = if head.is_all_null { Kind::Null } else { head.kind.into() };
        Expr::term(kind, Term::Column(self.input(Input::Stored(at))))
    }

    fn place_in_sheet(&self, expr: &Expr) -> Option<usize> {
        if let Input::Stored(at) = self.plan.inputs[expr.as_column()?] { Some(at) } else { None }
    }

    /// Notes that the answer would change if a column's dates were read in another order.
    pub fn depends_on_order(&mut self, expr: &Expr) {
        let column = self.place_in_sheet(expr);
        self.plan.compared.extend(column);
    }

    pub fn is_year_open(&self, expr: &Expr) -> bool {
        self.place_in_sheet(expr).is_some_and(|at| self.sheet.outline.heads[at].is_year_open)
    }

    /// What an expression is, for one who expected something else.
    pub fn describe(&self, expr: &Expr) -> String {
        match self.place_in_sheet(expr).and_then(|at| self.sheet.column(at).ok()) {
            Some(column) if expr.kind.is_number() => format!("'{}' holds numbers", column.name),
            Some(column) => why_text(&column),
            None => format!("it is given {}", expr.kind),
        }
    }

    /// A column, or else what the select list calls so.
    pub fn named(&mut self, ast: &Ast) -> Result<Expr, Objection> {
        let name = match ast {
            Ast::Identifier(name) => name_of(name),
            Ast::CompoundIdentifier(parts)
                if parts.len() == 2 && same_name(&name_of(&parts[0]), &self.qualifier) =>
            {
                name_of(&parts[1])
            }
            _ => return invalid(format!("{ast} is no column of {}", self.qualifier)),
        };
        let heads = &self.sheet.outline.heads;
        let place = heads.iter().position(|head| same_name(&head.name, &name));
        let is_key = |key: &Expr| place.is_some() && self.place_in_sheet(key) == place;
        if self.prefers_alias
            && !self.keys.iter().any(is_key)
            && let Some(aliased) = self.output(ast)?.filter(Expr::has_aggregate)
        {
            return Ok(aliased);
        }
        if let Some(at) = place {
            return Ok(self.stored(at));
        }
        if let Some(aliased) = self.output(ast)? {
            return Ok(aliased);
        }
        let known: Vec<_> = heads.iter().take(30).map(|head| text::excerpt(&head.name)).collect();
        let more = if heads.len() > known.len() { ", …" } else { "" };
        invalid(format!(
            "there is no column '{name}'; {} has {}{more}",
            self.qualifier,
            known.join(", ")
        ))
    }

    /// An expression's text, with its constants back in it.
    pub fn spelled_out(&mut self, ast: &Ast) -> String {
        let mut ast = ast.clone();
        let _ = sqlparser::ast::visit_expressions_mut(&mut ast, |part| {
            match (parameter(part).map(|at| self.pin(at)), &mut *part) {
                (Some(Constant::Number(digits)), _) => *part = Ast::Identifier(Ident::new(digits)),
                (Some(Constant::Text(text)), _) => {
                    *part = Ast::Identifier(Ident::new(format!("'{}'", text.replace('\'', "''"))))
                }
                (_, Ast::Identifier(name)) => {
                    let own = self
                        .sheet
                        .outline
                        .heads
                        .iter()
                        .find(|head| same_name(&head.name, &name_of(name)));
                    own.into_iter().for_each(|head| *name = Ident::new(&head.name));
                }
                (_, Ast::Function(call)) => {
                    call.name = Ident::new(call.name.to_string().to_lowercase()).into()
                }
                _ => {}
            }
            std::ops::ControlFlow::<()>::Continue(())
        });
        ast.to_string()
    }

    fn title(&mut self, ast: &Ast, expr: &Expr) -> String {
        let name = |input: usize| match self.plan.inputs[input] {
            Input::Stored(at) => Some(&self.sheet.outline.heads[at].name),
            _ => None,
        };
        let plain = match expr.node {
            Node::Term(Term::Column(input)) => name(input).cloned(),
            Node::Term(Term::CountRows) => Some("count(*)".into()),
            Node::Term(Term::Aggregate(function, input)) if function != Function::CountDistinct => {
                name(input)
                    .map(|name| format!("{}({name})", format!("{function:?}").to_lowercase()))
            }
            _ => None,
        };
        plain.unwrap_or_else(|| self.spelled_out(ast))
    }

    fn select(&mut self, item: &SelectItem) -> Result<(), Objection> {
        let output = match item {
            SelectItem::UnnamedExpr(ast) => {
                self.expr(ast).map(|expr| (self.title(ast, &expr), expr))?
            }
            // sqlparser takes these operators for names.
            SelectItem::ExprWithAlias { alias, .. }
                if ["ISNULL", "NOTNULL"].contains(&&*alias.to_string().to_uppercase()) =>
            {
                return unsupported(alias.value.to_uppercase());
            }
            SelectItem::ExprWithAlias { expr, alias } => (name_of(alias), self.expr(expr)?),
            all if all.to_string() == "*"
                || same_name(
                    &all.to_string().replace('"', ""),
                    &format!("{}.*", self.qualifier),
                ) =>
            {
                for (at, head) in self.sheet.outline.heads.iter().enumerate() {
                    let column = self.stored(at);
                    self.plan.outputs.push((head.name.clone(), column));
                }
                return Ok(());
            }
            other => return unsupported(other),
        };
        self.plan.outputs.push(output);
        Ok(())
    }

    /// What a back end cannot run is evaluated afterwards, for the rows that passed the rest.
    fn filter(&mut self, ast: &Ast) -> Result<(), Objection> {
        let mut simple = Vec::new();
        for part in chain(ast, &BinaryOperator::And) {
            match self.condition(part, false) {
                Some(condition) => simple.push(condition),
                None => match self.boolean(part)? {
                    expr if expr.has_aggregate() => {
                        return invalid("an aggregate cannot be in WHERE; use HAVING");
                    }
                    expr => self.plan.row_filters.push(expr),
                },
            }
        }
        self.plan.filter = Some(Condition::All(simple));
        Ok(())
    }

    /// The selected expression that a position or an alias stands for.
    fn output(&self, ast: &Ast) -> Result<Option<Expr>, Objection> {
        match ast {
            Ast::Nested(inner) => self.output(inner),
            Ast::Identifier(alias) => {
                let alias = name_of(alias);
                let mut called = self
                    .plan
                    .outputs
                    .iter()
                    .filter(|(title, _)| same_name(title, &alias))
                    .map(|(_, expr)| expr);
                match called.next() {
                    Some(first) if called.any(|other| other != first) => invalid(format!(
                        "'{alias}' is ambiguous, since two outputs are called so; use a position"
                    )),
                    only => only.map(super::expression::repeated).transpose(),
                }
            }
            Ast::Value(value) if matches!(value.value, Value::Number(..)) => {
                let position = value.to_string().parse::<usize>().ok();
                match position.and_then(|at| self.plan.outputs.get(at.checked_sub(1)?)) {
                    Some((_, expr)) => Ok(Some(expr.clone())),
                    None => invalid(format!("{value} is no position in the SELECT list")),
                }
            }
            _ => Ok(None),
        }
    }

    fn sort_key(&mut self, key: &OrderByExpr) -> Result<SortKey, Objection> {
        if key.with_fill.is_some() || matches!(key.options.sort, Some(OrderBySort::Using(_))) {
            return unsupported(key);
        }
        // DuckDB refuses this too, since it is mostly a name in the wrong quotes.
        if parameter(&key.expr).is_some() {
            return unsupported("ORDER BY a constant");
        }
        let expr = self.output(&key.expr)?.map_or_else(|| self.expr(&key.expr), Ok)?;
        self.depends_on_order(&expr);
        Ok(SortKey {
            expr,
            descending: key.options.sort == Some(OrderBySort::Desc),
            nulls_first: key.options.nulls_first == Some(true),
        })
    }

    fn key(&mut self, ast: &Ast) -> Result<Expr, Objection> {
        let position = if matches!(ast, Ast::Value(_)) { self.output(ast)? } else { None };
        position.map_or_else(|| self.expr(ast), Ok)
    }

    fn group(&mut self, clauses: &Clauses) -> Result<(), Objection> {
        let mut keys = std::mem::take(&mut self.keys);
        if keys.iter().any(Expr::has_aggregate) {
            return invalid("an aggregate cannot be grouped by");
        }
        let outputs = || self.plan.outputs.iter().map(|(_, expr)| expr);
        if clauses.is_distinct
            && !self.plan.order.iter().all(|key| outputs().any(|expr| *expr == key.expr))
        {
            return invalid("with DISTINCT, ORDER BY can only have what is selected");
        }
        if !keys.is_empty()
            || self.plan.having.is_some()
            || self.plan.expressions().any(Expr::has_aggregate)
        {
            self.plan.is_distinct = clauses.is_distinct;
        } else if clauses.is_distinct {
            keys = outputs().cloned().collect();
        } else {
            return Ok(());
        }
        let keys: Vec<_> = keys.into_iter().map(|key| (self.input_of(key.clone()), key)).collect();
        let Plan { inputs, outputs, order, having, group_by, .. } = &mut self.plan;
        let all = outputs
            .iter_mut()
            .map(|(_, expr)| expr)
            .chain(order.iter_mut().map(|key| &mut key.expr));
        if let Some(&Input::Stored(loose)) =
            all.chain(having).find_map(|expr| regroup(expr, &keys)).map(|at| &inputs[at])
        {
            let name = &self.sheet.outline.heads[loose].name;
            return invalid(format!(
                "the column '{name}' must be in GROUP BY, or inside an aggregate"
            ));
        }
        let mut seen = std::collections::HashSet::new();
        *group_by = Some(
            keys.iter().map(|(input, _)| *input).filter(|&input| seen.insert(input)).collect(),
        );
        Ok(())
    }

    /// Marks the computed inputs that are only ever summed, and that a back end can sum.
    fn find_formulas(&mut self) {
        let plan = &self.plan;
        let is_stored = |input: usize| matches!(plan.inputs[input], Input::Stored(_));
        let formula = |(at, input): (usize, &Input)| {
            let Input::Computed(expr) = input else { return None };
            let is_sum = |term: Term| {
                term.column() != Some(at)
                    || matches!(term, Term::Aggregate(Function::Sum | Function::Avg, _))
            };
            let is_key = plan.group_by.iter().flatten().any(|&key| key == at);
            Some((
                at,
                Formula::of(expr, &is_stored)
                    .filter(|_| !is_key && plan.expressions().flat_map(Expr::terms).all(is_sum))?,
            ))
        };
        self.plan.formulas = plan.inputs.iter().enumerate().filter_map(formula).collect();
    }
}

/// Replaces each part of an expression that is a `GROUP BY` key with that key's column. Returns a
/// column that is outside all keys and aggregates.
fn regroup(expr: &mut Expr, keys: &[(usize, Expr)]) -> Option<usize> {
    if let Some((input, _)) =
        keys.iter().find(|(_, key)| key == expr).filter(|_| !matches!(expr.node, Node::Literal(_)))
    {
        expr.node = Node::Term(Term::Column(*input));
        return None;
    }
    match &mut expr.node {
        Node::Call(_, arguments) => {
            arguments.iter_mut().find_map(|argument| regroup(argument, keys))
        }
        _ => expr.as_column(),
    }
}
