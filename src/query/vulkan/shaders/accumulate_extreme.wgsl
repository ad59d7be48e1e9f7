// `span` flips a key's bits so that the wanted extreme is the greatest unsigned number.
fn value(row: u32) -> u64 {
    return u64(key(row)) ^ arguments.span;
}

fn join(a: u64, b: u64) -> u64 {
    return max(a, b);
}

fn deposit(cell: u32, amount: u64) {
    if amount > atomicLoad(&cells[cell]) {
        atomicMax(&cells[cell], amount);
    }
}
