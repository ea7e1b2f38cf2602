// The drift along one axis, for the two kernels that make one. src/device/cpu/depth/drift.rs is its twin.
// FXC wants every loop here to make the same trips in all threads, since one of the kernels has barriers.

@group(0) @binding(15) var<uniform> stencils: array<vec4f, 4096>;

// A cell and its neighbours along an axis.
struct Line {
    here: Place,
    axis: u32,
    position: i32,
    len: i32,
    stride: i32,
}

fn line_through(here: Place, axis: u32) -> Line {
    return Line(here, axis, i32(here.xy[axis]), i32(march.tile[axis]), i32(select(1u, march.tile.x, axis == 1u)));
}

// The blocks that the cell so far along has before this drift.
fn span_at(along: Line, offset: i32) -> u32 {
    var span = 0u;
    if along.here.exists && along.position + offset >= 0 && along.position + offset < along.len {
        let index = along.here.index + u32(offset * along.stride);
        if along.axis == 0u { span = cells[index].collided; } else { span = cells[index].drifted; }
    }
    return span;
}

fn drifted_span(along: Line) -> u32 {
    let reach = i32(now.reach[along.axis]);
    var span = 0u;
    for (var offset = -reach; offset <= reach; offset++) { span = joined(span, span_at(along, offset)); }
    return span;
}

fn neighbour(along: Line, offset: i32, row: u32, quad: u32) -> vec4f {
    var values = vec4f();
    if holds(span_at(along, offset), row / BLOCK) {
        let cell = along.here.address + u32(offset * along.stride) * march.cell_quads;
        values = source(cell + row_offset(row, now.columns / 4u) + quad * BLOCK);
    }
    return values;
}

// A rim cell also stands for all cells beyond it. So each tap takes the sum of the cells from the rim to its own.
fn caught_in_rim(along: Line, inward: i32, row: u32, quad: u32) -> vec4f {
    let stencil = region + quad * STENCIL_QUADS;
    let taps = u32(stencils[stencil].x);
    var sum = vec4f();
    var passed = vec4f();
    var next = 0;
    for (var number = 0u; number < taps; number++) {
        let tap = stencil + 2u + 2u * select(taps - 1u - number, number, inward > 0);
        for (; next <= inward * i32(stencils[tap + 1u].x); next++) {
            passed += neighbour(along, inward * next, row, quad);
        }
        sum += stencils[tap] * passed;
    }
    return sum;
}

// A quad of a row after the drift. `near_rims` must be true for an end of the line if the cell is that end.
fn drifted(along: Line, near_rims: vec2<bool>, row: u32, quad: u32) -> vec4f {
    let stencil = region + quad * STENCIL_QUADS;
    let end = stencil + 2u + 2u * u32(stencils[stencil].x);
    var sum = vec4f();
    for (var tap = stencil + 2u; tap < end; tap += 2u) {
        sum += stencils[tap] * neighbour(along, i32(stencils[tap + 1u].x), row, quad);
    }
    for (var side = select(1, 0, near_rims.x); side < select(1, 2, near_rims.y); side++) {
        sum = select(sum, caught_in_rim(along, 1 - 2 * side, row, quad), along.position == side * (along.len - 1));
    }
    return sum;
}
