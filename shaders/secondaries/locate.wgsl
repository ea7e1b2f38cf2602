// How far the primaries have come on each face, and what they meet there. One workgroup takes a source, face by face.

const LOCATING_THREADS = 256u;

// For each face, its station and its straying along each axis.
@group(0) @binding(3) var<storage, read> faces: array<f32>;
@group(0) @binding(4) var<storage, read> ranges: array<f32>;
@group(0) @binding(5) var<storage, read_write> records: array<SourceRecord>;

// The depth behind a plane in a cell of the footprint, or the nearest one, if no primary strayed.
fn behind(plane: u32, wanted: vec2i) -> f32 {
    let at = vec2u(clamp(wanted, vec2i(), vec2i(own.footprint) - 1));
    return records[record_index(plane, at)].depth + matter_in(plane, own.corner + at).x / p.bin_mm;
}

fn strayed_along_x(plane: u32, at: vec2i) -> f32 {
    let beside = behind(plane, at - vec2i(1, 0)) + behind(plane, at + vec2i(1, 0));
    return mix(behind(plane, at), beside / 2.0, 2.0 * faces[3u * plane + 1u]);
}

fn strayed(plane: u32, at: vec2i) -> f32 {
    let beside = strayed_along_x(plane, at - vec2i(0, 1)) + strayed_along_x(plane, at + vec2i(0, 1));
    return mix(strayed_along_x(plane, at), beside / 2.0, 2.0 * faces[3u * plane + 2u]);
}

fn locate(face: u32, cell: u32) {
    let at = vec2u(cell % own.footprint.x, cell / own.footprint.x);
    var depth = 0.0;
    if face > 0u { depth = strayed(face - 1u, vec2i(at)); }
    let station = faces[3u * face];
    let range = own.first_station + u32(station) * footprint_len() + cell;
    let is_lit = depth < max(ranges[range], ranges[range + footprint_len()]);
    let around = matter_around(face, own.corner + at);
    records[record_index(face, at)] = SourceRecord(depth, around.y, select(0.0, around.z, is_lit), station);
}

@compute @workgroup_size(LOCATING_THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    if take_source(group) > 0u { return; }
    for (var face = 0u; face <= p.planes; face++) {
        for (var first = 0u; first < footprint_len(); first += LOCATING_THREADS) {
            if first + lane < footprint_len() { locate(face, first + lane); }
        }
        storageBarrier();
    }
}
