//! Spot sizes in air, as sigma or FWHM, of one or two Gaussians.

use std::path::Path;

use super::columns::{self, Record};
use crate::Result;

const COLUMNS: [&str; 16] = [
    "energy_mev",
    "upstream_mm",
    "sigma_x_mm",
    "sigma_y_mm",
    "sigma_mm",
    "fwhm_x_mm",
    "fwhm_y_mm",
    "fwhm_mm",
    "sigma2_x_mm",
    "sigma2_y_mm",
    "sigma2_mm",
    "fwhm2_x_mm",
    "fwhm2_y_mm",
    "fwhm2_mm",
    "weight2",
    "weight2_percent",
];
/// √(8 ln 2).
const FWHM_SIGMAS: f64 = 2.354_820_045;

#[derive(Clone, Debug, PartialEq)]
pub struct SpotSize {
    pub line: usize,
    pub nominal_mev: f64,
    /// From the isocentre towards the nozzle. Nothing if the table has no such column.
    pub upstream_mm: Option<f64>,
    /// For each Gaussian that was measured, along x and y. The first always is.
    pub sigmas_mm: [Option<[f64; 2]>; 2],
    /// The second Gaussian's share of the protons.
    pub weight2: Option<f64>,
}

pub fn read_spot_sizes(path: &Path) -> Result<Vec<SpotSize>> {
    columns::read(path, &COLUMNS, spot_size)
}

fn spot_size(record: &Record) -> Result<SpotSize> {
    let percent = record.optional("weight2_percent", 0.0..=90.0)?;
    let weight2 = match (record.optional("weight2", 0.0..=0.9)?, percent) {
        (Some(_), Some(_)) => return Err(record.row.error("give one of weight2 and weight2_percent")),
        (share, percent) => share.or(percent.map(|percent| percent / 100.0)),
    };
    let first = sigmas_mm(record, "")?;
    let second = if weight2 == Some(0.0) { None } else { sigmas_mm(record, "2")? };
    if first.is_none() {
        return Err(record.row.error("the spot's size is missing: give sigma_x_mm and sigma_y_mm, or their FWHM"));
    }
    if second.is_some() != weight2.is_some_and(|weight| weight > 0.0) {
        return Err(record.row.error("a second Gaussian needs both its size and weight2, its share of the protons"));
    }
    let upstream_mm = record.has_column("upstream_mm").then(|| record.number("upstream_mm", -2000.0..=5000.0));
    Ok(SpotSize {
        line: record.row.line,
        nominal_mev: record.nominal_mev()?,
        upstream_mm: upstream_mm.transpose()?,
        sigmas_mm: [first, second],
        weight2,
    })
}

/// Of the Gaussian whose columns have this `suffix`.
fn sigmas_mm(record: &Record, suffix: &str) -> Result<Option<[f64; 2]>> {
    let along = |axis: &str| {
        let mut found: Vec<(String, f64)> = Vec::new();
        for (measure, sigmas, largest_mm) in [("sigma", 1.0, 120.0), ("fwhm", FWHM_SIGMAS, 280.0)] {
            for name in [format!("{measure}{suffix}_{axis}_mm"), format!("{measure}{suffix}_mm")] {
                found.extend(record.optional(&name, 0.5..=largest_mm)?.map(|size_mm| (name, size_mm / sigmas)));
            }
        }
        // Sigma and FWHM may stand side by side, each rounded.
        match found.iter().find(|(_, sigma_mm)| (sigma_mm / found[0].1 - 1.0).abs() > 0.03) {
            Some((name, _)) => Err(record.row.error(format!("{} and {name} disagree; keep one", found[0].0))),
            None => Ok(found.first().map(|(_, sigma_mm)| *sigma_mm)),
        }
    };
    match [along("x")?, along("y")?] {
        [Some(x), Some(y)] => Ok(Some([x, y])),
        [None, None] => Ok(None),
        _ => Err(record.row.error(format!("a size is given along one axis only; a round spot has sigma{suffix}_mm"))),
    }
}
