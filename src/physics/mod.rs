//! How protons interact with matter: stopping, straggling, scattering and nuclear reactions.

mod elements;
mod equivalent;
pub mod materials;
#[cfg(test)]
mod metal_tests;
mod nuclear;
pub mod scattering;
pub mod schneider;
pub mod secondaries;
mod stopping;
mod substance;
mod table;
#[cfg(test)]
mod tests;

pub use elements::{electrons_mol_g, element_of_charge, excitation_ev};
pub use equivalent::{Equivalent, excitation_shape, range_straggling_mm2, scattering_power_mm};
pub use materials::{AIR, AIR_DENSITY_G_CM3, LEXAN, WATER};
pub use substance::{Substance, water};

pub const PROTON_MASS_MEV: f64 = 938.272_088;
const ELECTRON_MASS_MEV: f64 = 0.510_998_95;

/// (pc)² of a proton, in MeV².
fn momentum_squared(energy_mev: f64) -> f64 {
    energy_mev * (energy_mev + 2.0 * PROTON_MASS_MEV)
}

/// β² of a proton.
fn speed_squared(energy_mev: f64) -> f64 {
    momentum_squared(energy_mev) / (energy_mev + PROTON_MASS_MEV).powi(2)
}
