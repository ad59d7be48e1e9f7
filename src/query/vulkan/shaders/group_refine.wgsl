// Splits the groups so far by one more key column. A group is named by the row that claimed its
// slot in the hash table, so a slot needs no key, and one 32-bit exchange fills it.

// `count` slots, a power of two and at least twice the rows. Each is a row plus one, or zero.
@group(0) @binding(4) var<storage, read_write> slots: array<atomic<u32>>;
@group(0) @binding(5) var<storage, read_write> refined: array<u32>;

// A null's slot in the column holds zero, so this tells it from a real zero.
fn group_and_validity(row: u32) -> u32 {
    return group_of(row) * 2u + is_valid(row);
}

fn representative(row: u32) -> u32 {
    let own_key = key(row);
    let own_group = group_and_validity(row);
    var hash = (u64(own_key) ^ (u64(own_key) >> 32u)) * 0x9e3779b97f4a7c15lu + u64(own_group);
    hash = (hash ^ (hash >> 29u)) * 0xbf58476d1ce4e5b9lu;
    var slot = u32(hash >> 32u);
    var found = row;
    loop {
        let claim = atomicCompareExchangeWeak(&slots[slot & (arguments.count - 1u)], 0u, row + 1u);
        if claim.exchanged {
            break;
        }
        if claim.old_value != 0u {
            let other = claim.old_value - 1u;
            if key(other) == own_key && group_and_validity(other) == own_group {
                found = other;
                break;
            }
            slot++;
        }
    }
    return found;
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    for (var bits = passing_bits(id.x); bits != 0u; bits &= bits - 1u) {
        let row = row_of(id.x, firstTrailingBit(bits));
        refined[row] = representative(row);
    }
}
