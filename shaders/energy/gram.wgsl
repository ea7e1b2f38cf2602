
// The partial sums of Xᵀ Y. Neighbouring threads take the tiles of one row, then those of the next.

override X_TILE: u32 = 2u;
override Y_TILE: u32 = 2u;

@group(0) @binding(0) var<uniform> p: Reduction;
@group(0) @binding(1) var<storage, read> x: array<vec4f>;
@group(0) @binding(2) var<storage, read> y: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> partial: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = workgroup_index(id) * 64u + thread;
    let x_tiles = tiles(p.x_groups, X_TILE);
    let y_tiles = tiles(p.y_groups, Y_TILE);
    let first_y = index % y_tiles * Y_TILE;
    let first_x = index / y_tiles % x_tiles * X_TILE;
    let lane = index / (x_tiles * y_tiles);
    if lane >= p.lanes { return; }

    var sums: array<mat4x4f, 4>;
    for (var row = lane; row < p.rows; row += p.lanes) {
        var right: array<vec4f, 2>;
        for (var j = 0u; j < Y_TILE; j++) { right[j] = y[row * p.y_groups + min(first_y + j, p.y_groups - 1u)]; }
        for (var i = 0u; i < X_TILE; i++) {
            let left = x[row * p.x_groups + min(first_x + i, p.x_groups - 1u)];
            for (var j = 0u; j < Y_TILE; j++) { sums[2u * i + j] += outer(left, right[j]); }
        }
    }

    for (var i = 0u; i < X_TILE; i++) {
        for (var j = 0u; j < Y_TILE; j++) {
            if first_x + i < p.x_groups && first_y + j < p.y_groups {
                let at = (lane * p.x_groups + first_x + i) * 4u * p.y_groups + first_y + j;
                for (var k = 0u; k < 4u; k++) { partial[at + k * p.y_groups] = sums[2u * i + j][k]; }
            }
        }
    }
}
