//! MCsquare's PlanPencil file: titles that start with `#`, each above its value or its rows of spots.

use super::{Beam, Format, Inserted, Plan, PlannedSpot, Setting, warn};
use crate::error::{Error, Result};
use crate::formats::table::{Row, key};
use crate::formats::text::quoted;

/// Where MCsquare puts a range shifter whose distance is not given.
const DEFAULT_SHIFTER_DISTANCE_MM: f64 = 400.0;
/// How far the spots may miss the stated total, by rounding.
const TOTAL_SLACK: f64 = 2e-3;
/// The titles that are read, and then those that have no bearing on the dose.
const TITLES: &str = "numberoffractions numberoffields totalmetersetweightofallfields field_description fieldid \
    gantryangle patientsupportangle isocenterposition rangeshifterid rangeshiftertype numberofcontrolpoints energy \
    rangeshiftersetting isocentertorangeshifterdistance rangeshifterwaterequivalentthickness nbofscannedspots x \
    treatment_plan_description planname fractionid fieldsid finalcumulativemetersetweight spots_description \
    controlpointindex spottunnedid cumulativemetersetweight";

/// A title and the lines under it.
struct Entry {
    /// Its first word, as [`key`] spells it.
    name: String,
    title: Row,
    rows: Vec<Row>,
}

pub fn is_one(text: &str) -> bool {
    text.lines().any(|line| title_name(line).is_some_and(|name| name == "field_description"))
}

fn title_name(line: &str) -> Option<String> {
    let title = line.trim_start_matches([' ', '\t', '"']).strip_prefix('#')?;
    Some(key(title.trim_start_matches('#').split_whitespace().next().unwrap_or_default()))
}

pub fn parse(text: &str, warnings: &mut Vec<String>) -> Result<Plan> {
    let entries = entries(text, warnings);
    let mut parts = entries.split(|entry| entry.name == "field_description");
    let head = parts.next().unwrap_or_default();
    let beams =
        parts.zip(1..).map(|(part, place)| beam(part, place, warnings).map_err(|e| e.at(format!("field {place}"))));
    let mut beams = beams.collect::<Result<Vec<_>>>()?;
    check_count(head, "NumberOfFields", beams.len())?;
    beams.retain(|beam| !beam.segments.is_empty());
    if beams.is_empty() {
        return Err(Error::input("every spot has a weight of zero"));
    }
    let sum: f64 = beams.iter().flat_map(|beam| &beam.segments).flat_map(|s| &s.spots).map(|spot| spot.meterset).sum();
    if let Some(total) = number(head, "TotalMetersetWeightOfAllFields")?.filter(|t| (t / sum - 1.0).abs() > TOTAL_SLACK)
    {
        warnings.push(format!("the plan states a total of {total} MU, but its spots, which are used, have {sum:.2}"));
    }
    let fractions = number(head, "NumberOfFractions")?.map(|count| count as u32).filter(|&count| count > 0);
    Ok(Plan { fractions, ..Plan::new(Format::PlanPencil, beams) })
}

/// As in MCsquare, any other line that starts with `#` is passed over.
fn entries(text: &str, warnings: &mut Vec<String>) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let words = line.split([' ', '\t', ';']).map(|word| word.trim_matches(['"', ','])).filter(|w| !w.is_empty());
        let row = Row { line: index + 1, cells: words.map(str::to_owned).collect() };
        match (title_name(line), entries.last_mut()) {
            (Some(name), _) if TITLES.split_whitespace().any(|known| known == name) => {
                entries.push(Entry { name, title: row, rows: Vec::new() });
            }
            (Some(name), _) if line.starts_with("##") && !name.is_empty() => {
                warn(warnings, format!("the plan's entry {} is not known, and is passed over", quoted(row.cell(0))));
                entries.push(Entry { name, title: row, rows: Vec::new() });
            }
            (None, Some(entry)) if !row.cells.is_empty() => entry.rows.push(row),
            _ => {}
        }
    }
    entries
}

/// The line under a title.
fn value<'a>(entries: &'a [Entry], title: &str) -> Result<Option<&'a Row>> {
    let found = entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(title));
    found.map(|entry| entry.rows.first().ok_or_else(|| entry.title.error(format!("{title} has no value")))).transpose()
}

fn number(entries: &[Entry], title: &str) -> Result<Option<f64>> {
    value(entries, title)?.map(|row| row.number(0, title)).transpose()
}

