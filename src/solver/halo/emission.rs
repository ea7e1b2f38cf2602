//! What comes out of nuclear interactions, as quadratures over energy and angle.

use crate::physics::{PROTON_MASS_MEV, water};

const OXYGEN_MASS_MEV: f64 = 14_895.0;
/// ⟨q²⟩ = 4ħ²/R² for diffraction by a black disc of oxygen's interaction radius, 3.4 fm, in (MeV/c)².
const MEAN_TRANSFER2: f64 = 4.0 * (197.327 / 3.4) * (197.327 / 3.4);
/// What it takes to free a proton from oxygen.
const SEPARATION_MEV: f64 = 12.1;

/// ICRU 63, oxygen: a proton's energy, and the shares of it that go to protons, to deuterons, and to
/// alphas and recoils. The rest goes to neutrons, photons and binding.
const SHARES: [[f64; 4]; 6] = [
    [30.0, 0.35, 0.04, 0.19],
    [50.0, 0.39, 0.07, 0.14],
    [100.0, 0.44, 0.10, 0.10],
    [150.0, 0.48, 0.10, 0.08],
    [200.0, 0.50, 0.11, 0.07],
    [250.0, 0.54, 0.10, 0.06],
];

/// The shares of a nonelastic event's energy that go to protons, deuterons and local fragments.
pub fn nonelastic_shares(energy_mev: f64) -> [f64; 3] {
    let above = SHARES.partition_point(|row| row[0] < energy_mev).clamp(1, SHARES.len() - 1);
    let (low, high) = (SHARES[above - 1], SHARES[above]);
    let t = ((energy_mev - low[0]) / (high[0] - low[0])).clamp(0.0, 1.0);
    [1, 2, 3].map(|i| low[i] + t * (high[i] - low[i]))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// A primary that a nucleus turned aside. It keeps the beam's sharp range.
    Deflected,
    Proton,
    Deuteron,
}

pub struct Secondary {
    pub kind: Kind,
    pub energy_mev: f64,
    /// Of its angle to the beam.
    pub cosine: f64,
    /// How many are made in a millimetre of the primary's path.
    pub rate_mm: f64,
}

/// Kalbach's slope (Phys. Rev. C 37 (1988) 2350): emission goes as exp(a cos θ).
fn kalbach_slope(primary_mev: f64, secondary_mev: f64) -> f64 {
    // Forming the compound nucleus frees a few MeV, and the emitted particle pays them back.
    let (entrance, exit) = (primary_mev + 4.0, secondary_mev + 4.0);
    let [x1, x3] = [130.0, 41.0].map(|limit| entrance.min(limit) * exit / entrance);
    0.04 * x1 + 1.8e-6 * x1.powi(3) + 6.7e-7 * x3.powi(4)
}

/// Lists the secondaries of a primary in matter with `hydrogen` and `nuclei` times water's targets.
/// Returns the energy a millimetre that heavy fragments and recoils leave on the spot.
pub fn emit(energy_mev: f64, hydrogen: f64, nuclei: f64, mut each: impl FnMut(Secondary)) -> f64 {
    let rates = water().nuclear_mm(energy_mev);
    let midpoints = |n: u32| (0..n).map(move |i| ((f64::from(i) + 0.5) / f64::from(n), 1.0 / f64::from(n)));

    // On hydrogen, scattering is isotropic in the centre of mass, and both protons go on.
    for (share, weight) in midpoints(16) {
        let cosine2 = share * (energy_mev + 2.0 * PROTON_MASS_MEV) / (share * energy_mev + 2.0 * PROTON_MASS_MEV);
        let rate_mm = 2.0 * weight * hydrogen * rates.proton_elastic;
        each(Secondary { kind: Kind::Proton, energy_mev: share * energy_mev, cosine: cosine2.sqrt(), rate_mm });
    }

    // On other nuclei, the square of the momentum transfer falls off exponentially.
    let momentum2 = energy_mev * (energy_mev + 2.0 * PROTON_MASS_MEV);
    let mut local_mev_mm = 0.0;
    for (chance, weight) in midpoints(12) {
        let transfer2 = (-MEAN_TRANSFER2 * chance.ln()).min(4.0 * momentum2);
        let recoil_mev = transfer2 / (2.0 * OXYGEN_MASS_MEV);
        let (cosine, rate_mm) = (1.0 - transfer2 / (2.0 * momentum2), weight * nuclei * rates.nucleus_elastic);
        each(Secondary { kind: Kind::Deflected, energy_mev: energy_mev - recoil_mev, cosine, rate_mm });
        local_mev_mm += rate_mm * recoil_mev;
    }

    // A cascade that takes a random part of what is left, again and again, has a spectrum ∝ 1/T:
    // its energy is spread evenly up to the limit.
    let [protons, deuterons, fragments] =
        nonelastic_shares(energy_mev).map(|s| s * energy_mev * nuclei * rates.nonelastic);
    let limit_mev = (energy_mev - SEPARATION_MEV).max(energy_mev / 3.0);
    for (kind, mev_mm, energies, angles) in [(Kind::Proton, protons, 8, 8), (Kind::Deuteron, deuterons, 4, 4)] {
        for (share, energy_weight) in midpoints(energies) {
            let slope = kalbach_slope(energy_mev, share * limit_mev);
            for (chance, angle_weight) in midpoints(angles) {
                let cosine = 1.0 + (chance + (1.0 - chance) * (-2.0 * slope).exp()).ln() / slope;
                let rate_mm = mev_mm * energy_weight * angle_weight / (share * limit_mev);
                each(Secondary { kind, energy_mev: share * limit_mev, cosine, rate_mm });
            }
        }
    }
    local_mev_mm + fragments
}
