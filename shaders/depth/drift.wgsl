// Shifts each column along x, and changes the basis.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let thread = locate(group, lane);
    if thread.cell >= p.cells { return; }
    let cell = p.first_cell + thread.cell;
    let reach = select(0, p.reach, outward(cell) != 0);
    for (var k = 0u; k < p.columns; k++) {
        accumulate(thread, k, drifted(cell, k, thread.quad, reach));
    }
    store_tile(thread);
}
