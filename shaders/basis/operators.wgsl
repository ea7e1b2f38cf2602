// One step's small matrices: from the old basis into the new, through scattering and both drifts.
// The basis that the step ends in becomes the old one.

// The small vectors. In each run of four, the first gives back protons and the others are the modes of the slant.
const COUNT_NEW = 3u;
const BETA = 4u;
const SCRATCH = 5u;
// What each takes from the old basis, and what it gives in the new.
const TAKES = 8u;
const GIVES = 12u;

// The directions in the old basis and in the new.
var<private> old: u32;
var<private> n: u32;

// A region as a row-major matrix.
fn region(number: u32, columns: u32) -> Matrix {
    return Matrix((number * p.marches + march_index) * p.region_len, columns, 1u);
}

// The change from the old basis to the new that errs least, weighted by the importance, and keeps the protons.
fn project() {
    let count = small_vector(COUNT_NEW);
    let old_count = small_vector(TAKES);
    let restored = small_vector(GIVES);
    let lost = small_vector(SCRATCH);
    let inverse = square(2u);
    overlaps(old_count, OLD_BASIS, ONES, COUNT, vec2u(old, 1u));
    overlaps(count, new_basis(), ONES, COUNT, vec2u(n, 1u));
    overlaps(square(0u), new_basis(), IMPORTANCE_SQUARED, new_basis(), vec2u(n));
    cholesky(square(0u), square(1u), inverse, n);
    multiply(lost, inverse, count, vec3u(n, n, 1u));
    multiply_add(restored, false, 1.0 / max(small_dot(lost, lost, n), 1e-6), transposed(inverse), lost, vec3u(n, n, 1u));
    overlaps(square(0u), new_basis(), IMPORTANCE_SQUARED, OLD_BASIS, vec2u(n, old));
    multiply(square(1u), inverse, square(0u), vec3u(n, n, old));
    multiply(square(CARRY), transposed(square(1u)), inverse, vec3u(old, n, n));
    scale_vector(lost, 1.0, old_count, old);
    multiply_add(lost, true, -1.0, square(CARRY), count, vec3u(old, n, 1u));
    multiply_add(square(CARRY), true, 1.0, lost, transposed(restored), vec3u(old, 1u, n));
}

// The angular distribution of all protons together after scattering, in the new basis.
fn find_mean(mean: Matrix) {
    let per_proton = 1.0 / now.first_protons;
    if lane < old { put(mean, lane, 0u, column_sum(lane + 1u) * per_proton); }
    wait();
    combine(MEAN, false, 1.0, OLD_BASIS, mean, vec2u(old, 1u));
    for (var first = 0u; first < march.function_quads; first += THREADS) {
        let i = first + lane;
        if i < march.function_quads {
            let collided = tall[tall_at(MEAN) + i] * tall[tall_at(DAMPING) + i];
            tall[tall_at(MEAN) + i] = collided + tall[tall_at(FIRST_COLLISIONS) + i] * column_sum(0u) * per_proton;
        }
    }
    wait();
    overlaps(mean, new_basis(), ONES, MEAN, vec2u(n, 1u));
}

// The excess path length θ²/2, in the new basis.
fn find_excess(excess: Matrix) {
    for (var first = 0u; first < n * n; first += THREADS) {
        let at = item(first, n, n);
        var sum = 0.0;
        for (var axis = 0u; axis < 2u; axis++) {
            let fluxes = candidates() + axis * p.most_columns;
            sum += tall_dot(fluxes + at.i, ONES, fluxes + at.j);
        }
        if at.is_own { put(excess, at.i, at.j, sum / 2.0); }
    }
    wait();
}

fn make_unit(a: Matrix) {
    let squared = small_dot(a, a, n);
    scale_vector(a, select(0.0, inverseSqrt(max(squared, 1e-30)), squared > 1e-30), a, n);
}

// Power iteration for what is left of the slant, weighted by the state.
fn leading_mode(mode: Matrix, rest: Matrix) {
    let weighted = square(3u);
    multiply(square(2u), square(GRAM), rest, vec3u(old, old, n));
    multiply(weighted, transposed(rest), square(2u), vec3u(n, old, n));
    let own = min(lane, n - 1u);
    let largest = count_votes(vec3f(0.0, entry(weighted, own, own), f32(own)));
    let scale = 1.0 / max(largest.y, 1e-30);
    scale_vector(mode, scale, corner(weighted, 0u, u32(largest.z)), n);
    for (var iteration = 0u; iteration < u32(SLANT_ITERATIONS); iteration++) {
        multiply_add(small_vector(SCRATCH), false, scale, weighted, mode, vec3u(n, n, 1u));
        scale_vector(mode, 1.0, small_vector(SCRATCH), n);
        make_unit(mode);
    }
}

