// Every row times a small matrix.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let thread = locate(group, lane);
    if thread.cell >= p.cells { return; }
    let first = thread.cell * p.source_columns * p.quads + thread.quad;
    for (var k = 0u; k < p.source_columns; k++) {
        accumulate(thread, k, source[first + k * p.quads]);
    }
    store_tile(thread);
}
