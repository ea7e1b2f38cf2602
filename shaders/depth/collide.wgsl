// Slows each column down, scatters it, and changes the basis. `source` is what `mix` made of the state.

// For each column, its decay and its count.
@group(0) @binding(6) var<uniform> columns: array<vec4f, 112>;
// For each thread of the first pass, the energy that goes on.
@group(0) @binding(7) var<storage, read_write> onward: array<f32>;

// The weights of cells −2 to 2 in what passes each of four faces, from the means of f to f⁵.
struct Faces {
    a: vec4f,
    b: vec4f,
    c: vec4f,
    d: vec4f,
    e: vec4f,
}

fn polynomials(m1: vec4f, m2: vec4f, m3: vec4f, m4: vec4f, m5: vec4f) -> Faces {
    return Faces(
        (-6.0 * m1 + 5.0 * m2 + 5.0 * m3 - 5.0 * m4 + m5) / 120.0,
        (54.0 * m1 - 75.0 * m2 + 10.0 * m3 + 15.0 * m4 - 4.0 * m5) / 120.0,
        (94.0 * m1 + 75.0 * m2 - 40.0 * m3 - 15.0 * m4 + 6.0 * m5) / 120.0,
        (-26.0 * m1 - 5.0 * m2 + 30.0 * m3 + 5.0 * m4 - 4.0 * m5) / 120.0,
        (4.0 * m1 - 5.0 * m3 + m5) / 120.0,
    );
}

// For the faces at four rows from `position` on; `cell` has the shift, its slope and the straggling.
fn face_weights(cell: vec3f, position: u32) -> Faces {
    let f = clamp(cell.x + cell.y * look_up(SHAPE, position), vec4f(-0.5), vec4f(1.5));
    let variance = min(cell.z * look_up(STRAGGLING, position), vec4f(0.8));
    let skew = min(cell.z * look_up(SKEW, position), vec4f(0.4));
    let m2 = f * f + variance;
    let m3 = f * m2 + 2.0 * variance * f + skew;
    let m4 = f * m3 + 3.0 * (variance * m2 + skew * f);
    return polynomials(f, m2, m3, m4, f * m4 + 4.0 * variance * m3 + 6.0 * skew * m2);
}

// The weights of cells −2 to 3 in what lies between two faces.
fn cell_weights(low: Faces, high: Faces, own: f32, scale: vec4f) -> array<vec4f, 6> {
    return array(
        scale * -low.a,
        scale * (high.a - low.b),
        scale * (own + high.b - low.c),
        scale * (high.c - low.d),
        scale * (high.d - low.e),
        scale * high.e,
    );
}

// The three quads that hold a stencil's nine rows, which of them exist, and where in the first it starts.
struct SourceQuads {
    quads: vec3u,
    inside: vec3f,
    offset: u32,
}

fn shifted(column: u32, reach: SourceQuads, w: array<vec4f, 6>) -> vec4f {
    var a = source[column + reach.quads.x] * reach.inside.x;
    var b = source[column + reach.quads.y] * reach.inside.y;
    var c = source[column + reach.quads.z] * reach.inside.z;
    let two = reach.offset >= 2u;
    a = select(a, vec4f(a.zw, b.xy), two);
    b = select(b, vec4f(b.zw, c.xy), two);
    c = select(c, c.zwzw, two);
    let one = reach.offset % 2u == 1u;
    a = select(a, vec4f(a.yzw, b.x), one);
    b = select(b, vec4f(b.yzw, c.x), one);
    let last = select(c.x, c.y, one);
    return w[0] * a + w[1] * vec4f(a.yzw, b.x) + w[2] * vec4f(a.zw, b.xy) + w[3] * vec4f(a.w, b.xyz) + w[4] * b
        + w[5] * vec4f(b.yzw, last);
}

fn finish(thread: Thread, energy: f32) {
    store_tile(thread);
    if thread.tile == 0u {
        onward[thread.cell * p.quads + thread.quad] = energy;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let thread = locate(group, lane);
    if thread.cell >= p.cells { return; }
    let record = records[thread.cell];
    let stopping = record.stopping;
    let slope = record.stopping_slope;
    let straggling = record.straggling;
    let row = 4u * thread.quad * PHASES;
    let middle = p.origin + positions(stopping / 2.0);
    let face = middle - PHASES / 2u;

    let shift = stopping + (f32(p.origin) - f32(p.source_origin)) / f32(PHASES);
    let central = shift + slope * tables[table_index(SHAPE, face) + 2u * p.quads];
    let whole = floor(central);
    let first = i32(whole) - 2 + i32(4u * thread.quad);
    let quads = (first >> 2u) + vec3i(0, 1, 2);
    let valid = clamp(quads, vec3i(0), vec3i(i32(p.source_quads) - 1));
    let reach = SourceQuads(vec3u(valid), vec3f(valid == quads), u32(first & 3));
    let cell = thread.cell * p.source_columns * p.source_quads;
    let counts = cell + p.columns * p.source_quads + reach.quads;
    let most = max(abs(source[counts.x]), max(abs(source[counts.y]), abs(source[counts.z])));
    if all(most <= vec4f(p.faint)) {
        finish(thread, 0.0);
        return;
    }

    let low = face_weights(vec3f(shift - whole, slope, straggling), face + row);
    let high = face_weights(vec3f(shift - whole, slope, straggling), face + row + PHASES);
    // Nothing goes on from the rim.
    let alive = survival(record.hydrogen, record.nuclei, middle + row) * (1.0 - record.rim);
    let weights = cell_weights(low, high, 1.0, alive);

    // Slanted paths lose more range: to first order, the derivative of the shift.
    let f = vec4f(central - whole);
    let slopes = polynomials(vec4f(1.0), 2.0 * f, 3.0 * f * f, 4.0 * f * f * f, 5.0 * f * f * f * f);
    let slant_weights = cell_weights(slopes, slopes, 0.0, vec4f(stopping));
    var slanted = vec4f();
    for (var mode = p.columns + 3u; mode > p.columns; mode--) {
        slanted = alive * shifted(cell + mode * p.source_quads, reach, slant_weights);
        accumulate(thread, mode, slanted);
    }
    var before_scattering = vec4f();
    var after_scattering = vec4f();
    let depth = record.scattering * look_up(OPTICAL_DEPTH, middle + row);
    for (var k = 0u; k < p.columns; k++) {
        let column = columns[k];
        let slowed = shifted(cell + k * p.source_quads, reach, weights);
        let scattered = slowed * exp(-column.x * depth);
        before_scattering += column.y * slowed;
        after_scattering += column.y * scattered;
        accumulate(thread, k, scattered);
    }
    accumulate(thread, p.columns, before_scattering - after_scattering);
    finish(thread, dot(before_scattering + slanted, look_up(ENERGY, p.origin + row)));
}
