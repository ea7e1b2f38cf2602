//! Coulomb scattering: Molière's screened cross section, its transport moments and their corrections.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use super::elements::ELEMENTS;
use super::{ELECTRON_MASS_MEV, PROTON_MASS_MEV, Substance, momentum_squared, speed_squared};
use crate::model::{Composition, Scattering, Scheme};

const FINE_STRUCTURE: f64 = 7.297_352_569e-3;
const ELECTRON_RADIUS_MM: f64 = 2.817_940_326e-12;
const HBAR_C_MEV_FM: f64 = 197.326_98;
/// The largest z = 1 − μ by which an electron deflects a proton: T_max m_e / p², the same at all energies.
const ELECTRON_LIMIT: f64 = 2.0 * (ELECTRON_MASS_MEV / PROTON_MASS_MEV) * (ELECTRON_MASS_MEV / PROTON_MASS_MEV);
/// N_c: the degree whose Fokker-Planck moment the paper's correction takes for Σ_t.
const FOKKER_PLANCK_DEGREE: usize = 19;

/// The value at which [`taper`] ends.
pub const PLATEAU: f64 = 0.6;

/// The four-point Gauss rule on [−1, 1], as (node, weight).
pub const GAUSS_RULE: [(f64, f64); 4] = [
    (-0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
    (-0.339_981_043_584_856_3, 0.652_145_154_862_546_1),
    (0.339_981_043_584_856_3, 0.652_145_154_862_546_1),
    (0.861_136_311_594_052_6, 0.347_854_845_137_453_85),
];

/// Nodes z = 1 − μ and their solid angles: Gauss panels in ln z, finer where P_ℓ oscillates.
static QUADRATURE: LazyLock<(Vec<f64>, Vec<f64>)> = LazyLock::new(|| {
    let spans = [(1e-14_f64, ELECTRON_LIMIT, 12), (ELECTRON_LIMIT, 1e-4, 5), (1e-4, 2.0, 31)];
    let nodes = spans.into_iter().flat_map(|(low, high, panels)| {
        let width = (high / low).ln() / f64::from(panels);
        (0..panels).flat_map(move |panel| {
            GAUSS_RULE.map(|(node, weight)| {
                let z = low * (width * (f64::from(panel) + (1.0 + node) / 2.0)).exp();
                (z, TAU * z * weight * width / 2.0)
            })
        })
    });
    nodes.unzip()
});

/// The macroscopic cross section that each node of the quadrature stands for. For one atom,
///
/// dσ/dΩ = (r_e m_e c² / pβc)² [Z² F + Z (z < z_e)] / (z + χ²/2)², F = (1 + p² z R² / 6ħ²)⁻⁴.
fn cross_sections_mm(composition: &Composition, energy_mev: f64) -> Vec<f64> {
    let (nodes, solid_angles) = &*QUADRATURE;
    let (p2, beta2) = (momentum_squared(energy_mev), speed_squared(energy_mev));
    let rutherford_mm2 = (ELECTRON_RADIUS_MM * ELECTRON_MASS_MEV).powi(2) / (p2 * beta2);
    let mut sums = vec![0.0; nodes.len()];
    for (element, share) in ELEMENTS.iter().zip(composition.mass_fractions).filter(|&(_, share)| share > 0.0) {
        let charge = element.charge;
        let screening = (1.13 * FINE_STRUCTURE * charge.cbrt() * ELECTRON_MASS_MEV).powi(2) / p2
            * (1.13 + 3.76 * (charge * FINE_STRUCTURE).powi(2) / beta2);
        let size = p2 * (1.27 * element.mass.powf(0.27) / HBAR_C_MEV_FM).powi(2) / 6.0;
        let scale = element.atoms_mm3(share) * rutherford_mm2;
        for ((sum, &z), solid_angle) in sums.iter_mut().zip(nodes).zip(solid_angles) {
            let electrons = if z < ELECTRON_LIMIT { charge } else { 0.0 };
            let nucleus = charge * charge / (1.0 + size * z).powi(4);
            *sum += scale * solid_angle * (nucleus + electrons) / (z + screening / 2.0).powi(2);
        }
    }
    sums
}

/// Legendre's recurrence is written for 1 − P_ℓ and its increments, which keep their digits at tiny angles.
pub(super) fn transport_moments_mm(composition: &Composition, energy_mev: f64, order: usize) -> Vec<f64> {
    let nodes = &QUADRATURE.0;
    let cross_sections = cross_sections_mm(composition, energy_mev.max(1e-6));
    // Both hold their values times the node's cross section.
    let (mut deficits, mut increments) = (vec![0.0; nodes.len()], vec![0.0; nodes.len()]);
    let mut moments = vec![0.0];
    for degree in 0..order {
        let carried = degree as f64 / (degree + 1) as f64;
        for (((deficit, increment), z), total) in
            deficits.iter_mut().zip(&mut increments).zip(nodes).zip(&cross_sections)
        {
            *increment = carried * *increment + (1.0 + carried) * z * (total - *deficit);
            *deficit += *increment;
        }
        let lanes = deficits.as_chunks::<4>().0.iter().fold([0.0; 4], |sum, d| std::array::from_fn(|i| sum[i] + d[i]));
        moments.push(lanes.iter().sum());
    }
    moments
}

/// Rounds off x = σ_ℓ/σ_(N+1): its slope falls as a raised cosine from 1 at x = 0.2 to 0 at x = 1.
/// A kink at ℓ = N would ring over the whole sphere.
pub fn taper(x: f64) -> f64 {
    match x {
        ..=0.2 => x,
        1.0.. => PLATEAU,
        _ => 0.1 + x / 2.0 + 0.4 / PI * (PI * (x - 0.2) / 0.8).sin(),
    }
}

/// The collision operator of P_N at unit density, less the deflections too small for P_N to resolve.
#[derive(Clone, Debug, PartialEq)]
pub struct Collisions {
    /// Σ_t, the rate at which uncollided protons have their first collision.
    pub total_mm: f64,
    /// Σ_t − G_ℓ, the rate at which the moments of degree ℓ decay, for ℓ from 0 to N.
    pub decay_mm: Vec<f64>,
}

impl Collisions {
    pub fn new(substance: &Substance, energy_mev: f64, order: usize, operator: Scattering, scheme: Scheme) -> Self {
        let mut decay_mm = match operator {
            Scattering::Boltzmann => substance.transport_moments_mm(energy_mev, order + 1),
            Scattering::FokkerPlanck => {
                let first = substance.transport_moment_mm(energy_mev, 1);
                (0..order + 2).map(|l| first * (l * (l + 1) / 2) as f64).collect()
            }
        };
        let beyond = decay_mm[order + 1];
        let total_mm = match (scheme, operator) {
            (Scheme::Paper, Scattering::Boltzmann) => beyond,
            (Scheme::Paper, Scattering::FokkerPlanck) => decay_mm[FOKKER_PLANCK_DEGREE.min(order + 1)],
            (Scheme::Improved, _) => {
                decay_mm.iter_mut().for_each(|moment| *moment = beyond * taper(*moment / beyond));
                PLATEAU * beyond
            }
        };
        decay_mm.pop();
        Self { total_mm, decay_mm }
    }
}