// The first mode carries all the protons, one for one.
fn find_slant_modes() {
    let count = small_vector(COUNT_NEW);
    let widened = small_vector(GIVES + 1u);
    let excess = square(0u);
    let rest = square(1u);
    find_mean(small_vector(SCRATCH));
    find_excess(excess);
    multiply(rest, square(CARRY), excess, vec3u(old, n, n));
    multiply(widened, excess, small_vector(SCRATCH), vec3u(n, n, 1u));
    make_unit(widened);
    let protons = small_dot(widened, count, n);
    let count_squared = small_dot(count, count, n);
    let is_usable = protons > 1e-2 * sqrt(count_squared);
    let chosen = Matrix(select(count.at, widened.at, is_usable), 1u, 0u);
    scale_vector(widened, 1.0 / select(max(count_squared, 1e-6), protons, is_usable), chosen, n);
    multiply(small_vector(TAKES + 1u), rest, count, vec3u(old, n, 1u));
    for (var mode = 2u; mode < 4u; mode++) {
        let given = transposed(small_vector(GIVES + mode - 1u));
        multiply_add(rest, true, -1.0, small_vector(TAKES + mode - 1u), given, vec3u(old, 1u, n));
        leading_mode(small_vector(GIVES + mode), rest);
        multiply(small_vector(TAKES + mode), rest, small_vector(GIVES + mode), vec3u(old, n, 1u));
    }
}

// In the eigenbasis of scattering K + βu decays column by column, as u does.
fn store_columns() {
    let to_eigenbasis = transposed(square(EIGENVECTORS));
    let beta = small_vector(BETA);
    let rates = region(COLUMNS, 1u);
    let counts = corner(rates, 4u * COUNT_QUAD, 0u);
    overlaps(small_vector(SCRATCH), new_basis(), ONES, SOURCE, vec2u(n, 1u));
    multiply(beta, to_eigenbasis, small_vector(SCRATCH), vec3u(n, n, 1u));
    if lane < n {
        let rate = clamp(entry(small_vector(EIGENVALUES), lane, 0u), 0.0, MAX_DECAY_SHARE * march.plateau);
        put(rates, lane + 1u, 0u, rate);
        put(beta, lane, 0u, entry(beta, lane, 0u) / (march.plateau - rate));
    }
    multiply(corner(counts, 1u, 0u), to_eigenbasis, small_vector(COUNT_NEW), vec3u(n, n, 1u));
    let in_beta = small_dot(corner(counts, 1u, 0u), beta, n);
    if lane == 0u {
        put(rates, 0u, 0u, march.plateau);
        put(counts, 0u, 0u, 1.0 - in_beta);
    }
}

// `CollisionStep` in src/device/cpu/depth/arguments.rs describes the three.
fn store_matrices() {
    let enter = region(ENTER, n + 5u);
    let leave = region(LEAVE, n + 1u);
    let turn = region(TURN, n + 1u);
    let along_x = square(EIGENVECTORS + 1u);
    let beta = small_vector(BETA);
    // What u gives and takes.
    let unit = f32(lane == 0u);
    if lane <= old { put(enter, lane, 0u, unit); }
    if lane < n { put(enter, 0u, lane + 1u, entry(beta, lane, 0u)); }
    if lane < 4u { put(enter, 0u, n + 1u + lane, unit); }
    if lane < n + 5u { put(leave, lane, 0u, unit); }
    if lane <= n {
        put(turn, lane, 0u, unit);
        put(turn, 0u, lane, unit);
    }
    let slant_scale = 1.0 / steps[march.first_step + now.made - 1u].magnification;
    for (var mode = 0u; mode < 4u; mode++) {
        if lane < old {
            put(enter, lane + 1u, n + 1u + mode, entry(small_vector(TAKES), lane, mode) * select(slant_scale, 1.0, mode == 0u));
        }
    }
    multiply(corner(enter, 1u, 1u), square(CARRY), square(EIGENVECTORS), vec3u(old, n, n));
    multiply(corner(leave, 1u, 1u), transposed(square(EIGENVECTORS)), along_x, vec3u(n));
    multiply_add(corner(leave, 0u, 1u), false, -1.0, transposed(beta), corner(leave, 1u, 1u), vec3u(1u, n, n));
    multiply(corner(leave, n + 1u, 1u), transposed(small_vector(GIVES)), along_x, vec3u(4u, n, n));
    multiply(corner(turn, 1u, 1u), transposed(along_x), square(EIGENVECTORS + 2u), vec3u(n));
}

