//! A reading as the shaders see it.

use super::GpuTally;
use crate::device::frame::{Reconstruction, Sampler, turned};

/// The twin of `Reading` in shaders/frame/common.wgsl. [`Sampler`] describes most of it.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct ShaderReading {
    /// Along the field's axes: the centre of the grid's first voxel, and the way to the next along each axis.
    origin_mm: [f32; 3],
    address: u32,
    along_x_mm: [f32; 3],
    plane_len: u32,
    along_y_mm: [f32; 3],
    /// Among the cells of all readings.
    first_cell: u32,
    along_z_mm: [f32; 3],
    first_box: u32,
    corner_mm: [f32; 3],
    boxes: u32,
    cells_per_mm: [f32; 3],
    length_mm: f32,
    half_cells: [f32; 3],
    bright: f32,
    /// Cells and planes.
    shape: [u32; 3],
    averaged: f32,
    reach: [u32; 3],
    is_parabolic: u32,
    inside_low: [f32; 3],
    are_points: u32,
    inside_high: [f32; 3],
    unused: u32,
    fan_per_mm: [f32; 2],
    depths_mm: [f32; 2],
}

impl ShaderReading {
    pub fn new(sampler: &Sampler, tally: &GpuTally, first_cell: usize, first_box: usize) -> Self {
        let (frame, boxes, averaged) = (sampler.frame, &sampler.boxes, sampler.averaged.unwrap_or(1.0));
        let along_mm = |a: usize| {
            let way = std::array::from_fn(|b| if a == b { sampler.grid.spacing_mm[a] } else { 0.0 });
            turned(frame.field, way).map(|mm| mm as f32)
        };
        // The shader averages as it reads, which widens what the tally occupies.
        let [x, y, z] = sampler.reach();
        let reach = [x, y, z + (averaged / 2.0 - 0.5).ceil() as usize];
        Self {
            origin_mm: sampler.line_mm([0; 2])[0],
            address: tally.address as u32,
            along_x_mm: along_mm(0),
            plane_len: tally.plane_len as u32,
            along_y_mm: along_mm(1),
            first_cell: first_cell as u32,
            along_z_mm: along_mm(2),
            first_box: first_box as u32,
            corner_mm: sampler.corner_mm,
            boxes: boxes.offsets_mm.len() as u32,
            cells_per_mm: sampler.cells_per_mm,
            length_mm: boxes.length_mm,
            half_cells: boxes.half_cells,
            bright: sampler.bright,
            shape: [frame.shape[0], frame.shape[1], frame.planes].map(|count| count as u32),
            averaged,
            reach: reach.map(|cells| cells as u32),
            is_parabolic: (sampler.reconstruction == Reconstruction::Parabolic).into(),
            inside_low: sampler.inside.clone().map(|range| range.start),
            are_points: boxes.are_points.into(),
            inside_high: sampler.inside.clone().map(|range| range.end),
            unused: 0,
            fan_per_mm: sampler.fan_per_mm,
            // Fast math need not compare rightly with infinity.
            depths_mm: [sampler.depths_mm.start, sampler.depths_mm.end].map(|mm| mm.clamp(f32::MIN, f32::MAX)),
        }
    }
}
