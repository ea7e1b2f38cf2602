//! A plan as a table: one spot a row, under a header that names the columns.

use super::plan::{Angles, Beam, Format, Inserted, Plan, PlannedSpot, Setting};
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
/// Words that a column's name may hold or not, as in `Nominal energy (MeV)` and `Gantry angle (deg)`.
const FILLERS: [&str; 3] = ["nominal", "angle", "spot"];
const SYNONYMS: [(&str, &str); 7] = [
    ("e_mev", "energy_mev"),
    ("meterset_mu", "mu"),
    ("weight_mu", "mu"),
    ("field", "beam"),
    ("beam_name", "beam"),
    ("table_deg", "couch_deg"),
    ("patient_support_deg", "couch_deg"),
];
const MAX_BEAMS: usize = 1000;

struct Column {
    /// One of [`COLUMNS`], if it is known.
    name: String,
    /// From its unit to that of the name.
    scale: f64,
}

/// A row, read by the names of its columns.
struct Record<'a> {
    columns: &'a [Column],
    row: &'a Row,
}

pub fn parse(text: &str) -> Result<Plan> {
    let table = Table::parse(text)?;
    let columns = columns(&table)?;
    let is_numbered =
        |row: &&Row| row.cell(0).strip_prefix('#').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    if let Some(row) =
        table.preamble.iter().chain(&table.comments).find(is_numbered).filter(|_| columns[0].name == "beam")
    {
        return Err(row.error("a beam's name that starts with # would be taken for a comment; rename it"));
    }
    let mut beams: Vec<Beam> = Vec::new();
    for row in &table.rows {
        if row.cells.len() > columns.len() {
            return Err(row.error(format!("{} values where the header names {}", row.cells.len(), columns.len())));
        }
        let record = Record { columns: &columns, row };
        let (beam, setting, spot) = (record.beam()?, record.setting()?, record.spot()?);
        // Without names, the rows that are set up alike make one beam.
        let is_same = |other: &Beam| {
            other.name.eq_ignore_ascii_case(&beam.name)
                && (!beam.name.is_empty() || is_like(other, &beam) && other.segments[0].setting == setting)
        };
        let place = match beams.iter().position(is_same) {
            _ if spot.meterset == 0.0 => continue,
            Some(place) if is_like(&beams[place], &beam) => place,
            Some(place) => {
                let name = quoted(&beams[place].name);
                let fault = "has another patient position or other sources than in its first row; use a new name";
                return Err(row.error(format!("beam {name} {fault}")));
            }
            None if beams.len() == MAX_BEAMS => {
                return Err(row.error(format!("more than {MAX_BEAMS} beams; split the list")));
            }
            None => {
                beams.push(beam);
                beams.len() - 1
            }
        };
        beams[place].add(setting, [spot]);
    }
    if beams.is_empty() {
        return Err(Error::input("every spot has a weight of zero"));
    }
    for (beam, number) in beams.iter_mut().zip(1..) {
        beam.number = number;
        if beam.name.is_empty() {
            beam.name = format!("Beam {number}");
        }
    }
    Ok(Plan::new(Format::SpotList, beams))
}

fn is_like(one: &Beam, other: &Beam) -> bool {
    one.position == other.position && one.source_distance_mm == other.source_distance_mm
}

/// An unknown column is refused, since a misspelt angle would otherwise be taken as zero.
fn columns(table: &Table) -> Result<Vec<Column>> {
    let needed = "a spot list needs a header row with energy_mev, x_mm, y_mm, and mu or protons";
    let names_energy = |row: &Row| row.cells.iter().any(|cell| column(cell).name == "energy_mev");
    let plain = || table.preamble.iter().rfind(|row| names_energy(row)).cloned();
    let mut header = table.names().filter(names_energy).or_else(plain).ok_or_else(|| Error::input(needed))?;
    if header.cell(0) == "#" {
        header.cells.remove(0);
    }
    let columns: Vec<Column> = header.cells.iter().map(|cell| column(cell)).collect();
    for (place, Column { name, .. }) in columns.iter().enumerate() {
        if name.is_empty() || REMARKS.contains(&name.as_str()) {
            continue;
        }
        if !COLUMNS.contains(&name.as_str()) {
            let (name, known) = (quoted(name), COLUMNS.join(", "));
            return Err(header.error(format!("column {name} is unknown; these are known: {known}")));
        }
        if columns[..place].iter().any(|other| other.name == *name) {
            return Err(header.error(format!("column {name} is there twice")));
        }
    }
    let has = |name: &str| columns.iter().any(|column| column.name == name);
    if !has("x_mm") || !has("y_mm") || has("mu") == has("protons") {
        return Err(header.error(needed));
    }
    Ok(columns)
}

