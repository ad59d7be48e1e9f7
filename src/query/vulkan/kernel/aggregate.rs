//! Writes the kernel that numbers each row's group, and adds the row to that group's cells.

use std::collections::BTreeSet;
use std::fmt::Write;

use super::cells::{Cell, CellLayout};
use super::strategy::{HEADER_WORDS, Needs, Storage, Strategy};
use super::{Kernel, Type, Writer, add_line};
use crate::query::scan::Table;
use crate::query::task::{Aggregation, Predicate};
use crate::query::vulkan::Result;

/// A dispatch does no more operations than this, so that it neither stalls a desktop nor delays Ctrl-C.
const MAX_DISPATCH_OPERATIONS: usize = 1 << 29;

/// In a table that is half full, so many probes do not fail by chance.
const MAX_PROBES: usize = 48;

pub struct AggregateKernel {
    pub kernel: Kernel,
    pub layout: CellLayout,
    pub strategy: Strategy,
}

impl AggregateKernel {
    /// The bits of the output's first word.
    pub const TABLE_IS_FULL: u64 = 1;
    const LOOPS_WERE_CUT: u64 = 2;

    pub fn adds_in_any_order(&self) -> bool {
        self.strategy.storage == Storage::SharedCopy
            && self.layout.cells.iter().any(|it| it.kind == Type::F64)
    }

    pub fn cells_in<'a>(&self, output: &'a [u64]) -> &'a [u64] {
        &output[HEADER_WORDS..]
    }
}

