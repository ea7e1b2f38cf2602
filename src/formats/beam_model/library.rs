//! MCsquare's beam data library: titled blocks in any order, one of which is a table with a row for each energy.

use std::ops::RangeInclusive;

use super::{BeamModel, COLUMNS, Column, GAUSSIANS, ListedShifter, PLANE_MM, ShifterKind, values, within};
use crate::error::{Error, Result};
use crate::formats::table::{Row, Table, key, number};
use crate::formats::text::quoted;

/// Each stands above a distance.
const TITLES: [&str; 3] =
    ["Nozzle exit to Isocenter distance", "SMX to Isocenter distance", "SMY to Isocenter distance"];
/// What a spreadsheet leaves around a value.
const PADDING: [char; 6] = [' ', '\t', ',', ';', '|', '"'];

/// All but the table.
#[derive(Default)]
struct Blocks {
    /// The line under each of [`TITLES`].
    distances: [Option<Row>; 3],
    /// The lines of each range shifter, as a key and a value.
    shifters: Vec<Vec<Row>>,
    /// The line that says how many energies there are.
    count: Option<Row>,
}

pub fn is_one(text: &str) -> bool {
    text.lines().map(content).map(spelt).any(|line| line.contains("_to_isocenter_distance") || line.contains("weight1"))
}

/// A line without its comment.
fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim_matches(PADDING)
}

fn spelt(line: &str) -> String {
    key(line).replace("isocentre", "isocenter")
}

pub fn parse(text: &str) -> Result<BeamModel> {
    if text.to_lowercase().contains("polynom") && !text.to_lowercase().contains("weight1") {
        return Err(Error::input("MCsquare's older model of polynomials is not read; tabulate it by energy, as a BDL"));
    }
    let (blocks, table) = split(text);
    let (table, mut warnings) = (Table::parse(&table)?, Vec::new());
    // `lowbeam commission` notes in this way what it had no measurements for.
    let assumed = text.lines().filter_map(|line| line.trim_matches(PADDING).strip_prefix("# Assumed: "));
    warnings.extend(assumed.map(|what| format!("the beam model assumes: {}", what.replace(char::is_control, " "))));
    let (width, columns) = columns(&table, &mut warnings)?;
    let rows = table.rows.iter().map(|row| values(row, width, &columns)).collect::<Result<Vec<_>>>()?;
    if let Some(line) = &blocks.count {
        let (announced, found) = (line.number(0, "the number of energies")?, rows.len() as f64);
        let fault = format!("{announced} energies are announced, but {found} rows follow");
        if announced > found {
            return Err(line.error(format!("{fault}; the file may be cut short, or else correct the number")));
        } else if announced < found {
            warnings.push(format!("in the beam model {fault}: all are used, where MCsquare would leave out the last"));
        }
    }
    let plane_mm = blocks.distance_mm(0, PLANE_MM)?;
    let [x, y] = [1, 2].map(|magnet| blocks.distance_mm(magnet, plane_mm + 1.0..=1e12));
    Ok(BeamModel {
        plane_mm,
        source_distance_mm: Some([x?, y?]),
        shifters: shifters(&blocks.shifters, &mut warnings)?,
        air_scatters: false,
        warnings,
        spread_in_percent: true,
        rows,
    })
}

/// The blocks, and the text with their lines left empty.
fn split(text: &str) -> (Blocks, String) {
    let (mut blocks, mut rest, mut awaited) = (Blocks::default(), String::new(), None::<usize>);
    for (index, whole) in text.lines().enumerate() {
        let (line, name) = (content(whole), spelt(content(whole)));
        let row = |cells: Vec<&str>| Row { line: index + 1, cells: cells.into_iter().map(str::to_owned).collect() };
        if let Some(title) = TITLES.iter().position(|title| name.starts_with(&key(title))) {
            awaited = Some(title);
        } else if let Some(title) = awaited.take_if(|_| !line.is_empty()) {
            blocks.distances[title] = Some(row(line.split_whitespace().collect()));
        } else if name.starts_with("range_shifter_parameters") {
            blocks.shifters.push(Vec::new());
        } else if name.starts_with("rs_") {
            let (name, value) = line.split_once('=').or_else(|| line.split_once(PADDING)).unwrap_or((line, ""));
            blocks.add_to_shifter(row(vec![&key(name), value.trim_matches(PADDING)]));
        } else if let Some(count) = name.strip_suffix("_energies").filter(|count| number(count).is_some()) {
            blocks.count = Some(row(vec![count]));
        } else if name != "beam_parameters" {
            rest.push_str(whole.trim_end_matches([',', ';']));
        }
        rest.push('\n');
    }
    (blocks, rest)
}

impl Blocks {
    /// Where titles are left out, a key that comes again starts the next shifter.
    fn add_to_shifter(&mut self, line: Row) {
        match self.shifters.last_mut() {
            Some(block) if block.iter().all(|other| other.cell(0) != line.cell(0)) => block.push(line),
            _ => self.shifters.push(vec![line]),
        }
    }

