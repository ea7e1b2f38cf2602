//! The medium as multiples of water, and the dose grid with what it is made of.

use std::sync::OnceLock;

use super::Quantities;
use crate::model::{Grid, Medium, Rebinning};
use crate::physics::Equivalent;

/// A medium with its materials expressed as water.
pub struct Matter<'a> {
    pub medium: &'a Medium,
    /// For each of the medium's materials.
    pub materials: Vec<Equivalent>,
}

/// The dose grid, what it is made of, and what is wanted on it.
pub struct Target<'a> {
    pub matter: &'a Matter<'a>,
    pub grid: Grid,
    pub quantities: Quantities,
    /// What one of the medium's voxels of each material adds to a dose voxel's means.
    shares: Vec<[f32; 4]>,
    rebinning: Rebinning,
    /// Only lines that are asked for are ever filled.
    lines: Vec<OnceLock<Vec<[f32; 4]>>>,
}

impl<'a> Target<'a> {
    pub fn new(matter: &'a Matter<'a>, grid: Grid, quantities: Quantities) -> Self {
        let share = (matter.medium.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
        let means = matter.materials.iter().map(|m| [m.stopping, m.stopping_slope, m.density, m.stopping.powi(2)]);
        Self {
            matter,
            grid,
            quantities,
            shares: means.map(|mean| mean.map(|value| value * share)).collect(),
            rebinning: Rebinning::new(&matter.medium.grid, &grid),
            lines: vec![OnceLock::new(); grid.shape[1] * grid.shape[2]],
        }
    }

    /// For each voxel from `first` to the end of its line, the means of `stopping`, `stopping_slope`, `density` and
    /// `stopping`².
    pub fn means(&self, first: usize) -> &[[f32; 4]] {
        let (line, x, voxels) = (first / self.grid.shape[0], first % self.grid.shape[0], &self.matter.medium.voxels);
        &self.lines[line].get_or_init(|| {
            let mut means = vec![[0.0; 4]; self.grid.shape[0]];
            self.rebinning.add_line(line, |voxel| self.shares[usize::from(voxels[voxel])], &mut means);
            means
        })[x..]
    }
}
