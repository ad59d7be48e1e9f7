// A float sum for groups that have few copies of their cells. In each step the first lane of a group
// adds up that group's rows in the workgroup, and holds the sum for as long as it meets no other.
// So however skewed the key is, few lanes retry on one cell.

@group(0) @binding(4) var<storage, read_write> cells: array<atomic<u64>>;

const NO_GROUP = 0xffffffffu;

var<workgroup> lane_groups: array<u32, 64>;
var<workgroup> lane_values: array<u64, 64>;

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) id: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let bits = passing_bits(id.x);
    let first_cell = ((id.x / 64u) & (arguments.copies - 1u)) * arguments.count;
    var held_group = NO_GROUP;
    var held = 0lu;
    for (var bit = 0u; bit < 32u; bit++) {
        var own = NO_GROUP;
        // A null's slot holds zero, so it may be added.
        if ((bits >> bit) & 1u) != 0u {
            own = group_of(row_of(id.x, bit));
            lane_values[lane] = value(row_of(id.x, bit));
        }
        lane_groups[lane] = own;
        workgroupBarrier();
        var first = 0u;
        while lane_groups[first] != own {
            first++;
        }
        if own != NO_GROUP && first == lane {
            if own != held_group && held_group != NO_GROUP {
                deposit(first_cell + held_group, held);
                held = 0lu;
            }
            held_group = own;
            for (var other = lane; other < 64u; other++) {
                if lane_groups[other] == own {
                    held = join(held, lane_values[other]);
                }
            }
        }
        workgroupBarrier();
    }
    if held_group != NO_GROUP {
        deposit(first_cell + held_group, held);
    }
}
