
// Σ_t X_t M_t, where Y is M. Each X_t goes through workgroup memory in blocks of 4 · `lanes` rows, so that neighbouring
// threads load neighbouring groups. A thread then makes one group of four rows, and the stores are neighbours too.

fn gemm() {
    for (var first = share.first; first < share.end; first += 4u * op.lanes) {
        let rows = min(4u * op.lanes, share.end - first);
        var sums = mat4x4f();
        for (var term = 0u; term < op.terms; term++) {
            for (var start = 0u; start < rows * op.x_groups; start += THREADS) {
                let at = start + thread;
                if at < rows * op.x_groups {
                    hold(at, x(((first + at / op.x_groups) * op.terms + term) * op.x_groups + at % op.x_groups));
                }
            }
            sums += held_product(rows, term);
        }
        update(first, rows, sums);
    }
}

// This thread's four rows of a block.
fn own_rows(rows: u32) -> vec4u {
    return thread / op.out_groups + ceil_ratio(rows, 4u) * vec4u(0u, 1u, 2u, 3u);
}

// This thread's part of the held block times M_t.
fn held_product(rows: u32, term: u32) -> mat4x4f {
    let starts = min(own_rows(rows), vec4u(rows - 1u)) * op.x_groups;
    let step = op.terms * op.out_groups;
    var sums = mat4x4f();
    workgroupBarrier();
    for (var group = 0u; group < op.x_groups; group++) {
        let at = starts + group;
        let values = mat4x4f(held_group(at.x), held_group(at.y), held_group(at.z), held_group(at.w));
        sums += y_block(4u * group * step + term * op.out_groups + thread % op.out_groups, step) * values;
    }
    workgroupBarrier();
    return sums;
}

// weight · (base + factor · product).
fn update(first: u32, rows: u32, product: mat4x4f) {
    var rest = product;
    let step = ceil_ratio(rows, 4u);
    let lane = thread / op.out_groups;
    for (var start = 0u; start < rows; start += step) {
        if lane < step && start + lane < rows {
            let row = first + start + lane;
            let at = row * op.out_groups + thread % op.out_groups;
            var value = op.factor * rest[0];
            if op.has_base != 0u { value += base(at); }
            set_output(at, row_weight(row) * value);
        }
        rest = without_first(rest, vec4f());
    }
}
