//! Typed expressions over the terms of a row or a group. DuckDB's semantics decide.

mod cast;
mod column;
mod eval;
mod formula;
mod text;
mod types;

use std::borrow::Cow;
use std::sync::Arc;

pub(super) use self::cast::Period;
pub(super) use self::column::text_column;
pub(super) use self::eval::{Cell, Failure};
pub(super) use self::formula::{Formula, Step};
pub(super) use self::types::{Kind, number};
use super::plan::{Comparison, Term};

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Expr {
    pub kind: Kind,
    pub node: Node,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Node {
    Term(Term),
    Literal(Scalar<'static>),
    Call(Op, Vec<Expr>),
    /// The result for each word of a column's dictionary, and last for a null.
    ByWord(usize, Arc<[Result<Scalar<'static>, Failure>]>),
}

/// A value, of the kind that its expression has.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Scalar<'a> {
    Null,
    /// An integer, a decimal's digits, a boolean, or microseconds.
    Exact(i128),
    Float(f64),
    Text(Cow<'a, str>),
}

/// Its arguments have been converted to the kinds that it needs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Op {
    Add,
    Subtract,
    Multiply,
    /// Of exact numbers, it truncates.
    Divide,
    Remainder,
    Abs,
    /// To this many decimals.
    Round(i32),
    ToFloat,
    /// To an integer of this many bits.
    ToInt(u32),
    FromText,
    /// The same value as another kind.
    Relabel,
    /// As text: a column's own spelling, or else the standard one.
    Spell,
    Compare(Comparison),
    /// The subject, and then the list.
    In,
    IsNull,
    And,
    Or,
    Not,
    /// Each condition and its result, and then the result otherwise.
    Case,
    Coalesce,
    /// The text, the pattern, and maybe the escape.
    Like,
    Lower,
    Upper,
    Length,
    Substring,
    Concatenate,
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Truncate(Period),
    AddMonths,
}

impl Expr {
    pub fn term(kind: Kind, term: Term) -> Self {
        Self { kind, node: Node::Term(term) }
    }

    pub fn literal(kind: Kind, value: Scalar<'static>) -> Self {
        Self { kind, node: Node::Literal(value) }
    }

    pub fn int(value: i128) -> Self {
        Self::literal(Kind::Int, Scalar::Exact(value))
    }

    pub fn null() -> Self {
        Self::literal(Kind::Null, Scalar::Null)
    }

    /// Works out at once what has only literals, unless that fails: it may never be reached.
    pub fn call(kind: Kind, op: Op, arguments: Vec<Self>) -> Self {
        let is_constant = arguments.iter().all(|it| matches!(it.node, Node::Literal(_)));
        let call = Self { kind, node: Node::Call(op, arguments) };
        let value =
            is_constant.then(|| call.eval(&[], &|_| Cell::Null).ok().map(Scalar::into_owned));
        value.flatten().map_or(call, |value| Self::literal(kind, value))
    }

    pub fn arguments(&self) -> &[Self] {
        if let Node::Call(_, arguments) = &self.node { arguments } else { &[] }
    }

    pub fn as_column(&self) -> Option<usize> {
        if let Node::Term(Term::Column(column)) = self.node { Some(column) } else { None }
    }

    /// Itself, and all expressions in it.
    pub fn walk(&self) -> impl Iterator<Item = &Self> {
        let mut pending = vec![self];
        std::iter::from_fn(move || pending.pop().inspect(|expr| pending.extend(expr.arguments())))
    }

    pub fn terms(&self) -> impl Iterator<Item = Term> {
        self.walk().filter_map(|it| if let Node::Term(term) = it.node { Some(term) } else { None })
    }

    pub fn has_aggregate(&self) -> bool {
        self.terms().any(|term| !matches!(term, Term::Column(_)))
    }
}

impl Scalar<'_> {
    pub fn into_owned(self) -> Scalar<'static> {
        match self {
            Self::Null => Scalar::Null,
            Self::Exact(exact) => Scalar::Exact(exact),
            Self::Float(float) => Scalar::Float(float),
            Self::Text(text) => Scalar::Text(text.into_owned().into()),
        }
    }

    fn borrowed(&self) -> Scalar<'_> {
        if let Self::Text(text) = self { Scalar::Text(Cow::Borrowed(text)) } else { self.clone() }
    }

    pub fn is_true(&self) -> bool {
        *self == Self::Exact(1)
    }
}
