fn value(row: u32) -> u64 {
    return 1lu;
}

fn join(a: u64, b: u64) -> u64 {
    return a + b;
}

fn deposit(cell: u32, amount: u64) {
    atomicAdd(&cells[cell], amount);
}
