//! Regular grids, and values on them.

use serde::{Deserialize, Serialize};

/// A box of equal voxels, aligned with the axes of the phantom or the DICOM patient coordinates.
///
/// Triples are in the order x, y, z. Values are stored with x running fastest.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    /// Voxels along each axis.
    pub shape: [usize; 3],
    /// The size of a voxel; always positive.
    pub spacing_mm: [f64; 3],
    /// The centre of the first voxel.
    pub origin_mm: [f64; 3],
}

impl Grid {
    pub(crate) fn from_corner(corner_mm: [f64; 3], spacing_mm: [f64; 3], shape: [usize; 3]) -> Self {
        let origin_mm = [0, 1, 2].map(|a| corner_mm[a] + spacing_mm[a] / 2.0);
        Self { shape, spacing_mm, origin_mm }
    }

    pub(crate) fn voxel_count(&self) -> usize {
        self.shape.iter().product()
    }

    pub(crate) fn voxel_volume_mm3(&self) -> f64 {
        self.spacing_mm.iter().product()
    }

    /// The low corner of the box.
    pub(crate) fn min_mm(&self) -> [f64; 3] {
        [0, 1, 2].map(|a| self.origin_mm[a] - self.spacing_mm[a] / 2.0)
    }

    /// The high corner of the box.
    pub(crate) fn max_mm(&self) -> [f64; 3] {
        [0, 1, 2].map(|a| self.origin_mm[a] + self.spacing_mm[a] * (self.shape[a] as f64 - 0.5))
    }

    pub(crate) fn index(&self, [x, y, z]: [usize; 3]) -> usize {
        (z * self.shape[1] + y) * self.shape[0] + x
    }

    /// The inverse of [`Grid::index`].
    pub(crate) fn voxel(&self, index: usize) -> [usize; 3] {
        let [nx, ny, _] = self.shape;
        [index % nx, index / nx % ny, index / (nx * ny)]
    }

    pub(crate) fn centre_mm(&self, voxel: [usize; 3]) -> [f64; 3] {
        [0, 1, 2].map(|a| self.origin_mm[a] + self.spacing_mm[a] * voxel[a] as f64)
    }

    /// The voxels along `axis` that the interval overlaps, each with the length of the overlap.
    pub(crate) fn overlaps(&self, axis: usize, from_mm: f64, to_mm: f64) -> Vec<(usize, f64)> {
        let (start, step) = (self.min_mm()[axis], self.spacing_mm[axis]);
        let first = ((from_mm - start) / step).floor().max(0.0) as usize;
        let end = (((to_mm - start) / step).ceil().max(0.0) as usize).min(self.shape[axis]);
        (first..end)
            .map(|i| {
                let low = start + i as f64 * step;
                (i, to_mm.min(low + step) - from_mm.max(low))
            })
            .filter(|&(_, length)| length > 1e-9 * step)
            .collect()
    }
}

/// One value for each voxel of a grid, in C order `(nz, ny, nx)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Volume {
    /// Where the voxels are.
    pub grid: Grid,
    /// The values, x running fastest.
    pub values: Vec<f32>,
}
