//! Everything about one composition.

use std::sync::LazyLock;

use super::elements::electrons_mol_g;
use super::nuclear::{Nuclear, Targets};
use super::stopping::Stopping;
use super::{WATER, scattering, speed_squared};
use crate::model::Composition;

/// Liquid water with I = 78 eV.
pub fn water() -> &'static Substance {
    static WATER_SUBSTANCE: LazyLock<Substance> = LazyLock::new(|| Substance::new(&WATER));
    &WATER_SUBSTANCE
}

/// A composition at 1 g/cm³. Multiply its rates by the density, and divide its ranges by it.
#[derive(Clone, Debug)]
pub struct Substance {
    composition: Composition,
    electrons_mol_g: f64,
    stopping: Stopping,
    targets: Targets,
}

impl Substance {
    pub fn new(composition: &Composition) -> Self {
        Self {
            composition: *composition,
            electrons_mol_g: electrons_mol_g(composition),
            stopping: Stopping::new(composition),
            targets: Targets::new(composition),
        }
    }

    /// S.
    pub fn stopping_mev_mm(&self, energy_mev: f64) -> f64 {
        self.stopping.stopping_mev_mm(energy_mev)
    }

    /// T, the variance of the energy lost in a millimetre: Bohr's formula with its relativistic factor.
    pub fn straggling_mev2_mm(&self, energy_mev: f64) -> f64 {
        let beta2 = speed_squared(energy_mev);
        0.01569 * self.electrons_mol_g * (1.0 - beta2 / 2.0) / (1.0 - beta2)
    }

    /// The path to rest, ∫ dE/S; zero for no energy or less.
    pub fn range_mm(&self, energy_mev: f64) -> f64 {
        self.stopping.range_mm(energy_mev)
    }

    /// The inverse of [`Substance::range_mm`]; zero for no range or less.
    pub fn energy_mev(&self, range_mm: f64) -> f64 {
        self.stopping.energy_mev(range_mm)
    }

    /// σ_ℓ = ∫ (1 − P_ℓ) dΣ for ℓ from 0 to `order`.
    pub fn transport_moments_mm(&self, energy_mev: f64, order: usize) -> Vec<f64> {
        scattering::transport_moments_mm(&self.composition, energy_mev, order)
    }

    /// σ_ℓ for one ℓ.
    pub fn transport_moment_mm(&self, energy_mev: f64, degree: usize) -> f64 {
        self.transport_moments_mm(energy_mev, degree)[degree]
    }

    pub fn nuclear_mm(&self, energy_mev: f64) -> Nuclear {
        self.targets.cross_sections_mm(energy_mev)
    }
}
