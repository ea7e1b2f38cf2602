// What the kernels of the march in depth know of a batch. src/device/gpu/depth/layout.rs describes each field.
// Columns count in fours, as quads, and range rows in sixteens, as blocks.

const BLOCK = 16u;
const PHASES = 64u;
const ZERO_RANGE = 4096u;
const MOST_MARCHES = 512u;

// The tables: φ, the optical depth, the straggling and its skew; the two nuclear rates and the energy; S, Sφ, S² and S.
const SLOWING = 0u;
const LOSSES = 1u;
const SCORED = 2u;

const RUNNING = 0u;
const ENDED = 1u;
const HAS_DIVERGED = 2u;
const OUTGROWN = 3u;
const CUT_SHORT = 4u;

// The small matrices of a step. Each march has a region for each.
const ENTER = 0u;
const LEAVE = 1u;
const TURN = 2u;
// The columns' rates of decay, and from this quad on their protons.
const COLUMNS = 3u;
const COUNT_QUAD = 28u;
// Along x, then along y. For each quad: the number of its taps, its protons, then each tap's weights and its offset.
const STENCILS = 4u;
const STENCIL_QUADS = 50u;

struct Parameters {
    step: u32,
    first_segment: u32,
    segments: u32,
    first_address: u32,
    first_march: u32,
    marches: u32,
    most_columns: u32,
    region_len: u32,
    plane_len: u32,
    record_len: u32,
    partial_quads: u32,
    workgroups_a_march: u32,
    only_checks: u32,
    two: u32,
}

struct March {
    tile: vec2u,
    frame: vec2u,
    rays: vec2u,
    address: u32,
    cell_quads: u32,
    first_segment: u32,
    segments: u32,
    first_record: u32,
    first_step: u32,
    steps: u32,
    most_rows: u32,
    tables: u32,
    table_rows: u32,
    top: u32,
    tall: u32,
    functions: u32,
    function_quads: u32,
    flux: u32,
    flux_blocks: u32,
    max_rank: u32,
    row_mm: f32,
    last_shape: f32,
    plateau: f32,
    augmentation: f32,
    faint: f32,
}

struct Progress {
    reach: vec2u,
    status: u32,
    made: u32,
    from_columns: u32,
    from_rows: u32,
    from_origin: u32,
    columns: u32,
    rows: u32,
    origin: u32,
    rank: u32,
    planes: u32,
    first_plane: u32,
    behind: u32,
    first_mev: f32,
    first_protons: f32,
    protons: f32,
    faint: f32,
    excess: f32,
    optical_depth: f32,
    tolerance: f32,
    finest_rad: f32,
    allowed: f32,
    unused: f32,
}

struct Step {
    rays: array<vec4f, 6>,
    details: array<vec4f, 2>,
    cells_per_slope: vec2f,
    tolerance: f32,
    drift: f32,
    magnification: f32,
    plane_mm: f32,
    sampled_fluence: f32,
    planes: u32,
    first_plane: u32,
    behind: u32,
}

// A cell's record has the matter that it crosses, in rows of water, and then the range lost by the end of each plane.
const STOPPING = 0u;
const STOPPING_SLOPE = 1u;
const SCATTERING = 2u;
const STRAGGLING = 3u;
const HYDROGEN = 4u;
const NUCLEI = 5u;
const PLANE_ENDS = 6u;

@group(0) @binding(0) var<uniform> p: Parameters;

// The march that this thread works on, and how far that has come.
var<private> march: March;
var<private> now: Progress;

fn table_index(table: u32, position: u32) -> u32 {
    return march.tables + (table * PHASES + position % PHASES) * march.table_rows + position / PHASES;
}

// The sums over a state have five vec4s for each 4 × 4 tile on or below the Gram matrix's diagonal: the tile, and the
// sums of the columns that its rows stand for. The protons in each range row follow the most tiles there can be.
fn gram_tiles(columns: u32) -> u32 {
    return columns / 4u * (columns / 4u + 1u) / 2u;
}

fn first_protons_quad() -> u32 {
    return (5u * gram_tiles(p.most_columns) + 3u) / 4u * 4u;
}

// The weights of cells −2 to 2 in what passes each of four faces.
struct Faces {
    a: vec4f,
    b: vec4f,
    c: vec4f,
    d: vec4f,
    e: vec4f,
}

// From the means of the first five powers of the shift. src/device/cpu/depth/stencils.rs is its twin.
fn polynomials(m1: vec4f, m2: vec4f, m3: vec4f, m4: vec4f, m5: vec4f) -> Faces {
    return Faces(
        (-6.0 * m1 + 5.0 * m2 + 5.0 * m3 - 5.0 * m4 + m5) / 120.0,
        (54.0 * m1 - 75.0 * m2 + 10.0 * m3 + 15.0 * m4 - 4.0 * m5) / 120.0,
        (94.0 * m1 + 75.0 * m2 - 40.0 * m3 - 15.0 * m4 + 6.0 * m5) / 120.0,
        (-26.0 * m1 - 5.0 * m2 + 30.0 * m3 + 5.0 * m4 - 4.0 * m5) / 120.0,
        (4.0 * m1 - 5.0 * m3 + m5) / 120.0,
    );
}
