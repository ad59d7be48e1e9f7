// Appends a key column, as a digit of radix `count`, to each row's group number.

// The same buffer as `groups`, once that holds an earlier digit.
@group(0) @binding(5) var<storage, read_write> numbers: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    var bits = passing_bits(id.x);
    if bits == 0u {
        return;
    }
    let valid = valid_bits(id.x);
    for (; bits != 0u; bits &= bits - 1u) {
        let bit = firstTrailingBit(bits);
        let row = row_of(id.x, bit);
        let digit = select(arguments.count - 1u, u32(key(row) - arguments.low), ((valid >> bit) & 1u) != 0u);
        numbers[row] = group_of(row) * arguments.count + digit;
    }
}
