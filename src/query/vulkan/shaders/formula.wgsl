// Takes one step of a formula: `count` says which, and 0 starts with the operand.
@group(0) @binding(4) var<storage, read_write> results: array<f64>;

fn operand(row: u32) -> f64 {
    if has(CONSTANT) {
        return bitcast<f64>(arguments.span);
    }
    return select(f64(column[row]), bitcast<f64>(column[row]), HOLDS_FLOATS);
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var bits = passing_bits(id.x); bits != 0u; bits &= bits - 1u) {
        let row = row_of(id.x, firstTrailingBit(bits));
        switch arguments.count {
            case 1u: { results[row] += operand(row); }
            case 2u: { results[row] -= operand(row); }
            case 3u: { results[row] *= operand(row); }
            default: { results[row] = operand(row); }
        }
    }
}
