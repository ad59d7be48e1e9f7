//! From sqlparser's expressions to typed ones.

use sqlparser::ast::{
    BinaryOperator as Binary, CastKind, DateTimeField as Field, Expr as Ast, InTarget, Interval,
    UnaryOperator, Value,
};

use super::resolve::{Resolver, chain, parameter};
use super::{Constant, Objection, invalid, unsupported};
use crate::error::ErrorKind;
use crate::query::expr::{Expr, Kind, Node, Op, Period, Scalar, number};
use crate::query::plan::Comparison;
use crate::query::scan::time::DAY;

/// Expressions are evaluated recursively.
const MAX_DEPTH: usize = 64;
/// `BETWEEN` and its like repeat their subject, which doubles an expression at each level.
const MAX_REPEATED_NODES: usize = 1 << 12;

pub(super) fn typed<T>(result: Result<T, String>) -> Result<T, Objection> {
    result.or_else(invalid)
}

/// The comparison that an operator makes.
pub(super) fn comparison(op: &Binary) -> Option<Comparison> {
    let (comparison, negate) = match op {
        Binary::Eq | Binary::NotEq => (Comparison::EQUAL, *op == Binary::NotEq),
        Binary::Lt | Binary::GtEq => (Comparison::LESS, *op == Binary::GtEq),
        Binary::Gt | Binary::LtEq => (Comparison::GREATER, *op == Binary::LtEq),
        _ => return None,
    };
    Some(comparison.negated_if(negate))
}

fn not_if(negated: bool, expr: Expr) -> Expr {
    if negated { Expr::call(Kind::Bool, Op::Not, vec![expr]) } else { expr }
}

pub(super) fn repeated(expr: &Expr) -> Result<Expr, Objection> {
    if expr.walk().nth(MAX_REPEATED_NODES).is_some() {
        let cause = format!(
            "a subject that has to be repeated has more than the limit of {MAX_REPEATED_NODES} parts"
        );
        return Err(Objection(ErrorKind::Limit, cause));
    }
    Ok(expr.clone())
}

