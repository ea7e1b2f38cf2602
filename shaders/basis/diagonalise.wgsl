// The eigenproblems of the new basis, a workgroup each: scattering, the flux along x, and that along y.
// The fluxes of the basis stay in place of the candidates.

// A slope that any basis has. It is the scale of a flux matrix, whose diagonal may be zero.
const USUAL_SLOPE = 0.01;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    if !take_march(workgroup_index(group) / 3u, thread) { return; }
    let problem = workgroup_index(group) % 3u;
    let n = now.columns - 1u;
    var applied = new_basis();
    if problem > 0u {
        applied = candidates() + (problem - 1u) * p.most_columns;
        flux(applied, 1.0, problem - 1u, new_basis(), n);
    }
    overlaps(square(2u * problem), new_basis(), select(ONES, DECAY, problem == 0u), applied, vec2u(n));
    eigen(2u * problem, small_vector(EIGENVALUES + problem), square(EIGENVECTORS + problem), n, USUAL_SLOPE);
    if !loops_ran(p.two) && lane == 0u { progress[march_index].status = CUT_SHORT; }
}
