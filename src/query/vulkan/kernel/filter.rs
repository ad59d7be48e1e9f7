//! Writes a filter, and the kernel that only finds the rows that pass.

use std::fmt::Write;

use super::{BLOCK_ROWS, Kernel, Type, Writer, add_line};
use crate::query::plan::Comparison;
use crate::query::task::Predicate;
use crate::query::vulkan::Result;

/// For how many blocks an invocation of [`Writer::select`] has bits in its one word of output.
pub const SELECT_BLOCKS: usize = 64 / BLOCK_ROWS;

/// Up to this many keys, a comparison with each beats a search, which reads memory.
const SHORT_LIST: usize = 24;

impl Writer<'_> {
    /// Each invocation writes one word, with a bit for each of its rows.
    pub fn select(mut self, filter: &Predicate) -> Result<Kernel> {
        let passes = self.passes(filter);
        add_line!(self.before_loop, "var bits = 0lu;");
        add_line!(self.for_row, "bits |= u64({passes}) << (step * {BLOCK_ROWS}u + at);");
        add_line!(self.after_loop, "output[id] = bits;");
        self.finish()
    }

    /// Whether the row is in the table, and passes.
    pub(super) fn passes(&mut self, filter: &Predicate) -> String {
        let holds = self.condition(filter);
        self.value(format!("(row < end_row) & {holds}"))
    }

    /// Nothing is skipped by a branch, since the lanes of a workgroup would wait for each other.
    fn condition(&mut self, predicate: &Predicate) -> String {
        match *predicate {
            Predicate::All(ref parts) => self.joined(parts, '&', true),
            Predicate::Any(ref parts) => self.joined(parts, '|', false),
            Predicate::IsNull { column, negated } => match self.validity(&[column]) {
                Some(is_valid) if negated => is_valid,
                Some(is_valid) => self.value(format!("!{is_valid}")),
                None => negated.to_string(),
            },
            Predicate::Range { column, low, high, negated } => {
                let (rank, encoding) = (self.rank(column), self.encoding(column));
                let (low, high) = encoding.ranks_between(low, high).unwrap_or((1, 0));
                let [low, high] =
                    [low, high].map(|it| self.constant(Type::of_codes(&encoding), it));
                self.unless_null(
                    &[column],
                    format!("({rank} >= {low}) & ({rank} <= {high})"),
                    negated,
                )
            }
            Predicate::In { column, ref keys, listed, negated } => {
                let is_listed = self.is_listed(column, keys, listed);
                self.unless_null(&[column], is_listed, negated)
            }
            Predicate::Columns { left, comparison, right } => {
                let Comparison { less, equal, greater } = comparison;
                let [a, b] = [left, right].map(|column| self.common_rank(column));
                let orders = [(less, "<"), (equal, "=="), (greater, ">")].into_iter();
                let accepted =
                    orders.filter(|it| it.0).map(|(_, sign)| format!(" | ({a} {sign} {b})"));
                self.unless_null(
                    &[left, right],
                    format!("false{}", String::from_iter(accepted)),
                    false,
                )
            }
        }
    }

    fn joined(&mut self, parts: &[Predicate], sign: char, if_empty: bool) -> String {
        let parts: Vec<_> = parts.iter().map(|part| self.condition(part)).collect();
        let joined = parts.into_iter().reduce(|a, b| self.value(format!("{a} {sign} {b}")));
        joined.unwrap_or(if_empty.to_string())
    }

    fn unless_null(&mut self, columns: &[usize], test: String, negated: bool) -> String {
        let truth = self.value(if negated { format!("!({test})") } else { test });
        let is_valid = self.validity(columns);
        self.and(truth, is_valid)
    }

    /// The source depends on how many constants were `listed`, and not on how many of them the column
    /// can hold. The last of those is repeated to fill the list.
    fn is_listed(&mut self, column: usize, keys: &[i64], listed: usize) -> String {
        let (rank, encoding) = (self.rank(column), self.encoding(column));
        let kind = Type::of_codes(&encoding);
        let mut ranks: Vec<_> =
            keys.iter().filter_map(|&key| Some(encoding.ranks_between(key, key)?.0)).collect();
        let has_any = self.constant(Type::U32, u64::from(!ranks.is_empty()));
        let length = if listed <= SHORT_LIST { listed } else { listed.next_power_of_two() };
        ranks.resize(length, ranks.last().copied().unwrap_or(0));
        let is_found = if listed <= SHORT_LIST {
            ranks.into_iter().fold("false".to_owned(), |earlier, own| {
                let own = self.constant(kind, own);
                self.value(format!("{earlier} | ({rank} == {own})"))
            })
        } else {
            let listed_at = |at: &str| kind.read_from(format!("constants[{at}]"));
            let mut at = format!("{}u", self.constants.len());
            self.constants.extend(ranks);
            for half in (0..length.ilog2()).rev().map(|power| 1 << power) {
                let middle = listed_at(&format!("{at} + {half}u"));
                at = self.value(format!("select({at}, {at} + {half}u, {middle} <= {rank})"));
                self.other_operations += 4;
            }
            self.value(format!("{} == {rank}", listed_at(&at)))
        };
        format!("{is_found} & ({has_any} != 0u)")
    }
}
