// Positions in a sorted dictionary.
@group(0) @binding(0) var<storage, read> column: array<u32>;

fn key(row: u32) -> i64 {
    return i64(column[row]);
}
