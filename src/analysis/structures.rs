//! Two doses, structure by structure.

use rayon::prelude::*;

use super::compare::mean_on;
use super::{Comparison, Dvh, maximum};
use crate::model::{Structure, Volume};

/// A voxel's gamma counts for a structure if at least this share of it is inside.
const INSIDE: f32 = 0.5;

#[derive(Debug)]
pub struct StructureComparison {
    /// Of the result, then of the reference, on the same voxels.
    pub dvhs: [Dvh; 2],
    /// The result's [`Dvh::figures_gy`] less the reference's, in percent of the reference's maximum.
    pub differences_percent: [f64; 5],
    /// `None` if gamma was computed in none of its voxels.
    pub gamma_pass_percent: Option<f64>,
}

/// `None` for a structure that lies outside the shared grid. `doses` are those of `comparison`: the histograms take
/// them with their air, which belongs to a structure as its tissue does.
pub fn compare_structures(
    structures: &[Structure],
    doses: [&Volume; 2],
    comparison: &Comparison,
) -> Vec<Option<StructureComparison>> {
    if structures.is_empty() {
        return Vec::new();
    }
    let (grid, peak) = (&comparison.grid, f64::from(maximum(&comparison.values[1])));
    let [ours, theirs] = doses.map(|dose| mean_on(dose, grid));
    let compare = |structure: &Structure| {
        let dvhs = [Dvh::new(structure, grid, &ours)?, Dvh::new(structure, grid, &theirs)?];
        let [ours, theirs] = dvhs.each_ref().map(Dvh::figures_gy);
        Some(StructureComparison {
            dvhs,
            differences_percent: std::array::from_fn(|i| 100.0 * (ours[i] - theirs[i]) / peak),
            gamma_pass_percent: pass_percent(structure, &comparison.gamma.map),
        })
    };
    structures.par_iter().map(compare).collect()
}

fn pass_percent(structure: &Structure, gamma: &Volume) -> Option<f64> {
    let (mut tested, mut passed) = (0_usize, 0_usize);
    structure.cover(&gamma.grid, |first, shares| {
        for (&index, _) in gamma.values[first..].iter().zip(shares).filter(|(_, share)| **share >= INSIDE) {
            tested += usize::from(!index.is_nan());
            passed += usize::from(index <= 1.0);
        }
    });
    (tested > 0).then(|| 100.0 * passed as f64 / tested as f64)
}
