// From a frame back to the dose grid. A thread makes one voxel, of an output that starts as zeros.
// src/device/cpu/frame/{gather,reconstruction}.rs are its twins.

// The most voxels in a run.
const RUN = 32u;

// Neighbouring voxels along x.
struct Run {
    reading: u32,
    voxel: u32,
    len: u32,
    // Where their values go.
    at: u32,
}

@group(0) @binding(11) var<storage, read> boxes: array<vec4f>;
@group(0) @binding(12) var<storage, read> runs: array<Run>;
@group(0) @binding(13) var<storage, read_write> doses: array<f32>;

// A dose voxel's means of the stopping power, its slope, the density and the stopping power squared.
fn matter_in(voxel: vec3f) -> vec4f {
    let low = p.corner + voxel * p.ratio;
    let high = low + p.ratio;
    let first = max(vec3i(floor(low + TIE_VOXELS)), vec3i());
    let end = min(vec3i(ceil(high - TIE_VOXELS)), medium_shape());
    var sum = vec4f();
    for (var z = first.z; z < end.z; z++) {
        for (var y = first.y; y < end.y; y++) {
            for (var x = first.x; x < end.x; x++) {
                let at = vec3i(x, y, z);
                let shares = (min(high, vec3f(at + 1)) - max(low, vec3f(at))) / p.ratio;
                let material = material_at(at);
                let stopping = material.electrons.xy;
                sum += shares.x * shares.y * shares.z * vec4f(stopping, material.nuclei.z, stopping.x * stopping.x);
            }
        }
    }
    return sum;
}

// A point's place in cells, and the track length in a box around it: zero if that misses the tally.
fn locate(local_mm: vec3f) -> vec4f {
    let shrink = 1.0 / (1.0 + local_mm.z * reading.fan_per_mm);
    let fan = vec3f(local_mm.xy * shrink, local_mm.z);
    let slopes = fan.xy * reading.fan_per_mm;
    let at = (fan - reading.corner_mm) * reading.cells_per_mm;
    let length_mm = reading.length_mm * (1.0 + dot(slopes, slopes) / 2.0) * shrink.x * shrink.y;
    return vec4f(at, select(0.0, length_mm, all(at >= reading.inside_low) && all(at < reading.inside_high)));
}

// The nearest cell and plane that hold scores.
fn valid(cell: vec3i) -> vec3i {
    return clamp(cell, vec3i(1, 1, 0), reading.shape - vec3i(2, 2, 1));
}

// The weight of a plane so far away in the mean over `reading.averaged` planes.
fn averaging(apart: i32) -> f32 {
    return saturate(reading.averaged / 2.0 + 0.5 - abs(f32(apart))) / reading.averaged;
}

// The tally at a point, between the cell centres around it, once it has been averaged in depth.
fn interpolate(at: vec3f) -> vec4f {
    let centre = clamp(at - 0.5, vec3f(1.0, 1.0, 0.0), vec3f(reading.shape - vec3i(2, 2, 1)));
    let first = vec3i(centre);
    let share = fract(centre);
    let side = i32(ceil(reading.averaged / 2.0 - 0.5));
    var sum = vec4f();
    for (var apart = -side; apart <= side + 1; apart++) {
        let near = mix(scored(valid(first + vec3i(0, 0, apart))), scored(valid(first + vec3i(1, 0, apart))), share.x);
        let far = mix(scored(valid(first + vec3i(0, 1, apart))), scored(valid(first + vec3i(1, 1, apart))), share.x);
        sum += mix(averaging(apart), averaging(apart - 1), share.z) * mix(near, far, share.y);
    }
    return sum;
}

// The weight of a cell in the cumulative sum up to `end`, which is interpolated through four faces.
fn up_to(end: f32, cell: i32) -> f32 {
    let f = end - floor(end);
    let bend = f32(reading.is_parabolic) * f * (f - 1.0) / 6.0;
    let apart = cell - i32(floor(end));
    let near = vec3f(bend * (f - 2.0), f + bend * (1.0 - 2.0 * f), bend * (f + 1.0));
    return f32(apart < 0) + dot(near, vec3f(vec3i(apart) == vec3i(-1, 0, 1)));
}

