//! Arithmetic on floats that cannot fail, and is null only where one of its columns is. A back end
//! sums such a formula as it goes, and never makes a column of it.

use super::{Expr, Kind, Node, Op, Scalar};

#[derive(Debug, Clone, PartialEq)]
pub(in crate::query) enum Formula {
    /// Of integers or floats.
    Column(usize),
    Constant(f64),
    Apply(Step, Box<[Formula; 2]>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::query) enum Step {
    Add,
    Subtract,
    Multiply,
}

impl Formula {
    pub fn columns(&self) -> Vec<usize> {
        let mut columns = match self {
            Self::Column(column) => vec![*column],
            Self::Constant(_) => Vec::new(),
            Self::Apply(_, operands) => operands.iter().flat_map(Self::columns).collect(),
        };
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    pub fn of(expr: &Expr, is_stored: &impl Fn(usize) -> bool) -> Option<Self> {
        let column = |expr: &Expr| expr.as_column().filter(|&at| is_stored(at)).map(Self::Column);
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
                Some(Self::Apply(step, [Self::of(a, is_stored)?, Self::of(b, is_stored)?].into()))
            }
            _ => column(expr),
        }
    }
}
