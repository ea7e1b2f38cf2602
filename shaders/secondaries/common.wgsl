// Shared by the kernels of the nuclear secondaries; src/device/secondaries/mod.rs describes their data.

const THREADS = 64u;
const BINS = 64u;
const PADDING = 16u;
const PADDED = 80u;

struct Parameters {
    cells: vec2u,
    corner: vec2i,
    footprint: vec2u,
    // The rays that meet the footprint.
    first_ray: vec2i,
    rays: vec2u,
    planes: u32,
    backward: u32,
    slant: f32,
    share: f32,
    phase: f32,
}

@group(0) @binding(0) var<uniform> p: Parameters;
