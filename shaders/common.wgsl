// Put in front of every kernel.

// A dispatch has at most 65,535 workgroups a dimension, so the engine lays them out in rows of 32,768.
// The last row is full: a kernel must check the index against its own size.
fn workgroup_index(id: vec3u) -> u32 {
    return id.y * 32768u + id.x;
}
