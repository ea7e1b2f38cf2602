
// Adds each cell's protons, times the four weights of its material, to its tally.

struct Parameters {
    rows: u32,
    groups: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> k: array<vec4f>;
@group(0) @binding(2) var<uniform> v: array<vec4f, 4096>;
@group(0) @binding(3) var<storage, read> classes: array<f32>;
@group(0) @binding(4) var<storage, read> table: array<vec4f>;
@group(0) @binding(5) var<storage, read_write> tally: array<vec4f>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let row = workgroup_index(id) * 64u + thread;
    if row >= p.rows { return; }
    var protons = 0.0;
    for (var group = 0u; group < p.groups; group++) { protons += dot(k[row * p.groups + group], v[group]); }
    tally[row] += protons * table[u32(classes[row])];
}
