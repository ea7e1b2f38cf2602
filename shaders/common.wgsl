// Put in front of every kernel.

// A dispatch has at most 65,535 workgroups a dimension, so the engine lays them out in rows of 32,768.
// The last row is full: a kernel must check the index against its own size.
fn workgroup_index(id: vec3u) -> u32 {
    return id.y * 32768u + id.x;
}

// By its bits, since a compiler with fast math may assume that every number is.
fn is_finite(value: f32) -> bool {
    return (bitcast<u32>(value) & 0x7f800000u) != 0x7f800000u;
}

// Lavapipe silently ends all loops once a thread has made 65,535 trips. Asked last of all, this tells whether it has
// not. `two` must come from the host, or the compiler would unroll the loop.
fn loops_ran(two: u32) -> bool {
    var trips = 0u;
    for (var trip = 0u; trip < two; trip++) { trips = 2u * trips + 1u; }
    return trips == 3u;
}

// What a kernel writes in place of a result if its loops were ended early.
fn not_a_number(two: u32) -> f32 {
    return bitcast<f32>(0x7fc00000u | two);
}
