//! Spots that differ only in position, carried from the nozzle to the medium.

use std::collections::HashMap;
use std::ops::Range;

use super::track::from_moments;
use super::{Frame, Proton, Scene, Segment};
use crate::model::{Field, Optics, Spot};
use crate::physics::{range_straggling_mm2, water};
use crate::solver::depth::tuning::{SAME_PEAK_RATIO, SPECTRUM_SIGMAS, WIDE_AREA_RATIO};

/// Gaussians of one spectrum and one shape, where they reach the medium.
#[derive(Clone, Debug)]
pub struct Layer {
    /// At the nozzle.
    pub energy_mev: f64,
    /// The spread at the nozzle that would give, with no straggling, the spread of ranges here.
    energy_sigma_mev: f64,
    /// The range that the shifters and air have taken.
    pub upstream_mm: f64,
    /// The share of protons that arrive.
    pub survival: f64,
    depth_mm: f64,
    optics: [Optics; 2],
    /// Positions in the reference plane, and protons at the nozzle.
    pub spots: Vec<([f64; 2], f64)>,
}

impl Layer {
    /// The field's layers at `depth_mm`, behind the `upstream` segments that end there.
    pub fn all(scene: &Scene, field: &Field, upstream: &[Segment], depth_mm: f64) -> Vec<Self> {
        let mut layers: Vec<Self> = Vec::new();
        let mut known = HashMap::new();
        for spot in &field.spots {
            for gaussian in spot.profile.iter().filter(|gaussian| gaussian.weight * spot.protons > 0.0) {
                let shape = gaussian.optics.map(|o| [o.sigma_mm, o.divergence_rad, o.correlation].map(f64::to_bits));
                let key = (spot.energy_mev.to_bits(), spot.energy_sigma_mev.to_bits(), shape);
                let index = *known.entry(key).or_insert_with(|| {
                    let range_mm = water().range_mm(spot.energy_mev);
                    let mut proton = Proton::new(range_mm);
                    for segment in upstream {
                        proton.cross(segment);
                    }
                    let straggling = proton.range_variance_mm2 * water().stopping_mev_mm(spot.energy_mev).powi(2);
                    layers.push(Self {
                        energy_mev: spot.energy_mev,
                        energy_sigma_mev: (spot.energy_sigma_mev.powi(2) + straggling).sqrt(),
                        upstream_mm: range_mm - proton.range_mm,
                        survival: match (proton.range_mm > 0.0, scene.problem.physics.nuclear) {
                            (false, _) => 0.0,
                            (true, false) => 1.0,
                            (true, true) => proton.survival,
                        },
                        depth_mm,
                        optics: gaussian.optics.map(|optics| proton.widen(&optics.drifted(depth_mm), spot.energy_mev)),
                        spots: Vec::new(),
                    });
                    layers.len() - 1
                });
                layers[index].spots.push((spot.position_mm, gaussian.weight * spot.protons));
            }
        }
        layers
    }

    /// At the nozzle.
    pub fn protons(&self) -> f64 {
        self.spots.iter().map(|(_, protons)| protons).sum()
    }

    /// The residual range, in water, of a proton of the mean energy.
    pub fn range_mm(&self) -> f64 {
        water().range_mm(self.energy_mev) - self.upstream_mm
    }

    /// No proton has a longer residual range, straggling included.
    pub fn top_range_mm(&self) -> f64 {
        let top_mev = self.energy_mev + SPECTRUM_SIGMAS * self.energy_sigma_mev;
        water().range_mm(top_mev) - self.upstream_mm
            + SPECTRUM_SIGMAS * range_straggling_mm2(self.range_mm().max(1e-3)).sqrt()
    }

    /// The standard deviation of the depths at which the protons stop in water.
    pub fn range_sigma_mm(&self) -> f64 {
        let spectrum = self.energy_sigma_mev / water().stopping_mev_mm(self.energy_mev);
        (spectrum.powi(2) + range_straggling_mm2(self.range_mm().max(1e-3))).sqrt()
    }

    /// The spectrum as (residual range, share), rising, with ranges at most about `spacing_mm` apart.
    ///
    /// It is widened where [`Layer::range_sigma_mm`] is below `least_sigma_mm`.
    pub fn ranges(&self, spacing_mm: f64, least_sigma_mm: f64) -> Vec<(f64, f64)> {
        let widening_mm2 = (least_sigma_mm.powi(2) - self.range_sigma_mm().powi(2)).max(0.0);
        let stopping = water().stopping_mev_mm(self.energy_mev);
        let sigma_mev = (self.energy_sigma_mev.powi(2) + widening_mm2 * stopping.powi(2)).sqrt();
        let sigma_mm = sigma_mev / water().stopping_mev_mm(self.energy_mev + SPECTRUM_SIGMAS * sigma_mev);
        let half = (SPECTRUM_SIGMAS * sigma_mm / spacing_mm).ceil().max(9.0) as i32;
        let mut points: Vec<_> = (-half..=half)
            .map(|i| SPECTRUM_SIGMAS * f64::from(i) / f64::from(half))
            .map(|t| {
                let energy = (self.energy_mev + t * sigma_mev).max(0.0);
                (water().range_mm(energy) - self.upstream_mm, (-t * t / 2.0).exp())
            })
            .collect();
        let total: f64 = points.iter().map(|(_, share)| share).sum();
        points.iter_mut().for_each(|(_, share)| *share /= total);
        points
    }

