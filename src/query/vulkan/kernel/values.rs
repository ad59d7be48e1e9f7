//! Writes the reading of columns, and the formulas over them.

use std::fmt::Write;

use super::{BLOCK_ROWS, Type, Writer, add_line};
use crate::query::expr::{Formula, Step};
use crate::query::vulkan::encoding::{Encoding, Form};

const SIGN: &str = "0x8000000000000000lu";

impl Writer<'_> {
    pub(super) fn encoding(&self, column: usize) -> Encoding {
        (self.encoding_of)(column)
    }

    /// Its number among the bound columns. The first use has each block's texels read.
    fn bind(&mut self, column: usize) -> usize {
        self.columns.iter().position(|&it| it == column).unwrap_or_else(|| {
            let (at, texels) = (self.columns.len(), self.encoding(column).bits / 16);
            for texel in 0..texels {
                let load = format!("textureLoad(column{at}, block * {texels}u + {texel}u)");
                add_line!(self.for_block, "let t{at}_{texel} = {load};");
            }
            if texels == 0 {
                add_line!(
                    self.for_block,
                    "let t{at} = textureLoad(column{at}, block / 2u);
let t{at}_0 = select(t{at}.xy, t{at}.zw, block % 2u == 1u);"
                );
            }
            self.columns.push(column);
            self.other_operations += 4 + 4 * texels as usize;
            at
        })
    }

    pub(super) fn code(&mut self, column: usize) -> String {
        let (at, bits) = (self.bind(column), self.encoding(column).bits as usize);
        let parts = (0..BLOCK_ROWS * bits / 32)
            .map(|part| format!("t{at}_{}.{}", part / 4, ["x", "y", "z", "w"][part % 4]));
        self.value(code_in(parts.collect(), "at", bits))
    }

    /// An expression for the code in any other row.
    pub(super) fn code_in_row(&mut self, column: usize, row: &str) -> String {
        let (at, bits) = (self.bind(column), self.encoding(column).bits as usize);
        let rows = 128 / bits;
        add_line!(
            self.functions,
            "fn code{at}(row: u32) -> {} {{
let texel = textureLoad(column{at}, row / {rows}u);
return {};
}}",
            Type::of_codes(&self.encoding(column)),
            code_in(["x", "y", "z", "w"].map(|it| format!("texel.{it}")).into(), "row", bits)
        );
        format!("code{at}({row})")
    }

    /// Whether none of the columns is null; `None` if they have no nulls.
    pub(super) fn validity(&mut self, columns: &[usize]) -> Option<String> {
        columns.iter().fold(None, |others, &column| {
            let encoding = self.encoding(column);
            let Some(null) = encoding.null else { return others };
            let null =
                self.shared_constant(format!("null {column}"), Type::of_codes(&encoding), null);
            let code = self.code(column);
            let own = self.value(format!("{code} != {null}"));
            Some(self.and(own, others))
        })
    }

    pub(super) fn and(&mut self, truth: String, other: Option<String>) -> String {
        match other {
            Some(other) => self.value(format!("{truth} & {other}")),
            None => truth,
        }
    }

    /// An unsigned number that sorts as the value does.
    pub(super) fn rank(&mut self, column: usize) -> String {
        let code = self.code(column);
        match self.encoding(column).form {
            Form::FloatBits => self.rank_of_float(&code),
            _ => code,
        }
    }

    fn rank_of_float(&mut self, bits: &str) -> String {
        self.value(format!("{bits} ^ (u64(i64({bits}) >> 63u) | {SIGN})"))
    }

    /// A `u64` that sorts as the value does, and means the same in each column of its type.
    pub(super) fn common_rank(&mut self, column: usize) -> String {
        match self.encoding(column).form {
            Form::Offset { .. } => {
                let int = self.wide_int(column);
                self.value(format!("{int} ^ {SIGN}"))
            }
            Form::Decimal { .. } => {
                let float = self.float(column);
                self.rank_of_float(&format!("bitcast<u64>({float})"))
            }
            Form::FloatBits => self.rank(column),
        }
    }

    /// The bits of the `i64` that a code stands for.
    fn wide_int(&mut self, column: usize) -> String {
        let (code, base) = (self.code(column), self.encoding(column).key_of_rank(0));
        let base = self.shared_constant(format!("wide base {column}"), Type::U64, base as u64);
        self.value(format!("u64({code}) + {base}"))
    }

    /// `base + code` as a float, where that fits an `i32`. Devices convert those much faster.
    fn narrow_int_as_float(&mut self, column: usize, base: i32) -> String {
        let code = self.code(column);
        let base = self.shared_constant(format!("base {column}"), Type::U32, base as u64);
        self.value(format!("f64(i32({code} + {base}))"))
    }

    /// A null gives some finite float.
    fn float(&mut self, column: usize) -> String {
        let encoding = self.encoding(column);
        match encoding.form {
            Form::Offset { base } => {
                let last = encoding.key_of_rank(encoding.last_rank);
                if let (Ok(base), Ok(_), false) =
                    (i32::try_from(base), i32::try_from(last), encoding.is_wide())
                {
                    return self.narrow_int_as_float(column, base);
                }
                let int = self.wide_int(column);
                self.value(format!("f64(i64({int}))"))
            }
            Form::Decimal { base, unit } => {
                let count = self.narrow_int_as_float(column, base);
                let [high, low] = [("high", unit.high), ("low", unit.low)].map(|(name, part)| {
                    self.shared_constant(format!("{name} {column}"), Type::F64, part.to_bits())
                });
                self.value(format!("{count} * {high} + {count} * {low}"))
            }
            Form::FloatBits => {
                let bits = self.code(column);
                self.value(Type::F64.read_from(bits))
            }
        }
    }

    pub(super) fn formula(&mut self, formula: &Formula) -> String {
        match formula {
            Formula::Column(column) => self.float(*column),
            Formula::Constant(it) => {
                self.shared_constant(format!("{it:?}"), Type::F64, it.to_bits())
            }
            Formula::Apply(step, operands) => {
                let [a, b] = operands.each_ref().map(|operand| self.formula(operand));
                let sign = match step {
                    Step::Add => '+',
                    Step::Subtract => '-',
                    Step::Multiply => '*',
                };
                self.value(format!("{a} {sign} {b}"))
            }
        }
    }
}

/// A row's code, out of the `u32` parts that hold it and its neighbours.
fn code_in(parts: Vec<String>, row: &str, bits: usize) -> String {
    if bits == 64 {
        let half =
            |first| pick(&Vec::from_iter(parts.iter().skip(first).step_by(2).cloned()), row, 1);
        return Type::U64.read_from_halves(&half(0), &half(1));
    }
    let (per_part, mask) = (32 / bits, u32::MAX >> (32 - bits));
    format!(
        "(({} >> (({row} & {}u) * {bits}u)) & {mask}u)",
        pick(&parts, row, per_part),
        per_part - 1
    )
}

/// The part that holds a row. Their count and the rows of each are powers of two.
fn pick(parts: &[String], row: &str, rows_of_part: usize) -> String {
    let [first, second] = match parts {
        [only] => return only.clone(),
        _ => <[_; 2]>::from(parts.split_at(parts.len() / 2)).map(|it| pick(it, row, rows_of_part)),
    };
    format!("select({first}, {second}, ({row} & {}u) != 0u)", parts.len() / 2 * rows_of_part)
}
