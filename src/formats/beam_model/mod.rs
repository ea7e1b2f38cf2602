//! Beam models: what the machine delivers at each nominal energy. MCsquare's beam data library (BDL), or CSV.

mod csv;
mod library;

use std::ops::RangeInclusive;
use std::path::Path;

use super::table::Row;
use super::text;
use crate::error::{Error, Result};
use crate::model::{Gaussian, Optics, Spot};

pub(super) const FWHM_PER_SIGMA: f64 = 2.354_820_045;
/// Plans store energies rounded, or in single precision.
const ENERGY_SLACK_MEV: f64 = 1e-3;

/// A BDL's columns with the values that each may take. Both formats are held in this order.
const COLUMNS: [(&str, RangeInclusive<f64>); 18] = {
    const SIGMA_MM: RangeInclusive<f64> = 0.0..=300.0;
    const DIVERGENCE_RAD: RangeInclusive<f64> = 0.0..=0.3;
    const CORRELATION: RangeInclusive<f64> = -1.0..=1.0;
    [
        ("NominalEnergy", 1.0..=1000.0),
        ("MeanEnergy", 1.0..=1000.0),
        ("EnergySpread", 0.0..=30.0),
        ("ProtonsMU", 1e3..=1e13),
        ("Weight1", 0.0..=100.0),
        ("SpotSize1x", SIGMA_MM),
        ("Divergence1x", DIVERGENCE_RAD),
        ("Correlation1x", CORRELATION),
        ("SpotSize1y", SIGMA_MM),
        ("Divergence1y", DIVERGENCE_RAD),
        ("Correlation1y", CORRELATION),
        ("Weight2", 0.0..=100.0),
        ("SpotSize2x", SIGMA_MM),
        ("Divergence2x", DIVERGENCE_RAD),
        ("Correlation2x", CORRELATION),
        ("SpotSize2y", SIGMA_MM),
        ("Divergence2y", DIVERGENCE_RAD),
        ("Correlation2y", CORRELATION),
    ]
};
/// Where the seven columns of each Gaussian begin.
const GAUSSIANS: [usize; 2] = [4, 11];
/// How far upstream of the isocentre a model's plane may be.
const PLANE_MM: RangeInclusive<f64> = 0.0..=5000.0;

/// A column of a file.
#[derive(Clone, Copy)]
struct Column {
    /// For messages.
    name: &'static str,
    /// Its place in a row of the file, and that in [`COLUMNS`].
    from: usize,
    to: usize,
    /// From its unit to that of a BDL.
    scale: f64,
}

/// A BDL's `RS_type`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum ShifterKind {
    #[default]
    Binary,
    /// Of variable thickness.
    Analog,
    /// A holder with no plate in it.
    Empty,
}

/// A range shifter as a BDL lists it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct ListedShifter {
    pub id: String,
    pub kind: ShifterKind,
    pub density_g_cm3: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BeamModel {
    /// How far upstream of the isocentre the rows describe the beam.
    pub(super) plane_mm: f64,
    /// From the isocentre to the scanning magnets for x and y.
    pub(super) source_distance_mm: Option<[f64; 2]>,
    pub(super) shifters: Vec<ListedShifter>,
    /// False for a BDL, whose optics are fitted to spots in air and so hold the air's scattering.
    pub(super) air_scatters: bool,
    /// What was assumed in reading it.
    pub(super) warnings: Vec<String>,
    /// Otherwise the energy spread is in MeV.
    spread_in_percent: bool,
    /// By rising nominal energy.
    rows: Vec<[f64; 18]>,
}

impl BeamModel {
    /// Tells the two formats apart by their content.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path)?).map_err(|error| error.at(path.display()))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let mut model = if library::is_one(text) { library::parse(text) } else { csv::parse(text) }?;
        model.rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        model.rows.dedup();
        if let Some(pair) = model.rows.windows(2).find(|pair| pair[0][0] == pair[1][0]) {
            return Err(Error::input(format!(
                "two different rows have the nominal energy {} MeV; remove one",
                pair[0][0]
            )));
        }
        Ok(model)
    }

    /// The highest mean energy that the machine delivers.
    pub(super) fn highest_energy_mev(&self) -> f64 {
        self.rows.iter().map(|row| row[1]).fold(0.0, f64::max)
    }

    /// One monitor unit on the axis, linear between the rows, with its optics drifted to the isocentre.
    pub(super) fn spot(&self, nominal_mev: f64) -> Result<Spot> {
        let (lowest, highest) = (self.rows[0][0], self.rows[self.rows.len() - 1][0]);
        if !(lowest - ENERGY_SLACK_MEV..=highest + ENERGY_SLACK_MEV).contains(&nominal_mev) {
            return Err(Error::input(format!(
                "the energy {nominal_mev} MeV is outside the beam model's {lowest} to {highest} MeV; \
                 set plan.beam_model to the model of this plan's machine"
            )));
        }
        let nominal_mev = nominal_mev.clamp(lowest, highest);
        let above = self.rows.partition_point(|row| row[0] < nominal_mev);
        let (low, high) = (&self.rows[above.saturating_sub(1)], &self.rows[above]);
        let share = if above == 0 { 0.0 } else { (nominal_mev - low[0]) / (high[0] - low[0]) };
        let row: [f64; 18] = std::array::from_fn(|i| low[i] + share * (high[i] - low[i]));

        let optics = |i: usize| Optics { sigma_mm: row[i], divergence_rad: row[i + 1], correlation: row[i + 2] };
        let gaussian = |first: usize| Gaussian {
            weight: row[first] / (row[GAUSSIANS[0]] + row[GAUSSIANS[1]]),
            optics: [first + 1, first + 4].map(|i| optics(i).drifted(self.plane_mm)),
        };
        let [_, energy_mev, spread, protons, ..] = row;
        Ok(Spot {
            energy_mev,
            energy_sigma_mev: if self.spread_in_percent { spread * nominal_mev / 100.0 } else { spread },
            position_mm: [0.0; 2],
            profile: GAUSSIANS.map(gaussian).into_iter().filter(|gaussian| gaussian.weight > 0.0).collect(),
            protons,
        })
    }
}

fn within(row: &Row, name: &str, value: f64, range: &RangeInclusive<f64>) -> Result<f64> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(row.error(format!("{name} is {value}, outside {} to {}; check its unit", range.start(), range.end())))
}

/// The values of a row. A table with no weights has one Gaussian.
fn values(row: &Row, width: usize, columns: &[Column]) -> Result<[f64; 18]> {
    let mut values = [0.0; 18];
    values[GAUSSIANS[0]] = 1.0;
    if row.cells.len() != width {
        return Err(row.error(format!("{} values where the table has {width} columns", row.cells.len())));
    }
    for &Column { name, from, to, scale } in columns {
        values[to] = within(row, name, row.number(from, name)? * scale, &COLUMNS[to].1)?;
    }
    let is_used = |&first: &usize| values[first] > 0.0;
    if !GAUSSIANS.iter().any(is_used) {
        return Err(row.error("both weights are zero"));
    }
    if GAUSSIANS.into_iter().filter(is_used).any(|first| values[first + 1].min(values[first + 4]) < 0.01) {
        return Err(row.error("a spot size is below 0.01 mm; check its unit"));
    }
    Ok(values)
}
