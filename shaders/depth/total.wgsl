// Adds up the sums of a march's segments, always in the same order. A workgroup takes four vec4s of them.

const THREADS = 64u;
const SHARES = THREADS / 4u;

@group(0) @binding(1) var<uniform> marches: array<March, MOST_MARCHES>;
@group(0) @binding(2) var<uniform> progress: array<Progress, MOST_MARCHES>;
@group(0) @binding(3) var<storage, read> partials: array<vec4f>;
@group(0) @binding(4) var<storage, read_write> totals: array<vec4f>;

var<workgroup> sums: array<vec4f, THREADS>;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let index = workgroup_index(group) / p.workgroups_a_march;
    if index >= p.marches { return; }
    march = marches[index];
    now = progress[index];
    let first = workgroup_index(group) % p.workgroups_a_march * 4u;
    let has_protons = first >= first_protons_quad() && first < first_protons_quad() + now.rows / 4u;
    if now.status != RUNNING || !(has_protons || first < 5u * gram_tiles(now.columns)) { return; }
    var sum = vec4f();
    for (var done = 0u; done < march.segments; done += SHARES) {
        let segment = done + lane / 4u;
        if segment < march.segments {
            sum += partials[(march.first_segment + segment) * p.partial_quads + first + lane % 4u];
        }
    }
    sums[lane] = sum;
    workgroupBarrier();
    if lane >= 4u { return; }
    for (var share = 1u; share < SHARES; share++) { sum += sums[4u * share + lane]; }
    totals[index * p.partial_quads + first + lane] = sum;
}
