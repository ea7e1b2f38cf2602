
// Σ_t X_t M_t. A thread makes one tile of one row, and a workgroup shares its reads of M.

override TILE: u32 = 2u;

@group(0) @binding(0) var<uniform> p: Update;
@group(0) @binding(1) var<storage, read> x: array<vec4f>;
@group(0) @binding(2) var<uniform> m: array<vec4f, 4096>;
@group(0) @binding(3) var<storage, read> base: array<vec4f>;
@group(0) @binding(4) var<storage, read> classes: array<f32>;
@group(0) @binding(5) var<storage, read> table: array<f32>;
@group(0) @binding(6) var<storage, read_write> out: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let tile_count = tiles(p.out_groups, TILE);
    let first = workgroup_index(id) % tile_count * TILE;
    let row = workgroup_index(id) / tile_count * 64u + thread;
    if row >= p.rows { return; }

    let step = p.terms * p.out_groups;
    var sums: array<vec4f, MAX_TILE>;
    for (var term = 0u; term < p.terms; term++) {
        for (var group = p.first_group; group < p.end_group; group++) {
            let values = x[(row * p.terms + term) * p.x_groups + group];
            let at = p.m_start + (group - p.first_group) * 4u * step + term * p.out_groups + first;
            for (var j = 0u; j < TILE; j++) {
                sums[j] += mat4x4f(m[at + j], m[at + step + j], m[at + 2u * step + j], m[at + 3u * step + j]) * values;
            }
        }
    }

    var weight = 1.0;
    if p.has_weights != 0u { weight = table[u32(classes[row])]; }
    for (var j = 0u; j < TILE; j++) {
        if first + j < p.out_groups {
            let at = row * p.out_groups + first + j;
            var value = weight * p.factor * sums[j];
            if p.first_group > 0u { value += out[at]; } else if p.has_base != 0u { value += weight * base[at]; }
            out[at] = value;
        }
    }
}
