// Drifts along y and sums the result, reading and writing the state once.
//
// A workgroup has one block of rows in one chunk of cells. It takes a few cells at a time into workgroup memory, where
// each thread adds to some 4 x 4 tiles of the Gram matrix, on or below the diagonal, and to some sums over the cells.

const LANES = 256u;
// The quads of rows in a block, and those that fit in the 16 KiB that every device has.
const BLOCK = 4u;
const HELD = 1024u;

// Without it, `source` is summed as it is.
override DRIFT: bool = true;
// The tiles, and the sums over the cells, that a thread has: at most two.
override SHARE: u32 = 1u;

@group(0) @binding(3) var<storage, read_write> partial: array<vec4f>;

// By cell, column and quad.
var<workgroup> held: array<vec4f, HELD>;

// Loops have the same trips in all threads, as DirectX's compiler demands before a barrier.
fn take(first: u32, end: u32, block: u32, lane: u32) {
    let each = BLOCK * p.columns;
    let has_rim = p.first_cell + first < p.axis_stride || p.first_cell + end > p.axis_stride * (p.axis_cells - 1u);
    for (var n = 0u; n < HELD / LANES; n++) {
        let at = n * LANES + lane;
        let exists = first + at / each < end;
        let cell = min(first + at / each, end - 1u);
        let column = at % each / BLOCK;
        let quad = block * BLOCK + at % BLOCK;
        let own = (cell * p.columns + column) * p.quads + quad;
        var value = vec4f();
        if DRIFT {
            value = drifted(p.first_cell + cell, column, quad, select(0, p.reach, has_rim));
            if exists { out[own] = value; }
        } else {
            value = source[own];
        }
        held[at] = select(vec4f(), value, exists);
    }
}

fn four_columns(at: u32) -> mat4x4f {
    return mat4x4f(held[at], held[at + BLOCK], held[at + 2u * BLOCK], held[at + 3u * BLOCK]);
}

// The quads of columns whose products make a tile.
fn tile_place(tile: u32) -> vec2u {
    let i = u32((sqrt(f32(8u * tile + 2u)) - 1.0) / 2.0);
    return vec2u(i, tile - i * (i + 1u) / 2u);
}

fn put(at: u32, value: vec4f) {
    partial[at] = select(value, value + partial[at], p.begun != 0u);
}

fn put_tile(start: u32, place: vec2u, tile: mat4x4f) {
    let side = p.columns / 4u;
    let mirrored = transpose(tile);
    for (var n = 0u; n < 4u; n++) {
        put(start + (4u * place.x + n) * side + place.y, tile[n]);
        if place.x != place.y { put(start + (4u * place.y + n) * side + place.x, mirrored[n]); }
    }
}

@compute @workgroup_size(LANES)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let blocks = p.quads / BLOCK;
    let chunk = workgroup_index(group) / blocks;
    let block = workgroup_index(group) % blocks;
    // Whole workgroups return, so the barriers below are safe.
    if chunk >= p.chunks { return; }
    let side = p.columns / 4u;
    let tiles = side * (side + 1u) / 2u;
    let each = BLOCK * p.columns;
    let at_once = HELD / each;
    // Where there are few tiles, several threads share each, and take its rows in turns.
    let turns = max(LANES / tiles, 1u);
    let turn = lane / tiles;
    let size = (p.cells + p.chunks - 1u) / p.chunks;
    let end = min((chunk + 1u) * size, p.cells);

    var products: array<mat4x4f, 2>;
    var sums: array<vec4f, 2>;
    for (var first = chunk * size; first < end; first += at_once) {
        take(first, min(first + at_once, end), block, lane);
        workgroupBarrier();
        for (var n = 0u; n < SHARE; n++) {
            let place = tile_place((n * LANES + lane) % tiles) * 4u * BLOCK;
            for (var start = 0u; start < at_once * BLOCK; start += turns) {
                let row = min(start + turn, at_once * BLOCK - 1u);
                let at = row / BLOCK * each + row % BLOCK;
                products[n] += transpose(four_columns(at + place.y)) * four_columns(at + place.x) * f32(row == start + turn);
            }
            for (var cell = 0u; cell < at_once; cell++) {
                sums[n] += held[cell * each + (n * LANES + lane) % each];
            }
        }
        workgroupBarrier();
    }

    for (var n = 0u; n < 4u; n++) { held[4u * lane + n] = products[0][n]; }
    workgroupBarrier();
    for (var other = 1u; other < turns; other++) {
        let at = 4u * (other * tiles + lane % tiles);
        products[0] += mat4x4f(held[at], held[at + 1u], held[at + 2u], held[at + 3u]);
    }
    let start = chunk * p.columns * (blocks * side + p.quads);
    for (var n = 0u; n < SHARE; n++) {
        let own = n * LANES + lane;
        if own < tiles { put_tile(start + (p.quads + block * side) * p.columns, tile_place(own), products[n]); }
        if own < each { put(start + own / BLOCK * p.quads + block * BLOCK + own % BLOCK, sums[n]); }
    }
}
