// Adds up a tile's layers to its first state, which starts as zeros. A thread makes one quad of one cell at a time.

struct Layer {
    low: vec2u,
    high: vec2u,
    terms: u32,
    first_row: u32,
    rows: u32,
    // Where its arrays start in `values`.
    images: u32,
    coefficients: u32,
    shares: u32,
}

// For each tile its first layer, and at last their number.
@group(0) @binding(15) var<storage, read> first_layers: array<u32>;
@group(0) @binding(16) var<storage, read> layers: array<Layer>;
@group(0) @binding(17) var<storage, read> values: array<f32>;

fn add_layer(layer: Layer, here: Place, quad: u32) {
    let width = layer.high.x - layer.low.x;
    let within = here.xy - layer.low;
    var amount = vec4f();
    for (var term = 0u; term < layer.terms; term++) {
        let at = layer.coefficients + term * now.columns + 4u * quad;
        let image = values[layer.images + (within.y * layer.terms + term) * width + within.x];
        amount += image * vec4f(values[at], values[at + 1u], values[at + 2u], values[at + 3u]);
    }
    for (var row = 0u; row < layer.rows; row++) {
        let at = here.address + row_offset(layer.first_row + row, now.columns / 4u) + quad * BLOCK;
        store(at, stored(at) + amount * values[layer.shares + row]);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let workgroup = workgroup_index(group);
    if !take_segment(workgroup / (SEGMENT / AT_ONCE)) { return; }
    let here = place_in_quarter(workgroup, lane);
    var span = 0u;
    for (var index = first_layers[segment.tile]; index < first_layers[segment.tile + 1u]; index++) {
        let layer = layers[index];
        if all(here.xy >= layer.low) && all(here.xy < layer.high) {
            span = joined(span, around(i32(layer.first_row), i32(layer.first_row + layer.rows) - 1, now.rows));
            for (var quad = lane % BLOCK; quad < now.columns / 4u; quad += BLOCK) { add_layer(layer, here, quad); }
        }
    }
    if lane % BLOCK == 0u {
        cells[here.index].drifted = span;
        cells[here.index].lost_mev = select(not_a_number(p.two), 0.0, loops_ran(p.two));
    }
}
