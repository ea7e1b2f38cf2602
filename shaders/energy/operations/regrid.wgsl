
// Writes to the cells of one box what X has for them in another, or zero. A thread writes one group. The table has the
// output's shape, X's shape and where the output starts in X's box. X is bound from its group `first_bound` on.
// With a first detail the matrices have one column, and a row here is four cells. With a second, X is added.

fn regrid() {
    let end = share.end * op.out_groups;
    for (var first = share.first * op.out_groups; first < end; first += THREADS) {
        let at = min(first + thread, end - 1u);
        let row = op.first_row + at / op.out_groups;
        var value = vec4f();
        if op.details.x != 0u {
            for (var k = 0u; k < 4u; k++) {
                let source = source_row(4u * row + k);
                value = vec4f(value.yzw, 0.0);
                if source != NOWHERE { value.w = x(source / 4u - op.first_bound)[source % 4u]; }
            }
        } else {
            let source = source_row(row);
            if source != NOWHERE { value = x(source * op.out_groups + at % op.out_groups - op.first_bound); }
        }
        if first + thread < end {
            if op.details.y != 0u { value += output(at); }
            set_output(at, value);
        }
    }
}

const NOWHERE = 0xffffffffu;

fn source_row(row: u32) -> u32 {
    let shape = vec3u(tables[op.table].xyz);
    let source_shape = vec3u(tables[op.table + 1u].xyz);
    let own = vec3u(row % shape.x, row / shape.x % shape.y, row / (shape.x * shape.y));
    // Cells before the box wrap round to large numbers.
    let cell = own + bitcast<vec3u>(vec3i(tables[op.table + 2u].xyz));
    let is_shared = own.z < shape.z && all(cell < source_shape);
    return select(NOWHERE, (cell.z * source_shape.y + cell.y) * source_shape.x + cell.x, is_shared);
}
