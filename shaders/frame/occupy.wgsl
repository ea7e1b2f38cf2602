// Finds where a tally has anything: first in each cell, then in its neighbourhood.
// `Tally::occupied` in src/device/cpu/frame/tally.rs is its twin.

override NEIGHBOURHOOD: bool = false;

const NOWHERE = vec4i(0x7fffffff, 0, 0x7fffffff, 0);

fn joined(a: vec4i, b: vec4i) -> vec4i {
    return select(max(a, b), min(a, b), vec4(true, false, true, false));
}

fn own_planes(xy: vec2i) -> vec4i {
    var planes = NOWHERE;
    for (var plane = 0; plane < reading.shape.z; plane++) {
        let value = scored(vec3i(xy, plane)).x;
        let reached = plane + vec2i(-reading.reach.z, reading.reach.z + 1);
        planes = joined(planes, select(NOWHERE, reached.xyxy, vec4f(value) > vec4f(0.0, 0.0, vec2f(reading.bright))));
    }
    return planes;
}

fn planes_around(xy: vec2i) -> vec4i {
    let low = max(xy - reading.reach.xy, vec2i());
    let high = min(xy + reading.reach.xy, reading.shape.xy - 1);
    var planes = NOWHERE;
    for (var y = low.y; y <= high.y; y++) {
        for (var x = low.x; x <= high.x; x++) {
            planes = joined(planes, occupied[reading.first_cell + u32(y * reading.shape.x + x)]);
        }
    }
    return planes;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let number = workgroup_index(group) / p.workgroups_a_reading;
    if number >= p.count { return; }
    reading = readings[p.first + number];
    let cell = workgroup_index(group) % p.workgroups_a_reading * THREADS + lane;
    let xy = vec2i(vec2u(cell % u32(reading.shape.x), cell / u32(reading.shape.x)));
    if xy.y >= reading.shape.y { return; }
    if NEIGHBOURHOOD {
        occupied[p.all_cells + reading.first_cell + cell] = planes_around(xy);
    } else {
        occupied[reading.first_cell + cell] = own_planes(xy);
    }
}