// The tally's mean over a box.
fn mean_around(at: vec3f) -> vec4f {
    let low = at - reading.half_cells;
    let high = at + reading.half_cells;
    let first = vec3i(floor(low)) - i32(reading.is_parabolic);
    let last = vec3i(floor(high)) + i32(reading.is_parabolic);
    var sum = vec4f();
    for (var z = first.z; z <= last.z; z++) {
        var plane = vec4f();
        for (var y = first.y; y <= last.y; y++) {
            var row = vec4f();
            for (var x = first.x; x <= last.x; x++) {
                row += (up_to(high.x, x) - up_to(low.x, x)) * scored(valid(vec3i(x, y, z)));
            }
            plane += (up_to(high.y, y) - up_to(low.y, y)) * row;
        }
        sum += (up_to(high.z, z) - up_to(low.z, z)) * plane;
    }
    let size = high - low;
    return sum / (size.x * size.y * size.z);
}

// The tally's mean over a voxel, times the track length in it.
fn mean_over(local_mm: vec3f) -> vec4f {
    var sum = vec4f();
    for (var number = 0u; number < reading.boxes; number++) {
        let at = locate(local_mm + boxes[reading.first_box + number].xyz);
        if at.w > 0.0 { sum += at.w * mean_around(at.xyz); }
    }
    return sum;
}

fn store_voxel(start: u32, sum: vec4f, matter: vec4f) {
    let deposit = matter.x * sum.x + matter.y * min(max(sum.y, LEAST_SHAPE * sum.x), MOST_SHAPE * sum.x);
    if sum.x <= 0.0 || deposit <= 0.0 { return; }
    doses[start] = deposit;
    if p.to_water != 0u { doses[start + 1u] = matter.z * sum.x; }
    if p.letd != 0u {
        let at = start + 1u + p.to_water;
        let ratio = deposit / sum.x;
        let weighted = ratio * max(sum.z, 0.0);
        doses[at] = ratio * max(sum.w, 0.0);
        doses[at + 1u] = weighted;
        // In a voxel of mixed densities the denser parts both take more energy and have more LET.
        doses[at + 2u] = weighted * ratio * matter.w / (matter.x * matter.x);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let number = (workgroup_index(group) * (THREADS / RUN)) + lane / RUN;
    if number >= p.count { return; }
    let run = runs[p.first + number];
    if lane % RUN >= run.len { return; }
    reading = readings[run.reading];
    let index = run.voxel + lane % RUN;
    let voxel = vec3f(vec3u(index % p.shape.x, index / p.shape.x % p.shape.y, index / p.shape.x / p.shape.y));
    let local_mm = reading.origin_mm + mat3x3f(reading.along_x_mm, reading.along_y_mm, reading.along_z_mm) * voxel;
    let at = locate(local_mm);
    let cell = valid(vec3i(at.xyz));
    let planes = occupied[p.all_cells + reading.first_cell + u32(cell.y * reading.shape.x + cell.x)];
    if cell.z < planes.x || cell.z >= planes.y || local_mm.z < reading.depths_mm.x || local_mm.z >= reading.depths_mm.y {
        return;
    }

    let is_bright = cell.z >= planes.z && cell.z < planes.w;
    let matter = matter_in(voxel);
    let is_air = matter.z < THIN_DENSITY;
    var sum = vec4f();
    if is_bright && !is_air && reading.are_points == 0u {
        sum = mean_over(local_mm);
    } else if is_bright || !is_air {
        sum = at.w * f32(reading.boxes) * interpolate(at.xyz);
    }
    let start = run.at + lane % RUN * (1u + p.to_water + 3u * p.letd);
    store_voxel(start, sum, matter);
    if !loops_ran(p.two) { doses[start] = not_a_number(p.two); }
}