impl Writer<'_> {
    /// `attempt` counts the hash tables that were too small.
    pub fn aggregate(
        mut self,
        table: &Table,
        filter: &Predicate,
        aggregation: &Aggregation,
        attempt: u32,
    ) -> Result<AggregateKernel> {
        let (passes, layout) = (self.passes(filter), self.cells(table, aggregation));
        let (keys, cells) = (aggregation.keys, &layout.cells[..]);
        let combinations = keys.iter().try_fold(1usize, |count, &key| {
            count.checked_mul(self.encoding(key).code_count()?.try_into().ok()?)
        });
        let operations = self.variables.len() + self.other_operations + cells.len();
        let most_rows =
            self.traits.segment_rows.min(1 << (MAX_DISPATCH_OPERATIONS / operations).ilog2());
        let rows = table.rows.clamp(1, most_rows);
        let needs = Needs { rows, combinations, cells: cells.len(), attempt };
        let strategy = Strategy::choose(self.traits, &needs)?;

        let group = match strategy.is_hashed {
            true => self.slot_of_keys(keys, &passes, &strategy),
            false => self.number_of_keys(keys),
        };
        let copy_words = self.constant(Type::U32, (strategy.groups * strategy.group_words) as u64);
        let sharers =
            self.constant(Type::U32, strategy.invocations.div_ceil(strategy.copies) as u64);
        add_line!(self.before_loop, "let copy = {HEADER_WORDS}u + id / {sharers} * {copy_words};");
        match strategy.storage {
            Storage::Registers => self.add_in_registers(cells, (&passes, &group), &strategy),
            Storage::OwnCopy => self.add_in_own_copy(cells, (&passes, &group)),
            Storage::SharedCopy => self.add_in_shared_copy(cells, (&passes, &group), &strategy),
        }
        Ok(AggregateKernel { kernel: self.finish()?, layout, strategy })
    }

    fn number_of_keys(&mut self, keys: &[usize]) -> String {
        let Some((&last, others)) = keys.split_last() else { return "0u".into() };
        let digit = self.code(last);
        if others.is_empty() {
            return digit;
        }
        let radix = self.constant(Type::U32, self.encoding(last).code_count().unwrap_or(0));
        let number = self.number_of_keys(others);
        self.value(format!("{number} * {radix} + {digit}"))
    }

    /// A slot holds no keys, but the row that claimed it, so one exchange fills it.
    fn slot_of_keys(&mut self, keys: &[usize], passes: &str, strategy: &Strategy) -> String {
        let (mut hash, mut has_same_keys) = ("0lu".to_owned(), "true".to_owned());
        // COUNT(DISTINCT) of a key lists it twice.
        for &key in BTreeSet::from_iter(keys) {
            let code = self.code(key);
            hash = self.value(format!("({hash} ^ u64({code})) * 0x9e3779b97f4a7c15lu"));
            hash = self.value(format!("{hash} ^ ({hash} >> 32u)"));
            has_same_keys += &format!(" & ({} == {code})", self.code_in_row(key, "other"));
        }
        let last_slot = self.constant(Type::U32, strategy.groups as u64 - 1);
        let (words, full) = (strategy.group_words, AggregateKernel::TABLE_IS_FULL);
        let owner = format!("output[{}u + slot * {words}u]", HEADER_WORDS + words - 1);
        self.other_operations += 20 + 5 * keys.len();
        add_line!(self.before_loop, "if atomicLoad(&output[0]) != 0lu {{ return; }}");
        add_line!(
            self.for_row,
            "var slot = u32(({hash} * 0xbf58476d1ce4e5b9lu) >> 32u) & {last_slot};
var probes = 0u;
var is_searching = {passes};
while is_searching {{
    var owner = atomicLoad(&{owner});
    if owner == 0lu {{
        let claim = atomicCompareExchangeWeak(&{owner}, 0lu, u64(row + 1u));
        owner = select(claim.old_value, u64(row + 1u), claim.exchanged);
    }}
    if owner != 0lu {{
        let other = u32(owner) - 1u;
        is_searching = !({has_same_keys});
        probes += u32(is_searching);
        slot = (slot + select(0u, probes, is_searching)) & {last_slot};
    }}
    if probes > {MAX_PROBES}u {{
        atomicOr(&output[0], {full}lu);
        is_searching = false;
    }}
}}"
        );
        "slot".into()
    }

    fn add_in_registers(
        &mut self,
        cells: &[Cell],
        (passes, group): (&str, &str),
        strategy: &Strategy,
    ) {
        let group = self.value(format!("select(~0u, {group}, {passes})"));
        for number in 0..strategy.groups {
            let is_member = self.value(format!("{group} == {number}u"));
            for (at, cell) in cells.iter().enumerate() {
                let name = format!("r{number}_{at}");
                let word = if cell.widens() {
                    // Two narrow registers are much quicker than a wide one.
                    let [low, high] =
                        [("low", "& 0xffffu"), ("high", ">> 16u")].map(|(half, cut)| {
                            let value = self.value(format!("{} {cut}", cell.value));
                            let cell = Cell { kind: Type::U32, is_maximum: false, value };
                            self.register(format!("{name}_{half}"), &cell, &is_member)
                        });
                    format!("{low} + ({high} << 16u)")
                } else {
                    self.register(name, cell, &is_member)
                };
                let position = number * strategy.group_words + at;
                add_line!(self.after_loop, "output[copy + {position}u] = {word};");
            }
        }
    }

    /// Returns an expression for what it holds, as a word.
    fn register(&mut self, name: String, cell: &Cell, is_member: &str) -> String {
        let zero = cell.kind.zero();
        let added = format!("select({zero}, {}, {is_member})", cell.value);
        add_line!(self.before_loop, "var {name} = {zero};");
        add_line!(self.for_row, "{name} = {};", cell.joined(&name, &added));
        self.other_operations += 1;
        cell.kind.as_word(name)
    }

    fn add_in_own_copy(&mut self, cells: &[Cell], (passes, group): (&str, &str)) {
        let texels = cells.len().div_ceil(2);
        add_line!(self.for_row, "if {passes} {{\nlet first = copy / 2u + {group} * {texels}u;");
        for (at, pair) in cells.chunks(2).enumerate() {
            add_line!(self.for_row, "let old{at} = textureLoad(output_texels, first + {at}u);");
            let mut halves = ["0u, 0u"; 2].map(String::from);
            for ((cell, halves), [low, high]) in
                pair.iter().zip(&mut halves).zip([["x", "y"], ["z", "w"]])
            {
                let old = cell
                    .kind
                    .read_from_halves(&format!("old{at}.{low}"), &format!("old{at}.{high}"));
                let (name, joined) =
                    (format!("new{at}{low}"), cell.joined(&old, &cell.widened_value()));
                add_line!(self.for_row, "let {name} = {joined};");
                *halves = cell.kind.as_halves(&name);
            }
            let texel = halves.join(", ");
            add_line!(self.for_row, "textureStore(output_texels, first + {at}u, vec4({texel}));");
        }
        add_line!(self.for_row, "}}");
        self.other_operations += 8 * cells.len();
    }

    /// Rows of one group in a row are added up first, so that sorted or common keys need few atomics.
    fn add_in_shared_copy(
        &mut self,
        cells: &[Cell],
        (passes, group): (&str, &str),
        strategy: &Strategy,
    ) {
        self.is_output_atomic = true;
        let (mut parameters, mut updates, mut held) = (String::new(), String::new(), String::new());
        for (at, cell) in cells.iter().enumerate() {
            parameters += &format!(", value{at}: {}", cell.kind);
            updates +=
                &atomic_update(cell, &format!("&output[cells + {at}u]"), &format!("value{at}"));
            held += &format!(", held{at}");
            add_line!(self.before_loop, "var held{at} = {};", cell.kind.zero());
        }
        add_line!(self.functions, "fn deposit(cells: u32{parameters}) {{\n{updates}}}");
        add_line!(self.before_loop, "var held_at = 0u;");
        let cells_at = self.value(format!("copy + {group} * {}u", strategy.group_words));
        let is_new = self.value(format!("{passes} & ({cells_at} != held_at)"));
        add_line!(self.for_row, "if {is_new} & (held_at != 0u) {{ deposit(held_at{held}); }}");
        add_line!(self.for_row, "held_at = select(held_at, {cells_at}, {is_new});");
        for (at, cell) in cells.iter().enumerate() {
            let zero = cell.kind.zero();
            let kept = format!("select(held{at}, {zero}, {is_new})");
            let added = format!("select({zero}, {}, {passes})", cell.widened_value());
            add_line!(self.for_row, "held{at} = {};", cell.joined(&kept, &added));
        }
        // Once lavapipe has cut an invocation's loops short, it runs each later loop only once.
        let (two, cut) = (self.constant(Type::U32, 2), AggregateKernel::LOOPS_WERE_CUT);
        add_line!(
            self.after_loop,
            "if held_at != 0u {{ deposit(held_at{held}); }}
var turns = 0u;
while turns < {two} {{ turns++; }}
if turns != {two} {{ atomicOr(&output[0], {cut}lu); }}"
        );
        self.other_operations += 12 * cells.len();
    }
}

fn atomic_update(cell: &Cell, pointer: &str, value: &str) -> String {
    let word = cell.kind.as_word(value);
    match cell.kind {
        _ if cell.is_maximum => {
            format!("if {word} > atomicLoad({pointer}) {{ atomicMax({pointer}, {word}); }}\n")
        }
        // Few devices can add 64-bit floats atomically.
        Type::F64 => format!(
            "for (var seen = atomicLoad({pointer});;) {{
    let sum = bitcast<u64>(bitcast<f64>(seen) + {value});
    let swap = atomicCompareExchangeWeak({pointer}, seen, sum);
    if swap.exchanged {{ break; }}
    seen = swap.old_value;
}}\n"
        ),
        _ => format!("atomicAdd({pointer}, {word});\n"),
    }
}
