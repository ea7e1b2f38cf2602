// Shifts each column sideways; then, with TURN, changes the basis.

override TURN: bool = true;

struct DriftStencil {
    low: vec4f,
    high: vec2f,
    first: i32,
    reach: i32,
}

@group(0) @binding(4) var<uniform> stencils: array<DriftStencil, 112>;

// `start` is the index of this thread's rows in the first cell along the axis; it may wrap below zero.
fn tap(start: u32, cell: i32, weight: f32) -> vec4f {
    let valid = clamp(cell, 0, i32(p.axis_cells) - 1);
    return source[start + u32(valid) * p.axis_stride * p.columns * p.quads] * select(0.0, weight, valid == cell);
}

fn stencil(start: u32, first: i32, taps: DriftStencil) -> vec4f {
    return tap(start, first, taps.low.x) + tap(start, first + 1, taps.low.y) + tap(start, first + 2, taps.low.z)
        + tap(start, first + 3, taps.low.w) + tap(start, first + 4, taps.high.x) + tap(start, first + 5, taps.high.y);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let thread = locate(group, lane);
    if thread.cell >= p.cells { return; }
    let cell = p.first_cell + thread.cell;
    let place = cell / p.axis_stride % p.axis_cells;
    let start = (cell - place * p.axis_stride - p.bound_cell) * p.columns * p.quads + thread.quad;
    // A rim cell also stands for all the cells beyond it.
    let outward = i32(place + 1u == p.axis_cells) - i32(place == 0u);
    for (var k = 0u; k < p.columns; k++) {
        let taps = stencils[k];
        var value = vec4f();
        for (var beyond = 0; beyond <= abs(outward) * taps.reach; beyond++) {
            value += stencil(start + k * p.quads, i32(place) + taps.first + outward * beyond, taps);
        }
        if TURN {
            accumulate(thread, k, value);
        } else {
            out[(thread.cell * p.columns + k) * p.quads + thread.quad] = value;
        }
    }
    if TURN { store_tile(thread); }
}
