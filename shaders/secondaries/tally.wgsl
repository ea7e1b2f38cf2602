// From what the rays scored to a tally. A thread takes a cell through all planes.
// src/device/cpu/secondaries/tally.rs is its twin.

@group(0) @binding(3) var<storage, read> local: array<vec4f>;
@group(0) @binding(4) var<storage, read> scores: array<vec2f>;
// Laid out as the scores are; the planes before the frame's stay empty.
@group(0) @binding(5) var<storage, read_write> tally: array<vec4f>;
// What each cell deposits.
@group(0) @binding(6) var<storage, read_write> energies: array<f32>;

fn mean_in(plane: u32, cell: vec2u) -> vec4f {
    let scored = scores[score_index(plane, cell)] * f32(PHASES) / p.bin_mm;
    var left = vec4f();
    // Cells before the footprint wrap to large ones.
    let at = cell - own.corner;
    if all(at < own.footprint) {
        let water_mm = matter_around(plane, cell).x + matter_around(plane + 1u, cell).x;
        left = (local[record_index(plane, at)] + local[record_index(plane + 1u, at)]) / max(water_mm, 1e-9);
    }
    return vec4f(scored.x + left.x, 0.0, scored.y + left.y, scored.x + left.z);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = take_source(group) * THREADS + lane;
    let cell = vec2u(index % own.cells.x, index / own.cells.x);
    if any(cell == vec2u()) || any(cell + 1u >= own.cells) { return; }
    var here = mean_in(p.upstream, cell);
    var before = here;
    var energy = 0.0;
    for (var plane = p.upstream; plane < p.planes; plane++) {
        let after = mean_in(min(plane + 1u, p.planes - 1u), cell);
        // This undoes the blur of a plane's mean and of the straight line between two planes.
        let sharpened = max(here - (before - 2.0 * here + after) / 8.0, here / 2.0);
        tally[score_index(plane, cell)] = sharpened;
        energy += sharpened.x * matter_in(plane, cell).x;
        before = here;
        here = after;
    }
    energies[own.first_cell + index] = energy;
}
