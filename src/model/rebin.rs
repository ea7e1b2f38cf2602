//! Moving an amount that each voxel holds (energy, mass) to another grid, sharing it by overlap.

use rayon::prelude::*;

use super::Grid;

pub(crate) struct Rebinning {
    from: Grid,
    /// For each axis and each new voxel along it, the old ones that it overlaps and its share of each.
    shares: [Vec<Vec<(usize, f32)>>; 3],
    is_identity: bool,
}

impl Rebinning {
    pub fn new(from: &Grid, to: &Grid) -> Self {
        let shares = [0, 1, 2].map(|axis| {
            let (start, step) = (to.min_mm()[axis], to.spacing_mm[axis]);
            let shares = |i: usize| -> Vec<(usize, f32)> {
                let low = start + i as f64 * step;
                let overlaps = from.overlaps(axis, low, low + step).into_iter();
                overlaps.map(|(j, length)| (j, (length / from.spacing_mm[axis]) as f32)).collect()
            };
            (0..to.shape[axis]).map(shares).collect()
        });
        Self { from: *from, shares, is_identity: from == to }
    }

    /// Adds several `amounts` at once to the new grid's line along x with this number.
    pub fn add_line<const N: usize>(&self, line: usize, amounts: impl Fn(usize) -> [f32; N], out: &mut [[f32; N]]) {
        let add = |sum: &mut [f32; N], share: f32, part: [f32; N]| (0..N).for_each(|n| sum[n] += share * part[n]);
        if self.is_identity {
            return (line * out.len()..).zip(out).for_each(|(voxel, sum)| add(sum, 1.0, amounts(voxel)));
        }
        let ([xs, ys, zs], mut sums) = (&self.shares, vec![[0.0; N]; self.from.shape[0]]);
        for &(z, z_share) in &zs[line / ys.len()] {
            for &(y, y_share) in &ys[line % ys.len()] {
                let voxels = (self.from.index([0, y, z])..).zip(&mut sums);
                voxels.for_each(|(voxel, sum)| add(sum, y_share * z_share, amounts(voxel)));
            }
        }
        for (value, shares) in out.iter_mut().zip(xs) {
            shares.iter().for_each(|&(x, share)| add(value, share, sums[x]));
        }
    }
}

impl Grid {
    pub(crate) fn rebin(&self, amount: impl Fn(usize) -> f32 + Sync, target: &Grid) -> Vec<f32> {
        let (rebinning, mut values) = (Rebinning::new(self, target), vec![0.0; target.voxel_count()]);
        values.par_chunks_mut(target.shape[0]).enumerate().for_each(|(line, out)| {
            // A fresh page that is read before it is written faults twice.
            out.fill(0.0);
            rebinning.add_line(line, |voxel| [amount(voxel)], out.as_chunks_mut().0);
        });
        values
    }
}
