// Keeps the fewest directions that leave out no more than the tolerance allows. Their orthonormal basis begins the new
// one, and what scattering makes of them and of the undeflected protons begins the candidates.
// All lengths are relative to the longest column of the state, which keeps their powers within f32's range.

// 1 − exp(−x), over x.
fn mean_decay(x: vec4f) -> vec4f {
    return select((1.0 - exp(-x)) / max(x, vec4f(1e-2)), 1.0 - x / 2.0 + x * x / 6.0, x < vec4f(1e-2));
}

// The twins of the `Cone`'s importance, damping and first collisions.
fn weigh_functions() {
    for (var first = 0u; first < march.function_quads; first += THREADS) {
        let i = first + lane;
        if i < march.function_quads {
            let rate = tall[tall_at(DECAY) + i];
            let fineness = 2.0 * max(rate, vec4f()) * now.finest_rad * now.finest_rad;
            let importance = max(1.0 / (1.0 + fineness), vec4f(LEAST_IMPORTANCE));
            let gap = max(march.plateau - rate, vec4f()) * now.optical_depth;
            let left = exp(-now.optical_depth * min(rate, vec4f(march.plateau)));
            tall[tall_at(IMPORTANCE_SQUARED) + i] = importance * importance;
            tall[tall_at(DAMPING) + i] = exp(-now.optical_depth * rate);
            tall[tall_at(FIRST_COLLISIONS) + i] = tall[tall_at(SOURCE) + i] * now.optical_depth * left * mean_decay(gap);
        }
    }
    wait();
}

// Copies KᵀK, and returns the length of u.
fn scale_gram(old: u32) -> f32 {
    let own = min(lane, old);
    let largest = max(count_votes(vec3f(0.0, total_gram(own, own), 0.0)).y, 1e-30);
    for (var first = 0u; first < old * old; first += THREADS) {
        let at = item(first, old, old);
        if at.is_own { put(square(GRAM), at.i, at.j, total_gram(at.i + 1u, at.j + 1u) / largest); }
    }
    wait();
    return sqrt(max(total_gram(0u, 0u), 0.0) / largest);
}

fn singular_value_squared(index: u32) -> f32 {
    let values = small_vector(EIGENVALUES);
    return max(entry(values, index, 0u) - GRAM_NOISE * entry(values, 0u, 0u), 0.0);
}

fn choose_rank(old: u32, uncollided: f32) {
    var total = uncollided * uncollided * tall_dot(FIRST_COLLISIONS, IMPORTANCE_SQUARED, FIRST_COLLISIONS);
    for (var index = 0u; index < old; index++) { total += singular_value_squared(index); }
    now.allowed = now.tolerance * sqrt(total);
    let limit = min(march.max_rank, march.functions - 8u);
    var needed = old;
    var tail = 0.0;
    var cut_off = 0.0;
    for (var rank = old - 1u; rank > 0u; rank--) {
        tail += singular_value_squared(rank);
        needed = select(needed, rank, sqrt(tail) <= now.allowed);
        cut_off = select(cut_off, sqrt(tail), rank == limit);
    }
    now.rank = agreed(min(needed, limit));
    if now.rank < needed { now.excess = max(now.excess, cut_off / max(now.allowed, 1e-30)); }
    if lane == 0u { ranks[march.first_step + now.made - 1u] = now.rank; }
}

// CholeskyQR, twice: from the candidates, by way of the room behind them, to the new basis.
fn orthonormalise() {
    let between = candidates() + p.most_columns;
    for (var repeat = 0u; repeat < 2u; repeat++) {
        let columns = select(between, candidates(), repeat == 0u);
        overlaps(square(0u), columns, ONES, columns, vec2u(now.rank));
        cholesky(square(0u), square(1u), square(2u), now.rank);
        combine(select(new_basis(), between, repeat == 0u), false, 1.0, columns, transposed(square(2u)), vec2u(now.rank));
    }
}

fn scatter_candidates(uncollided: f32) {
    for (var first = 0u; first < march.function_quads * (now.rank + 1u); first += THREADS) {
        let at = item(first, march.function_quads, now.rank + 1u);
        let own = tall_at(candidates() + at.j) + at.i;
        if at.is_own && at.j < now.rank {
            tall[own] *= sqrt(singular_value_squared(at.j)) * tall[tall_at(DAMPING) + at.i];
        }
        if at.is_own && at.j == now.rank { tall[own] = uncollided * tall[tall_at(FIRST_COLLISIONS) + at.i]; }
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    if !take_march(workgroup_index(group), thread) { return; }
    let old = now.from_columns - 1u;
    weigh_functions();
    let uncollided = scale_gram(old);
    // With LLᵀ the Gram matrix of the weighted basis, KL has the singular values of the weighted state.
    let root = square(2u);
    let inverse = square(3u);
    let vectors = square(4u);
    overlaps(square(0u), OLD_BASIS, IMPORTANCE_SQUARED, OLD_BASIS, vec2u(old));
    cholesky(square(0u), root, inverse, old);
    multiply(square(1u), square(GRAM), root, vec3u(old));
    multiply(square(0u), transposed(root), square(1u), vec3u(old));
    eigen(0u, small_vector(EIGENVALUES), vectors, old, 1e-20);
    choose_rank(old, uncollided);

    multiply(square(0u), transposed(inverse), vectors, vec3u(old, old, now.rank));
    combine(candidates(), false, 1.0, OLD_BASIS, square(0u), vec2u(old, now.rank));
    orthonormalise();
    scatter_candidates(uncollided);
    save_progress();
}
