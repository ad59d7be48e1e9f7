// `count` sorted keys, at least one.
@group(0) @binding(4) var<storage, read> list: array<i64>;

fn passes(row: u32) -> bool {
    let wanted = key(row);
    var at = 0u;
    for (var left = arguments.count; left > 1u; left -= left / 2u) {
        let middle = at + left / 2u;
        at = select(at, middle, list[middle] <= wanted);
    }
    return list[at] == wanted;
}
