
// Implicit scattering. A workgroup factors the system of one degree, and then a thread solves for a row.

struct Parameters {
    size: u32,
    terms: u32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(1) var<storage, read> b: array<f32>;
@group(0) @binding(2) var<storage, read> g: array<f32>;
@group(0) @binding(3) var<storage, read_write> factors: array<f32>;
@group(0) @binding(4) var<storage, read_write> moments: array<f32>;

fn system(degree: u32, i: u32, j: u32) -> f32 {
    var sum = f32(i == j);
    for (var term = 0u; term < p.terms; term++) { sum += g[degree * p.terms + term] * b[(i * p.terms + term) * p.size + j]; }
    return sum;
}

@compute @workgroup_size(128)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(local_invocation_index) thread: u32) {
    let degree = id.x;
    let lower = degree * p.size * p.size;
    // Loops have the same trips in all threads, as DirectX's compiler demands before a barrier.
    let own = min(thread, p.size - 1u);
    for (var j = 0u; j < p.size; j++) {
        var square = system(degree, j, j);
        var entry = system(degree, own, j);
        for (var k = 0u; k < j; k++) {
            let known = factors[lower + j * p.size + k];
            square -= known * known;
            entry -= known * factors[lower + max(own, j) * p.size + k];
        }
        if thread >= j && thread < p.size { factors[lower + thread * p.size + j] = entry / sqrt(square); }
        storageBarrier();
    }

    for (var order = thread; order <= 2u * degree; order += 128u) {
        let row = (degree * degree + order) * p.size;
        for (var i = 0u; i < p.size; i++) {
            var value = moments[row + i];
            for (var k = 0u; k < i; k++) { value -= factors[lower + i * p.size + k] * moments[row + k]; }
            moments[row + i] = value / factors[lower + i * p.size + i];
        }
        for (var left = p.size; left > 0u; left--) {
            let i = left - 1u;
            var value = moments[row + i];
            for (var k = left; k < p.size; k++) { value -= factors[lower + k * p.size + i] * moments[row + k]; }
            moments[row + i] = value / factors[lower + i * p.size + i];
        }
    }
}
