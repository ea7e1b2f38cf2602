// Shared by the kernels that pass over the state.
//
// A cell's state runs block by block, then quad by quad, then row by row: a vec4 is four columns of one row. Sixteen
// neighbouring threads take the rows of a block, so they read neighbouring vec4s. Only a span of each cell's blocks is
// ever read or written; the others stand for zeros.

const THREADS = 64u;
// The cells in a segment, and those that a workgroup works on at once.
const SEGMENT = 16u;
const AT_ONCE = 4u;
// The quads of output columns that a thread keeps in registers. It makes more of them in further passes.
const PASS_QUADS = 8u;
const LOOKUP_REACH = 48.0;

struct Segment {
    march: u32,
    first: u32,
    corner: u32,
    tile: u32,
}

// Spans have their first block in the low half, and their end in the high one.
struct Cell {
    // The blocks in use at the end of a step; before its collisions; those of them that are not given up; after the
    // collisions; and after the drift along x.
    ended: u32,
    mixed: u32,
    held: u32,
    collided: u32,
    drifted: u32,
    // The whole rows by which this step shifts it, and the energy that goes to nuclei or into the rim.
    shift: i32,
    lost_mev: f32,
}

@group(0) @binding(9) var<uniform> marches: array<March, MOST_MARCHES>;
@group(0) @binding(10) var<uniform> progress: array<Progress, MOST_MARCHES>;
@group(0) @binding(11) var<storage, read> segments: array<Segment>;
@group(0) @binding(12) var<storage, read_write> cells: array<Cell>;
@group(0) @binding(13) var<storage, read> tables: array<vec4f>;
// One region of each march from `p.first_march` on. Matrices are row-major.
@group(0) @binding(14) var<uniform> matrix: array<vec4f, 4096>;

var<private> segment: Segment;
var<private> segment_index: u32;
// Where this march's part of a uniform starts.
var<private> region: u32;

// Whether there is such a segment in this dispatch, and its march is running.
fn take_segment(number: u32) -> bool {
    segment_index = p.first_segment + min(number, p.segments - 1u);
    segment = segments[segment_index];
    march = marches[segment.march];
    now = progress[segment.march];
    region = (segment.march - p.first_march) * (p.region_len / 4u);
    return number < p.segments && now.status == RUNNING;
}

struct Place {
    // Among all cells of the batch, and in its tile.
    index: u32,
    xy: vec2u,
    // Where its state and its record start.
    address: u32,
    record: u32,
    // A tile's last segment may have fewer cells.
    exists: bool,
}

fn place(within: u32) -> Place {
    let index = segment_index * SEGMENT + within;
    let xy = vec2u((segment.first + within) % march.tile.x, (segment.first + within) / march.tile.x);
    let address = march.address - p.first_address + (index - march.first_segment * SEGMENT) * march.cell_quads;
    let record = (march.first_record + segment.corner + xy.y * march.frame.x + xy.x) * p.record_len;
    return Place(index, xy, address, record, xy.y < march.tile.y);
}

// For kernels that give each segment four workgroups.
fn place_in_quarter(workgroup: u32, lane: u32) -> Place {
    return place(workgroup % (SEGMENT / AT_ONCE) * AT_ONCE + lane / BLOCK);
}

// Where a row's first quad is within a cell's state. Each further quad is a block's length on.
fn row_offset(row: u32, quads: u32) -> u32 {
    return row / BLOCK * BLOCK * quads + row % BLOCK;
}

fn first_block(span: u32) -> u32 {
    return span & 0xffffu;
}

fn end_block(span: u32) -> u32 {
    return span >> 16u;
}

fn holds(span: u32, block: u32) -> bool {
    return block >= first_block(span) && block < end_block(span);
}

// The blocks around those of the rows `first` to `last` that are among `rows`.
fn around(first: i32, last: i32, rows: u32) -> u32 {
    let start = u32(max(first, 0));
    let end = u32(clamp(last + 1, 0, i32(rows)));
    return select(0u, (start / BLOCK) | (((end + BLOCK - 1u) / BLOCK) << 16u), start < end);
}

fn joined(a: u32, b: u32) -> u32 {
    let both = min(first_block(a), first_block(b)) | (max(end_block(a), end_block(b)) << 16u);
    return select(both, a | b, a == 0u || b == 0u);
}

// A range lost, in table positions.
fn positions(rows: f32) -> u32 {
    return u32(clamp(rows, 0.0, LOOKUP_REACH) * f32(PHASES) + 0.5);
}

fn look_up(table: u32, position: u32) -> vec4f {
    return tables[table_index(table, position)];
}

// The rows by which a cell that stops this much shifts protons whose φ is zero, from the old window to the new.
fn window_shift(stopping: f32) -> f32 {
    return stopping + (f32(now.origin) - f32(now.from_origin)) / f32(PHASES);
}

// That shift for the row in the middle of the window.
fn central_shift(stopping: f32, slope: f32) -> f32 {
    let face = now.origin + positions(stopping / 2.0) - PHASES / 2u;
    return window_shift(stopping) + slope * look_up(SLOWING, face + now.rows / 2u * PHASES).x;
}

// A row times the matrix: the output quads of one pass.
struct Product {
    low: mat4x4f,
    high: mat4x4f,
    // The first of them, and how many the matrix has.
    first: u32,
    quads: u32,
}

var<private> product: Product;

fn begin_product(first: u32, quads: u32) {
    product = Product(mat4x4f(), mat4x4f(), first, quads);
}

fn four_quads(at: u32) -> mat4x4f {
    return mat4x4f(matrix[at], matrix[at + 1u], matrix[at + 2u], matrix[at + 3u]);
}

fn weighted_rows(at: u32, values: vec4f) -> mat4x4f {
    return values.x * four_quads(at) + values.y * four_quads(at + product.quads)
        + values.z * four_quads(at + 2u * product.quads) + values.w * four_quads(at + 3u * product.quads);
}

// Adds the input columns of one quad.
fn accumulate(quad: u32, values: vec4f) {
    let at = region + 4u * quad * product.quads + product.first;
    product.low += weighted_rows(at, values);
    if product.first + 4u < product.quads { product.high += weighted_rows(at + 4u, values); }
}

fn store_four(row: u32, first: u32, values: mat4x4f) {
    if first < product.quads { store(row + first * BLOCK, values[0]); }
    if first + 1u < product.quads { store(row + (first + 1u) * BLOCK, values[1]); }
    if first + 2u < product.quads { store(row + (first + 2u) * BLOCK, values[2]); }
    if first + 3u < product.quads { store(row + (first + 3u) * BLOCK, values[3]); }
}

fn store_product(here: Place, row: u32) {
    let at = here.address + row_offset(row, product.quads);
    store_four(at, product.first, product.low);
    store_four(at, product.first + 4u, product.high);
}
