// A thread follows one ray. The rays of a direction are parallel, so no two score in the same cell.

const PHASES = 16u;
const MAX_LOSS = 14.0;

@group(0) @binding(1) var<uniform> offsets: array<vec4i, 4096>;
@group(0) @binding(2) var<storage, read> thickness: array<f32>;
@group(0) @binding(3) var<storage, read> slowing: array<f32>;
@group(0) @binding(4) var<storage, read> sources: array<f32>;
@group(0) @binding(5) var<storage, read> local: array<vec4f>;
@group(0) @binding(6) var<storage, read_write> scores: array<vec2f>;

struct Ray {
    // The part of a bin that its particles have lost.
    phase: f32,
    // The whole bins by which its spectrum has yet to move down, and those that are in use after that.
    shift: u32,
    bins: u32,
}

var<private> ray: Ray;
var<private> spectrum: array<f32, BINS>;

fn remaining(at: u32) -> vec2f {
    return vec2f(slowing[at], slowing[at + PHASES * PADDED]);
}

// Adds the first `fed` bins of a source to the ray, takes it through a cell, and scores there.
fn cross_cell(source: u32, fed: u32, cell: u32) {
    let end = ray.phase + min(thickness[cell] * p.slant, MAX_LOSS);
    let before = u32(ray.phase * f32(PHASES));
    let after = max(u32(end * f32(PHASES)), before + 1u);
    let tables = PADDING + vec2u(before * PADDED, after % PHASES * PADDED) - vec2u(0u, after / PHASES);
    // The ray's bins lie a little below the source's, so each of those is shared with the next.
    let upper = f32(before) / f32(PHASES);
    let bins = max(ray.bins, fed);
    var sums = vec2f();
    for (var bin = 0u; bin < bins; bin++) {
        var particles = 0.0;
        if bin < ray.bins { particles = spectrum[bin + ray.shift]; }
        if bin < fed {
            let at = PADDING + source * BINS + bin;
            particles += (1.0 - upper) * sources[at] + upper * sources[at - 1u];
        }
        spectrum[bin] = particles;
        sums += particles * (remaining(tables.x + bin) - remaining(tables.y + bin));
    }
    ray = Ray(fract(end), u32(end), bins - min(u32(end), bins));
    scores[cell] += sums * (p.share * p.slant / f32(after - before));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group) * THREADS + lane;
    if index >= p.rays.x * p.rays.y { return; }
    let place = p.first_ray + vec2i(vec2u(index % p.rays.x, index / p.rays.x));
    ray = Ray(p.phase, 0u, 0u);
    for (var crossed = 0u; crossed < p.planes; crossed++) {
        let plane = select(crossed, p.planes - 1u - crossed, p.backward != 0u);
        // Negative places wrap to large ones, and so are outside too.
        let on_face = bitcast<vec2u>(place + offsets[plane].xy - p.corner);
        let cell = bitcast<vec2u>(place + offsets[plane].zw);
        let source = ((plane + p.backward) * p.footprint.y + on_face.y) * p.footprint.x + on_face.x;
        var fed = 0u;
        if all(on_face < p.footprint) { fed = u32(local[source].w); }
        fed += min(fed, 1u);
        if all(cell < p.cells) && fed + ray.bins > 0u {
            cross_cell(source, fed, (plane * p.cells.y + cell.y) * p.cells.x + cell.x);
        }
    }
}
