//! What a clinic measures to commission a machine: depth doses, spot sizes in air and absolute output.

mod columns;
mod depth_dose;
mod depth_table;
mod output;
mod spot_size;
mod tank;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

pub use self::depth_dose::{DepthDose, read_depth_doses};
pub use self::output::{Output, read_outputs};
pub use self::spot_size::{SpotSize, read_spot_sizes};

/// The nominal energies that a measurement may have.
const ENERGY_MEV: RangeInclusive<f64> = 20.0..=330.0;
/// The most depth doses, and the most rows of spot sizes or of output.
const MAX_MEASUREMENTS: usize = 2000;

/// To the keV, so that one energy is the same number in every file.
fn rounded_mev(energy_mev: f64) -> f64 {
    (energy_mev * 1e3).round() / 1e3
}
