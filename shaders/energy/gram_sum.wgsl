
// Sums the partial results of `gram` and `stream_gram` in a fixed order. A workgroup makes eight groups.

struct Parameters {
    groups: u32,
    lanes: u32,
    add: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> partial: array<vec4f>;
@group(0) @binding(2) var<storage, read_write> out: array<vec4f>;

var<workgroup> sums: array<vec4f, 128>;

@compute @workgroup_size(128)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let group = workgroup_index(id) * 8u + thread % 8u;
    var sum = vec4f();
    if group < p.groups {
        for (var lane = thread / 8u; lane < p.lanes; lane += 16u) { sum += partial[lane * p.groups + group]; }
    }
    sums[thread] = sum;
    workgroupBarrier();
    if thread < 8u && group < p.groups {
        for (var other = thread + 8u; other < 128u; other += 8u) { sum += sums[other]; }
        if p.add != 0u { sum += out[group]; }
        out[group] = sum;
    }
}
