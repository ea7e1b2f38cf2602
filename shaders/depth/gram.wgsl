// Drifts along y, and sums the new state while it is in workgroup memory: the Gram matrix of its columns, their sums,
// and the protons in each row. A workgroup takes one segment and up to THREADS tiles of the Gram matrix. Only the
// first workgroup of a segment stores the state; more are needed only above 40 columns.

// What a segment has done in all steps.
struct Ledger {
    // The energy at the entrance, at the end of the last step in the patient, and that lost to nuclei and the rim until
    // then. Last, the values that `score` has moved.
    energies: vec4f,
    // For `mix`, `collide`, `drift` and `gram`: the values that they have moved, and their multiply-adds.
    moved: vec4f,
    products: vec4f,
}

@group(0) @binding(16) var<storage, read_write> partials: array<vec4f>;
@group(0) @binding(17) var<storage, read_write> ledgers: array<Ledger>;

// From one quad to the next in `rows`. An odd number keeps the quads in different banks.
const ROWS_STRIDE = THREADS + 1u;
// The most quads of columns, and no fewer than five.
override QUADS: u32 = 10u;
override ROWS_LEN: u32 = QUADS * ROWS_STRIDE;

var<workgroup> rows: array<vec4f, ROWS_LEN>;
var<workgroup> amounts: array<f32, THREADS>;
var<workgroup> spans: array<u32, SEGMENT>;
// The blocks that any cell in each quarter of the segment has.
var<workgroup> quarters: vec4u;

// This thread's tile of the Gram matrix. Where there are few tiles, several threads share each one's rows.
struct Tile {
    number: u32,
    quads: vec2u,
    share: u32,
    // The tiles of this workgroup, and the threads that each has.
    count: u32,
    shares: u32,
}

var<private> lane: u32;
var<private> tile: Tile;
var<private> gram: mat4x4f;
var<private> sums: vec4f;

fn take_tile(first: u32) {
    let count = min(gram_tiles(now.columns) - first, THREADS);
    let number = first + lane % count;
    let down = u32((sqrt(f32(8u * number + 2u)) - 1.0) / 2.0);
    tile = Tile(number, vec2u(down, number - down * (down + 1u) / 2u), lane / count, count, THREADS / count);
}

fn quarter_span(quarter: u32) -> u32 {
    let at = AT_ONCE * quarter;
    return joined(joined(spans[at], spans[at + 1u]), joined(spans[at + 2u], spans[at + 3u]));
}

fn find_spans() -> vec4u {
    let span = drifted_span(line_through(place(lane % SEGMENT), 1u));
    if lane < SEGMENT { spans[lane] = span; }
    workgroupBarrier();
    if lane == 0u { quarters = vec4u(quarter_span(0u), quarter_span(1u), quarter_span(2u), quarter_span(3u)); }
    return workgroupUniformLoad(&quarters);
}

// Drifts a block of four cells into `rows`, and returns the protons in this thread's row.
fn drift_block(quarter: u32, block: u32, stores: bool) -> f32 {
    let first = segment.first + quarter * AT_ONCE;
    let near_rims = vec2((first < march.tile.x), (first + AT_ONCE > march.tile.x * (march.tile.y - 1u)));
    let within = quarter * AT_ONCE + lane / BLOCK;
    let along = line_through(place(within), 1u);
    let row = block * BLOCK + lane % BLOCK;
    let is_stored = stores && holds(spans[within], block);
    var protons = 0.0;
    for (var quad = 0u; quad < now.columns / 4u; quad++) {
        let values = drifted(along, near_rims, row, quad);
        rows[quad * ROWS_STRIDE + lane] = values;
        if is_stored { store(along.here.address + row_offset(row, now.columns / 4u) + quad * BLOCK, values); }
        protons += dot(values, stencils[region + quad * STENCIL_QUADS + 1u]);
    }
    return protons;
}

fn add_rows() {
    for (var first = 0u; first < THREADS; first += tile.shares) {
        let row = min(first + tile.share, THREADS - 1u);
        let a = select(vec4f(), rows[tile.quads.x * ROWS_STRIDE + row], first + tile.share < THREADS);
        let b = rows[tile.quads.y * ROWS_STRIDE + row];
        gram += mat4x4f(a * b.x, a * b.y, a * b.z, a * b.w);
        sums += a;
    }
}

