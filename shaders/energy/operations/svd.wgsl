
// One-sided Jacobi on the `terms` rows of the core X. The pairs of a round are disjoint, as in a tournament, and
// `lanes` threads rotate one. The details are the sweeps, and whether this is the first and the last of the dispatches
// that a large core takes.
//
// The output is for `svd_result`: a group that starts with 1 if the sweeps were too few; for each singular value a
// group with it and its row; and the rows, each followed by its row of the identity, which gathers the rotations.

// As in src/device/energy/mod.rs.
const UNCONVERGED = -1.0;
const CONVERGED_COSINE = 1e-2;
const RESOLVED_SQUARE = 1e-9;
const ROTATED_SQUARE = 1e-15;
const ROTATED_COSINE = 2e-6;

// The bits of numbers that are not negative. They sort as those do, and a NaN has its place too.
var<workgroup> norms: array<u32, THREADS>;
var<workgroup> largest_bits: atomic<u32>;
// Bit 0: this sweep has rotated. Bit 1: it has met rows that were far from orthogonal.
var<workgroup> rotations: atomic<u32>;
var<workgroup> rotated: u32;

fn svd() {
    if share.first == share.end { return; }
    let largest = largest_entry();
    if op.details.y != 0u { begin_rows(largest); }
    wait_for_rows();
    let outcome = sweep();
    if op.details.z == 0u { return; }
    if thread == 0u { set_output(0u, vec4f(f32(outcome > 1u), 0.0, 0.0, 0.0)); }
    sort_rows(largest);
    if HELD {
        for (var first = 0u; first < op.terms * row_step(); first += THREADS) {
            let at = first + thread;
            if at < op.terms * row_step() { set_output(1u + op.terms + at, held_group(at)); }
        }
    }
}

// With a first detail the singular values, unless Y says that any decomposition has failed. Else the left vectors.
fn svd_result() {
    let end = share.end * op.out_groups;
    for (var first = share.first * op.out_groups; first < end; first += THREADS) {
        let at = min(first + thread, end - 1u);
        let row = at / op.out_groups;
        var result = vec4f();
        for (var k = 0u; k < 4u; k++) {
            let sorted = x(1u + at % op.out_groups * 4u + k);
            var value = x(1u + op.terms + u32(sorted.y) * row_step() + op.x_groups + row / 4u)[row % 4u];
            if op.details.x != 0u { value = select(sorted.x, UNCONVERGED, y(0u).x != 0.0 && is_finite(sorted.x)); }
            result = vec4f(result.yzw, value);
        }
        if first + thread < end { set_output(at, result); }
    }
}

fn row_step() -> u32 {
    return op.x_groups + op.terms / 4u;
}

fn row_group(at: u32) -> vec4f {
    if HELD { return held_group(at); }
    return output(1u + op.terms + at);
}

fn set_row_group(at: u32, value: vec4f) {
    if HELD { hold(at, value); } else { set_output(1u + op.terms + at, value); }
}

fn wait_for_rows() {
    if HELD { workgroupBarrier(); } else { storageBarrier(); }
}

fn largest_entry() -> f32 {
    if thread == 0u {
        atomicStore(&rotations, 0u);
        atomicStore(&largest_bits, bitcast<u32>(1e-30f));
    }
    workgroupBarrier();
    let count = op.terms * op.x_groups;
    for (var first = 0u; first < count; first += THREADS) {
        if first + thread < count {
            let bits = bitcast<vec4u>(x(first + thread)) & vec4u(0x7fffffffu);
            atomicMax(&largest_bits, max(max(bits.x, bits.y), max(bits.z, bits.w)));
        }
    }
    workgroupBarrier();
    return bitcast<f32>(atomicLoad(&largest_bits));
}

// Scaled by the largest entry, the squares of squares stay within f32.
fn begin_rows(largest: f32) {
    for (var first = 0u; first < op.terms * row_step(); first += THREADS) {
        let i = (first + thread) / row_step();
        let group = (first + thread) % row_step();
        if i < op.terms {
            let identity = vec4f(vec4u(0u, 1u, 2u, 3u) + 4u * (group - op.x_groups) == vec4u(i));
            let given = x(i * op.x_groups + min(group, op.x_groups - 1u)) / largest;
            set_row_group(first + thread, select(identity, given, group < op.x_groups));
        }
    }
}

// Returns what the last sweep did.
fn sweep() -> u32 {
    let last = op.terms - 1u;
    let pair = min(thread / op.lanes, last / 2u);
    var outcome = 1u;
    for (var done = 0u; done < op.details.x && outcome != 0u; done++) {
        for (var turn = 0u; turn < last; turn++) {
            let other = select((turn + last - pair) % last, last, pair == 0u);
            rotate((turn + pair) % last * row_step(), other * row_step(), pair == thread / op.lanes);
        }
        workgroupBarrier();
        if thread == 0u { rotated = atomicExchange(&rotations, 0u); }
        outcome = workgroupUniformLoad(&rotated);
    }
    return outcome;
}

// Makes two rows orthogonal, unless they are.
fn rotate(a: u32, b: u32, is_own: bool) {
    var sums = vec3f();
    for (var group = 0u; group < op.x_groups; group++) {
        if is_own {
            let u = row_group(a + group);
            let v = row_group(b + group);
            sums += vec3f(dot(u, u), dot(v, v), dot(u, v));
        }
    }
    wait_for_rows();
    let turns = min(sums.x, sums.y) >= ROTATED_SQUARE && abs(sums.z) > ROTATED_COSINE * sqrt(sums.x * sums.y);
    let cotangent = (sums.y - sums.x) / (2.0 * select(1.0, sums.z, turns));
    let tangent = select(1.0, -1.0, cotangent < 0.0) / (abs(cotangent) + sqrt(1.0 + cotangent * cotangent));
    let cosine = 1.0 / sqrt(1.0 + tangent * tangent);
    for (var first = 0u; first < row_step(); first += op.lanes) {
        let group = first + thread % op.lanes;
        if turns && group < row_step() {
            let u = row_group(a + group);
            let v = row_group(b + group);
            set_row_group(a + group, cosine * (u - tangent * v));
            set_row_group(b + group, cosine * (v + tangent * u));
        }
    }
    let far = min(sums.x, sums.y) >= RESOLVED_SQUARE && abs(sums.z) > CONVERGED_COSINE * sqrt(sums.x * sums.y);
    if turns && thread % op.lanes == 0u { atomicOr(&rotations, select(1u, 3u, far)); }
    wait_for_rows();
}

fn sort_rows(largest: f32) {
    let i = min(thread, op.terms - 1u);
    var square = 0.0;
    for (var group = 0u; group < op.x_groups; group++) {
        let values = row_group(i * row_step() + group);
        square += dot(values, values);
    }
    let norm = bitcast<u32>(sqrt(square));
    norms[thread] = norm;
    workgroupBarrier();
    var place = 0u;
    for (var j = 0u; j < op.terms; j++) { place += u32(norms[j] > norm || (norms[j] == norm && j < i)); }
    // The host must see a core that is not finite, whatever the arithmetic made of it.
    let value = select(largest, bitcast<f32>(norm) * largest, is_finite(largest));
    if thread < op.terms { set_output(1u + place, vec4f(value, f32(i), 0.0, 0.0)); }
}
