// Joins to the mask the rows for which `passes` holds.
@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let word = id.x;
    if is_past_end(word) {
        return;
    }
    var bits = 0u;
    let rows = rows_in(word);
    for (var bit = 0u; bit < rows; bit++) {
        bits |= u32(passes(row_of(word, bit))) << bit;
    }
    join_to_mask(word, negate_if_asked(bits) & valid_bits(word));
}
