// Slows each column down, scatters it, and changes to the basis of the drift along x. The source is what `mix` made.
// src/device/cpu/depth/collide.rs is its twin.

@group(0) @binding(15) var<uniform> columns: array<vec4f, 4096>;
@group(0) @binding(16) var<storage, read> records: array<f32>;

// One number for each of the six rows that feed a row.
struct Six {
    low: vec3f,
    high: vec3f,
}

// The weights of those rows, for the protons and for their slant modes.
struct Weights {
    slowing: Six,
    slant: Six,
}

// `face` is the table position of a row's lower face. Of the four faces that are worked out at once, two are the
// row's own, and the third is the derivative by the shift: to first order, that is what a slanted path adds.
fn weights(record: u32, whole: f32, face: u32) -> Weights {
    let stopping = records[record + STOPPING];
    let slope = records[record + STOPPING_SLOPE];
    let straggling = records[record + STRAGGLING];
    let low = look_up(SLOWING, face);
    let high = look_up(SLOWING, face + PHASES);
    let f = clamp(window_shift(stopping) - whole + slope * vec2f(low.x, high.x), vec2f(-0.5), vec2f(1.5));
    let variance = min(straggling * vec2f(low.z, high.z), vec2f(0.8));
    let skew = min(straggling * vec2f(low.w, high.w), vec2f(0.4));
    let m2 = f * f + variance;
    let m3 = f * m2 + 2.0 * variance * f + skew;
    let m4 = f * m3 + 3.0 * (variance * m2 + skew * f);
    let m5 = f * m4 + 4.0 * variance * m3 + 6.0 * skew * m2;
    let g = central_shift(stopping, slope) - whole;
    let w = polynomials(
        vec4f(f, 1.0, 0.0),
        vec4f(m2, 2.0 * g, 0.0),
        vec4f(m3, 3.0 * g * g, 0.0),
        vec4f(m4, 4.0 * g * g * g, 0.0),
        vec4f(m5, 5.0 * g * g * g * g, 0.0),
    );
    return Weights(
        Six(vec3f(-w.a.x, w.a.y - w.b.x, 1.0 + w.b.y - w.c.x), vec3f(w.c.y - w.d.x, w.d.y - w.e.x, w.e.y)),
        Six(stopping * vec3f(-w.a.z, w.a.z - w.b.z, w.b.z - w.c.z), stopping * vec3f(w.c.z - w.d.z, w.d.z - w.e.z, w.e.z)),
    );
}

// Where those six rows are, and the share of each that counts.
struct Feeding {
    low: vec3u,
    high: vec3u,
    shares: Six,
}

fn feeding(here: Place, held: u32, first: i32, alive: f32) -> Feeding {
    let least = vec3i(i32(first_block(held) * BLOCK));
    let most = vec3i(i32(end_block(held) * BLOCK) - 1);
    let wanted = first + vec3i(0, 1, 2);
    let low = vec3u(clamp(wanted, least, most));
    let high = vec3u(clamp(wanted + 3, least, most));
    let block_len = BLOCK * (now.columns / 4u + 1u);
    return Feeding(
        here.address + low / BLOCK * block_len + low % BLOCK,
        here.address + high / BLOCK * block_len + high % BLOCK,
        Six(alive * vec3f(vec3i(low) == wanted), alive * vec3f(vec3i(high) == wanted + 3)),
    );
}

fn three_rows(at: vec3u) -> mat3x4f {
    return mat3x4f(source(at.x), source(at.y), source(at.z));
}

fn shifted(rows: Feeding, w: Six, quad: u32) -> vec4f {
    return three_rows(rows.low + quad * BLOCK) * (w.low * rows.shares.low)
        + three_rows(rows.high + quad * BLOCK) * (w.high * rows.shares.high);
}

fn collide(here: Place, held: u32, shift: i32, row: u32) {
    let middle = now.origin + positions(records[here.record + STOPPING] / 2.0) + row * PHASES;
    let targets = vec2f(records[here.record + HYDROGEN], records[here.record + NUCLEI]);
    let rows = feeding(here, held, i32(row) + shift - 2, exp(-dot(targets, look_up(LOSSES, middle).xy)));
    let w = weights(here.record, f32(shift), middle - PHASES / 2u);
    let depth = records[here.record + SCATTERING] * look_up(SLOWING, middle).y;
    let quads = now.columns / 4u;
    let slanted = shifted(rows, w.slant, quads).yzw;
    for (var first = 0u; first < quads; first += PASS_QUADS) {
        begin_product(first, quads);
        // The protons that scattering would take out of the basis are given back.
        var missing = 0.0;
        for (var quad = 0u; quad < quads; quad++) {
            let slowed = shifted(rows, w.slowing, quad);
            let scattered = slowed * exp(-depth * columns[region + quad]);
            missing += dot(slowed - scattered, columns[region + COUNT_QUAD + quad]);
            accumulate(quad, scattered);
        }
        accumulate(quads, vec4f(missing, slanted));
        store_product(here, row);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let workgroup = workgroup_index(group);
    if !take_segment(workgroup / (SEGMENT / AT_ONCE)) { return; }
    let here = place_in_quarter(workgroup, lane);
    let span = cells[here.index].collided;
    for (var row = first_block(span) * BLOCK + lane % BLOCK; row < end_block(span) * BLOCK; row += BLOCK) {
        collide(here, cells[here.index].held, cells[here.index].shift, row);
    }
}
