// The greatest complement is that of the first row.
fn value(row: u32) -> u64 {
    return u64(~row);
}

fn join(a: u64, b: u64) -> u64 {
    return max(a, b);
}

fn deposit(cell: u32, amount: u64) {
    if amount > atomicLoad(&cells[cell]) {
        atomicMax(&cells[cell], amount);
    }
}
