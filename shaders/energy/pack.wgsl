
// The leading columns of two matrices side by side, then zeros. A thread writes one group.

struct Parameters {
    rows: u32,
    groups: u32,
    left_columns: u32,
    left_count: u32,
    right_columns: u32,
    right_count: u32,
    has_weights: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> left: array<f32>;
@group(0) @binding(2) var<storage, read> right: array<f32>;
@group(0) @binding(3) var<storage, read> classes: array<f32>;
@group(0) @binding(4) var<storage, read> table: array<f32>;
@group(0) @binding(5) var<storage, read_write> out: array<vec4f>;

fn entry(row: u32, column: u32) -> f32 {
    if column < p.left_count { return left[row * p.left_columns + column]; }
    if column < p.left_count + p.right_count { return right[row * p.right_columns + column - p.left_count]; }
    return 0.0;
}

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = workgroup_index(id) * 64u + thread;
    let row = index / p.groups;
    if row >= p.rows { return; }
    let column = index % p.groups * 4u;
    var values = vec4f(entry(row, column), entry(row, column + 1u), entry(row, column + 2u), entry(row, column + 3u));
    if p.has_weights != 0u { values *= table[u32(classes[row])]; }
    out[index] = values;
}
