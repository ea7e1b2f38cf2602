//! Every material as multiples of water, in numbers that mix linearly by volume.

use std::sync::LazyLock;

use super::{Substance, water};
use crate::model::Composition;

/// The Legendre order whose transport moment stands for multiple scattering. Moments near it set
/// the width of a spot a few millimetres wide after a few centimetres.
const REFERENCE_ORDER: usize = 32;

/// A material at its density, each quantity over water's.
#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Zeroable)]
pub struct Equivalent {
    /// The stopping power ratio is `stopping + stopping_slope * excitation_shape(energy)`.
    pub stopping: f32,
    pub stopping_slope: f32,
    pub scattering: f32,
    pub straggling: f32,
    /// The rate of elastic collisions with hydrogen.
    pub hydrogen: f32,
    /// The rate of collisions with other nuclei.
    pub nuclei: f32,
    pub density: f32,
}

impl Equivalent {
    /// At unit density, for protons that slow down from `top_energy_mev`.
    pub fn new(composition: &Composition, top_energy_mev: f64) -> Self {
        const SAMPLES: usize = 24;
        let (substance, water) = (Substance::new(composition), water());
        let range_mm = water.range_mm(top_energy_mev);
        // A least-squares line through points spread evenly in range keeps the whole range right.
        let points: [(f64, f64); SAMPLES] = std::array::from_fn(|i| {
            let energy = water.energy_mev(range_mm * (i as f64 + 0.5) / SAMPLES as f64);
            (excitation_shape(energy), substance.stopping_mev_mm(energy) / water.stopping_mev_mm(energy))
        });
        let mean = |f: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| f(x, y)).sum::<f64>() / SAMPLES as f64;
        let (x0, y0) = (mean(&|x, _| x), mean(&|_, y| y));
        let slope = mean(&|x, y| (x - x0) * (y - y0)) / mean(&|x, _| (x - x0).powi(2)).max(1e-12);

        let energy = water.energy_mev(range_mm / 2.0);
        let ratio = |f: &dyn Fn(&Substance) -> f64| (f(&substance) / f(water)) as f32;
        Self {
            stopping: (y0 - slope * x0) as f32,
            stopping_slope: slope as f32,
            scattering: ratio(&|s| s.transport_moment_mm(energy, REFERENCE_ORDER)),
            straggling: ratio(&|s| s.straggling_mev2_mm(energy)),
            hydrogen: ratio(&|s| s.nuclear_mm(100.0).proton_elastic),
            nuclei: ratio(&|s| s.nuclear_mm(100.0).nonelastic),
            density: 1.0,
        }
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self, weight: f32) {
        self.stopping += weight * other.stopping;
        self.stopping_slope += weight * other.stopping_slope;
        self.scattering += weight * other.scattering;
        self.straggling += weight * other.straggling;
        self.hydrogen += weight * other.hydrogen;
        self.nuclei += weight * other.nuclei;
        self.density += weight * other.density;
    }

    pub fn scaled(&self, factor: f64) -> Self {
        let mut scaled = Self::default();
        scaled.add(self, factor as f32);
        scaled
    }

    /// The stopping power ratio where [`excitation_shape`] is `shape`.
    pub fn stopping_at(&self, shape: f64) -> f64 {
        f64::from(self.stopping) + f64::from(self.stopping_slope) * shape
    }
}

/// φ(E), the way that stopping power ratios vary with energy; zero at 100 MeV.
///
/// Bethe's formula gives S/S_water ∝ 1 + ln(I_water/I)/L, with L water's stopping number.
pub fn excitation_shape(energy_mev: f64) -> f64 {
    let stopping_number = |energy_mev: f64| {
        let gamma = 1.0 + energy_mev / 938.272;
        let momentum2 = gamma * gamma - 1.0;
        (2.0 * 510_999.0 * momentum2 / 78.0).ln() - momentum2 / (gamma * gamma)
    };
    1.0 / stopping_number(energy_mev.max(2.0)) - 1.0 / stopping_number(100.0)
}

/// How fast water adds to the variance of one projected angle, in rad²/mm, at a residual range.
pub fn scattering_power_mm(range_mm: f64) -> f64 {
    const FIRST_MM: f64 = 0.02;
    const NODES: usize = 32;
    const LOG_STEP: f64 = 0.33;
    static LOGS: LazyLock<[f64; NODES]> = LazyLock::new(|| {
        std::array::from_fn(|i| {
            let energy = water().energy_mev(FIRST_MM * (LOG_STEP * i as f64).exp());
            let moment = water().transport_moment_mm(energy, REFERENCE_ORDER);
            (2.0 * moment / (REFERENCE_ORDER * (REFERENCE_ORDER + 1)) as f64).ln()
        })
    });
    let at = (range_mm.max(FIRST_MM) / FIRST_MM).ln() / LOG_STEP;
    let i = (at as usize).min(NODES - 2);
    (LOGS[i] + (LOGS[i + 1] - LOGS[i]) * (at - i as f64)).exp()
}

/// The variance of the range that water gives a proton which starts with `range_mm`.
pub fn range_straggling_mm2(range_mm: f64) -> f64 {
    let energies = (0..8).map(|i| water().energy_mev(range_mm * (f64::from(i) + 0.5) / 8.0));
    energies.map(|e| water().straggling_mev2_mm(e) / water().stopping_mev_mm(e).powi(2)).sum::<f64>() * range_mm / 8.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::physics::schneider;

    #[test]
    fn two_numbers_give_the_range_in_every_tissue() {
        for composition in schneider::compositions().iter() {
            for (top_mev, energy_mev) in [(10.0, 10.0), (110.0, 110.0), (230.0, 230.0), (230.0, 70.0)] {
                let equivalent = Equivalent::new(composition, top_mev);
                let step_mm = water().range_mm(energy_mev) / 2000.0;
                let range_mm: f64 = (0..2000)
                    .map(|i| water().energy_mev((f64::from(i) + 0.5) * step_mm))
                    .map(|energy| step_mm / equivalent.stopping_at(excitation_shape(energy)))
                    .sum();
                let exact_mm = Substance::new(composition).range_mm(energy_mev);
                assert!((range_mm - exact_mm).abs() < 0.05, "{range_mm} against {exact_mm} at {energy_mev} MeV");
            }
        }
    }
}
