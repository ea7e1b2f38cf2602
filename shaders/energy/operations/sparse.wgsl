
// A X. A thread makes the eight rows of one tile of A, for two groups of X.
//
// Y is A, with its indices as whole numbers: three groups for each tile (its rows, its first entry and their count),
// then from the first detail on two groups of values for each entry, and from the second on the entries' columns.
// A row here is a tile, or, in shares of whole degrees, a moment. The table then has each degree's first tile.
// It has the most entries of a tile too: up to each degree, or in all.

fn sparse() {
    var tiles = vec2u(share.first, share.end);
    var most_entries = u32(tables[op.table].x);
    if op.details.z != 0u {
        let last = tables[op.table + 1u + degree_of(share.end)];
        tiles = vec2u(u32(tables[op.table + 1u + degree_of(share.first)].x), u32(last.x));
        most_entries = u32(last.y);
    }
    let pairs = ceil_ratio(op.x_groups, 2u);
    for (var first = tiles.x * pairs; first < tiles.y * pairs; first += THREADS) {
        let is_own = first + thread < tiles.y * pairs;
        let tile = min((first + thread) / pairs, tiles.y - 1u);
        let group = (first + thread) % pairs * 2u;
        let entries = vec4u(y(3u * tile + 2u));
        var sums = array<mat4x4f, 4>();
        for (var index = 0u; index < most_entries; index++) {
            if is_own && index < entries.y {
                let entry = entries.x + index;
                let at = u32(y(op.details.y + entry / 4u)[entry % 4u]) * op.x_groups;
                let right = x(at + group);
                let next = x(at + min(group + 1u, op.x_groups - 1u));
                let upper = y(op.details.x + 2u * entry);
                let lower = y(op.details.x + 2u * entry + 1u);
                sums[0] += outer(upper, right);
                sums[1] += outer(upper, next);
                sums[2] += outer(lower, right);
                sums[3] += outer(lower, next);
            }
        }
        for (var quarter = 0u; quarter < 4u; quarter++) {
            let rows = y(3u * tile + quarter / 2u);
            let column = group + quarter % 2u;
            var rest = sums[0];
            for (var k = 0u; k < 4u; k++) {
                if is_own && rows[k] >= 0.0 && column < op.x_groups {
                    set_output(u32(rows[k]) * op.x_groups + column, rest[0]);
                }
                rest = without_first(rest, vec4f());
            }
            sums = array(sums[1], sums[2], sums[3], sums[0]);
        }
    }
}
