//! Absolute output: the dose in water on the axis of a square of equal spots.

use std::path::Path;

use super::columns::{self, Record};
use crate::Result;

const COLUMNS: [&str; 8] =
    ["energy_mev", "depth_mm", "field_mm", "spacing_mm", "mu_per_spot", "dose_gy", "dose_cgy", "surface_upstream_mm"];
const MAX_SPOTS_ACROSS: f64 = 401.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub line: usize,
    pub nominal_mev: f64,
    pub depth_mm: f64,
    /// Along each side of the square.
    pub spots_across: usize,
    /// In the plane of the isocentre.
    pub spacing_mm: f64,
    pub mu_per_spot: f64,
    pub dose_gy: f64,
    /// If this row has a set-up of its own.
    pub surface_upstream_mm: Option<f64>,
}

pub fn read_outputs(path: &Path) -> Result<Vec<Output>> {
    columns::read(path, &COLUMNS, output)
}

fn output(record: &Record) -> Result<Output> {
    let spacing_mm = record.number("spacing_mm", 0.1..=50.0)?;
    let spots_across = (record.number("field_mm", 0.0..=400.0)? / spacing_mm + 1e-6).floor() + 1.0;
    if spots_across > MAX_SPOTS_ACROSS {
        let fault = format!("the field is {spots_across} spots across, and the limit is {MAX_SPOTS_ACROSS}");
        return Err(record.row.error(fault));
    }
    let dose_gy = match (record.optional("dose_gy", 1e-6..=1e4)?, record.optional("dose_cgy", 1e-4..=1e6)?) {
        (Some(gray), None) => gray,
        (None, Some(centigray)) => centigray / 100.0,
        _ => return Err(record.row.error("give one of dose_gy and dose_cgy")),
    };
    Ok(Output {
        line: record.row.line,
        nominal_mev: record.nominal_mev()?,
        depth_mm: record.number("depth_mm", 1.0..=600.0)?,
        spots_across: spots_across as usize,
        spacing_mm,
        mu_per_spot: record.number("mu_per_spot", 1e-6..=1e6)?,
        dose_gy,
        surface_upstream_mm: record.optional("surface_upstream_mm", -1000.0..=5000.0)?,
    })
}