    /// The optics after a drift through vacuum to `depth_mm`, in the fan's coordinates.
    ///
    /// With m the magnification and L the source distance, these are ξ = x/m and φ = mθ − x/L.
    /// Then dξ/dz = φ/m², and φ changes by scattering alone.
    pub fn optics(&self, field: &Field, depth_mm: f64) -> [Optics; 2] {
        let scale = field.magnification(depth_mm);
        [0, 1].map(|a| {
            let optics = self.optics[a].drifted(depth_mm - self.depth_mm);
            let (m, bend) = (scale[a], 1.0 / field.source_distance_mm[a]);
            let [xx, xt, tt] = [optics.sigma_mm.powi(2), optics.covariance(), optics.divergence_rad.powi(2)];
            from_moments([xx / (m * m), xt - bend * xx / m, m * m * tt - 2.0 * m * bend * xt + bend * bend * xx])
        })
    }

    /// Adds `scale` times the protons of every spot to the cells of `frame`.
    pub fn paint(&self, frame: &Frame, sigma_mm: [f64; 2], scale: f64, cells: &mut [f32]) {
        let mut known: [HashMap<u64, (usize, Vec<f32>)>; 2] = Default::default();
        for (position, protons) in &self.spots {
            // Spots mostly lie on a grid, and so share their profiles.
            for (a, known) in known.iter_mut().enumerate() {
                known.entry(position[a].to_bits()).or_insert_with(|| {
                    let (first, values) = gaussian_cells(frame, a, position[a], sigma_mm[a], 0);
                    (first, values[0].iter().map(|&share| share as f32).collect())
                });
            }
            let [(x0, xs), (y0, ys)] = [0, 1].map(|a| &known[a][&position[a].to_bits()]);
            for (y, share) in (*y0..).zip(ys) {
                let weight = (scale * protons) as f32 * share;
                cells[y * frame.shape[0] + x0..].iter_mut().zip(xs).for_each(|(cell, x)| *cell += weight * x);
            }
        }
    }
}

/// A unit Gaussian and its derivatives up to `order`, integrated over the cells inside the rim along `axis`.
///
/// Returns the first cell that it reaches, and for each derivative n the values from there on, times σⁿ.
pub fn gaussian_cells(frame: &Frame, axis: usize, mean_mm: f64, sigma_mm: f64, order: usize) -> (usize, Vec<Vec<f64>>) {
    let reach_mm = (4.8 + 0.15 * order as f64) * sigma_mm;
    let Range { start: first, end } = frame.cells_over(axis, [mean_mm - reach_mm, mean_mm + reach_mm]);
    let mut values = vec![Vec::with_capacity(end - first + 1); order + 1];
    for face in first..=end {
        let t = (frame.corner_mm[axis] + face as f64 * frame.cell_mm[axis] - mean_mm) / sigma_mm;
        values[0].push(libm::erf(t * std::f64::consts::FRAC_1_SQRT_2) / 2.0);
        // Hermite's recurrence: G⁽ⁿ⁺¹⁾ = −t G⁽ⁿ⁾ − n G⁽ⁿ⁻¹⁾.
        let (mut before, mut now) = (0.0, (-t * t / 2.0).exp() / std::f64::consts::TAU.sqrt());
        for (n, faces) in values[1..].iter_mut().enumerate() {
            faces.push(now);
            (before, now) = (now, -t * now - n as f64 * before);
        }
    }
    (first, values.iter().map(|faces| faces.windows(2).map(|pair| pair[1] - pair[0]).collect()).collect())
}

/// A field's narrow Gaussians, and its much wider second ones. On one grid those would need
/// the first's cells over the second's reach. Either part may have no spots.
pub fn split(field: &Field) -> [Field; 2] {
    let select = |wide: bool| {
        let spots = field.spots.iter().filter_map(|spot| {
            let area = |i: usize| spot.profile[i].optics[0].sigma_mm * spot.profile[i].optics[1].sigma_mm;
            let chosen = (0..spot.profile.len()).filter(|&i| (area(i) > WIDE_AREA_RATIO * area(0)) == wide);
            let profile: Vec<_> = chosen.map(|i| spot.profile[i]).filter(|g| g.weight * spot.protons > 0.0).collect();
            (!profile.is_empty()).then_some(Spot { profile, ..*spot })
        });
        field.with_spots(spots.collect())
    };
    [false, true].map(select)
}

/// The largest share of a field's protons whose Bragg peaks coincide.
pub fn peak_share(field: &Field) -> f64 {
    let mut spots: Vec<_> = field.spots.iter().map(|spot| (spot.energy_mev, spot.protons)).collect();
    spots.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut first, mut near, mut most, mut total) = (0, 0.0, 0.0_f64, 0.0);
    for &(energy_mev, protons) in &spots {
        while spots[first].0 * SAME_PEAK_RATIO < energy_mev {
            (near, first) = (near - spots[first].1, first + 1);
        }
        (near, total) = (near + protons, total + protons);
        most = most.max(near);
    }
    if total > 0.0 { most / total } else { 1.0 }
}
