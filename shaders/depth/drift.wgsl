// Drifts along x, and turns each row into the basis of the drift along y.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let workgroup = workgroup_index(group);
    if !take_segment(workgroup / (SEGMENT / AT_ONCE)) { return; }
    let here = place_in_quarter(workgroup, lane);
    let along = line_through(here, 0u);
    let rims = vec2i(along.position) == vec2i(0, along.len - 1);
    let span = drifted_span(along);
    let quads = now.columns / 4u;
    for (var row = first_block(span) * BLOCK + lane % BLOCK; row < end_block(span) * BLOCK; row += BLOCK) {
        for (var first = 0u; first < quads; first += PASS_QUADS) {
            begin_product(first, quads);
            for (var quad = 0u; quad < quads; quad++) { accumulate(quad, drifted(along, rims, row, quad)); }
            store_product(here, row);
        }
    }
    if lane % BLOCK == 0u { cells[here.index].drifted = span; }
}
