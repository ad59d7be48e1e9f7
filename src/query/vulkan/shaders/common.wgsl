// Shared by all kernels. An invocation owns one word of the row mask, and so 32 rows.
// These lie 64 apart, so that in each step the lanes of a workgroup read neighbouring rows.

enable wgpu_f64;

// The layout of `Arguments` in kernels.rs.
struct Arguments {
    low: i64,
    span: u64,
    rows: u32,
    flags: u32,
    count: u32,
    copies: u32,
}

const HAS_NULLS = 1u;
const NEGATED = 2u;
// Join a filter's result to the mask with OR, not AND.
const ANY = 4u;
// `groups` holds each row's group so far; without this, all rows are in group 0.
const GROUPED = 8u;
// A formula's operand is `span`, and not the column.
const CONSTANT = 16u;

var<immediate> arguments: Arguments;
@group(0) @binding(1) var<storage, read> validity: array<u32>;
@group(0) @binding(2) var<storage, read_write> mask: array<u32>;
@group(0) @binding(3) var<storage, read_write> groups: array<u32>;

fn has(flag: u32) -> bool {
    return (arguments.flags & flag) != 0u;
}

fn row_of(word: u32, bit: u32) -> u32 {
    return (word / 64u) * 2048u + bit * 64u + word % 64u;
}

fn is_past_end(word: u32) -> bool {
    return row_of(word, 0u) >= arguments.rows;
}

fn rows_in(word: u32) -> u32 {
    return min((arguments.rows - row_of(word, 0u) + 63u) / 64u, 32u);
}

fn valid_bits(word: u32) -> u32 {
    if has(HAS_NULLS) {
        return validity[word];
    }
    return ~0u;
}

fn is_valid(row: u32) -> u32 {
    return (valid_bits((row / 2048u) * 64u + row % 64u) >> (row % 2048u / 64u)) & 1u;
}

// The rows of a word that passed the filter.
fn passing_bits(word: u32) -> u32 {
    if is_past_end(word) {
        return 0u;
    }
    return mask[word] & (~0u >> (32u - rows_in(word)));
}

fn group_of(row: u32) -> u32 {
    if has(GROUPED) {
        return groups[row];
    }
    return 0u;
}

fn negate_if_asked(bits: u32) -> u32 {
    return select(bits, ~bits, has(NEGATED));
}

fn join_to_mask(word: u32, bits: u32) {
    let before = mask[word];
    mask[word] = select(before & bits, before | bits, has(ANY));
}
