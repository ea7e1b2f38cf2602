
// Adds a box of one array to a box of another. A thread adds one value.

struct Parameters {
    // The values in a line along x, the lines in a plane, and the planes.
    shape: vec4u,
    // For each array: where the box starts, and the steps from line to line and from plane to plane.
    source: vec4u,
    destination: vec4u,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> source: array<f32>;
@group(0) @binding(2) var<storage, read_write> destination: array<f32>;

@compute @workgroup_size(64)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let index = workgroup_index(id) * 64u + thread;
    let at = vec3u(1u, index / p.shape.x % p.shape.y, index / (p.shape.x * p.shape.y));
    if at.z >= p.shape.z { return; }
    destination[dot(at, p.destination.xyz) + index % p.shape.x] += source[dot(at, p.source.xyz) + index % p.shape.x];
}
