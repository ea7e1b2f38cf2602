
// A X. A thread makes the eight rows of one tile of A, for some groups of X.

override TILE: u32 = 2u;

struct Parameters {
    tile_count: u32,
    groups: u32,
}

struct Tile {
    rows: array<u32, 8>,
    first: u32,
    end: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> row_tiles: array<Tile>;
@group(0) @binding(2) var<storage, read> columns: array<u32>;
@group(0) @binding(3) var<storage, read> values: array<vec4f>;
@group(0) @binding(4) var<storage, read> x: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> out: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = workgroup_index(id) * 64u + thread;
    let first = index % tiles(p.groups, TILE) * TILE;
    let tile = index / tiles(p.groups, TILE);
    if tile >= p.tile_count { return; }

    var upper: array<mat4x4f, 2>;
    var lower: array<mat4x4f, 2>;
    let end = row_tiles[tile].end;
    for (var entry = row_tiles[tile].first; entry < end; entry++) {
        let at = columns[entry] * p.groups;
        let upper_values = values[2u * entry];
        let lower_values = values[2u * entry + 1u];
        for (var j = 0u; j < TILE; j++) {
            let right = x[at + min(first + j, p.groups - 1u)];
            upper[j] += outer(upper_values, right);
            lower[j] += outer(lower_values, right);
        }
    }

    for (var i = 0u; i < 4u; i++) {
        let upper_row = row_tiles[tile].rows[i];
        let lower_row = row_tiles[tile].rows[4u + i];
        for (var j = 0u; j < TILE; j++) {
            if first + j < p.groups && upper_row != 0xffffffffu { out[upper_row * p.groups + first + j] = upper[j][i]; }
            if first + j < p.groups && lower_row != 0xffffffffu { out[lower_row * p.groups + first + j] = lower[j][i]; }
        }
    }
}