impl Resolver<'_> {
    pub fn expr(&mut self, ast: &Ast) -> Result<Expr, Objection> {
        if self.depth == MAX_DEPTH {
            let cause = format!("an expression is deeper than the limit of {MAX_DEPTH} operators");
            return Err(Objection(ErrorKind::Limit, cause));
        }
        self.depth += 1;
        let expr = self.translate(ast);
        self.depth -= 1;
        expr
    }

    pub fn each<'t>(
        &mut self,
        asts: impl IntoIterator<Item = &'t Ast>,
    ) -> Result<Vec<Expr>, Objection> {
        asts.into_iter().map(|ast| self.expr(ast)).collect()
    }

    fn translate(&mut self, ast: &Ast) -> Result<Expr, Objection> {
        match ast {
            Ast::Nested(inner) => self.expr(inner),
            Ast::Identifier(_) | Ast::CompoundIdentifier(_) => self.named(ast),
            Ast::Value(value) => self.value(ast, &value.value),
            Ast::TypedString(it) => {
                let text = it.value.value.clone().into_string().unwrap_or_default();
                self.cast(typed(Expr::read(&text, Kind::Text))?, &it.data_type)
            }
            Ast::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                format: None,
            } => self.expr(expr).and_then(|expr| self.cast(expr, data_type)),
            Ast::UnaryOp { op: UnaryOperator::Not, expr } => Ok(not_if(true, self.boolean(expr)?)),
            Ast::UnaryOp { op: op @ (UnaryOperator::Minus | UnaryOperator::Plus), expr } => {
                let sign = Expr::int(if *op == UnaryOperator::Minus { -1 } else { 1 });
                self.expr(expr).and_then(|expr| self.arithmetic(&Binary::Multiply, expr, sign))
            }
            Ast::BinaryOp { left, op, right } => self.binary(ast, left, op, right),
            Ast::IsNull(operand) | Ast::IsNotNull(operand) => {
                let is_null = Expr::call(Kind::Bool, Op::IsNull, vec![self.expr(operand)?]);
                Ok(not_if(matches!(ast, Ast::IsNotNull(_)), is_null))
            }
            Ast::IsTrue(it) | Ast::IsNotTrue(it) | Ast::IsFalse(it) | Ast::IsNotFalse(it) => {
                let asked =
                    not_if(matches!(ast, Ast::IsFalse(_) | Ast::IsNotFalse(_)), self.boolean(it)?);
                let holds = Expr::call(
                    Kind::Bool,
                    Op::Coalesce,
                    vec![asked, Expr::literal(Kind::Bool, Scalar::Exact(0))],
                );
                Ok(not_if(matches!(ast, Ast::IsNotTrue(_) | Ast::IsNotFalse(_)), holds))
            }
            Ast::Between { expr, negated, low, high } => {
                self.between(expr, low, high).map(|it| not_if(*negated, it))
            }
            Ast::In { expr, target: InTarget::List(list), negated, global: false } => {
                let all = self.each([&**expr].into_iter().chain(list))?;
                Ok(not_if(*negated, Expr::call(Kind::Bool, Op::In, self.unified(all)?.1)))
            }
            Ast::Like { negated, any: false, expr, pattern, escape_char }
            | Ast::ILike { negated, any: false, expr, pattern, escape_char } => {
                let parts =
                    self.each([expr, pattern].into_iter().chain(escape_char).map(|it| &**it))?;
                self.like(parts, matches!(ast, Ast::ILike { .. })).map(|it| not_if(*negated, it))
            }
            Ast::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Ast::Substring { expr, substring_from, substring_for, .. }
                if substring_from.is_some() =>
            {
                let parts = self.each(
                    [expr].into_iter().chain(substring_from).chain(substring_for).map(|it| &**it),
                )?;
                self.function("SUBSTR", parts)
            }
            Ast::Extract { field, expr, .. } => {
                self.expr(expr).and_then(|it| self.function(&field.to_string(), vec![it]))
            }
            Ast::Function(call) => self.call(call),
            Ast::Subquery(_)
            | Ast::In { target: InTarget::Subquery(_), .. }
            | Ast::Exists { .. } => unsupported("a subquery"),
            other => unsupported(other),
        }
    }

    fn value(&mut self, ast: &Ast, value: &Value) -> Result<Expr, Objection> {
        match (value, parameter(ast).map(|at| self.pin(at))) {
            (_, Some(Constant::Text(text))) => typed(Expr::read(&text, Kind::Text)),
            (_, Some(Constant::Number(digits))) => typed(Expr::read(&digits, Kind::Int)),
            (Value::Number(digits, _), _) => number(digits).map_or_else(|| unsupported(value), Ok),
            (Value::SingleQuotedString(text), _) => typed(Expr::read(text, Kind::Text)),
            (Value::Boolean(truth), _) => {
                Ok(Expr::literal(Kind::Bool, Scalar::Exact((*truth).into())))
            }
            (Value::Null, _) => Ok(Expr::null()),
            _ => unsupported(value),
        }
    }

    pub fn boolean(&mut self, ast: &Ast) -> Result<Expr, Objection> {
        match self.expr(ast)? {
            expr if matches!(expr.kind, Kind::Bool | Kind::Null) => Ok(expr.to(Kind::Bool)),
            _ => invalid(format!(
                "{} is no condition; compare it with something",
                self.spelled_out(ast)
            )),
        }
    }

    /// Converts to one kind, in which their order matters.
    pub fn unified(&mut self, all: Vec<Expr>) -> Result<(Kind, Vec<Expr>), Objection> {
        all.iter().for_each(|expr| self.depends_on_order(expr));
        let text =
            all.iter().find(|expr| expr.kind == Kind::Text && expr.as_column().is_some()).cloned();
        Expr::unified(all).or_else(|cause| {
            invalid(text.map_or(cause.clone(), |it| format!("{cause}: {}", self.describe(&it))))
        })
    }

    pub fn compare(
        &mut self,
        left: Expr,
        comparison: Comparison,
        right: Expr,
    ) -> Result<Expr, Objection> {
        Ok(Expr::call(Kind::Bool, Op::Compare(comparison), self.unified(vec![left, right])?.1))
    }

    fn between(&mut self, subject: &Ast, low: &Ast, high: &Ast) -> Result<Expr, Objection> {
        let (subject, low, high) = (self.expr(subject)?, self.expr(low)?, self.expr(high)?);
        let from = self.compare(repeated(&subject)?, Comparison::LESS.negated_if(true), low)?;
        let to = self.compare(subject, Comparison::GREATER.negated_if(true), high)?;
        Ok(Expr::call(Kind::Bool, Op::And, vec![from, to]))
    }

    fn like(&mut self, parts: Vec<Expr>, ignores_case: bool) -> Result<Expr, Objection> {
        let fold =
            |expr| if ignores_case { Expr::call(Kind::Text, Op::Lower, vec![expr]) } else { expr };
        let parts = parts.into_iter().map(|part| self.text("LIKE", part).map(fold));
        Ok(Expr::call(Kind::Bool, Op::Like, parts.collect::<Result<_, _>>()?))
    }

    fn case(
        &mut self,
        subject: Option<&Ast>,
        branches: &[sqlparser::ast::CaseWhen],
        otherwise: Option<&Ast>,
    ) -> Result<Expr, Objection> {
        let subject = subject.map(|it| self.expr(it)).transpose()?;
        let mut results = self.each(branches.iter().map(|it| &it.result).chain(otherwise))?;
        results.resize(branches.len() + 1, Expr::null());
        let (kind, results) = self.unified(results)?;
        let mut arguments = Vec::new();
        for (at, result) in results.into_iter().enumerate() {
            match (branches.get(at), &subject) {
                (Some(branch), Some(subject)) => {
                    let value = self.expr(&branch.condition)?;
                    arguments.push(self.compare(repeated(subject)?, Comparison::EQUAL, value)?);
                }
                (Some(branch), None) => arguments.push(self.boolean(&branch.condition)?),
                (None, _) => {}
            }
            arguments.push(result);
        }
        Ok(Expr::call(kind, Op::Case, arguments))
    }

    fn binary(
        &mut self,
        whole: &Ast,
        left: &Ast,
        op: &Binary,
        right: &Ast,
    ) -> Result<Expr, Objection> {
        if matches!(op, Binary::And | Binary::Or) {
            let parts = chain(whole, op)
                .into_iter()
                .map(|part| self.boolean(part))
                .collect::<Result<_, _>>()?;
            return Ok(Expr::call(
                Kind::Bool,
                if *op == Binary::And { Op::And } else { Op::Or },
                parts,
            ));
        }
        let left = self.expr(left)?;
        if let (Ast::Interval(interval), Binary::Plus | Binary::Minus) = (right, op) {
            return self.shift(left, interval, if *op == Binary::Minus { -1 } else { 1 });
        }
        let right = self.expr(right)?;
        match comparison(op) {
            Some(comparison) => self.compare(left, comparison, right),
            None if *op == Binary::StringConcat => Ok(Expr::call(
                Kind::Text,
                Op::Concatenate,
                vec![left.to(Kind::Text), right.to(Kind::Text)],
            )),
            None => self.arithmetic(op, left, right),
        }
    }

    fn arithmetic(
        &mut self,
        operator: &Binary,
        left: Expr,
        right: Expr,
    ) -> Result<Expr, Objection> {
        let op = match operator {
            Binary::Plus => Op::Add,
            Binary::Minus => Op::Subtract,
            Binary::Multiply => Op::Multiply,
            Binary::Divide => Op::Divide,
            Binary::Modulo => Op::Remainder,
            other => return unsupported(format_args!("the operator {other}")),
        };
        [&left, &right].into_iter().for_each(|expr| self.depends_on_order(expr));
        let (wide, day) = (Kind::Wide(0), Expr::int(DAY.into()));
        match (left.kind, op, right.kind) {
            (Kind::Date, Op::Add | Op::Subtract, Kind::Int) => {
                return Ok(Expr::call(
                    Kind::Date,
                    op,
                    vec![left, Expr::call(wide, Op::Multiply, vec![right, day])],
                ));
            }
            (Kind::Int, Op::Add, Kind::Date) => return self.arithmetic(operator, right, left),
            (Kind::Date, Op::Subtract, Kind::Date) => {
                return Ok(Expr::call(
                    Kind::Int,
                    Op::Divide,
                    vec![Expr::call(wide, op, vec![left, right]), day],
                ));
            }
            _ => {}
        }
        let name = format!("the operator {operator}");
        let both = vec![self.number(&name, left)?, self.number(&name, right)?];
        let (kind, both) = match (op, Kind::of_product(both[0].kind, both[1].kind)) {
            (Op::Multiply, Some(kind @ Kind::Wide(_))) => (kind, both),
            (Op::Divide, _) | (Op::Multiply, None) => {
                (Kind::Float, both.into_iter().map(|it| it.to(Kind::Float)).collect())
            }
            _ => typed(Expr::unified(both))?,
        };
        Ok(Expr::call(kind, op, both))
    }

    /// A date or timestamp plus `sign` times an interval.
    fn shift(&mut self, moment: Expr, interval: &Interval, sign: i128) -> Result<Expr, Objection> {
        let (moment, value) = (self.moment("INTERVAL", moment)?, self.expr(&interval.value)?);
        self.depends_on_order(&moment);
        let written =
            if let Node::Literal(it) = &value.node { it.spelled(value.kind) } else { None };
        let unit = interval.leading_field.as_ref().map_or(String::new(), Field::to_string);
        let words = format!("{} {unit}", written.unwrap_or_default());
        let parsed = match words.split_whitespace().collect::<Vec<_>>()[..] {
            [count, unit] if interval.last_field.is_none() => {
                count.parse::<i64>().ok().zip(Period::named(unit))
            }
            _ => None,
        };
        let (count, op, size) = match parsed {
            Some((count, Period::Months(months))) => (count, Op::AddMonths, months.into()),
            Some((count, Period::Micros(micros))) => (count, Op::Add, micros),
            None => return unsupported(interval),
        };
        Ok(Expr::call(
            Kind::Timestamp,
            op,
            vec![moment, Expr::int(sign * i128::from(count) * i128::from(size))],
        ))
    }
}
