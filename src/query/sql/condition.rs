//! The conditions that the back ends run themselves: columns against constants or each other.

use sqlparser::ast::{BinaryOperator, Expr as Ast, InTarget, UnaryOperator, Value};

use super::Constant;
use super::expression::comparison;
use super::resolve::{Resolver, chain, parameter};
use crate::query::expr::{Kind, Node};
use crate::query::plan::{Comparison, Condition, Operand};

impl Resolver<'_> {
    /// The condition that is true where `ast` is true, or with `negate`, where it is false. `None`
    /// if it is of another sort, or faulty; as an expression, it then gets its message.
    pub fn condition(&mut self, ast: &Ast, negate: bool) -> Option<Condition> {
        let join =
            |all: bool, parts| if all { Condition::All(parts) } else { Condition::Any(parts) };
        match ast {
            Ast::Nested(inner) => self.condition(inner, negate),
            Ast::UnaryOp { op: UnaryOperator::Not, expr } => self.condition(expr, !negate),
            Ast::BinaryOp { op: op @ (BinaryOperator::And | BinaryOperator::Or), .. } => {
                let parts = chain(ast, op).into_iter().map(|part| self.condition(part, negate));
                Some(join((*op == BinaryOperator::And) != negate, parts.collect::<Option<_>>()?))
            }
            Ast::BinaryOp { left, op, right } => {
                self.comparison(left, comparison(op)?.negated_if(negate), right)
            }
            Ast::Between { expr, negated, low, high } => {
                let inside = *negated == negate;
                let from = self.comparison(expr, Comparison::LESS.negated_if(inside), low)?;
                Some(join(
                    inside,
                    vec![
                        from,
                        self.comparison(expr, Comparison::GREATER.negated_if(inside), high)?,
                    ],
                ))
            }
            Ast::In { expr, target: InTarget::List(list), negated, global: false } => {
                let (negated, mut constants, mut parts, mut subject) =
                    (*negated != negate, Vec::new(), Vec::new(), None);
                for item in list {
                    match self.comparison(expr, Comparison::EQUAL.negated_if(negated), item)? {
                        Condition::Compare(Operand::Column(column), _, Operand::Parameter(at)) => {
                            subject = Some(column);
                            constants.push(at);
                        }
                        other => parts.push(other),
                    }
                }
                parts.extend(subject.map(|column| Condition::In {
                    column,
                    list: constants,
                    negated,
                }));
                Some(join(negated, parts))
            }
            Ast::IsNull(it) | Ast::IsNotNull(it) => {
                let column = self.expr(it).ok()?.as_column()?;
                Some(Condition::IsNull {
                    column,
                    negated: negate != matches!(ast, Ast::IsNotNull(_)),
                })
            }
            _ => match self.operand(ast)? {
                (Operand::Null, _) => Some(Condition::Constant(false)),
                (Operand::Literal(Constant::Text(truth)), Some(Kind::Bool)) => {
                    Some(Condition::Constant((truth == "true") != negate))
                }
                (column, Some(Kind::Bool)) => {
                    let truth = Operand::Literal(Constant::Text((!negate).to_string().into()));
                    Some(Condition::Compare(column, Comparison::EQUAL, truth))
                }
                _ => None,
            },
        }
    }

    fn comparison(&mut self, left: &Ast, comparison: Comparison, right: &Ast) -> Option<Condition> {
        let ((left, left_kind), (right, right_kind)) = (self.operand(left)?, self.operand(right)?);
        let is_moment = |kind| matches!(kind, Kind::Date | Kind::Timestamp);
        let columns =
            [&left, &right].into_iter().filter(|it| matches!(it, Operand::Column(_))).count();
        let fits = match (left_kind, right_kind) {
            _ if [&left, &right].into_iter().any(|it| matches!(it, Operand::Null)) => {
                return Some(Condition::Constant(false));
            }
            _ if columns == 0 => false,
            (Some(Kind::Null), _) | (_, Some(Kind::Null)) => {
                return Some(Condition::Constant(false));
            }
            (Some(a), Some(b)) if a.is_number() && b.is_number() => true,
            (Some(a), Some(b)) if columns == 2 => a == b && a == Kind::Text,
            (Some(a), Some(b)) => a == b || (is_moment(a) && is_moment(b)),
            _ => true,
        };
        fits.then_some(Condition::Compare(left, comparison, right))
    }

    /// A parameter has no kind: the plan is the same whatever its value.
    fn operand(&mut self, ast: &Ast) -> Option<(Operand, Option<Kind>)> {
        match (ast, parameter(ast)) {
            (_, Some(at)) => return Some((Operand::Parameter(at), None)),
            (Ast::Value(value), _) if value.value == Value::Null => {
                return Some((Operand::Null, None));
            }
            _ => {}
        }
        let expr = self.expr(ast).ok()?;
        self.depends_on_order(&expr);
        let operand = match &expr.node {
            Node::Literal(value) => match value.spelled(expr.kind) {
                None => Operand::Null,
                Some(text) if text == "nan" => return None,
                Some(digits) if expr.kind.is_number() => {
                    Operand::Literal(Constant::Number(digits.into()))
                }
                Some(text) => Operand::Literal(Constant::Text(text.into())),
            },
            _ => Operand::Column(expr.as_column()?),
        };
        Some((operand, Some(expr.kind)))
    }
}
