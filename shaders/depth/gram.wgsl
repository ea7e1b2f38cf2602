// For each chunk of cells, the Gram matrix of the columns and then each column's sum over the cells.
// A workgroup makes one 4 x 4 tile of the first, on or below the diagonal, or a stretch of the second.

var<workgroup> partial: array<mat4x4f, THREADS>;

fn column_quad(at: u32) -> mat4x4f {
    return mat4x4f(source[at], source[at + p.quads], source[at + 2u * p.quads], source[at + 3u * p.quads]);
}

fn put(at: u32, value: vec4f) {
    out[at] = select(value, value + out[at], p.begun != 0u);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let side = p.columns / 4u;
    let tiles = side * (side + 1u) / 2u;
    let cell_len = p.columns * p.quads;
    let jobs = tiles + (cell_len + THREADS - 1u) / THREADS;
    let chunk = workgroup_index(group) / jobs;
    let job = workgroup_index(group) % jobs;
    // Both of these returns are taken by whole workgroups, so the barrier below is safe.
    if chunk >= p.chunks { return; }
    let size = (p.cells + p.chunks - 1u) / p.chunks;
    let first = min(chunk * size, p.cells);
    let cells = min(size, p.cells - first);
    let sums = chunk * (p.columns * side + cell_len);
    if job >= tiles {
        let at = (job - tiles) * THREADS + lane;
        if at < cell_len {
            var sum = vec4f();
            for (var cell = first; cell < first + cells; cell++) {
                sum += source[cell * cell_len + at];
            }
            put(sums + p.columns * side + at, sum);
        }
        return;
    }

    let i = u32((sqrt(f32(8u * job + 2u)) - 1.0) / 2.0);
    let j = job - i * (i + 1u) / 2u;
    var tile = mat4x4f();
    for (var row = lane; row < cells * p.quads; row += THREADS) {
        let at = (first + row / p.quads) * cell_len + row % p.quads;
        tile += transpose(column_quad(at + 4u * j * p.quads)) * column_quad(at + 4u * i * p.quads);
    }
    partial[lane] = tile;
    workgroupBarrier();
    if lane == 0u {
        for (var other = 1u; other < THREADS; other++) {
            tile += partial[other];
        }
        var mirrored = transpose(tile);
        for (var n = 0u; n < 4u; n++) {
            put(sums + (4u * i + n) * side + j, tile[n]);
            if i != j { put(sums + (4u * j + n) * side + i, mirrored[n]); }
        }
    }
}
