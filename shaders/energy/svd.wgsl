
// One-sided Jacobi on the rows of a core, in one workgroup. The pairs of a round are disjoint, as in a
// tournament, and a thread rotates one. A large core takes several dispatches of a few sweeps each.

override THREADS: u32 = 32u;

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

var<workgroup> norms: array<f32, 256>;
// Bit 0: this sweep has rotated. Bit 1: it has met rows that were far from orthogonal.
var<workgroup> rotations: atomic<u32>;
var<workgroup> rotated: u32;

fn step() -> u32 {
    return p.groups + p.count / 4u;
}

// Makes two rows orthogonal, unless they are.
fn rotate(a: u32, b: u32) {
    var sums = vec3f();
    for (var group = 0u; group < p.groups; group++) {
        let x = rows[a + group];
        let y = rows[b + group];
        sums += vec3f(dot(x, x), dot(y, y), dot(x, y));
    }
    if min(sums.x, sums.y) < 1e-15 || abs(sums.z) <= 2e-6 * sqrt(sums.x * sums.y) { return; }
    let cotangent = (sums.y - sums.x) / (2.0 * sums.z);
    let tangent = select(1.0, -1.0, cotangent < 0.0) / (abs(cotangent) + sqrt(1.0 + cotangent * cotangent));
    let cosine = 1.0 / sqrt(1.0 + tangent * tangent);
    for (var group = 0u; group < step(); group++) {
        let x = rows[a + group];
        let y = rows[b + group];
        rows[a + group] = cosine * (x - tangent * y);
        rows[b + group] = cosine * (y + tangent * x);
    }
    let far = min(sums.x, sums.y) >= RESOLVED_SQUARE && abs(sums.z) > CONVERGED_COSINE * sqrt(sums.x * sums.y);
    atomicOr(&rotations, select(1u, 3u, far));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(local_invocation_index) thread: u32) {
    // Scaled by the largest entry, the squares of squares stay within f32.
    for (var i = thread; i < p.count; i += THREADS) {
        var most = vec4f();
        for (var group = 0u; group < p.groups; group++) { most = max(most, abs(core[i * p.groups + group])); }
        norms[i] = max(max(most.x, most.y), max(most.z, most.w));
    }
    workgroupBarrier();
    var largest = 1e-30;
    for (var i = 0u; i < p.count; i++) { largest = max(largest, norms[i]); }
    if p.is_first != 0u {
        for (var i = thread; i < p.count; i += THREADS) {
            for (var group = 0u; group < p.groups; group++) { rows[i * step() + group] = core[i * p.groups + group] / largest; }
            for (var group = 0u; group < p.count / 4u; group++) {
                rows[i * step() + p.groups + group] = vec4f(vec4u(0u, 1u, 2u, 3u) + 4u * group == vec4u(i));
            }
        }
    }
    storageBarrier();

    let last = p.count - 1u;
    for (var sweep = 0u; sweep < p.sweeps; sweep++) {
        for (var turn = 0u; turn < last; turn++) {
            if 2u * thread < p.count {
                let other = select((turn + last - thread) % last, last, thread == 0u);
                rotate((turn + thread) % last * step(), other * step());
            }
            storageBarrier();
        }
        workgroupBarrier();
        if thread == 0u { rotated = atomicExchange(&rotations, 0u); }
        if workgroupUniformLoad(&rotated) == 0u { break; }
    }
    if p.is_last == 0u { return; }
    let has_failed = rotated > 1u || failed[0] != 0.0;

    for (var i = thread; i < p.count; i += THREADS) {
        var square = 0.0;
        for (var group = 0u; group < p.groups; group++) { square += dot(rows[i * step() + group], rows[i * step() + group]); }
        norms[i] = sqrt(square);
    }
    workgroupBarrier();
    storageBarrier();
    if thread == 0u && has_failed { failed[0] = 1.0; }
    for (var i = thread; i < p.count; i += THREADS) {
        // Compared by their bits, so that a NaN has a place too, and the host sees it.
        let own = bitcast<u32>(norms[i]);
        var place = 0u;
        for (var j = 0u; j < p.count; j++) {
            let other = bitcast<u32>(norms[j]);
            place += u32(other > own || (other == own && j < i));
        }
        values[place] = select(norms[i] * largest, UNCONVERGED, has_failed);
        for (var j = 0u; j < p.count; j++) { vectors[j * p.count + place] = rows[i * step() + p.groups + j / 4u][j % 4u]; }
    }
}
