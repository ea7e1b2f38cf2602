
// The leading columns of X and of Y side by side, then zeros. A thread writes one group.
// The details are the columns that X has and those to take, and the same for Y.

fn pack() {
    let end = share.end * op.out_groups;
    for (var first = share.first * op.out_groups; first < end; first += THREADS) {
        let at = first + thread;
        let row = at / op.out_groups;
        let columns = at % op.out_groups * 4u + vec4u(0u, 1u, 2u, 3u);
        // Those of X wrap round to large numbers.
        let right_columns = columns - op.details.y;
        let is_left = columns < vec4u(op.details.y);
        let is_right = right_columns < vec4u(op.details.w);
        if at < end {
            var values = vec4f();
            if is_left.x {
                let places = row * op.details.x + min(columns, vec4u(op.details.y - 1u));
                values = select(values, straddling(places, x(places.x / 4u), x(places.w / 4u)), is_left);
            }
            if any(is_right) {
                let taken = min(max(columns, vec4u(op.details.y)) - op.details.y, vec4u(op.details.w - 1u));
                let places = row * op.details.z + taken;
                values = select(values, straddling(places, y(places.x / 4u), y(places.w / 4u)), is_right);
            }
            set_output(at, row_weight(row) * values);
        }
    }
}

// The values at four rising places, given the groups that hold the first and the last.
fn straddling(places: vec4u, first: vec4f, last: vec4f) -> vec4f {
    let within = places % 4u;
    let of_first = vec4f(first[within.x], first[within.y], first[within.z], first[within.w]);
    let of_last = vec4f(last[within.x], last[within.y], last[within.z], last[within.w]);
    return select(of_last, of_first, places / 4u == vec4u(places.x / 4u));
}
