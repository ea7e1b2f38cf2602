//! A problem with its materials expressed as water.

use crate::model::{Composition, Problem};
use crate::physics::Equivalent;

/// A problem with its materials expressed as water.
pub struct Scene<'a> {
    pub problem: &'a Problem,
    top_energy_mev: f64,
    /// For each of the medium's materials.
    pub(super) materials: Vec<Equivalent>,
}

impl<'a> Scene<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let medium = &problem.medium;
        let spots = problem.fields.iter().flat_map(|field| &field.spots);
        let top_energy_mev = spots.map(|spot| spot.energy_mev).fold(10.0, f64::max);
        let compositions: Vec<_> = medium.compositions.iter().map(|c| Equivalent::new(c, top_energy_mev)).collect();
        let materials: Vec<_> =
            medium.materials.iter().map(|m| compositions[m.composition].scaled(m.density_g_cm3)).collect();
        Self { problem, top_energy_mev, materials }
    }

    /// A material from outside the medium.
    pub(super) fn equivalent(&self, composition: &Composition, density_g_cm3: f64) -> Equivalent {
        Equivalent::new(composition, self.top_energy_mev).scaled(density_g_cm3)
    }
}
