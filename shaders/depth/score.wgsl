// Finds the rows of each cell that are worth keeping, and scores its planes from the last quad that `mix` made.
// Four threads share a cell's planes. The output is the tally. src/device/cpu/depth/collide.rs is its twin.

@group(0) @binding(15) var<storage, read> records: array<f32>;

// The two-point Gauss rule.
const GAUSS = vec2f(0.2113249, 0.7886751);

// A row's protons, and those times their relative excess path.
fn counted(here: Place, row: u32) -> vec2f {
    return source(here.address + row_offset(row, now.columns / 4u + 1u) + now.columns / 4u * BLOCK).xy;
}

fn energy_mev(here: Place, span: u32) -> f32 {
    var sum = 0.0;
    for (var row = first_block(span) * BLOCK; row < end_block(span) * BLOCK; row++) {
        sum += counted(here, row).x * look_up(LOSSES, now.from_origin + row * PHASES).z;
    }
    return sum;
}

// The first and the last row that are not faint. If there is none, the first is the larger.
fn bright_rows(here: Place, span: u32) -> vec2i {
    var first = i32(first_block(span) * BLOCK);
    var last = i32(end_block(span) * BLOCK) - 1;
    while first <= last && abs(counted(here, u32(first)).x) <= now.faint { first++; }
    while first < last && abs(counted(here, u32(last)).x) <= now.faint { last--; }
    return vec2i(first, last);
}

// Scores a plane, and returns the energy that nuclei take in the whole step.
fn score(here: Place, span: u32, plane: u32) -> f32 {
    let ends = here.record + PLANE_ENDS;
    let start = select(records[ends + plane - 1u], 0.0, plane == 0u);
    let end = records[ends + plane];
    let gone = (start + end) / (2.0 * max(records[ends + now.planes - 1u], 1e-20));
    let points = start + GAUSS * (end - start);
    let middle = positions(records[here.record + STOPPING] / 2.0);
    let targets = vec2f(records[here.record + HYDROGEN], records[here.record + NUCLEI]);
    var scores = vec4f();
    var nuclear_mev = 0.0;
    for (var row = first_block(span) * BLOCK; row < end_block(span) * BLOCK; row++) {
        let position = now.from_origin + row * PHASES;
        let count = counted(here, row);
        let losses = look_up(LOSSES, position - middle);
        let lost = count.x * (1.0 - exp(-dot(targets, losses.xy)));
        let stopping = look_up(SCORED, position - positions(points.x)) + look_up(SCORED, position - positions(points.y));
        scores += (count.x + count.y - gone * lost) * stopping;
        nuclear_mev += lost * losses.z;
    }
    store((now.first_plane + plane) * p.plane_len + here.index, scores / 2.0);
    return nuclear_mev;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    if !take_segment(workgroup_index(group)) { return; }
    let here = place(lane % SEGMENT);
    if !here.exists { return; }
    let mixed = cells[here.index].ended;
    var held = 0u;
    var collided = 0u;
    var shift = 0;
    var lost_mev = 0.0;
    if any(here.xy == vec2u()) || any(here.xy + 1u == march.tile) {
        lost_mev = energy_mev(here, mixed);
    } else {
        let bright = bright_rows(here, mixed);
        if bright.x <= bright.y {
            held = around(bright.x, bright.y, now.from_rows);
            shift = i32(floor(central_shift(records[here.record + STOPPING], records[here.record + STOPPING_SLOPE])));
            collided = around(bright.x - shift - 3, bright.y - shift + 2, now.rows);
            for (var plane = lane / SEGMENT; plane < now.planes; plane += THREADS / SEGMENT) {
                lost_mev = score(here, held, plane);
            }
        }
    }
    if lane < SEGMENT {
        cells[here.index].mixed = mixed;
        cells[here.index].held = held;
        cells[here.index].collided = collided;
        cells[here.index].shift = shift;
        cells[here.index].lost_mev = lost_mev;
    }
}
