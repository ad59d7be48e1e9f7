@group(0) @binding(0) var<storage, read> column: array<i64>;

const HOLDS_FLOATS = false;

fn key_of_slot(slot: i64) -> i64 {
    return slot;
}

fn key(row: u32) -> i64 {
    return column[row];
}
