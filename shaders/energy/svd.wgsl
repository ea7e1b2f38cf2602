
// One-sided Jacobi on the rows of a core, in one workgroup. The pairs of a round are disjoint, as in a
// tournament, and a thread rotates one. A large core takes several dispatches of a few sweeps each.

override THREADS: u32 = 32u;
// Whether the rows fit in workgroup memory, and one dispatch does all sweeps.
override HELD: bool = true;

struct Parameters {
    count: u32,
    groups: u32,
    sweeps: u32,
    is_first: u32,
    is_last: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> core: array<vec4f>;
// Each row is followed by its row of the identity, which gathers the rotations.
@group(0) @binding(2) var<storage, read_write> rows: array<vec4f>;
@group(0) @binding(3) var<storage, read_write> values: array<f32>;
@group(0) @binding(4) var<storage, read_write> vectors: array<f32>;
@group(0) @binding(5) var<storage, read_write> failed: array<f32>;

// As in src/device/energy/mod.rs.
const UNCONVERGED = -1.0;
const CONVERGED_COSINE = 1e-2;
const RESOLVED_SQUARE = 1e-9;

var<workgroup> held: array<vec4f, 800>;
// The bits of numbers that are not negative. They sort as those do, and a NaN has its place too.
var<workgroup> norms: array<u32, 256>;
// Bit 0: this sweep has rotated. Bit 1: it has met rows that were far from orthogonal.
var<workgroup> rotations: atomic<u32>;
var<workgroup> rotated: u32;

// Loops have the same trips in all threads, as DirectX's compiler demands before a barrier. So every thread works
// on two rows, and only stores are guarded.

fn step() -> u32 {
    return p.groups + p.count / 4u;
}

fn load(at: u32) -> vec4f {
    if HELD { return held[at]; }
    return rows[at];
}

fn store(at: u32, value: vec4f) {
    if HELD { held[at] = value; } else { rows[at] = value; }
}

fn wait() {
    if HELD { workgroupBarrier(); } else { storageBarrier(); }
}

// Makes two rows orthogonal, unless they are.
fn rotate(a: u32, b: u32, is_own: bool) {
    var sums = vec3f();
    for (var group = 0u; group < p.groups; group++) {
        let x = load(a + group);
        let y = load(b + group);
        sums += vec3f(dot(x, x), dot(y, y), dot(x, y));
    }
    let turns = is_own && min(sums.x, sums.y) >= 1e-15 && abs(sums.z) > 2e-6 * sqrt(sums.x * sums.y);
    let cotangent = (sums.y - sums.x) / (2.0 * select(1.0, sums.z, turns));
    let tangent = select(1.0, -1.0, cotangent < 0.0) / (abs(cotangent) + sqrt(1.0 + cotangent * cotangent));
    let cosine = 1.0 / sqrt(1.0 + tangent * tangent);
    for (var group = 0u; group < step(); group++) {
        if turns {
            let x = load(a + group);
            let y = load(b + group);
            store(a + group, cosine * (x - tangent * y));
            store(b + group, cosine * (y + tangent * x));
        }
    }
    let far = min(sums.x, sums.y) >= RESOLVED_SQUARE && abs(sums.z) > CONVERGED_COSINE * sqrt(sums.x * sums.y);
    if turns { atomicOr(&rotations, select(1u, 3u, far)); }
}

fn largest_entry(thread: u32) -> f32 {
    var most = vec4u(bitcast<u32>(1e-30));
    for (var first = 0u; first < p.count * p.groups; first += THREADS) {
        most = max(most, bitcast<vec4u>(core[min(first + thread, p.count * p.groups - 1u)]) & vec4u(0x7fffffffu));
    }
    norms[thread] = max(max(most.x, most.y), max(most.z, most.w));
    workgroupBarrier();
    var largest = 0u;
    for (var other = 0u; other < THREADS; other++) { largest = max(largest, norms[other]); }
    workgroupBarrier();
    return bitcast<f32>(largest);
}

// Scaled by the largest entry, the squares of squares stay within f32.
fn begin(thread: u32, largest: f32) {
    for (var first = 0u; first < p.count * step(); first += THREADS) {
        let i = (first + thread) / step();
        let group = (first + thread) % step();
        if i < p.count {
            let identity = vec4f(vec4u(0u, 1u, 2u, 3u) + 4u * (group - p.groups) == vec4u(i));
            store(first + thread, select(identity, core[i * p.groups + min(group, p.groups - 1u)] / largest, group < p.groups));
        }
    }
}

// Returns what the last sweep did.
fn sweep(thread: u32) -> u32 {
    let last = p.count - 1u;
    let pair = min(thread, last / 2u);
    var outcome = 1u;
    for (var done = 0u; done < p.sweeps && outcome != 0u; done++) {
        for (var turn = 0u; turn < last; turn++) {
            let other = select((turn + last - pair) % last, last, pair == 0u);
            rotate((turn + pair) % last * step(), other * step(), pair == thread);
            wait();
        }
        workgroupBarrier();
        if thread == 0u { rotated = atomicExchange(&rotations, 0u); }
        outcome = workgroupUniformLoad(&rotated);
    }
    return outcome;
}

fn write_sorted(i: u32, largest: f32, has_failed: bool) {
    var place = 0u;
    for (var j = 0u; j < p.count; j++) { place += u32(norms[j] > norms[i] || (norms[j] == norms[i] && j < i)); }
    // The host must see a core that is not finite, whatever the arithmetic made of it.
    values[place] = select(largest, select(bitcast<f32>(norms[i]) * largest, UNCONVERGED, has_failed), is_finite(largest));
    for (var j = 0u; j < p.count; j++) { vectors[j * p.count + place] = load(i * step() + p.groups + j / 4u)[j % 4u]; }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(local_invocation_index) thread: u32) {
    if thread == 0u { atomicStore(&rotations, 0u); }
    let largest = largest_entry(thread);
    if p.is_first != 0u { begin(thread, largest); }
    wait();
    let has_failed = sweep(thread) > 1u || failed[0] != 0.0;
    if p.is_last == 0u { return; }

    for (var first = 0u; first < p.count; first += THREADS) {
        let i = min(first + thread, p.count - 1u);
        var square = 0.0;
        for (var group = 0u; group < p.groups; group++) { square += dot(load(i * step() + group), load(i * step() + group)); }
        if first + thread < p.count { norms[i] = bitcast<u32>(sqrt(square)); }
    }
    workgroupBarrier();
    storageBarrier();
    if thread == 0u && has_failed { failed[0] = 1.0; }
    for (var i = thread; i < p.count; i += THREADS) { write_sorted(i, largest, has_failed); }
}
