// Shared by the kernels of the nuclear secondaries; src/device/secondaries/mod.rs describes their data.
// A dispatch has the same number of workgroups for each source.

const THREADS = 64u;
const BINS = 64u;
const PADDING = 16u;
const PADDED = 80u;
const PHASES = 16u;

struct Parameters {
    frame: vec2u,
    // For a direction: the most cells by which its rays are displaced, and that less the least.
    most_offset: vec2i,
    offset_range: vec2u,
    // All planes, and those before the frame's.
    planes: u32,
    upstream: u32,
    sources: u32,
    workgroups_a_source: u32,
    bin_mm: f32,
    backward: u32,
    slant: f32,
    share: f32,
    phase: f32,
}

struct Source {
    window: vec2u,
    cells: vec2u,
    corner: vec2u,
    footprint: vec2u,
    // Where its part of each array starts: of those with an entry for each face, station or plane, or for none.
    first_record: u32,
    first_station: u32,
    first_score: u32,
    first_cell: u32,
}

// A cell of the footprint on one face. src/device/cpu/secondaries/locate.rs describes it.
struct SourceRecord {
    depth: f32,
    hydrogen: f32,
    nuclei: f32,
    station: f32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> sources: array<Source>;
// For each plane and each cell of the frame, the integrals of the stopping power, of hydrogen and of other nuclei.
@group(0) @binding(2) var<storage, read> matter: array<vec4f>;

var<private> own: Source;

// Takes this workgroup's source, and returns which of that source's workgroups it is; more than any if there is none.
fn take_source(group: vec3u) -> u32 {
    let number = workgroup_index(group) / p.workgroups_a_source;
    own = sources[min(number, p.sources - 1u)];
    return select(0x1000000u, workgroup_index(group) % p.workgroups_a_source, number < p.sources);
}

fn footprint_len() -> u32 {
    return own.footprint.x * own.footprint.y;
}

fn record_index(face: u32, in_footprint: vec2u) -> u32 {
    return own.first_record + (face * own.footprint.y + in_footprint.y) * own.footprint.x + in_footprint.x;
}

fn score_index(plane: u32, cell: vec2u) -> u32 {
    return own.first_score + (plane * own.cells.y + cell.y) * own.cells.x + cell.x;
}

// In a cell of the source's window.
fn matter_in(plane: u32, cell: vec2u) -> vec4f {
    return matter[(plane * p.frame.y + own.window.y + cell.y) * p.frame.x + own.window.x + cell.x];
}

// The matter in the half planes on both sides of a face.
fn matter_around(face: u32, cell: vec2u) -> vec4f {
    let before = f32(face > 0u) * matter_in(max(face, 1u) - 1u, cell);
    return (before + f32(face < p.planes) * matter_in(min(face, p.planes - 1u), cell)) / 2.0;
}
