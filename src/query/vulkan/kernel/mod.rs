//! Writes the WGSL of one kernel for a whole query: its filter, groups, formulas and measures.
//!
//! `SELECT sum(price) FROM sales WHERE age > 30` becomes, in outline:
//!
//! ```text
//! let c4 = u32(constants[4]);              // Each constant is read once.
//! var sum = 0.0;
//! for each of this invocation's blocks of 8 rows {
//!     let t0_0 = textureLoad(column0, block / 2);     // 16 ages in one texel
//!     let t1_0 = textureLoad(column1, block * 2); …   // 8 prices in two
//!     for each row in the block {
//!         let passes = age >= c4 & age <= c5;
//!         sum += select(0.0, price, passes);
//!     }
//! }
//! output[id] = sum;
//! ```
//!
//! Columns are *texel buffers*, which are read 16 bytes at a time. Lavapipe reads a plain buffer one
//! word and one invocation at a time, which took half of a kernel's time.
//!
//! No constant, name or text of the user's enters the source. So statements that differ only in
//! those have the same source, which is the key under which a compiled kernel is kept.

mod aggregate;
mod cells;
mod filter;
mod strategy;
mod values;

use std::fmt::{self, Display, Write};

use foldhash::HashMap;

pub use self::aggregate::AggregateKernel;
pub use self::cells::Reading;
pub use self::filter::SELECT_BLOCKS;
use super::Result;
use super::choose::Traits;
use super::encoding::Encoding;

/// An invocation reads this many rows at once.
pub const BLOCK_ROWS: usize = 8;

/// The first constants say which rows to read. They differ for each dispatch.
pub const ROW_CONSTANTS: usize = 3;

/// The constants and the output. Then come the texel buffers: the output again, and the columns.
pub const PLAIN_BUFFERS: usize = 2;

/// The time that a driver takes to compile grows faster than this count does.
const MAX_OPERATIONS: usize = 1500;

pub struct Kernel {
    pub source: String,
    /// The first [`ROW_CONSTANTS`] are still to be filled in.
    pub constants: Vec<u64>,
    /// The table's columns that it reads, in the order of their bindings.
    pub columns: Vec<usize>,
    /// About how many operations it takes for each row.
    pub operations: usize,
}

impl Kernel {
    pub fn texel_buffers(&self) -> usize {
        1 + self.columns.len()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Type {
    U32,
    U64,
    F64,
}

impl Type {
    fn of_codes(encoding: &Encoding) -> Self {
        if encoding.is_wide() { Self::U64 } else { Self::U32 }
    }

    fn zero(self) -> &'static str {
        match self {
            Self::U32 => "0u",
            Self::U64 => "0lu",
            Self::F64 => "0lf",
        }
    }

    /// Buffers hold words, which are `u64`.
    fn read_from(self, word: impl Display) -> String {
        match self {
            Self::U32 => format!("u32({word})"),
            Self::U64 => word.to_string(),
            Self::F64 => format!("bitcast<f64>({word})"),
        }
    }

    /// Texels hold a word as two halves.
    fn read_from_halves(self, low: &str, high: &str) -> String {
        match self {
            Self::U32 => low.into(),
            _ => self.read_from(format!("(u64({low}) | (u64({high}) << 32u))")),
        }
    }

    fn as_halves(self, value: &str) -> String {
        match self {
            Self::U32 => format!("{value}, 0u"),
            _ => format!("u32({0}), u32({0} >> 32u)", self.as_word(value)),
        }
    }

    fn as_word(self, value: impl Display) -> String {
        match self {
            Self::U32 => format!("u64({value})"),
            Self::U64 => value.to_string(),
            Self::F64 => format!("bitcast<u64>({value})"),
        }
    }
}

impl Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::U32 => "u32",
            Self::U64 => "u64",
            Self::F64 => "f64",
        })
    }
}

/// A kernel as far as it is written. Values are passed around as the names of WGSL variables.
pub struct Writer<'a> {
    traits: &'a Traits,
    encoding_of: &'a dyn Fn(usize) -> Encoding,
    constants: Vec<u64>,
    columns: Vec<usize>,
    /// The constants that are used in several places, by what they stand for.
    shared_constants: HashMap<String, String>,
    /// The variable that holds each expression, so that none is computed twice.
    variables: HashMap<String, String>,
    /// The operations that `variables` does not count.
    other_operations: usize,
    is_output_atomic: bool,
    functions: String,
    before_loop: String,
    for_block: String,
    for_row: String,
    after_loop: String,
}

