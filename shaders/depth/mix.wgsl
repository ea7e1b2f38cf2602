// Takes each row into the basis where scattering is diagonal. A further quad gets its protons and its slant modes.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let workgroup = workgroup_index(group);
    if !take_segment(workgroup / (SEGMENT / AT_ONCE)) { return; }
    let here = place_in_quarter(workgroup, lane);
    let span = cells[here.index].ended;
    let inputs = now.from_columns / 4u;
    let outputs = now.columns / 4u + 1u;
    for (var row = first_block(span) * BLOCK + lane % BLOCK; row < end_block(span) * BLOCK; row += BLOCK) {
        let at = here.address + row_offset(row, inputs);
        for (var first = 0u; first < outputs; first += PASS_QUADS) {
            begin_product(first, outputs);
            for (var quad = 0u; quad < inputs; quad++) { accumulate(quad, source(at + quad * BLOCK)); }
            store_product(here, row);
        }
    }
}
