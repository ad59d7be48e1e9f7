//! Calls of functions and aggregates.

use sqlparser::ast::{
    DuplicateTreatment, Function as Call, FunctionArg, FunctionArgExpr, FunctionArguments,
};

use super::expression::{repeated, typed};
use super::resolve::{Resolver, parameter};
use super::{Objection, invalid, unsupported};
use crate::query::expr::{Expr, Kind, Node, Op, Period, Scalar};
use crate::query::plan::{Comparison, Function, Term};

/// With more decimals, even ordinary amounts outgrow the 64 bits in which a row's value is held.
const MAX_NARROW_SCALE: u32 = 6;

impl Resolver<'_> {
    pub fn call(&mut self, call: &Call) -> Result<Expr, Objection> {
        let name = call.name.to_string().to_uppercase();
        let FunctionArguments::List(list) = &call.args else { return unsupported(call) };
        // Whatever else it has, such as OVER or FILTER, shows when it is printed.
        if !list.clauses.is_empty() || call.to_string() != format!("{}({list})", call.name) {
            return unsupported(call);
        }
        let is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let function = match &*name {
            "COUNT" if is_distinct => Some(Function::CountDistinct),
            _ if is_distinct => return unsupported(format_args!("DISTINCT in {name}")),
            "COUNT" => Some(Function::Count),
            "SUM" => Some(Function::Sum),
            "MIN" => Some(Function::Min),
            "MAX" => Some(Function::Max),
            "AVG" => Some(Function::Avg),
            _ => None,
        };
        let (mut arguments, outside) = (Vec::new(), self.prefers_alias);
        for argument in &list.args {
            let counts_rows = function == Some(Function::Count) && list.args.len() == 1;
            match argument {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(it))
                    if !counts_rows || parameter(it).is_none() =>
                {
                    self.prefers_alias = outside && function.is_none();
                    arguments.push(self.expr(it)?);
                    self.prefers_alias = outside;
                }
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard | FunctionArgExpr::Expr(_))
                    if counts_rows =>
                {
                    return Ok(Expr::term(Kind::Int, Term::CountRows));
                }
                _ => return unsupported(call),
            }
        }
        match function {
            Some(function) => {
                only(&name, arguments).and_then(|[it]| self.aggregate(&name, function, it))
            }
            None => self.function(&name, arguments),
        }
    }

    fn aggregate(
        &mut self,
        name: &str,
        function: Function,
        mut argument: Expr,
    ) -> Result<Expr, Objection> {
        if argument.has_aggregate() {
            return invalid("an aggregate cannot be inside another");
        }
        match function {
            Function::Count if matches!(&argument.node, Node::Literal(it) if *it != Scalar::Null) =>
            {
                return Ok(Expr::term(Kind::Int, Term::CountRows));
            }
            Function::Sum | Function::Avg if argument.kind == Kind::Bool => {
                argument = argument.to(Kind::Int)
            }
            Function::Sum | Function::Avg => argument = self.number(name, argument)?,
            Function::Min | Function::Max => self.depends_on_order(&argument),
            Function::Count | Function::CountDistinct => {}
        }
        if matches!(function, Function::Sum | Function::Avg)
            && argument.kind.scale() > MAX_NARROW_SCALE
        {
            return self.sum_in_halves(function, &argument);
        }
        let (kind, term) = (argument.kind, Term::Aggregate(function, self.input_of(argument)));
        Ok(match function {
            Function::Count | Function::CountDistinct => Expr::term(Kind::Int, term),
            Function::Sum if kind != Kind::Float => Expr::term(Kind::Wide(kind.scale()), term),
            Function::Avg if kind.scale() > 0 => {
                let unit =
                    Expr::literal(Kind::Float, Scalar::Float(10f64.powi(kind.scale() as i32)));
                Expr::call(Kind::Float, Op::Divide, vec![Expr::term(Kind::Float, term), unit])
            }
            Function::Avg => Expr::term(Kind::Float, term),
            Function::Sum | Function::Min | Function::Max => Expr::term(kind, term),
        })
    }

    /// Sums the high and the low digits apart, and joins the two sums.
    fn sum_in_halves(&mut self, function: Function, argument: &Expr) -> Result<Expr, Objection> {
        let (kind, unit) = (argument.kind, || Expr::int(1 << 62));
        let mut half = |op| -> Result<_, Objection> {
            Ok(self.input_of(Expr::call(kind, op, vec![repeated(argument)?, unit()])))
        };
        let (high, low) = (half(Op::Divide)?, half(Op::Remainder)?);
        let sum_of = |input| Expr::term(kind, Term::Aggregate(Function::Sum, input));
        let shifted = Expr::call(kind, Op::Multiply, vec![sum_of(high), unit()]);
        let sum = Expr::call(kind, Op::Add, vec![shifted, sum_of(low)]);
        if function == Function::Sum {
            return Ok(sum);
        }
        let count = Expr::term(Kind::Int, Term::Aggregate(Function::Count, low));
        Ok(Expr::call(Kind::Float, Op::Divide, vec![sum.to(Kind::Float), count.to(Kind::Float)]))
    }

    pub fn function(&mut self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr, Objection> {
        let (kind, op) = match name {
            "ABS" => {
                let number = only(name, arguments).and_then(|[it]| self.number(name, it))?;
                return Ok(Expr::call(number.kind, Op::Abs, vec![number]));
            }
            "ROUND" => {
                arguments.extend((arguments.len() == 1).then(|| Expr::int(0)));
                let [number, decimals] = only(name, arguments)?;
                let (Kind::Int, Node::Literal(Scalar::Exact(decimals))) =
                    (decimals.kind, decimals.node)
                else {
                    return unsupported("ROUND to anything but a fixed count of decimals");
                };
                let (number, decimals) =
                    (self.number(name, number)?, decimals.clamp(-400, 400) as i32);
                let kind = if let Kind::Wide(scale) = number.kind {
                    Kind::Wide(scale.min(decimals.max(0) as u32))
                } else {
                    number.kind
                };
                return Ok(Expr::call(kind, Op::Round(decimals), vec![number]));
            }
            "COALESCE" | "IFNULL" if !arguments.is_empty() => {
                return self
                    .unified(arguments)
                    .map(|(kind, all)| Expr::call(kind, Op::Coalesce, all));
            }
            "NULLIF" => {
                let [value, other] = only(name, arguments)?;
                let is_equal = self.compare(repeated(&value)?, Comparison::EQUAL, other)?;
                return Ok(Expr::call(value.kind, Op::Case, vec![is_equal, Expr::null(), value]));
            }
            "SUBSTR" | "SUBSTRING" => {
                let numbers = arguments.split_off(1.min(arguments.len()));
                if !(1..=2).contains(&numbers.len())
                    || numbers.iter().any(|it| !matches!(it.kind, Kind::Int | Kind::Null))
                {
                    return invalid(format!(
                        "{name} takes text, a whole number for the start, and maybe one for the length"
                    ));
                }
                let text = self.text(name, arguments.remove(0))?;
                return Ok(Expr::call(Kind::Text, Op::Substring, [vec![text], numbers].concat()));
            }
            "DATE_TRUNC" => {
                let [unit, moment] = only(name, arguments)?;
                let Some(period) = unit.as_text().and_then(Period::named) else {
                    return invalid(
                        "DATE_TRUNC takes 'year', 'quarter', 'month', 'week', 'day', 'hour', \
                         'minute' or 'second', and then a date",
                    );
                };
                self.depends_on_order(&moment);
                let moment = self.moment(name, moment)?;
                return Ok(Expr::call(Kind::Timestamp, Op::Truncate(period), vec![moment]));
            }
            "HOUR" => (Kind::Int, Op::Hour),
            "MINUTE" => (Kind::Int, Op::Minute),
            "LOWER" => (Kind::Text, Op::Lower),
            "UPPER" => (Kind::Text, Op::Upper),
            "LENGTH" | "LEN" => (Kind::Int, Op::Length),
            "YEAR" => (Kind::Int, Op::Year),
            "MONTH" => (Kind::Int, Op::Month),
            "DAY" => (Kind::Int, Op::Day),
            _ => return unsupported(format_args!("the function {name}")),
        };
        let [argument] = only(name, arguments)?;
        if matches!(op, Op::Month | Op::Day) || (op == Op::Year && self.is_year_open(&argument)) {
            self.depends_on_order(&argument);
        }
        let argument = match op {
            Op::Hour | Op::Minute if argument.kind == Kind::Time => argument,
            _ if matches!(op, Op::Lower | Op::Upper | Op::Length) => self.text(name, argument)?,
            _ => self.moment(name, argument)?,
        };
        Ok(Expr::call(kind, op, vec![argument]))
    }

    pub fn number(&self, user: &str, expr: Expr) -> Result<Expr, Objection> {
        match expr.as_text() {
            Some(text) => typed(Expr::read(text, Kind::Int)),
            None if expr.kind.is_number() => Ok(expr),
            None => invalid(format!("{user} needs numbers, but {}", self.describe(&expr))),
        }
    }

    /// Dates and booleans count, as the file spells them.
    pub fn text(&self, user: &str, expr: Expr) -> Result<Expr, Objection> {
        if expr.kind.is_number() && expr.kind != Kind::Null {
            return invalid(format!(
                "{user} needs text, but {}; cast it to VARCHAR",
                self.describe(&expr)
            ));
        }
        Ok(expr.to(Kind::Text))
    }

    pub fn moment(&self, user: &str, expr: Expr) -> Result<Expr, Objection> {
        match expr.as_text() {
            Some(text) => typed(Expr::read(text, Kind::Date)),
            None if matches!(expr.kind, Kind::Date | Kind::Timestamp | Kind::Null) => Ok(expr),
            None => invalid(format!("{user} needs a date, but {}", self.describe(&expr))),
        }
    }
}

fn only<const N: usize>(name: &str, arguments: Vec<Expr>) -> Result<[Expr; N], Objection> {
    let count = if N == 1 { "one argument" } else { "two arguments" };
    arguments.try_into().or_else(|_| invalid(format!("{name} takes {count}")))
}
