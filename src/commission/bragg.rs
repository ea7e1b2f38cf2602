//! Bragg curves: their ranges and widths, and a measured one made ready for fitting.

use super::tuning::{REFUSED_ENERGY_SHARE, SPIKE, WARNED_ENERGY_SHARE};
use super::{Remarks, largest, median};
use crate::formats::measurements::DepthDose;
use crate::physics::{range_straggling_mm2, water};
use crate::{Error, Result};

/// A depth dose by depth in water, in percent of its peak, without its spikes.
pub struct Measured {
    pub name: String,
    pub nominal_mev: f64,
    pub points: Vec<[f64; 2]>,
    pub spikes: Vec<[f64; 2]>,
    pub r80_mm: f64,
}

impl Measured {
    /// `window_mm` of water lie before the chamber's zero of depth.
    pub fn new(curve: DepthDose, window_mm: f64, remarks: &mut Remarks) -> Result<Self> {
        let DepthDose { name, nominal_mev, points } = curve;
        let in_water = points.into_iter().map(|[depth_mm, dose]| [depth_mm + window_mm, dose]);
        let mut points: Vec<_> = in_water.filter(|point| point[0] >= 0.0).collect();
        let mut spikes = take_spikes(&mut points);
        let peak = largest(points.iter().map(|point| point[1]));
        points.iter_mut().chain(&mut spikes).for_each(|point| point[1] = 100.0 * (point[1] / peak));

        let has_peak = points.first().is_some_and(|first| first[1] < 90.0) && distal_mm(&points, 0.5).is_some();
        let Some(r80_mm) = distal_mm(&points, 0.8).filter(|_| has_peak) else {
            return Err(
                Error::input("it is no whole Bragg curve: it must rise to a peak, and fall to half of it").at(name)
            );
        };
        let energy_mev = water().energy_mev(r80_mm);
        let mismatch = format!(
            "{name}: its range of {r80_mm:.1} mm is that of {energy_mev:.1} MeV, and its nominal energy is \
             {nominal_mev} MeV; check that energy, the unit of depth and depth_dose.window_mm"
        );
        match (energy_mev / nominal_mev - 1.0).abs() {
            share if share > REFUSED_ENERGY_SHARE => return Err(Error::input(mismatch)),
            share if share > WARNED_ENERGY_SHARE => remarks.warnings.push(mismatch),
            _ => {}
        }
        if let Some([depth_mm, _]) = spikes.first() {
            let count = spikes.len();
            remarks.outliers.push(format!("{name}: spikes are left out: {count}, the first at {depth_mm:.1} mm"));
        }
        Ok(Self { name, nominal_mev, points, spikes, r80_mm })
    }
}

/// The depth behind the peak at which the curve has fallen to this share of it, linear between the points.
pub fn distal_mm(points: &[[f64; 2]], share: f64) -> Option<f64> {
    let peak = (0..points.len()).max_by(|&a, &b| points[a][1].total_cmp(&points[b][1]))?;
    let level = share * points[peak][1];
    let pair = points[peak..].windows(2).find(|pair| pair[1][1] < level)?;
    let ([near_mm, high], [far_mm, low]) = (pair[0], pair[1]);
    Some(near_mm + (far_mm - near_mm) * (high - level) / (high - low))
}

/// Removes single readings that jump out of the curve, further than a Bragg curve can bend between their neighbours.
fn take_spikes(points: &mut Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    // The median of three is blind to them.
    let steady = points.windows(3).map(|three| [three[1][0], median(three.iter().map(|point| point[1]))]);
    let Some([peak_mm, peak]) = steady.max_by(|a, b| a[1].total_cmp(&b[1])) else { return Vec::new() };
    let sigma_mm = range_straggling_mm2(peak_mm.clamp(1.0, 1000.0)).sqrt();
    let jump = |index: usize| {
        let Some(&[before, [depth_mm, dose], after]) = points.get(index.wrapping_sub(1)..index.wrapping_add(2)) else {
            return 0.0;
        };
        let bend_mm = sigma_mm.max((depth_mm - peak_mm).abs() / 3.0);
        let bend = (depth_mm - before[0]) * (after[0] - depth_mm) / bend_mm.powi(2);
        (dose - median([before[1], dose, after[1]])).abs() / peak - bend
    };
    // The reading between two spikes jumps as well, but less.
    let is_spike = |index: usize| jump(index) > SPIKE.max(jump(index.wrapping_sub(1))).max(jump(index + 1));
    let (spikes, kept): (Vec<usize>, _) = (0..points.len()).partition(|&index| is_spike(index));
    let [spikes, kept] = [spikes, kept].map(|indices| indices.into_iter().map(|index| points[index]).collect());
    *points = kept;
    spikes
}

/// A simulated depth dose, in planes of one thickness from the surface on.
pub struct Simulated {
    plane_mm: f64,
    values: Vec<f64>,
}

impl Simulated {
    /// From each plane's mean. A mean is the value at the centre, blurred by a twelfth of the thickness squared.
    pub fn new(plane_mm: f64, means: Vec<f64>) -> Self {
        Self { plane_mm, values: means }.blurred(-plane_mm.powi(2) / 12.0)
    }

    /// As if the protons' ranges had this much more variance, or less; right to the first order.
    pub fn blurred(&self, variance_mm2: f64) -> Self {
        let (mut values, weight) = (self.values.clone(), variance_mm2 / (2.0 * self.plane_mm.powi(2)));
        for (value, three) in values.iter_mut().skip(1).zip(self.values.windows(3)) {
            *value += weight * (three[0] - 2.0 * three[1] + three[2]);
        }
        Self { values, ..*self }
    }

    /// By a cubic through the four nearest planes. Behind the tank there is no dose.
    pub fn at(&self, depth_mm: f64) -> f64 {
        let place = (depth_mm / self.plane_mm - 0.5).clamp(0.0, self.values.len() as f64 + 1.0);
        let (index, t) = (place as usize, place.fract());
        let [a, b, c, d] = [index.saturating_sub(1), index, index + 1, index + 2]
            .map(|index| self.values.get(index).copied().unwrap_or(0.0));
        b + t * (c - b) + t * (t - 1.0) * ((2.0 - t) * (a - 2.0 * b + c) + (1.0 + t) * (b - 2.0 * c + d)) / 6.0
    }

    /// At the depths of `points`, after a move downstream by `shift_mm`.
    pub fn sampled(&self, points: &[[f64; 2]], shift_mm: f64) -> Vec<[f64; 2]> {
        points.iter().map(|&[depth_mm, _]| [depth_mm, self.at(depth_mm - shift_mm)]).collect()
    }

    pub fn points(&self) -> Vec<[f64; 2]> {
        (0..).zip(&self.values).map(|(plane, &value)| [(f64::from(plane) + 0.5) * self.plane_mm, value]).collect()
    }

    /// R80 as a scan at the depths of `points` would find it, so that coarse steps err alike on both curves.
    pub fn r80_mm(&self, points: &[[f64; 2]], shift_mm: f64) -> f64 {
        let unsampled = || Some(distal_mm(&self.points(), 0.8)? + shift_mm);
        distal_mm(&self.sampled(points, shift_mm), 0.8).or_else(unsampled).unwrap_or(0.0)
    }
}
