
// L and L⁻ᵀ of G = L Lᵀ, column by column, in one workgroup. Thread i owns row i of both.

override THREADS: u32 = 32u;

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

@compute @workgroup_size(THREADS)
fn main(@builtin(local_invocation_index) i: u32) {
    for (var j = 0u; j < p.size; j++) {
        if i < p.size {
            // Every thread works out the pivot, which saves a barrier. Rows up to j are done in L and
            // rows past j are zero in the inverse, so a thread needs only one other product.
            var taken = 0.0;
            var product = 0.0;
            for (var k = 0u; k < j; k++) {
                let entry = lower[j * p.size + k];
                taken += entry * entry;
                if i > j { product += entry * lower[i * p.size + k]; } else { product += entry * inverse[i * p.size + k]; }
            }
            let square = gram[j * p.size + j];
            let left = max(square - taken, 0.0) + p.shift * square;
            var entries = vec2f();
            if !(square < p.least_square || left <= p.floor * square) {
                let pivot = sqrt(left);
                if i > j {
                    entries.x = (gram[i * p.size + j] - product) / pivot;
                } else if i == j {
                    entries = vec2f(pivot, 1.0 / pivot);
                } else {
                    entries.y = -product / pivot;
                }
            }
            lower[i * p.size + j] = entries.x;
            inverse[i * p.size + j] = entries.y;
        }
        storageBarrier();
    }
}
