// Shared by the kernels of the march in depth; src/device/depth/mod.rs describes their data.
// A thread owns four consecutive range rows of one cell, so neighbouring threads read neighbouring vec4s.

const THREADS = 64u;
const PHASES = 64u;
const LOOKUP_REACH = 48.0;

const SHAPE = 0u;
const OPTICAL_DEPTH = 1u;
const STRAGGLING = 2u;
const SKEW = 3u;
const HYDROGEN_RATE = 4u;
const NUCLEI_RATE = 5u;
const ENERGY = 6u;
const STOPPING = 7u;

struct CellRecord {
    stopping: f32,
    stopping_slope: f32,
    scattering: f32,
    straggling: f32,
    hydrogen: f32,
    nuclei: f32,
    rim: f32,
}

// Columns and rows count in fours, as "quads".
struct Parameters {
    // The cells of this dispatch, and the cell that `source` starts at.
    first_cell: u32,
    cells: u32,
    bound_cell: u32,
    // How many threads share the output columns of a row.
    passes: u32,
    source_columns: u32,
    source_quads: u32,
    columns: u32,
    quads: u32,
    source_origin: u32,
    origin: u32,
    table_rows: u32,
    planes: u32,
    // A drift's cells along its axis, and the distance between them.
    axis_cells: u32,
    axis_stride: u32,
    // No cell is fed from further away than this.
    reach: i32,
    // The Gram matrix's partial sums, and whether an earlier slab has begun them.
    chunks: u32,
    begun: u32,
    // Rows with no more protons than this end.
    faint: f32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> source: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> out: array<vec4f>;
// Row-major, with `p.columns` values a row.
@group(0) @binding(3) var<uniform> matrix: array<vec4f, 4096>;
@group(0) @binding(4) var<storage, read> tables: array<f32>;
@group(0) @binding(5) var<storage, read> records: array<CellRecord>;

// The quads of output columns that one thread keeps in registers: at most four.
override TILE: u32 = 3u;

struct Thread {
    cell: u32,
    quad: u32,
    // The first quad of its output columns.
    tile: u32,
}

// Workgroups that read the same rows follow each other, so that all but the first find them in the cache.
fn locate(group: vec3u, lane: u32) -> Thread {
    let index = workgroup_index(group);
    let row = index / p.passes * THREADS + lane;
    return Thread(row / p.quads, row % p.quads, index % p.passes * TILE);
}

var<private> sum0: mat4x4f;
var<private> sum1: mat4x4f;
var<private> sum2: mat4x4f;
var<private> sum3: mat4x4f;

fn outer(value: vec4f, factors: vec4f) -> mat4x4f {
    return mat4x4f(value * factors.x, value * factors.y, value * factors.z, value * factors.w);
}

// Adds input column `k` times its row of the matrix to the thread's tile.
fn accumulate(thread: Thread, k: u32, value: vec4f) {
    let at = k * (p.columns / 4u) + thread.tile;
    sum0 += outer(value, matrix[at]);
    if TILE > 1u { sum1 += outer(value, matrix[at + 1u]); }
    if TILE > 2u { sum2 += outer(value, matrix[at + 2u]); }
    if TILE > 3u { sum3 += outer(value, matrix[at + 3u]); }
}

fn store_quad(thread: Thread, offset: u32, sums: mat4x4f) {
    let column = 4u * (thread.tile + offset);
    if column < p.columns {
        let at = (thread.cell * p.columns + column) * p.quads + thread.quad;
        out[at] = sums[0];
        out[at + p.quads] = sums[1];
        out[at + 2u * p.quads] = sums[2];
        out[at + 3u * p.quads] = sums[3];
    }
}

fn store_tile(thread: Thread) {
    store_quad(thread, 0u, sum0);
    if TILE > 1u { store_quad(thread, 1u, sum1); }
    if TILE > 2u { store_quad(thread, 2u, sum2); }
    if TILE > 3u { store_quad(thread, 3u, sum3); }
}

// A range lost, in table positions.
fn positions(rows: f32) -> u32 {
    return u32(min(rows, LOOKUP_REACH) * f32(PHASES) + 0.5);
}

fn table_index(table: u32, position: u32) -> u32 {
    return (table * PHASES + position % PHASES) * p.table_rows + position / PHASES;
}

// A table at four rows from `position` on.
fn look_up(table: u32, position: u32) -> vec4f {
    let at = table_index(table, position);
    return vec4f(tables[at], tables[at + 1u], tables[at + 2u], tables[at + 3u]);
}

// The share of four rows that meets no nucleus.
fn survival(hydrogen: f32, nuclei: f32, position: u32) -> vec4f {
    return exp(-hydrogen * look_up(HYDROGEN_RATE, position) - nuclei * look_up(NUCLEI_RATE, position));
}

struct DriftStencil {
    low: vec4f,
    high: vec2f,
    first: i32,
}

@group(0) @binding(4) var<uniform> stencils: array<DriftStencil, 112>;

// 1 or −1 for a cell in the rim at either end of the drift's axis.
fn outward(cell: u32) -> i32 {
    let place = cell / p.axis_stride % p.axis_cells;
    return i32(place + 1u == p.axis_cells) - i32(place == 0u);
}

// `start` is the index of some rows in the first cell along the axis; it may wrap below zero.
fn tap(start: u32, cell: i32, weight: f32) -> vec4f {
    let valid = clamp(cell, 0, i32(p.axis_cells) - 1);
    return source[start + u32(valid) * p.axis_stride * p.columns * p.quads] * select(0.0, weight, valid == cell);
}

// Four rows of a column after its drift. A rim cell also stands for the `reach` cells beyond it.
fn drifted(cell: u32, column: u32, quad: u32, reach: i32) -> vec4f {
    let place = cell / p.axis_stride % p.axis_cells;
    let start = ((cell - place * p.axis_stride - p.bound_cell) * p.columns + column) * p.quads + quad;
    let taps = stencils[column];
    var value = vec4f();
    for (var beyond = 0; beyond <= reach; beyond++) {
        let first = i32(place) + taps.first + outward(cell) * beyond;
        let sum = tap(start, first, taps.low.x) + tap(start, first + 1, taps.low.y) + tap(start, first + 2, taps.low.z)
            + tap(start, first + 3, taps.low.w) + tap(start, first + 4, taps.high.x) + tap(start, first + 5, taps.high.y);
        value += select(vec4f(), sum, beyond == 0 || outward(cell) != 0);
    }
    return value;
}
