fn passes(row: u32) -> bool {
    return u64(key(row)) - u64(arguments.low) <= arguments.span;
}
