// Gives each row that names a group the next free number.
@group(0) @binding(4) var<storage, read_write> counter: array<atomic<u32>>;
@group(0) @binding(5) var<storage, read_write> numbers: array<u32>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var bits = passing_bits(id.x); bits != 0u; bits &= bits - 1u) {
        let row = row_of(id.x, firstTrailingBit(bits));
        if groups[row] == row {
            numbers[row] = atomicAdd(&counter[0], 1u);
        }
    }
}
