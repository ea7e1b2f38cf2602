// Symmetric eigenproblems by Jacobi's method. In each round all indices are paired, and all pairs rotate at once.

// Sweeps end when no entry off the diagonal exceeds this share of its two diagonal entries, or the second share of the
// largest. Convergence is quadratic, so the sweep that finds this leaves only rounding errors.
const SETTLED = 2e-4;
const SETTLED_OF_LARGEST = 1e-8;
const MOST_SWEEPS = 16u;

// The most columns, if the matrix and its eigenvectors then fit in workgroup memory; else zero.
override HELD: u32 = 40u;
override HELD_LEN: u32 = 2u * HELD * HELD + 1u;

var<workgroup> held: array<f32, HELD_LEN>;
// For each pair, the cosine and the sine.
var<workgroup> rotations: array<vec2f, 56>;
var<workgroup> unsettled: atomic<u32>;
// Where the two are otherwise.
var<private> unheld: Matrix;

// An entry of the matrix for `part` 0, and of the eigenvectors for 1.
fn rotated(part: u32, i: u32, j: u32) -> f32 {
    var value: f32;
    if HELD > 0u { value = held[(part * HELD + i) * HELD + j]; } else {
        value = entry(unheld, part * p.most_columns + i, j);
    }
    return value;
}

fn put_rotated(part: u32, i: u32, j: u32, value: f32) {
    if HELD > 0u { held[(part * HELD + i) * HELD + j] = value; } else {
        put(unheld, part * p.most_columns + i, j, value);
    }
}

// As in a tournament of an even number `n`, in which all meet within n − 1 rounds.
fn pair(number: u32, turn: u32, n: u32) -> vec2u {
    return vec2u(select((turn + number) % (n - 1u), n - 1u, number == 0u), (turn + n - 1u - number) % (n - 1u));
}

fn choose_rotation(at: vec2u, largest: f32) -> vec2f {
    let off = rotated(0u, at.x, at.y) / largest;
    let diagonal = vec2f(rotated(0u, at.x, at.x), rotated(0u, at.y, at.y)) / largest;
    if abs(off) > SETTLED * sqrt(abs(diagonal.x * diagonal.y)) + SETTLED_OF_LARGEST { atomicStore(&unsettled, 1u); }
    let gap = (diagonal.y - diagonal.x) / 2.0;
    let tangent = select(off, -off, gap < 0.0) / max(abs(gap) + length(vec2f(gap, off)), 1e-18);
    let cosine = inverseSqrt(1.0 + tangent * tangent);
    return select(vec2f(1.0, 0.0), vec2f(cosine, tangent * cosine), abs(off) > 1e-15);
}

fn turned(values: vec2f, rotation: vec2f) -> vec2f {
    return vec2f(rotation.x * values.x - rotation.y * values.y, rotation.y * values.x + rotation.x * values.y);
}

// Turns the columns of a 2 × 2 block by `across` and its rows by `down`.
fn rotate_block(part: u32, rows: vec2u, columns: vec2u, down: vec2f, across: vec2f, is_pivot: bool) {
    let upper = turned(vec2f(rotated(part, rows.x, columns.x), rotated(part, rows.x, columns.y)), across);
    let lower = turned(vec2f(rotated(part, rows.y, columns.x), rotated(part, rows.y, columns.y)), across);
    let left = turned(vec2f(upper.x, lower.x), down);
    let right = turned(vec2f(upper.y, lower.y), down);
    put_rotated(part, rows.x, columns.x, left.x);
    put_rotated(part, rows.y, columns.x, select(left.y, 0.0, is_pivot));
    put_rotated(part, rows.x, columns.y, select(right.x, 0.0, is_pivot));
    put_rotated(part, rows.y, columns.y, right.y);
}

fn sweep(n: u32, largest: f32) {
    let pairs = n / 2u;
    for (var turn = 0u; turn + 1u < n; turn++) {
        if lane < pairs { rotations[lane] = choose_rotation(pair(lane, turn, n), largest); }
        wait();
        for (var first = 0u; first < pairs * pairs; first += THREADS) {
            let at = item(first, pairs, pairs);
            let rows = pair(at.j, turn, n);
            let columns = pair(at.i, turn, n);
            if at.is_own {
                rotate_block(0u, rows, columns, rotations[at.j], rotations[at.i], at.i == at.j);
                rotate_block(1u, rows, columns, vec2f(1.0, 0.0), rotations[at.i], false);
            }
        }
        wait();
    }
}

// Stores the eigenvalues from the largest down, and their eigenvectors as columns.
fn sort_eigenvectors(values: Matrix, vectors: Matrix, n: u32) {
    let own = min(lane, n - 1u);
    let value = rotated(0u, own, own);
    var before = 0u;
    for (var other = 0u; other < n; other++) {
        let rival = rotated(0u, other, other);
        before += u32(rival > value || (rival == value && other < own));
    }
    if lane < n { put(values, before, 0u, value); }
    for (var i = 0u; i < n; i++) {
        if lane < n { put(vectors, i, before, rotated(1u, i, own)); }
    }
    wait();
}

// Of the n × n matrix in the square with this number. It may overwrite that and the next. `scale` is a size that the
// matrix has even if its diagonal is zero.
fn eigen(number: u32, values: Matrix, vectors: Matrix, n: u32, scale: f32) {
    unheld = square(number);
    let own = min(lane, n - 1u);
    let largest = max(count_votes(vec3f(0.0, abs(entry(unheld, own, own)), 0.0)).y, scale);
    // An odd size gets a further index, which nothing couples to the others.
    let even = n + n % 2u;
    for (var first = 0u; first < even * even; first += THREADS) {
        let at = item(first, even, even);
        if at.is_own {
            put_rotated(0u, at.i, at.j, select(0.0, entry(unheld, at.i, at.j), max(at.i, at.j) < n));
            put_rotated(1u, at.i, at.j, f32(at.i == at.j));
        }
    }
    var goes_on = 1u;
    for (var made = 0u; made < MOST_SWEEPS && goes_on != 0u; made++) {
        if lane == 0u { atomicStore(&unsettled, 0u); }
        wait();
        sweep(even, largest);
        goes_on = agreed(atomicLoad(&unsettled));
    }
    sort_eigenvectors(values, vectors, n);
}