fn required(entries: &[Entry], title: &str) -> Result<f64> {
    number(entries, title)?.ok_or_else(|| Error::input(format!("{title} is missing; add it, or write the file again")))
}

fn check_count(entries: &[Entry], title: &str, found: usize) -> Result<()> {
    match value(entries, title)? {
        Some(row) if row.number(0, title)? != found as f64 => Err(row.error(format!(
            "{title} is {}, but {found} follow; the file may be cut short, or else correct the number",
            row.cell(0)
        ))),
        _ => Ok(()),
    }
}

fn beam(entries: &[Entry], place: i32, warnings: &mut Vec<String>) -> Result<Beam> {
    let mut beam = Beam { number: place, name: format!("Field {place}"), ..Beam::default() };
    let mut setting = Setting::default();
    setting.angles.gantry_deg = required(entries, "GantryAngle")?;
    setting.angles.couch_deg = number(entries, "PatientSupportAngle")?.unwrap_or(0.0);
    if let Some(row) = value(entries, "IsocenterPosition")? {
        let [x, y, z] = [0, 1, 2].map(|column| row.number(column, "IsocenterPosition"));
        setting.isocenter_mm = Some([x?, y?, z?]);
    }
    // The rows of spots end a layer.
    let layers: Vec<_> = entries.split_inclusive(|entry| entry.name == "x").collect();
    let layers: Vec<_> =
        layers.into_iter().filter_map(|all| Some((all, all.last().filter(|e| e.name == "x")?))).collect();
    check_count(entries, "NumberOfControlPoints", layers.len())?;
    for (layer, Entry { rows, .. }) in layers {
        check_count(layer, "NbOfScannedSpots", rows.len())?;
        let nominal_mev = required(layer, "Energy")?;
        let spots = rows.iter().map(|row| spot(row, nominal_mev)).collect::<Result<Vec<_>>>()?;
        beam.add(
            Setting { shifters: shifter(entries, layer, warnings)?.into_iter().collect(), ..setting.clone() },
            spots,
        );
    }
    Ok(beam)
}

/// A fourth number, the spot's time, is not needed.
fn spot(row: &Row, nominal_mev: f64) -> Result<PlannedSpot> {
    let meterset = row.number(2, "the weight")?;
    if meterset < 0.0 {
        return Err(row.error("the weight is negative"));
    }
    Ok(PlannedSpot::new(nominal_mev, [row.number(0, "X")?, row.number(1, "Y")?], meterset))
}

/// As in MCsquare, it is in the beam only if the field gives its type, and the layer says IN and gives its thickness.
fn shifter(field: &[Entry], layer: &[Entry], warnings: &mut Vec<String>) -> Result<Option<Inserted>> {
    let word = |entries, title| Ok::<_, Error>(value(entries, title)?.map(|row| row.cell(0).to_lowercase()));
    let kind = word(field, "RangeShifterType")?.filter(|kind| kind != "none");
    let water_equivalent_mm = number(layer, "RangeShifterWaterEquivalentThickness")?.filter(|&mm| mm != 0.0);
    let id = value(field, "RangeShifterID")?.map_or(String::new(), Row::text);
    match word(layer, "RangeShifterSetting")?.as_deref() {
        Some("in") if kind.is_some() && water_equivalent_mm.is_some() => {
            let distance_mm = number(layer, "IsocenterToRangeShifterDistance")?.unwrap_or_else(|| {
                let warning = format!("the plan does not say where range shifter {} is", quoted(&id));
                warn(warnings, format!("{warning}, so it is put at {DEFAULT_SHIFTER_DISTANCE_MM} mm, as in MCsquare"));
                DEFAULT_SHIFTER_DISTANCE_MM
            });
            let adjustable = kind.as_deref() == Some("analog");
            return Ok(Some(Inserted { water_equivalent_mm, adjustable, ..Inserted::plate(&id, Some(distance_mm)) }));
        }
        Some("out") => {}
        None if kind.is_none() => {}
        Some("in") | None => {
            let fault = "has no type, setting or thickness in some layers, and is left out of those, as in MCsquare";
            warn(warnings, format!("range shifter {} {fault}", quoted(&id)));
        }
        Some(other) => return Err(Error::input(format!("RangeShifterSetting is {}, not IN or OUT", quoted(other)))),
    }
    Ok(None)
}
