//! One field's result, kept on the voxels that it reaches until it is added to the whole.

use super::frame::{Patch, Target};
use crate::model::{Balance, Field, Solution};

#[derive(Default)]
pub struct Part {
    pub patches: Vec<Patch>,
    in_mev: f64,
    escaped_mev: f64,
    pub ranks: Vec<u32>,
    pub march: Vec<f32>,
    pub chosen: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

impl Part {
    pub fn new(field: &Field, escaped_mev: f64) -> Self {
        Self { in_mev: field.energy_mev(), escaped_mev, ..Self::default() }
    }

    /// For a field that never reaches the medium.
    pub fn missed(field: &Field) -> Self {
        Self::new(field, field.energy_mev())
    }

    /// Secondaries: energy that was counted as lost when the primaries met nuclei.
    pub fn secondaries(patch: Patch) -> Self {
        Self { escaped_mev: -patch.deposited_mev, patches: vec![patch], ..Self::default() }
    }

    pub fn add_to(self, target: &Target, solution: &mut Solution) {
        self.patches.iter().for_each(|patch| patch.add_to(target, solution));
        let deposited_mev = self.patches.iter().map(|patch| patch.deposited_mev).sum();
        solution.add(&Solution {
            ranks: self.ranks,
            march: self.march,
            balance: Balance { in_mev: self.in_mev, deposited_mev, escaped_mev: self.escaped_mev },
            chosen: self.chosen,
            warnings: self.warnings,
            ..Solution::empty(crate::model::Grid { shape: [0; 3], ..solution.grid }, &Default::default())
        });
    }
}
