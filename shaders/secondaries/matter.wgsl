// The matter in each cell and plane of the secondaries' lattice.

const THREADS = 64u;

struct Parameters {
    rays: array<vec4f, 6>,
    frame: vec2u,
    ray_counts: vec2u,
    planes: u32,
    upstream: u32,
    plane_mm: f32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(5) var<storage, read> upstream: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> matter: array<vec4f>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group) * THREADS + lane;
    let cell = vec2u(index % p.frame.x, index / p.frame.x % p.frame.y);
    let plane = index / (p.frame.x * p.frame.y);
    if plane < p.upstream {
        matter[index] = upstream[plane];
    } else if plane < p.planes && all(cell > vec2u()) && all(cell + 1u < p.frame) {
        let sum = integrate(p.rays, cell, p.ray_counts, (f32(plane - p.upstream) + vec2f(0.0, 1.0)) * p.plane_mm);
        matter[index] = vec4f(sum.electrons.x, sum.nuclei.xy, 0.0);
    }
}
