// Products and the Cholesky factorisation, by one workgroup. Whatever stores ends with a barrier.
// Sums take four terms a trip, which keeps the largest rank within lavapipe's limit on trips.

// A pivot counts as at least this share of the diagonal entry that it came from.
const LEAST_PIVOT = 1e-7;

// A view of `small`.
struct Matrix {
    at: u32,
    down: u32,
    across: u32,
}

fn square(number: u32) -> Matrix {
    let len = p.most_columns * p.most_columns;
    return Matrix((STENCILS + 2u) * p.marches * p.region_len + (march_index * SQUARES + number) * len, p.most_columns, 1u);
}

// A column. Those with the next numbers lie beside it.
fn small_vector(number: u32) -> Matrix {
    return Matrix(square(VECTORS).at + number * p.most_columns, 1u, p.most_columns);
}

fn transposed(a: Matrix) -> Matrix {
    return Matrix(a.at, a.across, a.down);
}

// The part from this row and column on.
fn corner(a: Matrix, i: u32, j: u32) -> Matrix {
    return Matrix(a.at + i * a.down + j * a.across, a.down, a.across);
}

fn entry(a: Matrix, i: u32, j: u32) -> f32 {
    return small[corner(a, i, j).at];
}

fn put(a: Matrix, i: u32, j: u32, value: f32) {
    small[corner(a, i, j).at] = value;
}

// Four entries of the first column from row `i` on, with zeros from row `len` on.
fn four_entries(a: Matrix, i: u32, len: u32) -> vec4f {
    let wanted = i + vec4u(0u, 1u, 2u, 3u);
    let at = a.at + min(wanted, vec4u(len - 1u)) * a.down;
    return select(vec4f(), vec4f(small[at.x], small[at.y], small[at.z], small[at.w]), wanted < vec4u(len));
}

// Of the first columns.
fn small_dot(a: Matrix, b: Matrix, len: u32) -> f32 {
    var sum = 0.0;
    for (var i = 0u; i < len; i += 4u) { sum += dot(four_entries(a, i, len), four_entries(b, i, len)); }
    return sum;
}

// This thread's item of a rows × columns array, among those from `first` on.
struct Item {
    i: u32,
    j: u32,
    is_own: bool,
}

fn item(first: u32, rows: u32, columns: u32) -> Item {
    let index = min(first + lane, rows * columns - 1u);
    return Item(index % rows, index / rows, first + lane < rows * columns);
}

// out = keep × out + scale × a b, where `sizes` has the rows of a, its columns, and those of b.
fn multiply_add(out: Matrix, keep: bool, scale: f32, a: Matrix, b: Matrix, sizes: vec3u) {
    for (var first = 0u; first < sizes.x * sizes.z; first += THREADS) {
        let at = item(first, sizes.x, sizes.z);
        let sum = scale * small_dot(corner(transposed(a), 0u, at.i), corner(b, 0u, at.j), sizes.y);
        if at.is_own { put(out, at.i, at.j, sum + select(0.0, entry(out, at.i, at.j), keep)); }
    }
    wait();
}

fn multiply(out: Matrix, a: Matrix, b: Matrix, sizes: vec3u) {
    multiply_add(out, false, 1.0, a, b, sizes);
}

// The first column of `out` becomes that of `a`, scaled. Other threads may have been reading either.
fn scale_vector(out: Matrix, scale: f32, a: Matrix, len: u32) {
    wait();
    if lane < len { put(out, lane, 0u, scale * entry(a, lane, 0u)); }
    wait();
}

fn tall_at(column: u32) -> u32 {
    return march.tall + column * march.function_quads;
}

// Σ a × weight × b over the functions, for these tall columns. Their length is a multiple of four quads.
fn tall_dot(a: u32, weight: u32, b: u32) -> f32 {
    var sum = vec4f();
    for (var i = 0u; i < march.function_quads; i += 4u) {
        let at = vec3u(tall_at(a), tall_at(weight), tall_at(b)) + i;
        sum += tall[at.x] * tall[at.y] * tall[at.z] + tall[at.x + 1u] * tall[at.y + 1u] * tall[at.z + 1u]
            + tall[at.x + 2u] * tall[at.y + 2u] * tall[at.z + 2u] + tall[at.x + 3u] * tall[at.y + 3u] * tall[at.z + 3u];
    }
    return dot(sum, vec4f(1.0));
}

