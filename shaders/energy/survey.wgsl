
// Sums over the planes of a box. A workgroup takes one plane, and of it the cells in this slab.

struct Parameters {
    shape: vec4u,
    first_row: u32,
    rows: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> probed: array<vec2f>;
@group(0) @binding(2) var<storage, read> classes: array<f32>;
@group(0) @binding(3) var<storage, read> table: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> out: array<vec4f>;

var<workgroup> sums: array<vec4f, 128>;

@compute @workgroup_size(128)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let plane = workgroup_index(id);
    let starts = vec4u(0u, p.shape.x, p.shape.x + p.shape.y, p.shape.x + p.shape.y + p.shape.z);
    let axis = u32(plane >= starts.y) + u32(plane >= starts.z);
    let step = along(p.shape, 0u, axis).step;
    let cells = select(0u, p.shape.x * p.shape.y * p.shape.z / p.shape[axis], plane < starts.w);
    var sum = vec4f();
    for (var i = thread; i < cells; i += 128u) {
        // Cells before the slab wrap round to large rows.
        let row = (i / step * p.shape[axis] + plane - starts[axis]) * step + i % step - p.first_row;
        if row < p.rows {
            let protons = probed[4u * row].x;
            let weights = table[u32(classes[row])];
            sum += vec4f(abs(protons), weights.x * protons, weights.y * probed[4u * row + 1u + axis]);
        }
    }
    sums[thread] = sum;
    workgroupBarrier();
    if thread == 0u && plane < starts.w {
        for (var other = 1u; other < 128u; other++) { sum += sums[other]; }
        if p.first_row > 0u { sum += out[plane]; }
        out[plane] = sum;
    }
}
