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
