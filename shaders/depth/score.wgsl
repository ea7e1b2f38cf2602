// Scores a step from the proton counts in `source`. A thread has one plane of one cell, or its energy ledger.

@group(0) @binding(6) var<storage, read> onward: array<f32>;
@group(0) @binding(7) var<storage, read> plane_ends: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group) * THREADS + lane;
    let cell = index / (p.planes + 1u);
    let plane = index % (p.planes + 1u);
    if cell >= p.cells { return; }
    let record = records[cell];
    let hydrogen = record.hydrogen;
    let nuclei = record.nuclei;
    let rim = record.rim > 0.0;
    let middle = p.source_origin - positions(record.stopping / 2.0);
    let counts = (cell * p.source_columns + p.columns) * p.source_quads;

    if plane == p.planes {
        var arrived = vec4f();
        var lost = vec4f();
        for (var quad = 0u; quad < p.source_quads; quad++) {
            let row = 4u * quad * PHASES;
            let count = source[counts + quad];
            arrived += count * look_up(ENERGY, p.source_origin + row);
            lost += count * (1.0 - survival(hydrogen, nuclei, middle + row)) * look_up(ENERGY, middle + row);
        }
        var left = 0.0;
        for (var quad = 0u; quad < p.quads; quad++) {
            left += onward[cell * p.quads + quad];
        }
        let brought = dot(arrived, vec4f(1.0));
        let nuclear = dot(lost, vec4f(1.0));
        out[index] = select(vec4f(brought - left - nuclear, nuclear, 0.0, 0.0), vec4f(0.0, 0.0, brought, 0.0), rim);
        return;
    }

    // A two-point Gauss rule over the range that the plane takes.
    let ends = cell * p.planes;
    let start = select(plane_ends[ends + plane - 1u], 0.0, plane == 0u);
    let end = plane_ends[ends + plane];
    let gone = (start + end) / (2.0 * max(plane_ends[ends + p.planes - 1u], 1e-20));
    let near = p.source_origin - positions(start + 0.2113249 * (end - start));
    let far = p.source_origin - positions(start + 0.7886751 * (end - start));
    var sums = vec3f();
    for (var quad = 0u; quad < p.source_quads; quad++) {
        let row = 4u * quad * PHASES;
        let count = source[counts + quad];
        let lost = count * (1.0 - survival(hydrogen, nuclei, middle + row));
        let protons = count + source[counts + p.source_quads + quad] - gone * lost;
        sums += protons * mat3x4f(
            look_up(STOPPING, near + row) + look_up(STOPPING, far + row),
            look_up(STOPPING + 1u, near + row) + look_up(STOPPING + 1u, far + row),
            look_up(STOPPING + 2u, near + row) + look_up(STOPPING + 2u, far + row),
        );
    }
    out[index] = select(sums.xyzx / 2.0, vec4f(), rim);
}
