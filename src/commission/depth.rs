//! The mean energy and its spread, from a depth dose: the energy gives its R80, and the spread the shape of its peak.

use super::bragg::{Measured, Simulated, distal_mm};
use super::model::{Model, Quantity, Row};
use super::simulate::Simulator;
use super::trend::Point;
use super::tuning::*;
use super::{Remarks, largest};
use crate::Result;
use crate::physics::{AIR_DENSITY_G_CM3, range_straggling_mm2, water};

/// A measured depth dose beside the finished model's. Doses are in percent of the measured peak.
pub struct Compared<'a> {
    pub measured: &'a Measured,
    pub row: Row,
    /// At the measured depths, scaled to the measurement by least squares.
    pub simulated: Vec<[f64; 2]>,
    pub r80_mm: f64,
}

impl Compared<'_> {
    /// Simulated less measured, where there is dose.
    pub fn residuals(&self) -> Vec<[f64; 2]> {
        let pairs = self.simulated.iter().zip(&self.measured.points);
        let counted = pairs.filter(|(_, measured)| measured[1] > 100.0 * COUNTED_DOSE);
        counted.map(|(simulated, measured)| [measured[0], simulated[1] - measured[1]]).collect()
    }

    pub fn rms_percent(&self) -> f64 {
        let residuals = self.residuals();
        (residuals.iter().map(|point| point[1].powi(2)).sum::<f64>() / residuals.len() as f64).sqrt()
    }

    pub fn worst_percent(&self) -> f64 {
        largest(self.residuals().iter().map(|point| point[1]))
    }

    pub fn r80_error_mm(&self) -> f64 {
        self.r80_mm - self.measured.r80_mm
    }
}

/// The depths at which a beam's protons would stop in water, with no air before it.
#[derive(Clone, Copy)]
pub struct Ranges {
    pub mean_mm: f64,
    pub variance_mm2: f64,
}

impl Ranges {
    pub fn of(row: &Row) -> Self {
        let mean_mm = water().range_mm(row.mean_mev);
        let spread_mm = row.spread_percent * row.nominal_mev / 100.0 / water().stopping_mev_mm(row.mean_mev);
        Self { mean_mm, variance_mm2: range_straggling_mm2(mean_mm) + spread_mm.powi(2) }
    }

    /// `row` with the energy and spread that come nearest to giving them.
    fn row(self, row: &Row) -> Row {
        let mean_mev = water().energy_mev(self.mean_mm);
        let spread_mm = (self.variance_mm2 - range_straggling_mm2(self.mean_mm)).max(0.0).sqrt();
        let spread_percent = 100.0 * spread_mm * water().stopping_mev_mm(mean_mev) / row.nominal_mev;
        Row { mean_mev, spread_percent: spread_percent.min(MAX_SPREAD_PERCENT), ..*row }
    }
}

/// The spread is smoothed first, since it moves R80 a little, and the energy then makes up for that.
pub fn fit(simulator: &Simulator, model: &mut Model) -> Result<()> {
    let curves = &simulator.machine.depth_doses;
    let rows = simulator.each(curves, 1, |curve| fit_one(simulator, curve, &model.row(curve.nominal_mev)))?;
    let spread = |row: &Row| {
        let ranges = Ranges::of(row);
        let wider = Ranges { variance_mm2: ranges.variance_mm2 * (1.0 + SLACK_WIDTH_SHARE).powi(2), ..ranges };
        let slack = wider.row(row).spread_percent - row.spread_percent;
        Point::new(row.nominal_mev, row.spread_percent, slack)
    };
    model.set(Quantity::Spread, rows.iter().map(spread).collect());

    let fitted: Vec<_> = curves.iter().zip(rows).collect();
    let energies = simulator.each(&fitted, 1, |&(curve, row)| {
        let row = Row { spread_percent: model.row(row.nominal_mev).spread_percent, ..row };
        let mean_mev = energy_for_r80(simulator, curve, row)?;
        let slack = SLACK_RANGE_MM * water().stopping_mev_mm(mean_mev);
        Ok(Point::new(row.nominal_mev, mean_mev - row.nominal_mev, slack))
    })?;
    model.set(Quantity::Energy, energies);
    Ok(())
}

/// The mean energy with which the beam of `row` has the measured R80.
fn energy_for_r80(simulator: &Simulator, curve: &Measured, mut row: Row) -> Result<f64> {
    for _ in 0..MAX_SIMULATIONS {
        let short_mm = curve.r80_mm - simulator.depth_dose(&row)?.r80_mm(&curve.points, 0.0);
        row.mean_mev += short_mm * water().stopping_mev_mm(row.mean_mev);
        if short_mm.abs() < SETTLED_R80_MM {
            break;
        }
    }
    Ok(row.mean_mev)
}

