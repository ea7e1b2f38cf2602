//! One field's result, kept on the voxels that it reaches until it is added to the whole.

use super::{DoseBox, Target};
use crate::model::{Balance, Field, Solution};

#[derive(Default)]
pub struct Contribution {
    pub doses: Vec<DoseBox>,
    /// The highest [`super::Tally::peak`] of this and the earlier parts of its field.
    pub peak: f64,
    in_mev: f64,
    escaped_mev: f64,
    pub ranks: Vec<u32>,
    pub march: Vec<f32>,
    pub chosen: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

impl Contribution {
    pub fn new(field: &Field, escaped_mev: f64) -> Self {
        Self { in_mev: field.energy_mev(), escaped_mev, ..Self::default() }
    }

    /// For a field that never reaches the medium.
    pub fn missed(field: &Field) -> Self {
        Self::new(field, field.energy_mev())
    }

    /// Secondaries: energy that was counted as lost when the primaries met nuclei.
    pub fn secondaries(dose: DoseBox) -> Self {
        Self { escaped_mev: -dose.deposited_mev, doses: vec![dose], ..Self::default() }
    }

    pub fn add_to(self, target: &Target, solution: &mut Solution) {
        self.doses.iter().for_each(|dose| dose.add_to(target, solution));
        let deposited_mev = self.doses.iter().map(|dose| dose.deposited_mev).sum();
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