// A quad of a vector that has a value for each direction, with u in front.
fn with_uncollided(values: Matrix, of_uncollided: f32, quad: u32) -> vec4f {
    let four = four_entries(values, max(4u * quad, 1u) - 1u, n);
    return select(four, vec4f(of_uncollided, four.xyz), quad == 0u);
}

// From how many cells away each of four slopes is fed.
fn fed_from(slopes: vec4f, axis: u32) -> vec4f {
    let cells = f32(march.tile[axis]);
    return -clamp(slopes * steps[march.first_step + now.made - 1u].cells_per_slope[axis], vec4f(-cells), vec4f(cells));
}

fn passing(faces: Faces, cell: vec4i) -> vec4f {
    return faces.a * vec4f(cell == vec4i(-2)) + faces.b * vec4f(cell == vec4i(-1)) + faces.c * vec4f(cell == vec4i(0))
        + faces.d * vec4f(cell == vec4i(1)) + faces.e * vec4f(cell == vec4i(2));
}

fn put_quad(at: u32, values: vec4f) {
    small[at] = values.x;
    small[at + 1u] = values.y;
    small[at + 2u] = values.z;
    small[at + 3u] = values.w;
}

// Six-point Lagrange interpolation for four columns, as a list of the offsets that any of them uses, in rising order.
fn store_stencil(axis: u32, quad: u32) {
    let distance = fed_from(with_uncollided(small_vector(EIGENVALUES + 1u + axis), 0.0, quad), axis);
    let whole = vec4i(floor(distance));
    let f = distance - floor(distance);
    let faces = polynomials(f, f * f, f * f * f, f * f * f * f, f * f * f * f * f);
    let stencil = region(STENCILS + axis, 1u).at + 4u * STENCIL_QUADS * quad;
    let least = min(whole.xy, whole.zw);
    let most = max(whole.xy, whole.zw);
    var taps = 0u;
    for (var offset = min(least.x, least.y) - 2; offset <= max(most.x, most.y) + 3; offset++) {
        let cell = offset - whole;
        let weights = passing(faces, cell - 1) - passing(faces, cell) + vec4f(cell == vec4i());
        if any(weights != vec4f()) && 2u * taps + 2u < STENCIL_QUADS {
            put_quad(stencil + 8u + 8u * taps, weights);
            small[stencil + 12u + 8u * taps] = f32(offset);
            taps++;
        }
    }
    small[stencil] = f32(taps);
    put_quad(stencil + 4u, with_uncollided(small_vector(SCRATCH), 1.0, quad));
}

fn reach(axis: u32) -> u32 {
    let slopes = small_vector(EIGENVALUES + 1u + axis);
    let whole = vec4i(floor(fed_from(vec4f(entry(slopes, 0u, 0u), entry(slopes, n - 1u, 0u), 0.0, 0.0), axis)));
    let reaches = max(2 - whole.xyz, whole.xyz + 3);
    return u32(max(max(reaches.x, reaches.y), reaches.z));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    if !take_march(workgroup_index(group), thread) { return; }
    old = now.from_columns - 1u;
    n = now.columns - 1u;
    project();
    find_slant_modes();
    store_columns();
    store_matrices();
    let along_y = square(EIGENVECTORS + 2u);
    combine(OLD_BASIS, false, 1.0, new_basis(), along_y, vec2u(n));
    multiply(small_vector(SCRATCH), transposed(along_y), small_vector(COUNT_NEW), vec3u(n, n, 1u));
    if lane < now.columns / 2u { store_stencil(lane % 2u, lane / 2u); }
    now.reach = vec2u(reach(0u), reach(1u));
    save_progress();
}
