// Adds up the chunks of `gram`, always in the same order. Each has its sums over the cells, and then a Gram matrix for
// each block of rows. A workgroup makes eight quads.

const SLICES = 8u;

var<workgroup> slices: array<vec4f, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let gram_len = p.columns * p.columns / 4u;
    let cell_len = p.columns * p.quads;
    let blocks = p.quads / 4u;
    let wanted = workgroup_index(group) * (THREADS / SLICES) + lane % (THREADS / SLICES);
    let at = min(wanted, gram_len + cell_len - 1u);
    let is_gram = at < gram_len;
    var sum = vec4f();
    for (var first = 0u; first < p.chunks; first += SLICES) {
        let chunk = first + lane / (THREADS / SLICES);
        for (var block = 0u; block < blocks; block++) {
            if chunk < p.chunks && (is_gram || block == 0u) {
                sum += source[chunk * (cell_len + blocks * gram_len) + select(at - gram_len, cell_len + block * gram_len + at, is_gram)];
            }
        }
    }
    slices[lane] = sum;
    workgroupBarrier();
    if lane < THREADS / SLICES && wanted == at {
        for (var slice = 1u; slice < SLICES; slice++) { sum += slices[slice * (THREADS / SLICES) + lane]; }
        out[at] = sum;
    }
}
