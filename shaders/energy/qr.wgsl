// L and L⁻ᵀ of G = L Lᵀ, column by column, in one workgroup. Thread i owns row i of both.

override THREADS: u32 = 32u;
// Whether the core is at most 60 x 60, and so fits the 16 KiB of workgroup memory that every device has.
override HELD: bool = true;

struct Parameters {
    size: u32,
    shift: f32,
    floor: f32,
    least_square: f32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> gram: array<f32>;
@group(0) @binding(2) var<storage, read_write> lower: array<f32>;
@group(0) @binding(3) var<storage, read_write> inverse: array<f32>;

// Column by column: L below the diagonal, and L⁻ᵀ on and above it.
var<workgroup> both: array<f32, 3600>;

fn known(i: u32, k: u32) -> f32 {
    if HELD { return both[k * p.size + i]; }
    return select(inverse[i * p.size + k], lower[i * p.size + k], i > k);
}

// Loops have the same trips in all threads, as DirectX's compiler demands before a barrier.
@compute @workgroup_size(THREADS)
fn main(@builtin(local_invocation_index) thread: u32) {
    let i = min(thread, p.size - 1u);
    for (var j = 0u; j < p.size; j++) {
        // Every thread works out the pivot, which saves a barrier. Rows up to j are done in L and
        // rows past j are zero in the inverse, so a thread needs only one other product.
        var taken = 0.0;
        var product = 0.0;
        for (var k = 0u; k < j; k++) {
            let entry = known(j, k);
            taken += entry * entry;
            product += entry * select(0.0, known(i, k), i > j || i <= k);
        }
        let square = gram[j * p.size + j];
        let left = max(square - taken, 0.0) + p.shift * square;
        var entries = vec2f();
        if !is_finite(square) {
            entries = vec2f(square);
        } else if square >= p.least_square && left > p.floor * square {
            let pivot = sqrt(left);
            if i > j {
                entries.x = (gram[i * p.size + j] - product) / pivot;
            } else if i == j {
                entries = vec2f(pivot, 1.0 / pivot);
            } else {
                entries.y = -product / pivot;
            }
        }
        if thread < p.size {
            lower[i * p.size + j] = entries.x;
            inverse[i * p.size + j] = entries.y;
            if HELD { both[j * p.size + i] = select(entries.y, entries.x, i > j); }
        }
        if HELD { workgroupBarrier(); } else { storageBarrier(); }
    }
}
