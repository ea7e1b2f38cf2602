// The matter that each cell of a frame crosses in a step. src/device/cpu/depth/matter.rs is its twin.

const THREADS = 64u;

@group(0) @binding(5) var<uniform> marches: array<March, MOST_MARCHES>;
@group(0) @binding(6) var<uniform> progress: array<Progress, MOST_MARCHES>;
@group(0) @binding(7) var<storage, read> steps: array<Step>;
@group(0) @binding(8) var<storage, read> fluence: array<f32>;
@group(0) @binding(9) var<storage, read_write> records: array<f32>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group) / p.workgroups_a_march;
    if index >= p.marches { return; }
    march = marches[index];
    let cell = workgroup_index(group) % p.workgroups_a_march * THREADS + lane;
    if progress[index].status != RUNNING || p.step >= march.steps || cell >= march.frame.x * march.frame.y { return; }
    let weight = fluence[march.first_record + cell];
    if weight <= 0.0 { return; }

    let ahead = steps[march.first_step + p.step];
    let rays = select(vec2u(1u), march.rays, weight > ahead.sampled_fluence);
    let record = (march.first_record + cell) * p.record_len;
    let xy = vec2u(cell % march.frame.x, cell / march.frame.x);
    var sum = Equivalent();
    for (var plane = 0u; plane < ahead.planes; plane++) {
        let depths_mm = (f32(plane) + vec2f(0.0, 1.0)) * ahead.plane_mm;
        sum = added(sum, 1.0 / march.row_mm, integrate(ahead.rays, xy, rays, depths_mm));
        records[record + PLANE_ENDS + plane] = sum.electrons.x + march.last_shape * sum.electrons.y;
    }
    records[record + STOPPING] = sum.electrons.x;
    records[record + STOPPING_SLOPE] = sum.electrons.y;
    records[record + SCATTERING] = sum.electrons.z * ahead.magnification;
    records[record + STRAGGLING] = sum.electrons.w;
    records[record + HYDROGEN] = sum.nuclei.x;
    records[record + NUCLEI] = sum.nuclei.y;
}
