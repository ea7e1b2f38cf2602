//! A plan as a table: one spot a row, under a header that names the columns.

use super::plan::{Beam, Inserted, Plan, PlannedSpot};
use super::position::PatientPosition;
use super::table::{Row, Table, key};
use super::text::quoted;
use crate::error::{Error, Result};

const COLUMNS: [&str; 16] = [
    "energy_mev",
    "x_mm",
    "y_mm",
    "mu",
    "protons",
    "beam",
    "gantry_deg",
    "couch_deg",
    "patient_position",
    "isocenter_x_mm",
    "isocenter_y_mm",
    "isocenter_z_mm",
    "source_distance_x_mm",
    "source_distance_y_mm",
    "range_shifter",
    "range_shifter_distance_mm",
];
/// Columns that are not read.
const REMARKS: [&str; 6] = ["comment", "comments", "note", "notes", "remark", "remarks"];
const MAX_BEAMS: usize = 1000;

/// A row, read by the names of its columns.
struct Record<'a> {
    names: &'a [String],
    row: &'a Row,
}

pub fn parse(text: &str) -> Result<Plan> {
    let table = Table::parse(text)?;
    let names = names(&table)?;
    let is_numbered =
        |row: &&Row| row.cell(0).strip_prefix('#').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    if let Some(row) = table.preamble.iter().chain(&table.comments).find(is_numbered).filter(|_| names[0] == "beam") {
        return Err(row.error("a beam's name that starts with # would be taken for a comment; rename it"));
    }
    let (mut beams, mut spots): (Vec<Beam>, Vec<Vec<PlannedSpot>>) = (Vec::new(), Vec::new());
    for row in &table.rows {
        if row.cells.len() > names.len() {
            return Err(row.error(format!("{} values where the header names {}", row.cells.len(), names.len())));
        }
        let record = Record { names: &names, row };
        let mut beam = record.beam()?;
        if let Some(other) = beams.iter().find(|other| other.name.eq_ignore_ascii_case(&beam.name)) {
            beam.name.clone_from(&other.name);
        }
        let spot = record.spot(beam.counts_protons)?;
        match beams.iter().position(|other| *other == beam) {
            _ if spot.meterset == 0.0 => {}
            Some(index) => spots[index].push(spot),
            None if !beam.name.is_empty() && beams.iter().any(|other| other.name == beam.name) => {
                let name = quoted(&beam.name);
                return Err(row.error(format!("beam {name} is set up otherwise than in its first row; use a new name")));
            }
            None if beams.len() == MAX_BEAMS => return Err(row.error(format!("more than {MAX_BEAMS} beams"))),
            None => {
                beams.push(beam);
                spots.push(vec![spot]);
            }
        }
    }
    if beams.is_empty() {
        return Err(Error::input("every spot has a weight of zero"));
    }
    for ((beam, spots), number) in beams.iter_mut().zip(spots).zip(1..) {
        (beam.number, beam.spots) = (number, spots);
        if beam.name.is_empty() {
            beam.name = format!("Beam {number}");
        }
    }
    Ok(Plan { fractions: None, beams, identity: None, deviations: Vec::new() })
}

/// An unknown column is refused, since a misspelt angle would otherwise be taken as zero.
fn names(table: &Table) -> Result<Vec<String>> {
    let needed = "a spot list needs a header row with energy_mev, x_mm, y_mm, and mu or protons";
    let header = table.preamble.iter().rfind(|row| row.cells.iter().any(|cell| key(cell) == "energy_mev"));
    let header = header.ok_or_else(|| Error::input(needed))?;
    let mut names: Vec<String> = header.cells.iter().map(|cell| key(cell).replace("isocentre", "isocenter")).collect();
    if header.cell(0) == "#" {
        names.remove(0);
    }
    for (column, name) in
        names.iter().enumerate().filter(|(_, name)| !name.is_empty() && !REMARKS.contains(&name.as_str()))
    {
        if !COLUMNS.contains(&name.as_str()) {
            return Err(header.error(format!(
                "column {} is unknown; these are known: {}",
                quoted(name),
                COLUMNS.join(", ")
            )));
        }
        if names[..column].contains(name) {
            return Err(header.error(format!("column {name} is there twice")));
        }
    }
    let has = |name: &str| names.iter().any(|other| other == name);
    if !has("x_mm") || !has("y_mm") || has("mu") == has("protons") {
        return Err(header.error(needed));
    }
    Ok(names)
}

impl Record<'_> {
    fn column(&self, name: &str) -> Option<usize> {
        self.names.iter().position(|other| other == name)
    }

    fn text(&self, name: &str) -> &str {
        self.column(name).map_or("", |column| self.row.cell(column))
    }

    /// The numbers of columns that go together; none if the table has none of them.
    fn numbers<const N: usize>(&self, names: [&str; N]) -> Result<Option<[f64; N]>> {
        if names.iter().all(|name| self.column(name).is_none()) {
            return Ok(None);
        }
        let mut numbers = [0.0; N];
        for (number, name) in numbers.iter_mut().zip(names) {
            *number = self.number(name)?;
        }
        Ok(Some(numbers))
    }

    fn number(&self, name: &str) -> Result<f64> {
        self.row.number(self.column(name).unwrap_or(usize::MAX), name)
    }

    fn spot(&self, counts_protons: bool) -> Result<PlannedSpot> {
        let unit = if counts_protons { "protons" } else { "mu" };
        let meterset = self.number(unit)?;
        if meterset < 0.0 {
            return Err(self.row.error(format!("{unit} is negative")));
        }
        let position_mm = [self.number("x_mm")?, self.number("y_mm")?];
        Ok(PlannedSpot { nominal_mev: self.number("energy_mev")?, position_mm, meterset })
    }

    /// The beam that the spot belongs to, still without its number and its spots.
    fn beam(&self) -> Result<Beam> {
        let angle = |name| Ok::<_, Error>(self.numbers([name])?.map_or(0.0, |[degrees]| degrees));
        let position_is_stated = self.column("patient_position").is_some();
        let position = match self.text("patient_position") {
            code if position_is_stated => {
                PatientPosition::parse(code).map_err(|error| self.row.error(error.to_string()))?
            }
            _ => PatientPosition::HEAD_FIRST_SUPINE,
        };
        let mut shifters = Vec::new();
        let id = self.text("range_shifter");
        if !id.is_empty() && !id.eq_ignore_ascii_case("none") {
            let distance_mm = self.number("range_shifter_distance_mm")?;
            shifters.push(Inserted { id: id.into(), distance_mm, water_equivalent_mm: None, adjustable: false });
        }
        Ok(Beam {
            number: 0,
            name: self.text("beam").into(),
            gantry_deg: angle("gantry_deg")?,
            couch_deg: angle("couch_deg")?,
            isocenter_mm: self.numbers(["isocenter_x_mm", "isocenter_y_mm", "isocenter_z_mm"])?,
            position,
            position_is_stated,
            pitch_deg: 0.0,
            roll_deg: 0.0,
            source_distance_mm: self.numbers(["source_distance_x_mm", "source_distance_y_mm"])?,
            shifters,
            counts_protons: self.column("protons").is_some(),
            spots: Vec::new(),
        })
    }
}
