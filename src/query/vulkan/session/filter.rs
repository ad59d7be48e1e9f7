//! Turns a predicate into dispatches, each of which joins one comparison to the row mask.

use std::mem::replace;

use super::{Call, Work};
use crate::query::task::Predicate;
use crate::query::vulkan::Result;
use crate::query::vulkan::kernels::{ANY, Arguments, NEGATED};
use crate::scan::ColumnType;

impl Work<'_> {
    /// Joins the rows that pass to the mask, with OR if `any` and else with AND.
    pub(super) fn join(&mut self, predicate: &Predicate, any: bool) -> Result<()> {
        let flagged = |negated: bool| Arguments {
            flags: if any { ANY } else { 0 } | if negated { NEGATED } else { 0 },
            ..Arguments::default()
        };
        match *predicate {
            Predicate::All(ref parts) | Predicate::Any(ref parts) => {
                let parts_any = matches!(predicate, Predicate::Any(_));
                if parts_any == any || parts.len() == 1 {
                    return parts.iter().try_for_each(|part| self.join(part, any));
                }
                self.join_apart(parts_any, flagged(false), |work| {
                    parts.iter().try_for_each(|part| work.join(part, parts_any))
                })
            }
            Predicate::Range { column, low, high, negated } => self.dispatch(
                "filter_range",
                self.reading(
                    column,
                    Arguments { low, span: high.abs_diff(low), ..flagged(negated) },
                ),
            ),
            Predicate::In { column, ref keys, negated } if keys.is_empty() => self.join(
                &if negated {
                    Predicate::IsNull { column, negated }
                } else {
                    Predicate::constant(false)
                },
                any,
            ),
            Predicate::In { column, ref keys, negated } => {
                let list = self.batch.upload(bytemuck::cast_slice(keys))?;
                let call = self
                    .reading(column, Arguments { count: keys.len() as u32, ..flagged(negated) });
                self.dispatch("filter_list", Call { own: [Some(&list), None], ..call })
            }
            Predicate::IsNull { column, negated } => self.dispatch(
                "combine",
                Call { values: None, ..self.reading(column, flagged(!negated)) },
            ),
            Predicate::Columns { left, comparison, right } => {
                let [kind, other] = [left, right].map(|column| self.table.columns[column].kind());
                if kind != other || kind == ColumnType::Text {
                    return Err(format!(
                        "no shader compares a column of {kind} with a column of {other}"
                    ));
                }
                let count = u32::from(comparison.less)
                    | u32::from(comparison.equal) << 1
                    | u32::from(comparison.greater) << 2;
                self.join_apart(false, flagged(false), |work| {
                    let call = work.reading(left, Arguments { count, ..Arguments::default() });
                    work.dispatch(
                        "filter_pair",
                        Call { own: [Some(&work.segment.column(right).values), None], ..call },
                    )?;
                    work.join(&Predicate::IsNull { column: right, negated: true }, false)
                })
            }
        }
    }

    /// Has `fill` work on a mask of its own, and then joins that to the mask.
    fn join_apart(
        &mut self,
        any: bool,
        arguments: Arguments,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let inner = self.batch.filled(self.mask.size, if any { 0 } else { u32::MAX })?;
        let outer = replace(&mut self.mask, inner);
        fill(self)?;
        let inner = replace(&mut self.mask, outer);
        self.dispatch("combine", Call { validity: Some(&inner), arguments, ..Call::default() })
    }
}
