//! What comes out of nuclear interactions, as quadratures over energy and angle.

use super::{PROTON_MASS_MEV, water};

const OXYGEN_MASS_MEV: f64 = 14_895.0;
/// ⟨q²⟩ = 4ħ²/R² for diffraction by a black disc of oxygen's interaction radius, 3.4 fm, in (MeV/c)².
const MEAN_TRANSFER2: f64 = 4.0 * (197.327 / 3.4) * (197.327 / 3.4);

/// ICRU 63, oxygen: a proton's energy, and the shares of it that go to protons, to deuterons, and to
/// alphas and recoils. The rest goes to neutrons, photons and binding.
///
/// They are integrals of the spectra as tabulated, in barn/MeV. Those hold up to a tenth fewer particles than the
/// multiplicities say, because their 40 steps of energy miss the slowest. These count among the alphas and recoils,
/// at half the first step. Scaling a whole spectrum up to its multiplicity would make fast protons of them.
const SHARES: [[f64; 4]; 6] = [
    [30.0, 0.341, 0.041, 0.176],
    [50.0, 0.379, 0.071, 0.128],
    [100.0, 0.417, 0.092, 0.094],
    [150.0, 0.456, 0.096, 0.077],
    [200.0, 0.469, 0.098, 0.069],
    [250.0, 0.485, 0.089, 0.063],
];

/// ICRU 63's double-differential spectra of oxygen at the same energies, in groups that carry equal energy:
/// eight of protons, then four of deuterons. First each group's mean energy over the primary's.
const ENERGIES: [[f64; 12]; 6] = [
    [0.14, 0.26, 0.36, 0.46, 0.55, 0.65, 0.73, 0.79, 0.19, 0.30, 0.38, 0.53],
    [0.12, 0.26, 0.38, 0.50, 0.60, 0.72, 0.81, 0.87, 0.29, 0.48, 0.57, 0.67],
    [0.08, 0.21, 0.35, 0.49, 0.61, 0.72, 0.83, 0.92, 0.28, 0.67, 0.75, 0.81],
    [0.07, 0.20, 0.37, 0.52, 0.65, 0.75, 0.84, 0.93, 0.21, 0.72, 0.81, 0.87],
    [0.07, 0.20, 0.39, 0.54, 0.66, 0.76, 0.85, 0.93, 0.19, 0.74, 0.85, 0.89],
    [0.06, 0.22, 0.41, 0.56, 0.68, 0.77, 0.85, 0.93, 0.15, 0.72, 0.87, 0.91],
];
/// Then the a for which exp(a cos θ) has the group's mean cosine in the laboratory.
const SLOPES: [[f64; 12]; 6] = [
    [0.5, 0.8, 1.0, 1.3, 1.5, 1.2, 2.3, 5.3, 0.9, 2.1, 2.4, 4.0],
    [0.6, 1.0, 1.4, 1.9, 2.5, 2.9, 3.5, 9.0, 1.5, 2.8, 4.4, 5.9],
    [0.7, 1.4, 2.3, 3.2, 4.2, 5.4, 6.1, 9.2, 2.1, 5.2, 7.6, 12.8],
    [0.8, 1.7, 3.0, 4.5, 6.0, 7.6, 9.6, 13.5, 2.1, 7.4, 10.7, 17.2],
    [0.9, 1.7, 3.1, 4.6, 6.1, 7.7, 9.6, 12.9, 2.0, 7.4, 10.8, 19.0],
    [1.0, 1.8, 3.3, 4.8, 6.3, 7.8, 9.5, 13.3, 2.0, 7.0, 10.4, 19.9],
];

/// A row of one of these tables at any energy; beyond its ends, the nearest.
fn row_at<const N: usize>(table: &[[f64; N]; 6], energy_mev: f64) -> [f64; N] {
    let above = SHARES.partition_point(|row| row[0] < energy_mev).clamp(1, SHARES.len() - 1);
    let t = ((energy_mev - SHARES[above - 1][0]) / (SHARES[above][0] - SHARES[above - 1][0])).clamp(0.0, 1.0);
    std::array::from_fn(|i| table[above - 1][i] + t * (table[above][i] - table[above - 1][i]))
}

/// The shares of a nonelastic event's energy that go to protons, deuterons and local fragments.
pub fn nonelastic_shares(energy_mev: f64) -> [f64; 3] {
    let [_, shares @ ..] = row_at(&SHARES, energy_mev);
    shares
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

    let [protons, deuterons, fragments] = nonelastic_shares(energy_mev).map(|share| share * nuclei * rates.nonelastic);
    for (group, (share, slope)) in
        row_at(&ENERGIES, energy_mev).into_iter().zip(row_at(&SLOPES, energy_mev)).enumerate()
    {
        let (kind, rate_mm, angles) =
            if group < 8 { (Kind::Proton, protons / 8.0, 8) } else { (Kind::Deuteron, deuterons / 4.0, 4) };
        for (chance, weight) in midpoints(angles) {
            let cosine = 1.0 + (chance + (1.0 - chance) * (-2.0 * slope).exp()).ln() / slope;
            each(Secondary { kind, energy_mev: share * energy_mev, cosine, rate_mm: weight * rate_mm / share });
        }
    }
    local_mev_mm + fragments * energy_mev
}
