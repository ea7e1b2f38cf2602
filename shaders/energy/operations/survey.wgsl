
// A share's part of the sums over the planes of the box in the details. `lanes` threads sum a plane.

fn survey() {
    let shape = op.details.xyz;
    let planes = shape.x + shape.y + shape.z;
    let batch = THREADS / op.lanes;
    let most_cells = min(share.end - share.first, max(shape.x * shape.y, shape.z * max(shape.x, shape.y)));
    for (var first_plane = share.part * batch; first_plane < planes; first_plane += op.parts * batch) {
        let plane = min(first_plane + thread % batch, planes - 1u);
        let axis = u32(plane >= shape.x) + u32(plane >= shape.x + shape.y);
        let step = axis_step(axis);
        let period = step * shape[axis];
        let offset = step * (plane - vec3u(0u, shape.x, shape.x + shape.y)[axis]);
        // The cells of the plane that come before each end of the share.
        let ends = op.first_row + vec2u(share.first, share.end);
        let cells = ends / period * step + clamp(ends % period, vec2u(offset), vec2u(offset + step)) - offset;
        var total = vec4f();
        for (var first = 0u; first < most_cells; first += op.lanes) {
            let cell = cells.x + first + thread / batch;
            if cell < cells.y {
                let row = cell / step * period + offset + cell % step - op.first_row;
                let probed = x(2u * row);
                let rest = x(2u * row + 1u);
                let flows = select(select(rest.xy, rest.zw, axis == 2u), probed.zw, axis == 0u);
                let weights = 2u * class_of(row);
                total += vec4f(abs(probed.x), weight(weights) * probed.x, weight(weights + 1u) * flows);
            }
        }
        hold(thread, total);
        sum_lanes(batch, op.lanes);
        if thread < batch && first_plane + thread < planes { set_output(plane, held_group(thread)); }
        workgroupBarrier();
    }
}
