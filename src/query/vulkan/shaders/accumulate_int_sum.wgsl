// Sums the bits that a shift by `low` and the mask `span` leave: all, or, where the sum could
// overflow, the high and the low half in a pass each.
fn value(row: u32) -> u64 {
    return u64(key(row) >> u32(arguments.low)) & arguments.span;
}

fn join(a: u64, b: u64) -> u64 {
    return a + b;
}

fn deposit(cell: u32, amount: u64) {
    atomicAdd(&cells[cell], amount);
}