    fn distance_mm(&self, title: usize, range: RangeInclusive<f64>) -> Result<f64> {
        let (line, title) = (self.distances[title].as_ref(), TITLES[title]);
        let line = line.ok_or_else(|| Error::input(format!("\"{title}\" is missing; add it above its value in mm")))?;
        if ["cm", "m"].contains(&key(line.cell(1)).as_str()) {
            return Err(line.error(format!("{title} must be in mm")));
        }
        within(line, title, line.number(0, title)?, &range)
    }
}

/// The width of the table, and its columns: by their names, or as MCsquare reads them, by their places.
fn columns(table: &Table, warnings: &mut Vec<String>) -> Result<(usize, Vec<Column>)> {
    let header = table.names().or_else(|| table.header().cloned()).unwrap_or(Row { line: 1, cells: Vec::new() });
    let titles: Vec<String> = header.cells.iter().map(|cell| key(cell).replace('_', "")).collect();
    let find = |to: usize| {
        let name = COLUMNS[to].0;
        titles.iter().enumerate().find_map(|(from, title)| {
            let scale = match title.strip_prefix(&key(name))? {
                "mrad" => 1e-3,
                "cm" => 10.0,
                "mev" if name == "EnergySpread" => return None,
                "" | "mev" | "mm" | "rad" | "percent" | "1" | "1mu" => 1.0,
                _ => return None,
            };
            Some(Column { name, from, to, scale })
        })
    };
    let has_second = (GAUSSIANS[1]..COLUMNS.len()).any(|to| find(to).is_some());
    let found: Vec<Option<Column>> = (0..if has_second { COLUMNS.len() } else { GAUSSIANS[1] }).map(find).collect();
    let (width, named) = (table.rows[0].cells.len(), found.iter().flatten().copied().collect::<Vec<_>>());
    let missing = found.iter().position(Option::is_none).map(|to| COLUMNS[to].0);
    let is_usual = width == COLUMNS.len()
        && named.iter().all(|column| column.from == column.to && column.scale == 1.0)
        && !titles.iter().any(|title| title == "energyspreadmev");
    if is_usual && named.len() < width {
        warnings.push(
            "not every column of the beam model has its usual name, so they are taken in MCsquare's order".into(),
        );
        return Ok((width, (0..width).map(|to| Column { name: COLUMNS[to].0, from: to, to, scale: 1.0 }).collect()));
    }
    if let Some(name) = missing {
        let unit = if name == "EnergySpread" { ", in percent," } else { "" };
        return Err(header.error(format!("column {name}{unit} is missing; name the columns as MCsquare does")));
    }
    for (_, title) in header.cells.iter().enumerate().filter(|(from, _)| named.iter().all(|c| c.from != *from)) {
        warnings.push(format!("the beam model's column {} is not read", quoted(title)));
    }
    Ok((header.cells.len(), named))
}

/// As in MCsquare, the keys of a block come in any order, and the first block with an ID counts.
fn shifters(blocks: &[Vec<Row>], warnings: &mut Vec<String>) -> Result<Vec<ListedShifter>> {
    let mut shifters: Vec<ListedShifter> = Vec::new();
    for block in blocks.iter().filter(|block| !block.is_empty()) {
        let mut shifter = ListedShifter::default();
        for line in block {
            let amount = |name, range| within(line, name, line.number(1, name)?, &range);
            match line.cell(0) {
                "rs_id" => shifter.id = line.cell(1).into(),
                "rs_type" => shifter.kind = kind(line)?,
                "rs_density" => shifter.density_g_cm3 = Some(amount("RS_density", 0.0..=23.0)?).filter(|&x| x > 0.0),
                "rs_wet" => shifter.water_equivalent_mm = Some(amount("RS_WET", 0.0..=400.0)?).filter(|&x| x > 0.0),
                // It counts into a list that differs from one MCsquare installation to the next.
                "rs_material" => {}
                other => warnings.push(format!("the beam model's key {} is not read", quoted(other))),
            }
        }
        match shifters.iter().find(|other| other.id.eq_ignore_ascii_case(&shifter.id)) {
            Some(first) if *first != shifter => warnings
                .push(format!("the beam model lists range shifter {} twice, and the first counts", quoted(&first.id))),
            Some(_) => {}
            None => shifters.push(shifter),
        }
    }
    Ok(shifters)
}

fn kind(line: &Row) -> Result<ShifterKind> {
    match key(line.cell(1)).as_str() {
        "binary" => Ok(ShifterKind::Binary),
        "analog" | "analogue" => Ok(ShifterKind::Analog),
        "empty" | "none" => Ok(ShifterKind::Empty),
        _ => Err(line.error(format!("RS_type is {}; write binary, analog or empty", quoted(line.cell(1))))),
    }
}
