// Replaces the row that names each group with that group's number.
@group(0) @binding(5) var<storage, read> numbers: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var bits = passing_bits(id.x); bits != 0u; bits &= bits - 1u) {
        let row = row_of(id.x, firstTrailingBit(bits));
        groups[row] = numbers[groups[row]];
    }
}
