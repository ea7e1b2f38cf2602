
// L or L⁻ᵀ of G = L Lᵀ, column by column. Thread i owns row i of both. A row of the operation is a whole system, with
// G = d I + Σ_t g_t X_t and the g_t among the weights. The table is the shift, the floor, the least square and d.
// With a first detail the result is L.

fn qr() {
    let size = 4u * op.x_groups;
    let i = min(thread, size - 1u);
    for (var system = share.first; system < share.end; system++) {
        let start = system * size * op.x_groups;
        for (var j = 0u; j < size; j++) {
            let entry = factor_entry(system, i, j);
            if HELD {
                if thread < size { held[j * size + i] = entry; }
                workgroupBarrier();
            } else {
                // The other threads must have read this group before it changes.
                let at = start + i * op.x_groups + j / 4u;
                storageBarrier();
                if thread < size { set_output(at, select(output(at), vec4f(entry), vec4u(0u, 1u, 2u, 3u) == vec4u(j % 4u))); }
                storageBarrier();
            }
        }
        for (var first = 0u; first < size * op.x_groups; first += THREADS) {
            let at = first + thread;
            if at < size * op.x_groups { set_output(start + at, triangle(system, at / op.x_groups, at % op.x_groups)); }
        }
        workgroupBarrier();
    }
}

// L below the diagonal, and L⁻ᵀ on and above it.
fn known(system: u32, i: u32, k: u32) -> f32 {
    if HELD { return held[4u * k * op.x_groups + i]; }
    return output((4u * system * op.x_groups + i) * op.x_groups + k / 4u)[k % 4u];
}

// Every thread works out the pivot, which saves a barrier. Rows up to j are done in L and rows past j are zero in the
// inverse, so a thread needs only one other product.
fn factor_entry(system: u32, i: u32, j: u32) -> f32 {
    let settings = tables[op.table];
    var square = settings.w;
    var given = 0.0;
    for (var term = 0u; term < op.terms; term++) {
        let g = weight(system * op.terms + term);
        square += g * x((j * op.terms + term) * op.x_groups + j / 4u)[j % 4u];
        given += g * x((i * op.terms + term) * op.x_groups + j / 4u)[j % 4u];
    }
    var taken = 0.0;
    var product = 0.0;
    for (var k = 0u; k < j; k++) {
        let entry = known(system, j, k);
        taken += entry * entry;
        product += entry * select(0.0, known(system, i, k), i > j || i <= k);
    }
    let left = max(square - taken, 0.0) + settings.x * square;
    let entry = select(select(-product, given - product, i > j), 1.0, i == j) / sqrt(left);
    return select(square, select(0.0, entry, square >= settings.z && left > settings.y * square), is_finite(square));
}

// One group of the result.
fn triangle(system: u32, i: u32, group: u32) -> vec4f {
    let k = 4u * group + vec4u(0u, 1u, 2u, 3u);
    let both = vec4f(known(system, i, k.x), known(system, i, k.y), known(system, i, k.z), known(system, i, k.w));
    let diagonal = both[i % 4u];
    let pivot = select(diagonal, 1.0 / diagonal, diagonal != 0.0 && is_finite(diagonal));
    let lower = select(select(vec4f(), both, k < vec4u(i)), vec4f(pivot), k == vec4u(i));
    return select(select(vec4f(), both, k >= vec4u(i)), lower, op.details.x != 0u);
}
