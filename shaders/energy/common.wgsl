
// Shared by the block operations, which src/device/energy/mod.rs defines. Matrices are row-major, and a
// group is four columns: one vec4f. Loops stay far below 65,535 trips in all, where lavapipe ends them.

// The groups of a row that one thread keeps in registers.
const MAX_TILE = 8u;

// out = weight · (base + factor · product). A small matrix that exceeds one uniform binding takes several
// passes, each over some groups of X, and the later ones add to `out`.
struct Update {
    rows: u32,
    x_groups: u32,
    out_groups: u32,
    terms: u32,
    first_group: u32,
    end_group: u32,
    // Where this pass's rows of the small matrix start in its binding.
    m_start: u32,
    has_base: u32,
    has_weights: u32,
    factor: f32,
    // The first row of `out` and of the binding of X, for a stencil.
    first_row: u32,
    first_bound: u32,
}

// A reduction: each of `lanes` threads sums every lanes-th row into a partial result of its own.
struct Reduction {
    rows: u32,
    x_groups: u32,
    y_groups: u32,
    lanes: u32,
    first_row: u32,
    first_bound: u32,
    unused: vec2u,
}

struct Stencil {
    shape: vec4u,
    // By axis and place: two columns of central weights, then two of dissipative ones.
    weights: array<mat4x4f, 21>,
}

// A cell's position along one axis of the box.
struct Along {
    index: u32,
    count: u32,
    step: u32,
}

fn along(shape: vec4u, cell: u32, axis: u32) -> Along {
    let step = vec3u(1u, shape.x, shape.x * shape.y)[axis];
    return Along(cell / step % shape[axis], shape[axis], step);
}

fn stencil_place(at: Along) -> u32 {
    return max(min(at.index, 3u), max(at.index + min(at.count, 7u), at.count) - at.count);
}

// The row that a tap reads. Outside the box its weight is zero, and it reads the centre.
fn tap_row(at: Along, row: u32, tap: u32) -> u32 {
    return select(row, row + (tap - 3u) * at.step, at.index + tap - 3u < at.count);
}

fn tiles(groups: u32, tile: u32) -> u32 {
    return (groups + tile - 1u) / tile;
}

// Entry k is `right` times component k of `left`.
fn outer(left: vec4f, right: vec4f) -> mat4x4f {
    return mat4x4f(left.x * right, left.y * right, left.z * right, left.w * right);
}
