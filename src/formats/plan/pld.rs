//! IBA's PBS layer definition (.pld): lines of `Beam`, `Layer` and `Element`, with no word on angles or devices.
//!
//! ```text
//! Beam, the patient's ID and names, the plan, the beam, MU, total weight, layers
//! Layer, tune, energy, weight so far, elements, paintings
//! Element, x, y, weight, rate
//! ```

use super::{Beam, Choices, Format, Plan, PlannedSpot, Setting};
use crate::error::{Error, Result};
use crate::formats::table::{Row, number};

/// How far the elements may miss the total weight. Some programs write weights with two decimals.
const WEIGHT_SLACK: f64 = 0.01;
/// Those of a line `Beam` with no comma in a name.
const BEAM_CELLS: usize = 10;

pub fn is_one(text: &str) -> bool {
    let has = |word| rows(text).any(|row| is(&row, word) && number(row.cell(2)).is_some());
    has("layer") && has("element")
}

/// A line with semicolons or tabs has been through a spreadsheet, and may have decimal commas.
fn rows(text: &str) -> impl Iterator<Item = Row> {
    text.lines().enumerate().map(|(index, line)| {
        let separator = line.trim().chars().find(|c| [',', ';', '\t', '|'].contains(c)).unwrap_or(' ');
        let cells = line.trim().split(separator).map(|cell| cell.trim().trim_matches('"').to_owned());
        let mut cells: Vec<String> = cells.filter(|cell| separator != ' ' || !cell.is_empty()).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        Row { line: index + 1, cells }
    })
}

fn is(row: &Row, word: &str) -> bool {
    row.cell(0).eq_ignore_ascii_case(word)
}

pub fn parse(text: &str, choices: &Choices, warnings: &mut Vec<String>) -> Result<Plan> {
    let rows: Vec<Row> = rows(text).filter(|row| !row.cells.is_empty() && !row.cell(0).starts_with('#')).collect();
    let first = rows.iter().position(|row| ["beam", "layer", "element"].iter().any(|word| is(row, word)));
    let parts: Vec<&[Row]> = rows[first.unwrap_or(0)..].chunk_by(|_, next| !is(next, "beam")).collect();
    let gantry_deg = angles("plan.gantry_deg", &choices.gantry_deg, parts.len())?;
    let couch_deg = angles("plan.couch_deg", &choices.couch_deg, parts.len())?;
    if choices.gantry_deg.is_empty() {
        warnings.push(
            "a .pld file names no angles and no range shifter, so the gantry is taken to be at 0°; plan.gantry_deg, \
             plan.couch_deg and [[plan.range_shifter]] can give them"
                .into(),
        );
    }
    let mut beams = Vec::new();
    for (place, part) in parts.into_iter().enumerate() {
        // Its own name stands among the patient's, and may hold them.
        let mut beam = Beam { number: place as i32 + 1, name: format!("Beam {}", place + 1), ..Beam::default() };
        let mut setting = Setting::default();
        (setting.angles.gantry_deg, setting.angles.couch_deg) = (gantry_deg[place], couch_deg[place]);
        beam.add(setting, spots(&part[0], &part[1..])?);
        beams.push(beam);
    }
    Ok(Plan::new(Format::Pld, beams))
}

fn angles(key: &str, given: &[f64], beams: usize) -> Result<Vec<f64>> {
    match given {
        [] => Ok(vec![0.0; beams]),
        &[all] => Ok(vec![all; beams]),
        each if each.len() == beams => Ok(each.to_vec()),
        other => {
            Err(Error::input(format!("{key} has {} angles for its {beams} beams; give one for each", other.len())))
        }
    }
}

/// The spots of a beam in MU. Its numbers are counted from the end of its line, since a name may hold a comma.
fn spots(head: &Row, rows: &[Row]) -> Result<Vec<PlannedSpot>> {
    if !is(head, "beam") || rows.first().is_none_or(|row| !is(row, "layer")) {
        return Err(head.error("a .pld file needs a line Beam, and under it a line Layer; write the file again"));
    }
    // The line names the patient, so it is not quoted.
    let last: Vec<f64> = head.cells.iter().rev().take(3).filter_map(|cell| number(cell)).filter(|&x| x > 0.0).collect();
    let [layer_count, total, mu] = last[..] else {
        return Err(head.error("Beam must end in its MU, its total weight and its number of layers, all above zero"));
    };
    // A comma within a number would make a cell of its first digits.
    if head.cells.len() > BEAM_CELLS && number(head.cell(head.cells.len() - 4)).is_some() {
        return Err(head.error("Beam has too many values to tell its MU; remove the commas within names and numbers"));
    }
    let layers: Vec<&[Row]> = rows.chunk_by(|_, next| !is(next, "layer")).collect();
    if layer_count != layers.len() as f64 {
        return Err(head.error(cut_short(layer_count, "layers", layers.len())));
    }
    let (mut spots, mut paintings) = (Vec::new(), Vec::new());
    for lines in layers {
        spots.extend(layer(&lines[0], &lines[1..])?);
        paintings.resize(spots.len(), number(lines[0].cell(5)).unwrap_or(1.0).max(1.0));
    }
    let sum = |spots: &[PlannedSpot]| spots.iter().map(|spot| spot.meterset).sum::<f64>();
    let (once, adds_up) = (sum(&spots), |sum: f64| (sum / total - 1.0).abs() <= WEIGHT_SLACK);
    // The total tells whether a weight is that of all paintings or of one.
    if !adds_up(once) {
        spots.iter_mut().zip(paintings).for_each(|(spot, paintings)| spot.meterset *= paintings);
    }
    if !adds_up(sum(&spots)) {
        let fault = format!("the total weight is {total}, but the elements add up to {once:.4}; write the file again");
        return Err(head.error(fault));
    }
    spots.iter_mut().for_each(|spot| spot.meterset *= mu / total);
    Ok(spots)
}

/// A spot is two elements: one of no weight where the beam starts, and one where it ends.
fn layer(head: &Row, elements: &[Row]) -> Result<Vec<PlannedSpot>> {
    let nominal_mev = head.number(2, "the energy")?;
    let element = |row: &Row| {
        if !is(row, "element") {
            return Err(row.error("it starts with none of Beam, Layer and Element; remove it"));
        }
        let weight = row.number(3, "the weight")?;
        if weight < 0.0 {
            return Err(row.error("the weight is negative"));
        }
        Ok(PlannedSpot::new(nominal_mev, [row.number(1, "x")?, row.number(2, "y")?], weight))
    };
    let mut spots = elements.iter().map(element).collect::<Result<Vec<_>>>()?;
    let announced = head.number(4, "the number of elements")?;
    if spots.len() % 2 == 0 && spots.iter().step_by(2).all(|start| start.meterset == 0.0) {
        let pairs = spots.as_chunks().0.iter();
        spots = pairs.map(|[start, end]| PlannedSpot { from_mm: Some(start.position_mm), ..*end }).collect();
    }
    if ![elements.len(), spots.len()].iter().any(|&count| count as f64 == announced) {
        return Err(head.error(cut_short(announced, "elements", elements.len())));
    }
    Ok(spots)
}

fn cut_short(announced: f64, what: &str, found: usize) -> String {
    format!(
        "{announced} {what} are announced, but {found} follow; the file may be cut short, or else correct the number"
    )
}
