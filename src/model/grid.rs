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

    /// Moves an amount that each voxel holds (energy, mass) to `target`, sharing it by overlap.
    pub(crate) fn rebin(&self, amount: impl Fn(usize) -> f32 + Sync, target: &Grid) -> Vec<f32> {
        self.rebin_several(|index| [amount(index)], target).into_flattened()
    }

    /// [`Grid::rebin`] for several amounts in one pass.
    pub(crate) fn rebin_several<const N: usize>(
        &self,
        amounts: impl Fn(usize) -> [f32; N] + Sync,
        target: &Grid,
    ) -> Vec<[f32; N]> {
        use rayon::prelude::*;
        let [xs, ys, zs] = [0, 1, 2].map(|axis| {
            let (start, step) = (target.min_mm()[axis], target.spacing_mm[axis]);
            let shares = |i: usize| -> Vec<(usize, f32)> {
                let low = start + i as f64 * step;
                let overlaps = self.overlaps(axis, low, low + step).into_iter();
                overlaps.map(|(j, length)| (j, (length / self.spacing_mm[axis]) as f32)).collect()
            };
            (0..target.shape[axis]).map(shares).collect::<Vec<_>>()
        });
        let add = |sum: &mut [f32; N], share: f32, part: [f32; N]| (0..N).for_each(|n| sum[n] += share * part[n]);
        let mut values = vec![[0.0; N]; target.voxel_count()];
        values.par_chunks_mut(target.shape[0]).enumerate().for_each(|(row, out)| {
            let mut line = vec![[0.0; N]; self.shape[0]];
            for &(z, z_share) in &zs[row / target.shape[1]] {
                for &(y, y_share) in &ys[row % target.shape[1]] {
                    let first = self.index([0, y, z]);
                    for (x, sum) in line.iter_mut().enumerate() {
                        add(sum, y_share * z_share, amounts(first + x));
                    }
                }
            }
            for (value, shares) in out.iter_mut().zip(&xs) {
                shares.iter().for_each(|&(x, share)| add(value, share, line[x]));
            }
        });
        values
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
