
// A share's part of Xᵀ Y, or of all (D_t X)ᵀ Y. A thread sums a tile of 8 × 8 over every `lanes`-th row: two groups of X,
// or both differences of one, by two groups of Y. Neighbouring threads take the tiles of one row, then those of the next.

fn gram(is_streamed: bool) {
    let y_pairs = ceil_ratio(op.y_groups, 2u);
    let tiles = y_pairs * select(ceil_ratio(op.x_groups, 2u), 3u * op.x_groups, is_streamed);
    let batch = min(tiles, THREADS);
    let lane = thread / batch;
    for (var first_tile = share.part * batch; first_tile < tiles; first_tile += op.parts * batch) {
        let tile = min(first_tile + thread % batch, tiles - 1u);
        let pair = tile / y_pairs;
        let axis = pair / op.x_groups;
        let left_groups = select(2u * pair + vec2u(0u, 1u), vec2u(pair % op.x_groups), is_streamed);
        let right_groups = tile % y_pairs * 2u + vec2u(0u, 1u);

        var sums = array<mat4x4f, 4>();
        for (var first = share.first; first < share.end; first += op.lanes) {
            let row = min(first + lane, share.end - 1u);
            var left: Pair;
            if is_streamed {
                left = differences(row, left_groups.x, axis);
            } else {
                let at = row * op.x_groups + min(left_groups, vec2u(op.x_groups - 1u));
                left = Pair(x(at.x), x(at.y));
            }
            let at = row * op.y_groups + min(right_groups, vec2u(op.y_groups - 1u));
            let counts = f32(first + lane < share.end);
            let right = counts * y(at.x);
            let next = counts * y(at.y);
            sums[0] += outer(left.first, right);
            sums[1] += outer(left.first, next);
            sums[2] += outer(left.second, right);
            sums[3] += outer(left.second, next);
        }

        for (var quarter = 0u; quarter < 4u; quarter++) {
            let left_group = select(left_groups.x, left_groups.y, quarter > 1u);
            let right_group = right_groups.x + quarter % 2u;
            let term = select(0u, 2u * axis + quarter / 2u, is_streamed);
            let is_own = thread < batch && first_tile + thread < tiles;
            let at = (4u * left_group * op.terms + term) * op.y_groups + right_group;
            write_block(sums[0], batch, at, is_own && left_group < op.x_groups && right_group < op.y_groups);
            sums = array(sums[1], sums[2], sums[3], sums[0]);
        }
    }
}

// Sums a block of 4 × 4 over the lanes, and writes it.
fn write_block(block: mat4x4f, batch: u32, at: u32, is_own: bool) {
    let own = thread / batch * 4u * batch + thread % batch;
    var rest = block;
    for (var k = 0u; k < 4u; k++) {
        if thread < op.lanes * batch { hold(own + k * batch, rest[0]); }
        rest = without_first(rest, vec4f());
    }
    sum_lanes(4u * batch, op.lanes);
    for (var k = 0u; k < 4u; k++) {
        if is_own { set_output(at + k * op.terms * op.y_groups, held_group(own + k * batch)); }
    }
    workgroupBarrier();
}
