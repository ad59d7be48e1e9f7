//! Arithmetic on floats that can neither fail nor give a null. A back end sums such a formula
//! block by block, and never makes a column of it.

use super::{Expr, Kind, Node, Op, Scalar};

#[derive(Debug, Clone, PartialEq)]
pub(in crate::query) enum Formula {
    /// Of integers or floats, with no nulls.
    Column(usize),
    Constant(f64),
    Apply(Step, Box<[Formula; 2]>),
}

/// The numbers are those of `formula.wgsl`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::query) enum Step {
    Add = 1,
    Subtract = 2,
    Multiply = 3,
}

impl Formula {
    pub fn of(expr: &Expr, has_nulls: &impl Fn(usize) -> bool) -> Option<Self> {
        let column = |expr: &Expr| expr.as_column().filter(|&at| !has_nulls(at)).map(Self::Column);
        match (&expr.node, expr.arguments()) {
            _ if expr.kind != Kind::Float => None,
            (Node::Literal(Scalar::Float(constant)), _) => Some(Self::Constant(*constant)),
            (Node::Call(Op::ToFloat, _), [int]) if int.kind == Kind::Int => column(int),
            (Node::Call(op, _), [a, b]) => {
                let step = match op {
                    Op::Add => Step::Add,
                    Op::Subtract => Step::Subtract,
                    Op::Multiply => Step::Multiply,
                    _ => return None,
                };
                Some(Self::Apply(step, [Self::of(a, has_nulls)?, Self::of(b, has_nulls)?].into()))
            }
            _ => column(expr),
        }
    }
}
