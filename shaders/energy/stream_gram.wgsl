
// The partial sums of (D_t X)ᵀ Y. A thread takes both differences of one group of X across one axis.

override Y_TILE: u32 = 2u;
override REACH: u32 = 2u;

@group(0) @binding(0) var<uniform> p: Reduction;
@group(0) @binding(1) var<storage, read> x: array<vec4f>;
@group(0) @binding(2) var<storage, read> y: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> partial: array<vec4f>;
@group(0) @binding(4) var<uniform> stencil: Stencil;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = workgroup_index(id) * 64u + thread;
    let y_tiles = tiles(p.y_groups, Y_TILE);
    let group = index % p.x_groups;
    let first_y = index / p.x_groups % y_tiles * Y_TILE;
    let axis = index / (p.x_groups * y_tiles) % 3u;
    let lane = index / (3u * p.x_groups * y_tiles);
    if lane >= p.lanes { return; }

    var sums: array<mat4x4f, 4>;
    for (var row = lane; row < p.rows; row += p.lanes) {
        let cell = p.first_row + row;
        let position = along(stencil.shape, cell, axis);
        let weights = stencil.weights[7u * axis + stencil_place(position)];
        var central = vec4f();
        var dissipative = vec4f();
        for (var tap = 3u - REACH; tap <= 3u + REACH; tap++) {
            let values = x[tap_row(position, cell - p.first_bound, tap) * p.x_groups + group];
            central += weights[tap / 4u][tap % 4u] * values;
            dissipative += weights[2u + tap / 4u][tap % 4u] * values;
        }
        for (var j = 0u; j < Y_TILE; j++) {
            let right = y[row * p.y_groups + min(first_y + j, p.y_groups - 1u)];
            sums[2u * j] += outer(central, right);
            sums[2u * j + 1u] += outer(dissipative, right);
        }
    }

    for (var j = 0u; j < Y_TILE; j++) {
        if first_y + j < p.y_groups {
            for (var k = 0u; k < 4u; k++) {
                let at = (((lane * p.x_groups + group) * 4u + k) * 6u + 2u * axis) * p.y_groups + first_y + j;
                partial[at] = sums[2u * j][k];
                partial[at + p.y_groups] = sums[2u * j + 1u][k];
            }
        }
    }
}