fn of_four_cells(row: u32) -> f32 {
    return amounts[row] + amounts[BLOCK + row] + amounts[2u * BLOCK + row] + amounts[3u * BLOCK + row];
}

fn store_protons(block: u32, protons: f32, stores: bool) {
    amounts[lane] = protons;
    workgroupBarrier();
    if stores && lane < BLOCK / 4u {
        let row = 4u * lane;
        partials[segment_index * p.partial_quads + first_protons_quad() + block * (BLOCK / 4u) + lane] =
            vec4f(of_four_cells(row), of_four_cells(row + 1u), of_four_cells(row + 2u), of_four_cells(row + 3u));
    }
    workgroupBarrier();
}

fn store_tile() {
    let own = 5u * lane;
    rows[own] = gram[0];
    rows[own + 1u] = gram[1];
    rows[own + 2u] = gram[2];
    rows[own + 3u] = gram[3];
    rows[own + 4u] = sums;
    workgroupBarrier();
    if lane >= tile.count { return; }
    for (var part = 0u; part < 5u; part++) {
        var sum = vec4f();
        for (var share = 0u; share < tile.shares; share++) { sum += rows[5u * (share * tile.count + lane) + part]; }
        partials[segment_index * p.partial_quads + 5u * tile.number + part] = sum;
    }
}

fn span_rows(span: u32) -> f32 {
    return f32((end_block(span) - first_block(span)) * BLOCK);
}

// `amounts` has each thread's energy. A value counts once for each kernel that reads or writes it, however many taps
// of a stencil find it in the cache.
fn keep_ledger() {
    var energy_mev = 0.0;
    for (var thread = 0u; thread < THREADS; thread++) { energy_mev += amounts[thread]; }
    var lost_mev = 0.0;
    var held = 0.0;
    // The rows that `mix`, `collide`, `drift` and this kernel have made.
    var made = vec4f();
    for (var within = 0u; within < SEGMENT; within++) {
        let index = segment_index * SEGMENT + within;
        let cell = cells[index];
        cells[index].ended = spans[within];
        lost_mev += cell.lost_mev;
        held += span_rows(cell.held);
        made += vec4f(span_rows(cell.mixed), span_rows(cell.collided), span_rows(cell.drifted), span_rows(spans[within]));
    }
    var ledger = ledgers[segment_index];
    let columns = f32(now.columns);
    let inputs = f32(now.from_columns);
    let repeats = f32((gram_tiles(now.columns) + THREADS - 1u) / THREADS);
    let read = vec4f(made.x * inputs, held * (columns + 4.0), made.y * columns, made.z * columns * repeats);
    ledger.moved += read + made * vec4f(columns + 4.0, columns, columns, columns);
    ledger.products += made * (columns + 4.0) * vec4f(inputs, columns + 6.0, columns + 3.0, columns / 2.0 + 5.0);
    ledger.energies.w += 4.0 * (made.x + f32(SEGMENT * now.planes));
    if now.made == 0u { ledger.energies.x = energy_mev; }
    if now.behind == 0u {
        ledger.energies = vec4f(ledger.energies.x, energy_mev, ledger.energies.z + lost_mev, ledger.energies.w);
    }
    if !loops_ran(p.two) { ledger.energies.z = not_a_number(p.two); }
    ledgers[segment_index] = ledger;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    let repeats = (gram_tiles(p.most_columns) + THREADS - 1u) / THREADS;
    let first_tile = workgroup_index(group) % repeats * THREADS;
    if !take_segment(workgroup_index(group) / repeats) { return; }
    if first_tile >= gram_tiles(now.columns) { return; }
    lane = thread;
    take_tile(first_tile);
    let in_use = find_spans();
    var energy_mev = 0.0;
    for (var block = 0u; block < now.rows / BLOCK; block++) {
        var protons = 0.0;
        for (var quarter = 0u; quarter < SEGMENT / AT_ONCE; quarter++) {
            if holds(in_use[quarter], block) {
                protons += drift_block(quarter, block, first_tile == 0u);
                workgroupBarrier();
                add_rows();
                workgroupBarrier();
            }
        }
        energy_mev += protons * look_up(LOSSES, now.origin + (block * BLOCK + lane % BLOCK) * PHASES).z;
        store_protons(block, protons, first_tile == 0u);
    }
    amounts[lane] = energy_mev;
    store_tile();
    if first_tile == 0u && lane == 0u { keep_ledger(); }
}
