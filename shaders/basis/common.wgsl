// Shared by the kernels that update the angular basis. One workgroup works on a march.
// src/device/cpu/depth/basis does the same in f64, and explains the method.
//
// FXC refuses a barrier after a loop that threads leave at different times. So all threads make all trips, those
// without work repeat the last item, and only their stores are guarded.

const THREADS = 256u;

@group(0) @binding(1) var<uniform> marches: array<March, MOST_MARCHES>;
@group(0) @binding(2) var<storage, read> steps: array<Step>;
@group(0) @binding(3) var<storage, read> tables: array<vec4f>;
@group(0) @binding(4) var<storage, read> totals: array<vec4f>;
@group(0) @binding(5) var<storage, read> fluence: array<f32>;
@group(0) @binding(6) var<storage, read> records: array<f32>;
@group(0) @binding(7) var<storage, read_write> progress: array<Progress>;
@group(0) @binding(8) var<storage, read_write> ranks: array<u32>;
// Columns with a value for each of the cone's functions.
@group(0) @binding(9) var<storage, read_write> tall: array<vec4f>;
// The regions of all marches, and then each march's square matrices.
@group(0) @binding(10) var<storage, read_write> small: array<f32>;

// A march's tall columns. The host fills the first four, and the old basis.
const ONES = 0u;
const DECAY = 1u;
const COUNT = 2u;
const SOURCE = 3u;
const IMPORTANCE_SQUARED = 4u;
const DAMPING = 5u;
const FIRST_COLLISIONS = 6u;
const MEAN = 7u;
const OLD_BASIS = 8u;

fn new_basis() -> u32 {
    return OLD_BASIS + p.most_columns;
}

// Room for three times the most columns.
fn candidates() -> u32 {
    return OLD_BASIS + 2u * p.most_columns;
}

// Its square matrices. The first six are anybody's.
const GRAM = 6u;
// The eigenvectors of scattering, and of the flux along x and along y.
const EIGENVECTORS = 7u;
const CARRY = 10u;
const VECTORS = 11u;
const SQUARES = 12u;
// The first three of the vectors are the eigenvalues of those.
const EIGENVALUES = 0u;

var<private> lane: u32;
var<private> march_index: u32;
var<workgroup> loaded: Progress;
var<workgroup> agreement: u32;
var<workgroup> votes: array<vec3f, THREADS>;

// Whether there is such a march, and it is running.
fn take_march(index: u32, thread: u32) -> bool {
    lane = thread;
    march_index = min(index, p.marches - 1u);
    march = marches[march_index];
    if lane == 0u { loaded = progress[march_index]; }
    now = workgroupUniformLoad(&loaded);
    return index < p.marches && now.status == RUNNING;
}

fn save_progress() {
    if !loops_ran(p.two) { now.status = CUT_SHORT; }
    if lane == 0u { progress[march_index] = now; }
}

fn wait() {
    storageBarrier();
    workgroupBarrier();
}

// The first thread's value, in a form that compilers know to be the same in all.
fn agreed(value: u32) -> u32 {
    if lane == 0u { agreement = value; }
    return workgroupUniformLoad(&agreement);
}

// Of two votes: the sum of their first numbers, the larger of their second, and the third that goes with it.
fn merged(a: vec3f, b: vec3f) -> vec3f {
    return vec3f(a.x + b.x, select(a.yz, b.yz, b.y > a.y));
}

// Those of all threads, merged.
fn count_votes(vote: vec3f) -> vec3f {
    votes[lane] = vote;
    workgroupBarrier();
    for (var apart = THREADS / 2u; apart > 0u; apart /= 2u) {
        if lane < apart { votes[lane] = merged(votes[lane], votes[lane + apart]); }
        workgroupBarrier();
    }
    let outcome = votes[0];
    workgroupBarrier();
    return outcome;
}

// An entry of the state's Gram matrix, with u as its first column.
fn total_gram(i: u32, j: u32) -> f32 {
    let down = max(i, j);
    let across = min(i, j);
    let tile = gram_tiles(down / 4u * 4u) + across / 4u;
    return totals[march_index * p.partial_quads + 5u * tile + across % 4u][down % 4u];
}

fn column_sum(column: u32) -> f32 {
    return totals[march_index * p.partial_quads + 5u * gram_tiles(column / 4u * 4u) + 4u][column % 4u];
}
