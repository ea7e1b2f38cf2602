//! One mean proton through matter that is uniform sideways: Fermi-Eyges theory.

use super::Scene;
use crate::model::{Field, Optics};
use crate::physics::{AIR, AIR_DENSITY_G_CM3, Equivalent, excitation_shape, scattering_power_mm, water};
use crate::solver::depth::tuning::{AIR_STOPPING, UPSTREAM_PIECE_MM};

/// A stretch of depth filled with one material.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub start_mm: f64,
    pub length_mm: f64,
    pub material: Equivalent,
}

impl Segment {
    /// Whether it is more than air.
    pub fn is_matter(&self) -> bool {
        self.material.stopping > AIR_STOPPING
    }
}

/// The depth behind the nozzle and every range shifter.
pub(super) fn last_obstacle_mm(field: &Field) -> f64 {
    let slabs = field.slabs.iter().map(|slab| slab.start_mm + slab.thickness_mm);
    slabs.chain(field.nozzle_mm).fold(f64::NEG_INFINITY, f64::max)
}

/// The range shifters and the air between the nozzle and `end_mm`, with no gaps between them.
pub fn upstream(scene: &Scene, field: &Field, end_mm: f64) -> Vec<Segment> {
    let gap = field.nozzle_mm.map_or(Equivalent::default(), |_| scene.equivalent(&AIR, AIR_DENSITY_G_CM3));
    let gap = Equivalent { scattering: if field.air_scatters { gap.scattering } else { 0.0 }, ..gap };
    let mut depth = field.slabs.iter().map(|slab| slab.start_mm).chain(field.nozzle_mm).fold(end_mm, f64::min);
    let mut segments = Vec::new();
    let mut reach = |to_mm: f64, material: Equivalent| {
        if to_mm > depth {
            segments.push(Segment { start_mm: depth, length_mm: to_mm - depth, material });
            depth = to_mm;
        }
    };
    for slab in &field.slabs {
        reach(slab.start_mm, gap);
        reach(slab.start_mm + slab.thickness_mm, scene.equivalent(&slab.composition, slab.density_g_cm3));
    }
    reach(end_mm, gap);
    segments
}

/// What matter has done to a proton so far.
#[derive(Clone, Copy, Debug)]
pub struct Proton {
    /// Residual, in water.
    pub range_mm: f64,
    pub range_variance_mm2: f64,
    /// The chance of having met no nucleus.
    pub survival: f64,
    /// ⟨x²⟩, ⟨xθ⟩ and ⟨θ²⟩ from scattering, along one lateral axis.
    pub moments: [f64; 3],
}

impl Proton {
    pub fn new(range_mm: f64) -> Self {
        Self { range_mm, range_variance_mm2: 0.0, survival: 1.0, moments: [0.0; 3] }
    }

    /// Crosses a segment, or as much of it as the range allows. Returns the length crossed.
    pub fn cross(&mut self, segment: &Segment) -> f64 {
        let material = &segment.material;
        let pieces = (segment.length_mm * f64::from(material.stopping) / UPSTREAM_PIECE_MM).ceil().max(1.0);
        let mut crossed_mm = 0.0;
        for _ in 0..pieces as usize {
            if self.range_mm <= 0.0 {
                break;
            }
            let whole_mm = segment.length_mm / pieces;
            let middle_mm = (self.range_mm - whole_mm * f64::from(material.stopping) / 2.0).max(self.range_mm / 2.0);
            let energy = water().energy_mev(middle_mm);
            let stopping = material.stopping_at(excitation_shape(energy));
            let stops = whole_mm * stopping >= self.range_mm;
            let h = if stops { self.range_mm / stopping } else { whole_mm };
            self.range_mm = if stops { 0.0 } else { self.range_mm - h * stopping };
            self.range_variance_mm2 += h * f64::from(material.straggling) * water().straggling_mev2_mm(energy)
                / water().stopping_mev_mm(energy).powi(2);
            let rates = water().nuclear_mm(energy);
            let rate = f64::from(material.hydrogen) * rates.proton_elastic
                + f64::from(material.nuclei) * (rates.nucleus_elastic + rates.nonelastic);
            self.survival *= (-h * rate).exp();

            let kick = h * f64::from(material.scattering) * scattering_power_mm(middle_mm);
            let [xx, xt, tt] = self.moments;
            self.moments = [xx + h * (2.0 * xt + h * (tt + kick / 3.0)), xt + h * (tt + kick / 2.0), tt + kick];
            crossed_mm += h;
        }
        crossed_mm
    }

    /// A spot that would have `optics` here in vacuum, widened by this proton's scattering since it had `energy_mev`.
    ///
    /// Molière's distribution is no Gaussian. The one taken here has the same Fourier transform where that
    /// falls to 1/e, halfway along the remaining range.
    pub fn widen(&self, optics: &Optics, energy_mev: f64) -> Optics {
        let ([xx, xt, tt], ahead_mm) = (self.moments, self.range_mm / 2.0);
        if tt <= 0.0 {
            return *optics;
        }
        let variance_mm2 = optics.drifted(ahead_mm).sigma_mm.powi(2) + xx + ahead_mm * (2.0 * xt + ahead_mm * tt);
        let degree = ((xt / tt + ahead_mm) * (2.0 / variance_mm2).sqrt()).clamp(4.0, 200.0) as usize;
        let power_mm = 2.0 * water().transport_moment_mm(energy_mev, degree) / (degree * (degree + 1)) as f64;
        let [xx, xt, tt] =
            self.moments.map(|moment| moment * power_mm / scattering_power_mm(water().range_mm(energy_mev)));
        from_moments([optics.sigma_mm.powi(2) + xx, optics.covariance() + xt, optics.divergence_rad.powi(2) + tt])
    }
}

/// The optics with these ⟨x²⟩, ⟨xθ⟩ and ⟨θ²⟩.
pub fn from_moments([xx, xt, tt]: [f64; 3]) -> Optics {
    let (sigma_mm, divergence_rad) = (xx.max(1e-8).sqrt(), tt.max(0.0).sqrt());
    let correlation = if divergence_rad > 0.0 { (xt / (sigma_mm * divergence_rad)).clamp(-1.0, 1.0) } else { 0.0 };
    Optics { sigma_mm, divergence_rad, correlation }
}
