// Joins another mask, bound in the place of the validity, to the mask.
@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    if !is_past_end(id.x) {
        join_to_mask(id.x, negate_if_asked(valid_bits(id.x)));
    }
}
