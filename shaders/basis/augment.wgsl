// Adds the directions that scattering and drifting will make, one at a time, until what is left of the candidates is
// within the tolerance and the columns fill a multiple of four.

// A direction of which the basis leaves less than this is rounding error.
const LEAST_NOVELTY = 0.1;

// Room for a product with each candidate.
fn list() -> Matrix {
    return Matrix(square(0u).at, 1u, 0u);
}

// The sum of the candidates' weighted squares, the largest of them, and whose that is.
fn measure_candidates(count: u32) -> vec3f {
    var vote = vec3f(0.0, -1.0, 0.0);
    for (var first = 0u; first < count; first += THREADS) {
        let at = item(first, count, 1u);
        let squared = tall_dot(candidates() + at.i, IMPORTANCE_SQUARED, candidates() + at.i);
        if at.is_own { vote = merged(vote, vec3f(squared, squared, f32(at.i))); }
    }
    return count_votes(vote);
}

// Returns the length that the column had. One that is next to nothing becomes zero.
fn normalise(column: u32) -> f32 {
    let squared = tall_dot(column, ONES, column);
    wait();
    for (var first = 0u; first < march.function_quads; first += THREADS) {
        if first + lane < march.function_quads {
            tall[tall_at(column) + first + lane] *= select(0.0, inverseSqrt(max(squared, 1e-30)), squared > 1e-30);
        }
    }
    wait();
    return sqrt(squared);
}

// Makes the column after the first `held` of the new basis orthogonal to them, and returns what is left of it.
fn project_out(held: u32) -> f32 {
    let column = new_basis() + held;
    for (var repeat = 0u; repeat < 2u; repeat++) {
        overlaps(list(), new_basis(), ONES, column, vec2u(held, 1u));
        combine(column, true, -1.0, new_basis(), list(), vec2u(held, 1u));
    }
    return normalise(column);
}

// Makes that column the function which the others cover least.
fn pad(held: u32) {
    var vote = vec3f(0.0, -1.0, 0.0);
    for (var first = 0u; first < march.functions; first += THREADS) {
        let at = item(first, march.functions, 1u);
        var left = 1.0;
        for (var column = 0u; column < held; column++) {
            let value = tall[tall_at(new_basis() + column) + at.i / 4u][at.i % 4u];
            left -= value * value;
        }
        vote = merged(vote, vec3f(0.0, left, f32(at.i)));
    }
    let least_covered = u32(count_votes(vote).z);
    for (var first = 0u; first < march.function_quads; first += THREADS) {
        let i = first + lane;
        if i < march.function_quads {
            tall[tall_at(new_basis() + held) + i] = vec4f(4u * i + vec4u(0u, 1u, 2u, 3u) == vec4u(least_covered));
        }
    }
    wait();
}

fn add_direction(held: u32, count: u32, longest: vec3f) {
    let column = new_basis() + held;
    // One power iteration from the longest candidate comes close to the leading singular vector.
    overlaps(list(), candidates(), IMPORTANCE_SQUARED, candidates() + u32(longest.z), vec2u(count, 1u));
    combine(column, false, 1.0 / max(longest.y, 1e-30), candidates(), list(), vec2u(count, 1u));
    _ = normalise(column);
    if agreed(u32(project_out(held) < LEAST_NOVELTY)) != 0u {
        pad(held);
        _ = project_out(held);
    }
    overlaps(list(), candidates(), ONES, column, vec2u(count, 1u));
    combine(candidates(), true, -1.0, column, transposed(list()), vec2u(1u, count));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    if !take_march(workgroup_index(group), thread) { return; }
    let scattered = now.rank + 1u;
    let count = 3u * scattered;
    let drift = march.augmentation * steps[march.first_step + now.made - 1u].drift;
    for (var axis = 0u; axis < 2u; axis++) {
        flux(candidates() + (axis + 1u) * scattered, drift, axis, candidates(), scattered);
    }
    let inside = Matrix(square(0u).at, count, 1u);
    overlaps(inside, new_basis(), ONES, candidates(), vec2u(now.rank, count));
    combine(candidates(), true, -1.0, new_basis(), inside, vec2u(now.rank, count));

    let allowed = now.allowed / march.augmentation;
    let most = min(u32(MAX_COLUMNS), march.functions / 4u * 4u);
    var is_enough = false;
    now.columns = scattered;
    while now.columns < most && !is_enough && now.status == RUNNING {
        let longest = measure_candidates(count);
        is_enough = agreed(u32(now.columns % 4u == 0u && longest.x <= allowed * allowed)) != 0u;
        if !is_enough && now.columns == p.most_columns { now.status = OUTGROWN; }
        if !is_enough && now.status == RUNNING {
            add_direction(now.columns - 1u, count, longest);
            now.columns++;
        }
    }
    if max(now.from_rows, now.rows) * (now.columns / 4u + 1u) > march.cell_quads { now.status = OUTGROWN; }
    save_progress();
}
