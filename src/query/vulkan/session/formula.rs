//! Works a formula out for each passing row, with a dispatch for each step.

use std::sync::Arc;

use super::{Call, Work};
use crate::query::expr::{Formula, Step};
use crate::query::vulkan::Result;
use crate::query::vulkan::buffer::Buffer;
use crate::query::vulkan::kernels::{Arguments, CONSTANT};
use crate::scan::{ColumnType, float_from_key};

impl Work<'_> {
    /// Vulkan lets a driver assume that no float is infinite, so that has to be ruled out.
    pub(super) fn check_float_sum(&self, formula: &Formula) -> Result<()> {
        if !self.device.context.traits.has_float64 {
            return Err("the device lacks 64-bit floats, which a sum of them needs".into());
        }
        self.magnitude(formula)
            .map(drop)
            .ok_or_else(|| "a shader's sum is not defined for infinities".into())
    }

    /// A bound on its values; `None` if some step could be infinite.
    fn magnitude(&self, formula: &Formula) -> Option<f64> {
        let magnitude = match formula {
            Formula::Constant(constant) => constant.abs(),
            Formula::Column(at) => {
                let (column, (min, max)) =
                    (&self.table.columns[*at], self.table.columns[*at].key_range());
                let size = |key| {
                    if column.kind() == ColumnType::Int { key as f64 } else { float_from_key(key) }
                        .abs()
                };
                size(min).max(size(max))
            }
            Formula::Apply(step, operands) => {
                let (a, b) = (self.magnitude(&operands[0])?, self.magnitude(&operands[1])?);
                if *step == Step::Multiply { a * b } else { a + b }
            }
        };
        magnitude.is_finite().then_some(magnitude)
    }

    pub(super) fn evaluate(&mut self, formula: &Formula) -> Result<Arc<Buffer>> {
        let (results, step, operand) = match formula {
            Formula::Apply(step, operands) => {
                (self.evaluate(&operands[0])?, *step as u32, &operands[1])
            }
            leaf => {
                (Buffer::on_device(&self.device.context, 8 * self.segment.rows.len())?, 0, leaf)
            }
        };
        let (arguments, made) = (
            Arguments { count: step, ..Arguments::default() },
            matches!(operand, Formula::Apply(..)),
        );
        let made = made.then(|| self.evaluate(operand)).transpose()?;
        let call = match *operand {
            Formula::Column(column) => self.reading(column, arguments),
            Formula::Constant(constant) => Call {
                arguments: Arguments { span: constant.to_bits(), flags: CONSTANT, ..arguments },
                ..Call::default()
            },
            Formula::Apply(..) => Call { made: made.as_ref(), arguments, ..Call::default() },
        };
        self.dispatch("formula", Call { own: [Some(&results), None], ..call })?;
        Ok(results)
    }
}
