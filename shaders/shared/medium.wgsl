// The medium, and rays through it. src/device/cpu/frame/walk.rs is the twin of the rays.

// The grid's shape and where the voxels start; its spacing; two vec4s for each material; then eight voxels in a vec4.
// No kernel that reads the medium has a paged output, so they share their bindings.
@group(0) @binding(1) var<storage, read> medium0: array<vec4u>;
@group(0) @binding(2) var<storage, read> medium1: array<vec4u>;
@group(0) @binding(3) var<storage, read> medium2: array<vec4u>;
@group(0) @binding(4) var<storage, read> medium3: array<vec4u>;

// A ray that runs along the face between two voxels takes the upper one, in spite of rounding.
const TIE_VOXELS = 3e-4;

// A material as multiples of water.
struct Equivalent {
    // The stopping power, its slope, the scattering and the straggling.
    electrons: vec4f,
    // Collisions with hydrogen and with other nuclei, and the density.
    nuclei: vec4f,
}

fn medium_shape() -> vec3i {
    return vec3i(medium0[0].xyz);
}

fn material_at(voxel: vec3i) -> Equivalent {
    let head = medium0[0];
    let index = (u32(voxel.z) * head.y + u32(voxel.y)) * head.x + u32(voxel.x);
    let page = page_of(head.w + index / 8u);
    var eight: vec4u;
    if !PAGED || page.x == 0u { eight = medium0[page.y]; }
    else if page.x == 1u { eight = medium1[page.y]; }
    else if page.x == 2u { eight = medium2[page.y]; }
    else { eight = medium3[page.y]; }
    let four = select(eight.xy, eight.zw, (index & 4u) != 0u);
    let two = select(four.x, four.y, (index & 2u) != 0u);
    let at = 2u + 2u * ((two >> (16u * (index & 1u))) & 0xffffu);
    return Equivalent(bitcast<vec4f>(medium0[at]), bitcast<vec4f>(medium0[at + 1u]));
}

fn added(sum: Equivalent, weight: f32, part: Equivalent) -> Equivalent {
    return Equivalent(sum.electrons + weight * part.electrons, sum.nuclei + weight * part.nuclei);
}

// The integral of the medium over these depths, along a ray that is given in voxels.
fn follow(given: vec3f, slope: vec3f, depths_mm: vec2f) -> Equivalent {
    let shape = medium_shape();
    let moves = abs(slope) > vec3f(1e-9);
    let origin = given + select(vec3f(TIE_VOXELS), vec3f(), moves);
    let per_voxel = 1.0 / select(vec3f(1.0), slope, moves);
    let near = -origin * per_voxel;
    let far = (vec3f(shape) - origin) * per_voxel;
    let enters = select(vec3f(depths_mm.x), min(near, far), moves);
    let leaves = select(vec3f(depths_mm.y), max(near, far), moves);
    var depth_mm = max(max(enters.x, enters.y), max(enters.z, depths_mm.x));
    let end_mm = min(min(leaves.x, leaves.y), min(leaves.z, depths_mm.y));
    var sum = Equivalent();
    if any(!moves & ((origin < vec3f()) | (origin >= vec3f(shape)))) { return sum; }

    var voxel = clamp(vec3i(floor(origin + slope * depth_mm)), vec3i(), shape - 1);
    let forward = slope > vec3f();
    while depth_mm < end_mm && all(voxel >= vec3i()) && all(voxel < shape) {
        let faces_mm = select(vec3f(end_mm), (vec3f(voxel + vec3i(forward)) - origin) * per_voxel, moves);
        let face_mm = min(min(faces_mm.x, faces_mm.y), faces_mm.z);
        let next_mm = clamp(face_mm, depth_mm, end_mm);
        sum = added(sum, next_mm - depth_mm, material_at(voxel));
        voxel += select(vec3i(), 2 * vec3i(forward) - 1, faces_mm <= vec3f(face_mm));
        depth_mm = next_mm;
    }
    return sum;
}

// The same along a frame's cell, as a mean over `counts` rays along each axis. `rays` has the origin and the slope
// of the ray at the frame's corner, and then how both change from cell to cell along x and along y.
fn integrate(rays: array<vec4f, 6>, cell: vec2u, counts: vec2u, depths_mm: vec2f) -> Equivalent {
    let origins = mat3x3f(rays[0].xyz, rays[2].xyz, rays[4].xyz);
    let slopes = mat3x3f(rays[1].xyz, rays[3].xyz, rays[5].xyz);
    let slant = length(slopes * vec3f(1.0, vec2f(cell) + 0.5) * bitcast<vec4f>(medium0[1]).xyz);
    let count = counts.x * counts.y;
    var sum = Equivalent();
    for (var ray = 0u; ray < count; ray++) {
        let place = vec3f(1.0, vec2f(cell) + (vec2f(vec2u(ray % counts.x, ray / counts.x)) + 0.5) / vec2f(counts));
        sum = added(sum, slant / f32(count), follow(origins * place, slopes * place, depths_mm));
    }
    return sum;
}
