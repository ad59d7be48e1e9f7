// A column of the same type. Bits 0, 1 and 2 of `count` pass less, equal and greater.
@group(0) @binding(4) var<storage, read> right: array<i64>;

fn passes(row: u32) -> bool {
    let a = key(row);
    let b = key_of_slot(right[row]);
    return ((arguments.count >> (u32(a >= b) + u32(a > b))) & 1u) != 0u;
}
