fn value(row: u32) -> u64 {
    return u64(column[row]);
}

fn join(a: u64, b: u64) -> u64 {
    return bitcast<u64>(bitcast<f64>(a) + bitcast<f64>(b));
}

// Few devices can add 64-bit floats atomically.
fn deposit(cell: u32, amount: u64) {
    var seen = atomicLoad(&cells[cell]);
    loop {
        let swap = atomicCompareExchangeWeak(&cells[cell], seen, join(seen, amount));
        if swap.exchanged {
            break;
        }
        seen = swap.old_value;
    }
}
