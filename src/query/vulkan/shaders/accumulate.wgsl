// Adds each row's `value` to its group's cell. Zero is the empty cell of every measure.

// `copies` cells for each of `count` groups, so that neighbours do not queue for one cell.
@group(0) @binding(4) var<storage, read_write> cells: array<atomic<u64>>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    var bits = passing_bits(id.x);
    if bits == 0u {
        return;
    }
    bits &= valid_bits(id.x);
    let first_cell = (id.x & (arguments.copies - 1u)) * arguments.count;
    var held = 0lu;
    while bits != 0u {
        let row = row_of(id.x, firstTrailingBit(bits));
        held = join(held, value(row));
        bits &= bits - 1u;
        // With one group, one atomic operation serves all 32 rows.
        if has(GROUPED) || bits == 0u {
            deposit(first_cell + group_of(row), held);
            held = 0lu;
        }
    }
}
