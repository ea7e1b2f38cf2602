// Removes a tally's negative values, and keeps each plane's sum. A workgroup takes a plane.
// `Tally::clipped` in src/device/cpu/frame/tally.rs is its twin.

const THREADS = 64u;

struct Parameters {
    planes: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
// For each plane, where it starts and its cells.
@group(0) @binding(5) var<storage, read> planes: array<vec2u>;
// Each plane's highest score.
@group(0) @binding(6) var<storage, read_write> peaks: array<f32>;

// What the values up to the level lack to zero, how many are above it, and the highest.
var<workgroup> parts: array<vec3f, THREADS>;

fn measure(plane: vec2u, level: f32, lane: u32) -> vec3f {
    var own = vec3f();
    for (var first = 0u; first < plane.y; first += THREADS) {
        if first + lane < plane.y {
            let value = stored(plane.x + first + lane).x;
            own = vec3f(own.xy + select(vec2f(-value, 0.0), vec2f(0.0, 1.0), value > level), max(own.z, value));
        }
    }
    parts[lane] = own;
    workgroupBarrier();
    for (var apart = THREADS / 2u; apart > 0u; apart /= 2u) {
        if lane < apart {
            parts[lane] = vec3f(parts[lane].xy + parts[lane + apart].xy, max(parts[lane].z, parts[lane + apart].z));
        }
        workgroupBarrier();
    }
    let all_together = parts[0];
    workgroupBarrier();
    return all_together;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group);
    if index >= p.planes { return; }
    let plane = planes[index];
    var level = 0.0;
    for (var iteration = 0u; iteration < u32(CLIP_ITERATIONS); iteration++) {
        let measured = measure(plane, level, lane);
        level = measured.x / max(measured.y, 1.0);
        if lane == 0u { peaks[index] = measured.z; }
    }
    for (var cell = lane; cell < plane.y; cell += THREADS) {
        let value = stored(plane.x + cell);
        store(plane.x + cell, value * select(0.0, 1.0 - level / value.x, value.x > max(level, 0.0)));
    }
}
