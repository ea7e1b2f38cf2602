//! Fitting a frame to a field and the medium.

use std::array::from_fn;

use super::Scene;
use crate::device::frame::{Frame, Ray, bounds, grid_axis, turned};
use crate::model::{Field, Grid};
use crate::solver::depth::tuning::{DIVISION_SLACK, MAX_RAYS, MULTIPLE_SLACK, RAY_SPACING_VOXELS};

/// For each lateral axis, the lowest and highest position in the reference plane, in mm.
pub type Extent = [[f64; 2]; 2];

/// The size near `wanted_mm` that divides `voxel_mm` or is a multiple of it.
fn commensurate(wanted_mm: f64, voxel_mm: f64) -> f64 {
    if wanted_mm < voxel_mm {
        voxel_mm / (voxel_mm / wanted_mm - DIVISION_SLACK).ceil()
    } else {
        voxel_mm * (wanted_mm / voxel_mm + MULTIPLE_SLACK).floor()
    }
}

/// A point's lateral position in the reference plane, and its depth.
fn locate(field: &Field, point_mm: [f64; 3]) -> [f64; 3] {
    let [x, y, depth] = turned(field, [0, 1, 2].map(|a| point_mm[a] - field.origin_mm[a]));
    let scale = field.magnification(depth).map(|m| m.max(0.05));
    [x / scale[0], y / scale[1], depth]
}

/// The bounds of the medium's corners, as [`locate`] gives them.
pub(super) fn projection(field: &Field, grid: &Grid) -> [[f64; 2]; 3] {
    let faces = [grid.min_mm(), grid.max_mm()];
    let corners: [_; 8] = from_fn(|i| locate(field, [0, 1, 2].map(|a| faces[i >> a & 1][a])));
    [0, 1, 2].map(|a| bounds(corners.iter().map(|corner| corner[a])))
}

impl<'a> Frame<'a> {
    /// The frame over the part of `extent` that meets the medium, or `None` if none does.
    ///
    /// Along an axis of the medium, cells and planes are fitted to its voxels, which keeps edges sharp.
    pub fn new(scene: &Scene, field: &'a Field, extent: Extent, cell_mm: f64, plane_mm: f64) -> Option<Self> {
        let grid = &scene.problem.medium.grid;
        let projection = projection(field, grid);
        let mut frame = Self {
            field,
            corner_mm: [0.0; 2],
            cell_mm: [cell_mm; 2],
            shape: [0; 2],
            start_mm: 0.0,
            plane_mm,
            planes: 0,
            rays: [1; 2],
        };
        for a in 0..2 {
            let [low, high] = [extent[a][0].max(projection[a][0]), extent[a][1].min(projection[a][1])];
            if low >= high {
                return None;
            }
            let axis = grid_axis(field.axes[a]);
            let voxel_mm = axis.map_or(grid.spacing_mm.into_iter().fold(f64::MAX, f64::min), |b| grid.spacing_mm[b]);
            let aligned = axis.is_some() && field.source_distance_mm[a].is_infinite();
            let (mut cell, mut spare) = (cell_mm, 2.0);
            if aligned {
                (cell, spare) = (commensurate(cell_mm, voxel_mm), 0.0);
                // A cell that hung over the far face would be part vacuum.
                let hangs_over = |cell: f64| ((projection[a][1] - projection[a][0]) / cell + 1e-6).fract() > 1e-5;
                while high + cell > projection[a][1] && cell > 1.5 * voxel_mm && hangs_over(cell) {
                    cell -= voxel_mm;
                }
            }
            let first = ((low - projection[a][0]) / cell + 1e-6).floor() - spare - 1.0;
            let end = ((high - projection[a][0]) / cell - 1e-6).ceil() + spare + 1.0;
            frame.corner_mm[a] = projection[a][0] + first * cell;
            frame.cell_mm[a] = cell;
            frame.shape[a] = ((end - first) as usize).max(3);
            let rays = if aligned { cell / voxel_mm } else { (cell / voxel_mm / RAY_SPACING_VOXELS).max(2.0) };
            frame.rays[a] = (rays.round() as usize).clamp(1, MAX_RAYS);
        }

        // Its corners and a lattice of rays bound the depths of a box closely enough.
        let probes = |a: usize| {
            let (cells, frame) = (frame.shape[a] - 2, &frame);
            (0..=32).map(move |i| {
                frame.corner_mm[a] + frame.cell_mm[a] * (1.001 + (cells as f64 - 0.002) * f64::from(i) / 32.0)
            })
        };
        let hits = probes(1).flat_map(|y| probes(0).filter_map(move |x| Ray::new(field, grid, [x, y]).inside(grid)));
        let [mut start, mut end] = bounds(hits.flatten());
        if let Some(axis) = grid_axis(field.axes[2]) {
            frame.plane_mm = commensurate(plane_mm, grid.spacing_mm[axis]);
            [start, end] = projection[2];
        } else {
            let slack = (0..2).map(|a| frame.cell_mm[a] * (frame.shape[a] as f64 / 32.0 + 1.0)).fold(0.0, f64::max);
            // Frames of one field and one spacing share their planes.
            let skipped = ((start - slack - projection[2][0]).max(0.0) / plane_mm).floor();
            (start, end) = (projection[2][0] + skipped * plane_mm, (end + slack).min(projection[2][1]));
        }
        // The medium's grid may reach past the range shifter or the nozzle.
        let blocked = (super::track::last_obstacle_mm(field) - start).max(0.0);
        frame.start_mm = start + (blocked / frame.plane_mm).ceil() * frame.plane_mm;
        frame.planes = ((end - frame.start_mm) / frame.plane_mm - 1e-6).ceil().max(0.0) as usize;
        (frame.planes > 0).then_some(frame)
    }
}
