//! Nuclear cross sections: the fits for water of Fippel and Soukup, Med. Phys. 31 (2004) 2263.

use super::WATER;
use super::elements::{ELEMENTS, HYDROGEN, OXYGEN, mix};
use crate::model::Composition;

/// Nuclear interactions a millimetre, at unit density.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Nuclear {
    /// Elastic, on hydrogen.
    pub proton_elastic: f64,
    /// Elastic, on the other nuclei.
    pub nucleus_elastic: f64,
    pub nonelastic: f64,
}

impl Nuclear {
    pub fn total(&self) -> f64 {
        self.proton_elastic + self.nucleus_elastic + self.nonelastic
    }
}

/// ICRU 63 gives carbon 0.76 of oxygen's nonelastic cross section from 100 to 150 MeV, where A^0.7 gives 0.82.
const CARBON_CORRECTION: f64 = 0.93;

/// The targets in a gram, relative to those in a gram of water.
#[derive(Clone, Copy, Debug)]
pub struct Targets {
    protons: f64,
    /// Each nucleus counts as A^0.7, carbon apart.
    nuclei: f64,
}

impl Targets {
    pub fn new(composition: &Composition) -> Self {
        let nuclei = mix(composition, |element| match element.charge as u32 {
            1 => 0.0,
            6 => CARBON_CORRECTION * element.mass.powf(-0.3),
            _ => element.mass.powf(-0.3),
        });
        Self {
            protons: composition.mass_fractions[HYDROGEN] / WATER.mass_fractions[HYDROGEN],
            nuclei: nuclei / (WATER.mass_fractions[OXYGEN] * ELEMENTS[OXYGEN].mass.powf(-0.3)),
        }
    }

    /// Outside its range a fit holds its last value, but the nonelastic one falls to its threshold at 6 MeV.
    pub fn cross_sections_mm(&self, energy_mev: f64) -> Nuclear {
        let t = energy_mev.clamp(10.0, 300.0);
        let proton_elastic = 0.315 * t.powf(-1.126) + 3.78e-6 * t;
        let t = energy_mev.clamp(50.0, 250.0);
        let nucleus_elastic = 1.88 / t + 4e-5 * t - 0.01475;
        let t = energy_mev.clamp(8.0, 250.0);
        let threshold = ((energy_mev - 6.0) / 2.0).clamp(0.0, 1.0);
        let nonelastic = threshold * 1e-3 * (1.64 * (t - 7.9) * (7.85 / t - 0.064 * t).exp() + 9.86);
        // The fits are in cm²/g.
        Nuclear {
            proton_elastic: 0.1 * self.protons * proton_elastic,
            nucleus_elastic: 0.1 * self.nuclei * nucleus_elastic,
            nonelastic: 0.1 * self.nuclei * nonelastic,
        }
    }
}
