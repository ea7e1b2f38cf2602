//! The dose grid, and a frame's dose on a box of its voxels.

use std::sync::OnceLock;

use super::Scene;
use crate::model::{Grid, Rebinning, Solution};

/// The dose grid and what it is made of.
pub struct Target<'a> {
    pub(super) grid: Grid,
    /// The medium's materials, and what one of its voxels of each adds to a dose voxel's means.
    voxels: &'a [u16],
    shares: Vec<[f32; 4]>,
    rebinning: Rebinning,
    /// Only lines that get dose are ever filled.
    lines: Vec<OnceLock<Vec<[f32; 4]>>>,
}

impl<'a> Target<'a> {
    pub fn new(scene: &Scene<'a>) -> Self {
        let (medium, grid) = (&scene.problem.medium, scene.problem.dose_grid);
        let share = (medium.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
        let means = scene.materials.iter().map(|m| [m.stopping, m.stopping_slope, m.density, m.stopping.powi(2)]);
        Self {
            grid,
            voxels: &medium.voxels,
            shares: means.map(|mean| mean.map(|value| value * share)).collect(),
            rebinning: Rebinning::new(&medium.grid, &grid),
            lines: vec![OnceLock::new(); grid.shape[1] * grid.shape[2]],
        }
    }

    /// For each voxel from `first` to the end of its line, the means of `stopping`, `stopping_slope`, `density` and `stopping`².
    pub(super) fn matter(&self, first: usize) -> &[[f32; 4]] {
        let (line, x) = (first / self.grid.shape[0], first % self.grid.shape[0]);
        &self.lines[line].get_or_init(|| {
            let mut means = vec![[0.0; 4]; self.grid.shape[0]];
            self.rebinning.add_line(line, |voxel| self.shares[usize::from(self.voxels[voxel])], &mut means);
            means
        })[x..]
    }

    pub fn density(&self, voxel: usize) -> f32 {
        self.matter(voxel)[0][2]
    }
}

/// Neighbouring voxels along x.
#[derive(Default)]
pub(super) struct DoseLine {
    /// The index of the first in the dose grid.
    pub first: usize,
    /// The tally's quantities times the track length in each.
    pub values: Vec<[f32; 4]>,
}

/// A tally on the dose voxels that it reaches.
pub struct DoseBox {
    pub(super) lines: Vec<DoseLine>,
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
    /// Scales the dose to the energy that was counted.
    pub fn scaled_to(self, counted_mev: f64) -> Self {
        if self.deposited_mev <= 0.0 || counted_mev <= 0.0 {
            return Self { lines: Vec::new(), deposited_mev: 0.0, ..self };
        }
        let mismatch = self.deposited_mev / counted_mev;
        Self { scale: (f64::from(self.scale) / mismatch) as f32, deposited_mev: counted_mev, mismatch, ..self }
    }

    /// The voxels that got anything, as (index in the dose grid, what was gathered, matter).
    fn voxels<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, &'a [f32; 4], &'a [f32; 4])> {
        let lines = self.lines.iter().map(|line| (line.first..).zip(&line.values).zip(target.matter(line.first)));
        lines.flatten().map(|((index, value), matter)| (index, value, matter)).filter(|(_, value, _)| value[0] > 0.0)
    }

    /// For each voxel that got any, in rising order of its index: the deposited energy in MeV, then the numerator and
    /// the denominator of LETd in water.
    pub fn energies<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, [f32; 3])> {
        self.voxels(target).map(|(index, value, matter)| {
            let energy = self.scale * deposit(value, matter);
            (index, [energy, energy * value[2] / value[0], energy * value[3] / value[0]])
        })
    }

    /// Adds the arrays; the balance is the caller's.
    pub fn add_to(&self, target: &Target, solution: &mut Solution) {
        self.voxels(target).for_each(|(index, value, matter)| {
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
