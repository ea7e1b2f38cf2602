
// Σ_t (D_t X) M_t: the six differences of a cell never leave the registers.

override TILE: u32 = 2u;
override REACH: u32 = 2u;

@group(0) @binding(0) var<uniform> p: Update;
@group(0) @binding(1) var<storage, read> x: array<vec4f>;
@group(0) @binding(2) var<uniform> m: array<vec4f, 4096>;
@group(0) @binding(3) var<storage, read> base: array<vec4f>;
@group(0) @binding(4) var<storage, read> classes: array<f32>;
@group(0) @binding(5) var<storage, read> table: array<f32>;
@group(0) @binding(6) var<storage, read_write> out: array<vec4f>;
@group(0) @binding(7) var<uniform> stencil: Stencil;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let tile_count = tiles(p.out_groups, TILE);
    let first = workgroup_index(id) % tile_count * TILE;
    let row = workgroup_index(id) / tile_count * 64u + thread;
    if row >= p.rows { return; }

    let cell = p.first_row + row;
    let step = 6u * p.out_groups;
    var sums: array<vec4f, MAX_TILE>;
    for (var axis = 0u; axis < 3u; axis++) {
        let position = along(stencil.shape, cell, axis);
        let weights = stencil.weights[7u * axis + stencil_place(position)];
        for (var group = p.first_group; group < p.end_group; group++) {
            var central = vec4f();
            var dissipative = vec4f();
            for (var tap = 3u - REACH; tap <= 3u + REACH; tap++) {
                let values = x[tap_row(position, cell - p.first_bound, tap) * p.x_groups + group];
                central += weights[tap / 4u][tap % 4u] * values;
                dissipative += weights[2u + tap / 4u][tap % 4u] * values;
            }
            let at = p.m_start + (group - p.first_group) * 4u * step + 2u * axis * p.out_groups + first;
            for (var j = 0u; j < TILE; j++) {
                sums[j] += block(at + j, step) * central + block(at + p.out_groups + j, step) * dissipative;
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

fn block(at: u32, step: u32) -> mat4x4f {
    return mat4x4f(m[at], m[at + step], m[at + 2u * step], m[at + 3u * step]);
}