/// `Isocentre X (cm)` is `isocenter_x_mm`, with a scale of 10.
fn column(title: &str) -> Column {
    let title = key(&title.replace('°', " deg ")).replace("isocentre", "isocenter");
    let spelt = |word| if ["degree", "degrees"].contains(&word) { "deg" } else { word };
    let mut words: Vec<&str> = title.split('_').filter(|word| !FILLERS.contains(word)).map(spelt).collect();
    // A row of units may repeat the unit that the name holds.
    words.dedup();
    let is_in_cm = words.last() == Some(&"cm");
    if is_in_cm {
        words.pop();
        words.push("mm");
    }
    let name = words.join("_");
    let name = SYNONYMS.iter().find(|(other, _)| *other == name).map_or(name, |(_, usual)| (*usual).into());
    Column { name, scale: if is_in_cm { 10.0 } else { 1.0 } }
}

impl Record<'_> {
    fn place(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    fn text(&self, name: &str) -> &str {
        self.place(name).map_or("", |place| self.row.cell(place))
    }

    /// The numbers of columns that go together; none if the table has none of them.
    fn numbers<const N: usize>(&self, names: [&str; N]) -> Result<Option<[f64; N]>> {
        if names.iter().all(|name| self.place(name).is_none()) {
            return Ok(None);
        }
        let mut numbers = [0.0; N];
        for (number, name) in numbers.iter_mut().zip(names) {
            *number = self.number(name)?;
        }
        Ok(Some(numbers))
    }

    fn number(&self, name: &str) -> Result<f64> {
        let place = self.place(name).ok_or_else(|| self.row.error(format!("{name} is missing")))?;
        Ok(self.row.number(place, name)? * self.columns[place].scale)
    }

    fn spot(&self) -> Result<PlannedSpot> {
        let unit = if self.place("protons").is_some() { "protons" } else { "mu" };
        let meterset = self.number(unit)?;
        if meterset < 0.0 {
            return Err(self.row.error(format!("{unit} is negative")));
        }
        Ok(PlannedSpot::new(self.number("energy_mev")?, [self.number("x_mm")?, self.number("y_mm")?], meterset))
    }

    fn setting(&self) -> Result<Setting> {
        let angle = |name| Ok::<_, Error>(self.numbers([name])?.map_or(0.0, |[degrees]| degrees));
        let mut shifters = Vec::new();
        let id = self.text("range_shifter");
        if !id.is_empty() && !id.eq_ignore_ascii_case("none") {
            shifters.push(Inserted::plate(id, self.numbers(["range_shifter_distance_mm"])?.map(|[mm]| mm)));
        }
        Ok(Setting {
            angles: Angles { gantry_deg: angle("gantry_deg")?, couch_deg: angle("couch_deg")?, ..Angles::default() },
            isocenter_mm: self.numbers(["isocenter_x_mm", "isocenter_y_mm", "isocenter_z_mm"])?,
            shifters,
            apertures: Vec::new(),
        })
    }

    /// The beam that the spot belongs to, still without its number and its spots.
    fn beam(&self) -> Result<Beam> {
        let stated = self.place("patient_position").map(|place| PatientPosition::parse(self.row.cell(place)));
        let stated = stated.transpose().map_err(|error| self.row.error(error.to_string()))?;
        Ok(Beam {
            name: self.text("beam").into(),
            position: stated.unwrap_or_default(),
            position_is_stated: stated.is_some(),
            source_distance_mm: self.numbers(["source_distance_x_mm", "source_distance_y_mm"])?,
            counts_protons: self.place("protons").is_some(),
            ..Beam::default()
        })
    }
}
