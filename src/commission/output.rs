//! Protons per MU, from the dose that a square of spots gave.

use super::model::{Model, Quantity};
use super::simulate::Simulator;
use super::trend::Point;
use super::tuning::{SLACK_OUTPUT_SHARE, WARNED_DEPTH_SHARE, WARNED_OUTPUT_SHARE};
use super::{Remarks, depth};
use crate::formats::measurements::Output;
use crate::{Error, Result};

/// What a BDL may hold.
const PROTONS_PER_MU: std::ops::RangeInclusive<f64> = 1e3..=1e13;

/// A measured dose beside the finished model's.
pub struct Compared<'a> {
    pub measured: &'a Output,
    pub simulated_gy: f64,
}

impl Compared<'_> {
    pub fn error_percent(&self) -> f64 {
        100.0 * (self.simulated_gy / self.measured.dose_gy - 1.0)
    }
}

pub fn fit<'a>(simulator: &Simulator<'a, '_>, model: &mut Model, remarks: &mut Remarks) -> Result<Vec<Compared<'a>>> {
    let outputs = &simulator.machine.outputs;
    let name = |output: &Output| format!("the output of {} MeV in line {}", output.nominal_mev, output.line);
    for output in outputs {
        let range_mm = depth::Ranges::of(&model.row(output.nominal_mev)).mean_mm;
        let place = format!("{} is {} mm deep, and the range is {range_mm:.0} mm", name(output), output.depth_mm);
        if output.depth_mm > range_mm {
            return Err(Error::input(format!("{place}; measure it on the plateau")));
        } else if output.depth_mm > WARNED_DEPTH_SHARE * range_mm {
            remarks.warnings.push(format!("{place}: so near the peak, a small error in depth changes the dose"));
        }
    }
    let points = simulator.each(outputs, 1, |output| {
        let gray_per_proton = simulator.output(&model.row(output.nominal_mev), output)?;
        let value = output.dose_gy / output.mu_per_spot / gray_per_proton;
        if !PROTONS_PER_MU.contains(&value) {
            let fault = format!("{} makes an MU {value:.1e} protons; check its dose and mu_per_spot", name(output));
            return Err(Error::input(fault));
        }
        Ok(Point::new(output.nominal_mev, value, SLACK_OUTPUT_SHARE * value))
    })?;
    model.set(Quantity::Protons, points.clone());

    let compared = |(measured, point): (&'a Output, Point)| {
        let simulated_gy = measured.dose_gy * model.value(Quantity::Protons, point.nominal_mev) / point.value;
        Compared { measured, simulated_gy }
    };
    let all: Vec<_> = outputs.iter().zip(points).map(compared).collect();
    for output in all.iter().filter(|output| output.error_percent().abs() > 100.0 * WARNED_OUTPUT_SHARE) {
        remarks.outliers.push(format!("{}: the model is {:+.1} % off", name(output.measured), output.error_percent()));
    }
    Ok(all)
}
