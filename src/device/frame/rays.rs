//! The lines of a frame, in the medium's voxels.

use std::array::from_fn;

use super::Frame;
use crate::model::{Field, Grid};

/// One of the lines that fan out from the sources, in units of the medium's voxels.
#[derive(Clone, Copy)]
pub struct Ray {
    pub origin: [f64; 3],
    /// For each millimetre of depth.
    pub slope: [f64; 3],
}

impl Ray {
    pub fn new(field: &Field, grid: &Grid, position_mm: [f64; 2]) -> Self {
        let (near, far, min) = (field.point_mm(position_mm, 0.0), field.point_mm(position_mm, 1.0), grid.min_mm());
        Self {
            origin: from_fn(|a| (near[a] - min[a]) / grid.spacing_mm[a]),
            slope: from_fn(|a| (far[a] - near[a]) / grid.spacing_mm[a]),
        }
    }

    /// The depths between which the ray is inside the grid.
    pub fn inside(&self, grid: &Grid) -> Option<[f64; 2]> {
        let [mut enters, mut leaves] = [f64::NEG_INFINITY, f64::INFINITY];
        for a in 0..3 {
            let size = grid.shape[a] as f64;
            if self.slope[a].abs() > 1e-12 {
                let [low, high] = [0.0, size].map(|face| (face - self.origin[a]) / self.slope[a]);
                (enters, leaves) = (enters.max(low.min(high)), leaves.min(low.max(high)));
            } else if !(0.0..size).contains(&self.origin[a]) {
                return None;
            }
        }
        (enters < leaves).then_some([enters, leaves])
    }

    #[inline(always)]
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let sum = |a: &[f64; 3], b: &[f64; 3]| [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]];
        Self { origin: sum(&self.origin, &other.origin), slope: sum(&self.slope, &other.slope) }
    }
}

/// The ray at a frame's corner, and how it changes from cell to cell along each axis.
#[derive(Clone, Copy)]
pub struct Rays {
    pub corner: Ray,
    pub along: [Ray; 2],
}

impl Rays {
    /// With their origins on the upstream face of `plane`.
    pub fn new(frame: &Frame, grid: &Grid, plane: usize) -> Self {
        let ray = |cells: [f64; 2]| {
            let ray = Ray::new(frame.field, grid, from_fn(|a| frame.corner_mm[a] + cells[a] * frame.cell_mm[a]));
            Ray { origin: from_fn(|a| ray.origin[a] + ray.slope[a] * frame.depth_mm(plane)), ..ray }
        };
        let corner = ray([0.0; 2]);
        Self { corner, along: [[1.0, 0.0], [0.0, 1.0]].map(|cells| ray(cells).plus(-1.0, &corner)) }
    }
}
