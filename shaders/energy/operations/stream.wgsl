
// Σ_t (D_t X) M_t: a `gemm` whose blocks are differences, which never leave the workgroup. Neighbouring threads
// read neighbouring groups at every tap. The details are the shape of the box and the stencil's reach.

fn stream() {
    for (var first = share.first; first < share.end; first += 4u * op.lanes) {
        let rows = min(4u * op.lanes, share.end - first);
        let count = rows * op.x_groups;
        var sums = mat4x4f();
        for (var axis = 0u; axis < 3u; axis++) {
            // The last found comes first.
            var dissipative = mat4x4f();
            for (var start = 0u; start < count; start += THREADS) {
                let at = min(start + thread, count - 1u);
                let both = differences(first + at / op.x_groups, at % op.x_groups, axis);
                hold(start + thread, both.first);
                dissipative = mat4x4f(both.second, dissipative[0], dissipative[1], dissipative[2]);
            }
            sums += held_product(rows, 2u * axis);
            for (var left = ceil_ratio(count, THREADS); left > 0u; left--) {
                hold((left - 1u) * THREADS + thread, dissipative[0]);
                dissipative = without_first(dissipative, vec4f());
            }
            sums += held_product(rows, 2u * axis + 1u);
        }
        update(first, rows, sums);
    }
}

// The rows from one cell to the next along an axis of the box in the details.
fn axis_step(axis: u32) -> u32 {
    return select(1u, op.details.x, axis > 0u) * select(1u, op.details.y, axis > 1u);
}

// The central and the dissipative one.
// For each axis, place and distance, the table has the central weights before and after, then the dissipative ones.
fn differences(row: u32, group: u32, axis: u32) -> Pair {
    let count = op.details[axis];
    let index = (op.first_row + row) / axis_step(axis) % count;
    let place = max(min(index, 3u), max(index + min(count, 7u), count) - count);
    let table = op.table + 4u * (7u * axis + place);
    let centre = (op.first_row + row - op.first_bound) * op.x_groups + group;
    let own = x(centre);
    let own_weights = tables[table];
    var sums = Pair(own_weights.x * own, own_weights.z * own);
    for (var distance = 1u; distance <= op.details.w; distance++) {
        // Outside the box a weight is zero, and the centre is read.
        let offset = distance * axis_step(axis) * op.x_groups;
        let before = x(centre - select(0u, offset, index >= distance));
        let after = x(centre + select(0u, offset, index + distance < count));
        let weights = tables[table + distance];
        sums.first += weights.x * before + weights.y * after;
        sums.second += weights.z * before + weights.w * after;
    }
    return sums;
}