// out = aᵀ diag(weight) b, for so many tall columns from a and from b on.
fn overlaps(out: Matrix, a: u32, weight: u32, b: u32, counts: vec2u) {
    for (var first = 0u; first < counts.x * counts.y; first += THREADS) {
        let at = item(first, counts.x, counts.y);
        let sum = tall_dot(a + at.i, weight, b + at.j);
        if at.is_own { put(out, at.i, at.j, sum); }
    }
    wait();
}

// out = keep × out + scale × a b, for tall a and out. `counts` has the rows and the columns of b.
fn combine(out: u32, keep: bool, scale: f32, a: u32, b: Matrix, counts: vec2u) {
    for (var first = 0u; first < march.function_quads * counts.y; first += THREADS) {
        let at = item(first, march.function_quads, counts.y);
        var sum = vec4f();
        for (var k = 0u; k < counts.x; k += 4u) {
            let columns = tall_at(a) + min(k + vec4u(0u, 1u, 2u, 3u), vec4u(counts.x - 1u)) * march.function_quads + at.i;
            let four = mat4x4f(tall[columns.x], tall[columns.y], tall[columns.z], tall[columns.w]);
            sum += four * four_entries(corner(b, 0u, at.j), k, counts.x);
        }
        let to = tall_at(out + at.j) + at.i;
        if at.is_own { tall[to] = scale * sum + select(vec4f(), tall[to], keep); }
    }
    wait();
}

// out = scale × A a, for the flux matrix A along an axis and `count` tall columns.
// For each quad of its rows, A has a list of 4 × 4 blocks, each followed by the quad of its columns.
fn flux(out: u32, scale: f32, axis: u32, a: u32, count: u32) {
    let quads = march.function_quads;
    for (var first = 0u; first < quads * count; first += THREADS) {
        let at = item(first, quads, count);
        var sum = vec4f();
        for (var block = 0u; block < march.flux_blocks; block++) {
            let start = march.flux + (axis * march.flux_blocks + block) * 5u * quads + at.i;
            let parts = start + vec4u(0u, 1u, 2u, 3u) * quads;
            let factors = mat4x4f(tables[parts.x], tables[parts.y], tables[parts.z], tables[parts.w]);
            sum += factors * tall[tall_at(a + at.j) + u32(tables[start + 4u * quads].x)];
        }
        if at.is_own { tall[tall_at(out + at.j) + at.i] = scale * sum; }
    }
    wait();
}

var<workgroup> least_pivots: array<f32, 128>;

fn pivot(a: Matrix, k: u32) -> f32 {
    return max(entry(a, k, k), least_pivots[k]);
}

// For a = LLᵀ, makes L in `root` and L⁻¹ in `inverse`, by elimination. It overwrites a.
fn cholesky(a: Matrix, root: Matrix, inverse: Matrix, n: u32) {
    if lane < n { least_pivots[lane] = max(LEAST_PIVOT * entry(a, lane, lane), 1e-30); }
    for (var first = 0u; first < n * n; first += THREADS) {
        let at = item(first, n, n);
        if at.is_own { put(inverse, at.i, at.j, f32(at.i == at.j)); }
    }
    wait();
    for (var k = 0u; k + 1u < n; k++) {
        for (var first = 0u; first < (n - 1u - k) * n; first += THREADS) {
            let at = item(first, n - 1u - k, n);
            let i = k + 1u + at.i;
            // Up to column k only the inverse changes, and beyond it only a.
            let changed = Matrix(select(a.at, inverse.at, at.j <= k), a.down, a.across);
            if at.is_own {
                let factor = entry(a, i, k) / pivot(a, k);
                put(changed, i, at.j, entry(changed, i, at.j) - factor * entry(changed, k, at.j));
            }
        }
        wait();
    }
    for (var first = 0u; first < n * n; first += THREADS) {
        let at = item(first, n, n);
        if at.is_own {
            let below = select(entry(a, at.i, at.j), pivot(a, at.j), at.i == at.j);
            put(root, at.i, at.j, select(0.0, below * inverseSqrt(pivot(a, at.j)), at.i >= at.j));
            put(inverse, at.i, at.j, entry(inverse, at.i, at.j) * inverseSqrt(pivot(a, at.i)));
        }
    }
    wait();
}
