
// Runs a list of the operations in operations/. Every workgroup goes through all of it, and works on its own rows of
// each. The host ends a list where a workgroup would need rows that another has written.

// The kind of the only operation, which lets the compiler drop the others; or 0.
override KIND: u32 = 0u;

fn share_start(index: u32) -> u32 {
    let row = min(index * op.share_step, op.rows);
    return select(row, degree_of(row) * degree_of(row), op.is_by_degree != 0u);
}

// The kinds are numbered as `Kind` in src/device/gpu/energy/operation.rs.
fn run(kind: u32) {
    if kind == 1u { gemm(); }
    if kind == 2u { stream(); }
    if kind == 3u { gram(false); }
    if kind == 4u { gram(true); }
    if kind == 5u { sum(); }
    if kind == 6u { pack(); }
    if kind == 7u { sparse(); }
    if kind == 8u { qr(); }
    if kind == 9u { svd(); }
    if kind == 10u { svd_result(); }
    if kind == 11u { implicit(); }
    if kind == 12u { regrid(); }
    if kind == 13u { score(); }
    if kind == 14u { survey(); }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) local: u32) {
    thread = local;
    for (var place = 0u; place < select(1u, list.count.x, KIND == 0u); place++) {
        op = list.operations[place];
        let index = workgroup_index(id) / op.parts;
        if index >= op.shares { return; }
        op.starts += index * op.steps;
        op.out_start += index * op.out_step;
        let end = select(share_start(index + 1u), op.rows, op.share_step == 0u);
        share = Share(share_start(index), end, workgroup_index(id) % op.parts);
        run(select(KIND, op.kind, KIND == 0u));
        storageBarrier();
        workgroupBarrier();
    }
}