fn fit_one(simulator: &Simulator, curve: &Measured, start: &Row) -> Result<Row> {
    let machine = simulator.machine;
    let air_mm = AIR_DENSITY_G_CM3 * (machine.nozzle_mm - machine.depth_tank.surface_upstream_mm);
    let fall_mm = distal_mm(&curve.points, 0.2).map_or(0.0, |r20_mm| r20_mm - curve.r80_mm);
    let mut row = Ranges { mean_mm: curve.r80_mm + air_mm, variance_mm2: (fall_mm / FALL_SIGMAS).powi(2) }.row(start);
    for _ in 0..MAX_SIMULATIONS {
        let before = Ranges::of(&row);
        let simulated = simulator.depth_dose(&row).map_err(|error| error.at(&curve.name))?;
        row = improved(before, &simulated, curve).row(start);
        let after = Ranges::of(&row);
        if (after.variance_mm2 / before.variance_mm2 - 1.0).abs() < SETTLED_VARIANCE
            && (after.mean_mm - before.mean_mm).abs() < SETTLED_SIGMAS * before.variance_mm2.sqrt()
        {
            break;
        }
    }
    Ok(row)
}

/// Blurs or sharpens the curve that `ranges` gave, and moves it to the measured R80, until its peak fits best.
fn improved(ranges: Ranges, simulated: &Simulated, curve: &Measured) -> Ranges {
    let from_mm = curve.r80_mm - PEAK_SIGMAS * ranges.variance_mm2.sqrt();
    // One point more, so that a coarse scan keeps its peak.
    let peak = &curve.points[curve.points.partition_point(|point| point[0] < from_mm).saturating_sub(1)..];
    let least_mm2 = range_straggling_mm2(ranges.mean_mm) - ranges.variance_mm2;
    let trial = |step: i32| {
        let added_mm2 = ranges.variance_mm2 * VARIANCE_REACH * f64::from(step) / f64::from(VARIANCE_STEPS);
        let (added_mm2, mut shift_mm) = (added_mm2.max(least_mm2), 0.0);
        let blurred = simulated.blurred(added_mm2);
        for _ in 0..3 {
            shift_mm += curve.r80_mm - blurred.r80_mm(peak, shift_mm);
        }
        let fitted = scaled_to(peak, blurred.sampled(peak, shift_mm));
        let misfit: f64 = fitted.iter().zip(peak).map(|(a, b)| (a[1] - b[1]).powi(2)).sum();
        (misfit, Ranges { mean_mm: ranges.mean_mm + shift_mm, variance_mm2: ranges.variance_mm2 + added_mm2 })
    };
    (-VARIANCE_STEPS..=VARIANCE_STEPS).map(trial).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(ranges, |best| best.1)
}

/// `simulated`, times the factor that brings it nearest to `measured`.
fn scaled_to(measured: &[[f64; 2]], simulated: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    let product = |other: &[[f64; 2]]| simulated.iter().zip(other).map(|(a, b)| a[1] * b[1]).sum::<f64>();
    let factor = product(measured) / product(&simulated).max(f64::MIN_POSITIVE);
    simulated.iter().map(|&[depth_mm, dose]| [depth_mm, factor * dose]).collect()
}

/// Simulates every depth dose afresh, with the finished model.
pub fn compare<'a>(simulator: &Simulator<'a, '_>, model: &Model, remarks: &mut Remarks) -> Result<Vec<Compared<'a>>> {
    let all = simulator.each(&simulator.machine.depth_doses, 1, |measured| {
        let row = model.row(measured.nominal_mev);
        let curve = simulator.depth_dose(&row)?;
        let simulated = scaled_to(&measured.points, curve.sampled(&measured.points, 0.0));
        Ok(Compared { measured, row, simulated, r80_mm: curve.r80_mm(&measured.points, 0.0) })
    })?;
    for curve in &all {
        let (name, error_mm, rms) = (&curve.measured.name, curve.r80_error_mm(), curve.rms_percent());
        if error_mm.abs() > WARNED_R80_MM || rms > WARNED_RMS_PERCENT {
            let misfit = format!("{name}: the model is {error_mm:+.2} mm off in R80, and {rms:.1} % of the peak rms");
            remarks.outliers.push(misfit);
        }
    }
    Ok(all)
}
