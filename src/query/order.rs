//! `DISTINCT` over groups, `ORDER BY` and `LIMIT`.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

use rayon::prelude::*;

use super::expr::{Cell, Expr, Failure, Kind, Node, Scalar};
use super::plan::{SortKey, Term};
use super::rows::Rows;
use crate::query::scan::{Values, float_key};

/// Up to this many first rows are found in one pass, with no copy of the others.
const FEW_ROWS: usize = 4096;
const JOB_ROWS: usize = 1 << 16;

/// Numbers that sort as an expression's values do.
enum Ranks {
    OfTerm(Term),
    /// By place in the result.
    Listed(Vec<Option<i128>>),
}

/// The rank under the first key, and the place in the result.
type Ranked = (i128, u32);

impl Rows {
    fn ranks(&self, expr: &Expr, stop: &AtomicBool) -> Result<Ranks, Failure> {
        Ok(match expr.node {
            Node::Term(term) => Ranks::OfTerm(term),
            _ if expr.kind == Kind::Text => {
                let texts = expr
                    .to_column((&self.table.columns, &self.order, stop), |term, at| {
                        self.cell(term, at)
                    })?;
                Ranks::Listed(
                    (0..self.order.len()).map(|place| texts.key(place).map(Into::into)).collect(),
                )
            }
            _ => Ranks::Listed(self.map(expr, stop, |value| match value {
                Scalar::Exact(exact) => Some(exact),
                Scalar::Float(float) => Cell::Float(float).rank(),
                _ => None,
            })?),
        })
    }

    #[inline]
    fn rank(&self, ranks: &Ranks, place: usize) -> Option<i128> {
        match ranks {
            Ranks::OfTerm(term) => self.cell(*term, self.order[place] as usize).rank(),
            Ranks::Listed(ranks) => ranks[place],
        }
    }

    pub fn drop_repeats(&mut self, stop: &AtomicBool) -> Result<(), Failure> {
        let all = self
            .plan
            .outputs
            .iter()
            .map(|(_, expr)| self.ranks(expr, stop))
            .collect::<Result<Vec<_>, _>>()?;
        let mut seen = foldhash::HashSet::<Vec<_>>::default();
        let is_new =
            |&place: &usize| seen.insert(all.iter().map(|ranks| self.rank(ranks, place)).collect());
        self.order = (0..self.order.len()).filter(is_new).map(|place| self.order[place]).collect();
        Ok(())
    }

    /// Sorts as far as `window` needs, and drops the rest. Ties keep their order.
    pub fn arrange(&mut self, window: Range<usize>, stop: &AtomicBool) -> Result<(), Failure> {
        let keys = self.plan.order.iter().map(|key| Ok((key, self.ranks(&key.expr, stop)?)));
        if let Some((first, others)) = keys.collect::<Result<Vec<_>, _>>()?.split_first() {
            let directed = |key: &SortKey, rank: Option<i128>| match rank {
                None if key.nulls_first => i128::MIN,
                None => i128::MAX,
                Some(rank) if key.descending => -rank,
                Some(rank) => rank,
            };
            let rank = |(key, ranks): &(&SortKey, Ranks), place: u32| {
                directed(key, self.rank(ranks, place as usize))
            };
            let compare = |a: &Ranked, b: &Ranked| {
                let by_others = || {
                    others
                        .iter()
                        .map(|key| rank(key, a.1).cmp(&rank(key, b.1)))
                        .find(|it| it.is_ne())
                };
                a.0.cmp(&b.0).then_with(|| by_others().unwrap_or(a.1.cmp(&b.1)))
            };
            let column = first
                .0
                .expr
                .as_column()
                .filter(|_| self.grouped.is_none())
                .map(|at| &self.table.columns[at]);
            let (rows, count) = (&self.order[..], window.end);
            let ranked = match column.filter(|it| it.nulls.is_none()).map(|it| &it.values) {
                Some(Values::Int(slots)) => {
                    let slots: &[i64] = slots;
                    least(rows, count, |_, row| directed(first.0, Some(slots[row].into())), compare)
                }
                Some(Values::Float(bits)) => {
                    let bits: &[i64] = bits;
                    least(
                        rows,
                        count,
                        |_, row| directed(first.0, Some(float_key(bits[row]).into())),
                        compare,
                    )
                }
                _ => least(rows, count, |place, _| rank(first, place), compare),
            };
            self.order = ranked.into_iter().map(|(_, place)| rows[place as usize]).collect();
        }
        self.order.truncate(window.end);
        self.order.drain(..window.start.min(self.order.len()));
        Ok(())
    }
}

/// The first `count` in order. `rank` gets a place and its row.
fn least(
    rows: &[u32],
    count: usize,
    rank: impl Fn(u32, usize) -> i128 + Sync,
    compare: impl Fn(&Ranked, &Ranked) -> Ordering + Sync,
) -> Vec<Ranked> {
    // Returns a rank past which no row can be among the first.
    let cut = |ranked: &mut Vec<Ranked>| {
        let bound =
            (count < ranked.len()).then(|| ranked.select_nth_unstable_by(count, &compare).1.0);
        ranked.truncate(count);
        bound.unwrap_or(i128::MAX)
    };
    let room = if count <= FEW_ROWS { 2 * count + 64 } else { usize::MAX };
    let candidates = |(job, rows): (usize, &[u32])| {
        let (mut kept, mut bound) = (Vec::new(), i128::MAX);
        for (place, &row) in ((job * JOB_ROWS) as u32..).zip(rows) {
            let rank = rank(place, row as usize);
            if rank <= bound {
                kept.push((rank, place));
                if kept.len() == room {
                    bound = cut(&mut kept);
                }
            }
        }
        kept
    };
    let mut ranked: Vec<_> =
        rows.par_chunks(JOB_ROWS).enumerate().flat_map_iter(candidates).collect();
    cut(&mut ranked);
    ranked.par_sort_unstable_by(&compare);
    ranked
}
