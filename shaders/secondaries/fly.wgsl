// A thread follows one ray. The rays of a direction are parallel, so no two score in the same cell.

const MAX_LOSS = 14.0;

@group(0) @binding(3) var<uniform> offsets: array<vec4i, 4096>;
@group(0) @binding(4) var<storage, read> slowing: array<f32>;
@group(0) @binding(5) var<storage, read> spectra: array<f32>;
@group(0) @binding(6) var<storage, read> local: array<vec4f>;
@group(0) @binding(7) var<storage, read_write> scores: array<vec2f>;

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

// Adds the first `fed` bins of a record's spectrum to the ray, takes it through a cell, and scores there.
fn cross_cell(record: u32, fed: u32, plane: u32, cell: vec2u) {
    let end = ray.phase + min(matter_in(plane, cell).x / p.bin_mm * p.slant, MAX_LOSS);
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
            let at = PADDING + record * BINS + bin;
            particles += (1.0 - upper) * spectra[at] + upper * spectra[at - 1u];
        }
        spectrum[bin] = particles;
        sums += particles * (remaining(tables.x + bin) - remaining(tables.y + bin));
    }
    ray = Ray(fract(end), u32(end), bins - min(u32(end), bins));
    scores[score_index(plane, cell)] += sums * (p.share * p.slant / f32(after - before));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = take_source(group) * THREADS + lane;
    // The rays that meet the footprint.
    let rays = own.footprint + p.offset_range;
    if index >= rays.x * rays.y { return; }
    let place = vec2i(own.corner) - p.most_offset + vec2i(vec2u(index % rays.x, index / rays.x));
    ray = Ray(p.phase, 0u, 0u);
    for (var crossed = 0u; crossed < p.planes; crossed++) {
        let plane = select(crossed, p.planes - 1u - crossed, p.backward != 0u);
        // Negative places wrap to large ones, and so are outside too.
        let on_face = bitcast<vec2u>(place + offsets[plane].xy - vec2i(own.corner));
        let cell = bitcast<vec2u>(place + offsets[plane].zw);
        let record = record_index(plane + p.backward, on_face);
        var fed = 0u;
        if all(on_face < own.footprint) { fed = u32(local[record].w); }
        fed += min(fed, 1u);
        if all(cell < own.cells) && fed + ray.bins > 0u { cross_cell(record, fed, plane, cell); }
    }
}
