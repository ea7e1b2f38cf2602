// Adds up the chunks of `gram`, always in the same order.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let len = p.columns * (p.columns / 4u + p.quads);
    let at = workgroup_index(group) * THREADS + lane;
    if at >= len { return; }
    var sum = vec4f();
    for (var chunk = 0u; chunk < p.chunks; chunk++) {
        sum += source[chunk * len + at];
    }
    out[at] = sum;
}