/// `writeln!` to a `String`, which cannot fail.
macro_rules! add_line {
    ($text:expr, $($arguments:tt)*) => {{ let _ = writeln!($text, $($arguments)*); }};
}
use add_line;

impl<'a> Writer<'a> {
    pub fn new(traits: &'a Traits, encoding_of: &'a dyn Fn(usize) -> Encoding) -> Self {
        let (columns, shared_constants, variables) = Default::default();
        let [functions, before_loop, for_block, for_row, after_loop] = Default::default();
        Self {
            traits,
            encoding_of,
            constants: vec![0; ROW_CONSTANTS],
            columns,
            shared_constants,
            variables,
            other_operations: 0,
            is_output_atomic: false,
            functions,
            before_loop,
            for_block,
            for_row,
            after_loop,
        }
    }

    /// A variable with this value in each row.
    fn value(&mut self, expression: String) -> String {
        let next = self.variables.len();
        let name = self.variables.entry(expression).or_insert_with_key(|expression| {
            add_line!(self.for_row, "let v{next} = {expression};");
            format!("v{next}")
        });
        name.clone()
    }

    fn constant(&mut self, kind: Type, word: u64) -> String {
        let at = self.constants.len();
        self.constants.push(word);
        add_line!(self.before_loop, "let c{at} = {};", kind.read_from(format!("constants[{at}]")));
        format!("c{at}")
    }

    fn shared_constant(&mut self, meaning: String, kind: Type, word: u64) -> String {
        if let Some(name) = self.shared_constants.get(&meaning) {
            return name.clone();
        }
        let name = self.constant(kind, word);
        self.shared_constants.entry(meaning).or_insert(name).clone()
    }

    fn finish(self) -> Result<Kernel> {
        let Self { traits, constants, columns, functions, before_loop, .. } = self;
        let Self { for_block, for_row, after_loop, .. } = self;
        let operations = self.variables.len() + self.other_operations;
        if operations > MAX_OPERATIONS {
            return Err(format!(
                "no kernel has more than {MAX_OPERATIONS} operations, which would take long to compile, and this needs {operations}"
            ));
        } else if columns.len() >= traits.max_texel_buffers {
            let most = traits.max_texel_buffers - 1;
            return Err(format!("no kernel on this device reads more than {most} columns"));
        } else if 8 * constants.len() > traits.max_buffer_bytes {
            return Err("no kernel on this device has room for its lists".into());
        }
        let (lanes, mut bindings) = (traits.tuning.lanes, String::new());
        for at in 0..columns.len() {
            let binding = PLAIN_BUFFERS + 1 + at;
            add_line!(
                bindings,
                "@group(0) @binding({binding}) var column{at}: texture_storage_1d<rgba32uint, read>;"
            );
        }
        let word = if self.is_output_atomic { "atomic<u64>" } else { "u64" };
        // In each step, the lanes of a workgroup read neighbouring blocks.
        let source = format!(
            "enable wgpu_f64;
@group(0) @binding(0) var<storage> constants: array<u64>;
@group(0) @binding(1) var<storage, read_write> output: array<{word}>;
@group(0) @binding(2) var output_texels: texture_storage_1d<rgba32uint, read_write>;
{bindings}{functions}
@compute @workgroup_size({lanes})
fn main(@builtin(global_invocation_id) invocation: vec3<u32>) {{
let id = invocation.x;
let first_block = u32(constants[0]) / {BLOCK_ROWS}u;
let end_row = u32(constants[1]);
let steps = u32(constants[2]);
let last_block = (end_row - 1u) / {BLOCK_ROWS}u;
let own_first_block = first_block + id / {lanes}u * {lanes}u * steps + id % {lanes}u;
{before_loop}for (var step = 0u; step < steps; step++) {{
let first_row = (own_first_block + step * {lanes}u) * {BLOCK_ROWS}u;
let block = min(first_row / {BLOCK_ROWS}u, last_block);
{for_block}for (var at = 0u; at < {BLOCK_ROWS}u; at++) {{
let row = first_row + at;
{for_row}}}
}}
{after_loop}}}
"
        );
        Ok(Kernel { source, constants, columns, operations })
    }
}
