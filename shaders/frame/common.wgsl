// Shared by the kernels that read tallies. src/device/gpu/frame/reading.rs describes each field.

const THREADS = 64u;

struct Parameters {
    shape: vec3u,
    two: u32,
    corner: vec3f,
    to_water: u32,
    ratio: vec3f,
    letd: u32,
    first: u32,
    count: u32,
    workgroups_a_reading: u32,
    all_cells: u32,
}

struct Reading {
    origin_mm: vec3f,
    address: u32,
    along_x_mm: vec3f,
    plane_len: u32,
    along_y_mm: vec3f,
    first_cell: u32,
    along_z_mm: vec3f,
    first_box: u32,
    corner_mm: vec3f,
    boxes: u32,
    cells_per_mm: vec3f,
    length_mm: f32,
    half_cells: vec3f,
    bright: f32,
    shape: vec3i,
    averaged: f32,
    reach: vec3i,
    is_parabolic: u32,
    inside_low: vec3f,
    are_points: u32,
    inside_high: vec3f,
    unused: u32,
    fan_per_mm: vec2f,
    depths_mm: vec2f,
}

@group(0) @binding(0) var<uniform> p: Parameters;
@group(0) @binding(9) var<storage, read> readings: array<Reading>;
// For each cell, the first and the end of the planes that hold anything, and of those that are bright. After
// `p.all_cells` the same for each cell's neighbourhood. With no such planes the end is zero.
@group(0) @binding(10) var<storage, read_write> occupied: array<vec4i>;

var<private> reading: Reading;

fn scored(cell: vec3i) -> vec4f {
    return source(reading.address + u32(cell.z) * reading.plane_len + u32(cell.y * reading.shape.x + cell.x));
}
