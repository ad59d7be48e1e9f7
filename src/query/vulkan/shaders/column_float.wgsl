// Floats are compared by their bits, so only a sum needs 64-bit float arithmetic.
@group(0) @binding(0) var<storage, read> column: array<i64>;

const HOLDS_FLOATS = true;

fn key_of_slot(bits: i64) -> i64 {
    return bits ^ i64(u64(bits >> 63u) >> 1u);
}

fn key(row: u32) -> i64 {
    return key_of_slot(column[row]);
}
