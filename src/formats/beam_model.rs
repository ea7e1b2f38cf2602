//! Beam models: what the machine delivers at each nominal energy. MCsquare's beam data library (BDL), or CSV.

use std::ops::RangeInclusive;
use std::path::Path;

use super::table::{Row, Table, key, number};
use super::text::{self, quoted};
use crate::error::{Error, Result};
use crate::model::{Gaussian, Optics, Spot};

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
/// The CSV's columns in its own order, each with its place in [`COLUMNS`].
const CSV_COLUMNS: [(&str, usize); 10] = [
    ("the nominal energy", 0),
    ("the real energy", 1),
    ("the energy's sigma", 2),
    ("protons/MU", 3),
    ("sigma x", 5),
    ("sigma y", 8),
    ("sigma x'", 6),
    ("sigma y'", 9),
    ("the correlation of x and x'", 7),
    ("the correlation of y and y'", 10),
];

/// A range shifter as a BDL lists it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct ListedShifter {
    pub id: String,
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
        let table = Table::parse(text)?;
        let names_weights = |header: &&Row| header.cells.iter().any(|cell| key(cell) == "weight1");
        let mut model = match table.header().filter(names_weights) {
            Some(header) => Self::from_library(&table, header)?,
            None => Self::from_csv(&table)?,
        };
        model.rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        model.rows.dedup();
        if let Some(pair) = model.rows.windows(2).find(|pair| pair[0][0] == pair[1][0]) {
            return Err(Error::input(format!("two different rows have the nominal energy {} MeV", pair[0][0])));
        }
        Ok(model)
    }

    fn from_library(table: &Table, header: &Row) -> Result<Self> {
        let find = |name: &str| header.cells.iter().position(|cell| key(cell) == key(name));
        let used = if find("Weight2").is_some() { COLUMNS.len() } else { GAUSSIANS[1] };
        let mut columns = Vec::new();
        for (place, &(name, _)) in COLUMNS[..used].iter().enumerate() {
            columns.push((name, find(name).ok_or_else(|| header.error(format!("column {name} is missing")))?, place));
        }
        let rows = table.rows.iter().map(|row| values(row, header.cells.len(), &columns, [0.0; 18]));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        for line in &table.preamble {
            let promised = key(&line.text()).strip_suffix("_energies").and_then(number);
            if let Some(promised) = promised.filter(|&promised| promised != rows.len() as f64) {
                return Err(line.error(format!("{promised} energies are announced, but {} rows follow", rows.len())));
            }
        }
        // Each distance is on the line after its title.
        let distance = |title: &str, range: RangeInclusive<f64>| {
            let pair = table.preamble.windows(2).find(|pair| key(&pair[0].text()).starts_with(&key(title)));
            let line = &pair.ok_or_else(|| Error::input(format!("\"{title}\" is missing")))?[1];
            within(line, title, line.number(0, title)?, &range)
        };
        let plane_mm = distance("Nozzle exit to Isocenter distance", 0.0..=5000.0)?;
        let source = |magnet: &str| distance(&format!("{magnet} to Isocenter distance"), plane_mm + 1.0..=1e12);
        let source_distance_mm = Some([source("SMX")?, source("SMY")?]);
        Ok(Self { plane_mm, source_distance_mm, shifters: shifters(&table.preamble)?, spread_in_percent: true, rows })
    }

    fn from_csv(table: &Table) -> Result<Self> {
        let width = table.rows[0].cells.len();
        if width != 6 && width != 10 {
            return Err(Error::input(format!(
                "not a beam model: a CSV model has 10 columns (or 6, without divergence), not {width}, \
                 and a BDL has a header row from NominalEnergy to Correlation1y or Correlation2y"
            )));
        }
        let mut one_gaussian = [0.0; 18];
        one_gaussian[GAUSSIANS[0]] = 1.0;
        let columns: Vec<_> = (0..width).map(|column| (CSV_COLUMNS[column].0, column, CSV_COLUMNS[column].1)).collect();
        let rows = table.rows.iter().map(|row| values(row, width, &columns, one_gaussian)).collect::<Result<_>>()?;
        let plane_mm = csv_plane_mm(&table.preamble)?;
        Ok(Self { plane_mm, source_distance_mm: None, shifters: Vec::new(), spread_in_percent: false, rows })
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

/// Fills `values` from a row. Each of `columns` is a name, a place in the row and a place in [`COLUMNS`].
fn values(row: &Row, width: usize, columns: &[(&str, usize, usize)], mut values: [f64; 18]) -> Result<[f64; 18]> {
    if row.cells.len() != width {
        return Err(row.error(format!("{} values where the table has {width} columns", row.cells.len())));
    }
    for &(name, column, place) in columns {
        values[place] = within(row, name, row.number(column, name)?, &COLUMNS[place].1)?;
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

fn csv_plane_mm(preamble: &[Row]) -> Result<f64> {
    for line in preamble {
        let text = line.text().to_lowercase();
        let Some((_, rest)) = text.split_once("bmodpos") else { continue };
        let value = rest.trim_matches(['"', ' ', ':', '=']).trim_end_matches("mm").trim();
        let plane_mm =
            number(value).ok_or_else(|| line.error(format!("BMODPOS is {}, not a distance in mm", quoted(value))));
        return within(line, "BMODPOS", plane_mm?, &(0.0..=5000.0));
    }
    Err(Error::input(
        "its plane is not given; add a line such as \"# BMODPOS 500 mm\", the distance upstream of the isocentre",
    ))
}

/// RS_material is left unread: it counts into a list that differs from one MCsquare installation to the next.
fn shifters(preamble: &[Row]) -> Result<Vec<ListedShifter>> {
    let mut shifters: Vec<ListedShifter> = Vec::new();
    for line in preamble {
        let text = line.text();
        let Some((name, value)) = text.split('#').next().and_then(|text| text.split_once('=')) else { continue };
        let (name, value) = (name.trim(), value.trim());
        let amount = |range| match number(value) {
            Some(amount) => within(line, name, amount, &range).map(Some),
            None => Err(line.error(format!("{name} is {}, not a number", quoted(value)))),
        };
        match (key(name).as_str(), shifters.last_mut()) {
            ("rs_id", _) => shifters.push(ListedShifter { id: value.into(), ..ListedShifter::default() }),
            ("rs_density", Some(shifter)) => shifter.density_g_cm3 = amount(0.1..=23.0)?,
            ("rs_wet", Some(shifter)) => shifter.water_equivalent_mm = amount(0.0..=400.0)?.filter(|&mm| mm > 0.0),
            _ => {}
        }
    }
    Ok(shifters)
}
