//! The dose grid, and a frame's dose on a box of its voxels.

use super::Scene;
use crate::model::{Grid, Solution};

/// The dose grid and what it is made of.
pub struct Target {
    pub(super) grid: Grid,
    /// For each voxel, the means of `stopping`, `stopping_slope`, `density` and `stopping`².
    pub(super) matter: Vec<[f32; 4]>,
}

impl Target {
    pub fn new(scene: &Scene) -> Self {
        let (medium, grid) = (&scene.problem.medium, scene.problem.dose_grid);
        let share = (medium.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
        let means = scene.materials.iter().map(|m| [m.stopping, m.stopping_slope, m.density, m.stopping.powi(2)]);
        let shares: Vec<_> = means.map(|mean| mean.map(|value| value * share)).collect();
        Self { grid, matter: medium.grid.rebin_several(|i| shares[usize::from(medium.voxels[i])], &grid) }
    }

    pub fn density(&self, voxel: usize) -> f32 {
        self.matter[voxel][2]
    }
}

/// A tally on a box of dose voxels.
pub struct DoseBox {
    pub(super) first: [usize; 3],
    pub(super) shape: [usize; 3],
    /// The tally's quantities times the track length in each voxel.
    pub(super) values: Vec<[f32; 4]>,
    pub(super) scale: f32,
    pub deposited_mev: f64,
    /// The energy that interpolation gave, after clipping, over the energy that was counted.
    pub mismatch: f64,
}

/// The energy that a voxel's matter takes from what was gathered there.
#[inline]
pub(super) fn deposit(value: &[f32; 4], matter: &[f32; 4]) -> f32 {
    (matter[0] * value[0] + matter[1] * value[1]).max(0.0)
}

impl DoseBox {
    /// The voxels that got anything, as (index in the dose grid, what was gathered).
    fn voxels<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, &'a [f32; 4])> {
        self.values.chunks(self.shape[0].max(1)).enumerate().flat_map(move |(line, values)| {
            let voxel = [self.first[0], self.first[1] + line % self.shape[1], self.first[2] + line / self.shape[1]];
            (target.grid.index(voxel)..).zip(values).filter(|(_, value)| value[0] > 0.0)
        })
    }

    /// The deposited energy, in MeV, of each voxel that got any, in rising order of its index.
    pub fn energies<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, f32)> {
        self.voxels(target).map(|(index, value)| (index, self.scale * deposit(value, &target.matter[index])))
    }

    /// Adds the arrays; the balance is the caller's.
    pub fn add_to(&self, target: &Target, solution: &mut Solution) {
        self.voxels(target).for_each(|(index, value)| {
            let matter = &target.matter[index];
            let energy = self.scale * deposit(value, matter);
            if energy <= 0.0 {
                return;
            }
            solution.energy_mev[index] += energy;
            if let Some(to_water) = &mut solution.energy_to_water_mev {
                to_water[index] += self.scale * matter[2] * value[0];
            }
            if let Some(sums) = &mut solution.let_sums {
                let ratio = deposit(value, matter) / value[0];
                // In a voxel of mixed densities the denser parts both take more energy and have more LET.
                let stopping = ratio * matter[3] / (matter[0] * matter[0]);
                let weight = self.scale * ratio;
                sums.energy_mev[index] += weight * value[3];
                sums.water[index] += weight * value[2];
                sums.medium[index] += weight * value[2] * stopping;
            }
        });
    }
}
