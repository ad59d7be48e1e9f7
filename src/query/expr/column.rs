//! Evaluates an expression for many rows or groups, on all cores.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::eval::float_slot;
use super::{Cell, Expr, Failure, Kind, Node, Op, Scalar};
use crate::query::plan::Term;
use crate::query::scan::{Column, Values, dictionary};

const JOB_ROWS: usize = 4096;

impl Expr {
    /// The same expression, but each part that depends on one dictionary alone has been evaluated
    /// once for each of its words, if those are fewer than the `rows` to come.
    pub fn by_word(&self, columns: &[Arc<Column>], rows: usize) -> Cow<'_, Self> {
        let Node::Call(op, arguments) = &self.node else { return Cow::Borrowed(self) };
        let mut terms = self.terms();
        let node = match terms.next().filter(|&first| terms.all(|term| term == first)) {
            Some(Term::Column(at)) if (1..rows).contains(&columns[at].words().len()) => {
                let words = columns[at].words().len();
                let of_word = |code| {
                    let cell = if code < words { Cell::Key(code as i64) } else { Cell::Null };
                    self.eval(columns, &|_| cell).map(Scalar::into_owned)
                };
                Node::ByWord(
                    at,
                    (0..words + 1)
                        .into_par_iter()
                        .with_min_len(JOB_ROWS)
                        .map(of_word)
                        .collect::<Vec<_>>()
                        .into(),
                )
            }
            _ if *op == Op::Spell => return Cow::Borrowed(self),
            _ => Node::Call(
                *op,
                arguments.iter().map(|it| it.by_word(columns, rows).into_owned()).collect(),
            ),
        };
        Cow::Owned(Self { kind: self.kind, node })
    }

    /// What `keep` makes of the value for each of `rows`.
    pub fn map<'a, T: Send + Default>(
        &'a self,
        (columns, rows, stop): (&'a [Arc<Column>], &[u32], &AtomicBool),
        cell: impl Fn(Term, usize) -> Cell + Sync,
        keep: impl Fn(Scalar<'a>) -> Result<T, Failure> + Sync,
    ) -> Result<Vec<T>, Failure> {
        let mut results: Vec<T> = std::iter::repeat_with(T::default).take(rows.len()).collect();
        results.par_chunks_mut(JOB_ROWS).zip(rows.par_chunks(JOB_ROWS)).try_for_each(
            |(results, rows)| {
                if stop.load(Ordering::Relaxed) {
                    return Err(Failure::Stopped);
                }
                for (result, &row) in results.iter_mut().zip(rows) {
                    *result = keep(self.eval(columns, &|term| cell(term, row as usize))?)?;
                }
                Ok(())
            },
        )?;
        Ok(results)
    }

    /// A column with a slot for each of `rows`.
    pub fn to_column(
        &self,
        (columns, rows, stop): (&[Arc<Column>], &[u32], &AtomicBool),
        cell: impl Fn(Term, usize) -> Cell + Sync,
    ) -> Result<Column, Failure> {
        let (expr, source) = (self.by_word(columns, rows.len()), (columns, rows, stop));
        if self.kind == Kind::Text {
            let text = |value| Ok(if let Scalar::Text(text) = value { Some(text) } else { None });
            return Ok(text_column(&expr.map(source, cell, text)?));
        }
        let slots = expr.map(source, cell, |value| match value {
            Scalar::Exact(exact) => i64::try_from(exact).map(Some).map_err(|_| Failure::TooWide),
            Scalar::Float(float) => Ok(Some(float_slot(float))),
            _ => Ok(None),
        })?;
        let nulls = slots.contains(&None).then(|| slots.iter().map(Option::is_some).collect());
        let slots = slots.into_iter().map(Option::unwrap_or_default).collect();
        let values =
            if self.kind == Kind::Float { Values::Float(slots) } else { Values::Int(slots) };
        Ok(Column::new(String::new(), values, nulls))
    }
}

pub(in crate::query) fn text_column(texts: &[Option<Cow<str>>]) -> Column {
    let mut distinct = hashlink::LinkedHashMap::<&str, u32, foldhash::fast::RandomState>::default();
    let mut code_of = |text| {
        let next = distinct.len() as u32;
        distinct.get(text).copied().unwrap_or_else(|| distinct.insert(text, next).unwrap_or(next))
    };
    let codes: Vec<_> = texts.iter().map(|text| text.as_deref().map(&mut code_of)).collect();
    let (new_codes, dictionary) =
        dictionary::sort(&dictionary::from_words(distinct.keys().copied()));
    let nulls = codes.iter().map(Option::is_some).collect();
    let codes =
        codes.into_iter().map(|code| code.map_or(0, |code| new_codes[code as usize])).collect();
    Column::new(String::new(), Values::Text { codes, dictionary }, Some(nulls))
}
