//! Depth doses in CSV: one curve, a column for each energy, a column of energies, or a multi-layer chamber's export.

use super::depth_dose::{Scan, energy_in_name};
use crate::formats::table::{Row, Table, key, number};
use crate::formats::text::quoted;
use crate::{Error, Result};

/// Columns with one of these words hold no dose.
const POSITIONS: [&str; 6] = ["x", "y", "inline", "crossline", "index", "unnamed"];

pub fn parse(text: &str) -> Result<Vec<Scan>> {
    if let Some(scans) = multi_layer(text) {
        return scans;
    }
    let mut table = Table::parse(text)?;
    // A header of energies is nearly all numbers, and passes for a first row.
    let is_header = |row: &Row| is_depth(row.cell(0));
    let header = if is_header(&table.rows[0]) { Some(table.rows.remove(0)) } else { table.names() };
    let width = table.rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let names = match header {
        Some(header) if header.cells.len() >= width => header.cells,
        None if width == 2 => vec!["depth".into(), "dose".into()],
        _ => {
            return Err(Error::input(format!(
                "its {width} columns need a header that names each, as in depth_mm,dose"
            )));
        }
    };
    let energy = names.iter().position(|name| has_word(name, &["energy"]) && energy_in_name(name).is_none());
    let depth = names.iter().position(|name| is_depth(name)).or((names.len() == 2).then_some(0));
    let depth = depth.ok_or_else(|| Error::input("no column is named depth_mm"))?;
    let unit_mm = unit_mm(&names[depth]);
    let is_dose = |&column: &usize| {
        let name = &names[column];
        column != depth && Some(column) != energy && !name.is_empty() && !has_word(name, &POSITIONS)
    };

    let mut scans: Vec<Scan> = Vec::new();
    let doses = dose_columns(&names, (0..names.len()).filter(is_dose).collect())?;
    for &(column, named_mev) in &doses {
        let first = scans.len();
        // Beside longer curves, a short one leaves its cells empty.
        for row in table.rows.iter().filter(|row| doses.len() == 1 || !row.cell(column).is_empty()) {
            let nominal_mev = energy.map(|energy| row.number(energy, "the energy")).transpose()?.or(named_mev);
            let point = [unit_mm * row.number(depth, "the depth")?, row.number(column, "the dose")?];
            match scans[first..].iter_mut().rfind(|scan| scan.nominal_mev == nominal_mev) {
                Some(scan) => scan.points.push(point),
                None => scans.push(Scan { nominal_mev, points: vec![point] }),
            }
            if scans.len() > super::MAX_MEASUREMENTS {
                return Err(row.error(format!("more than {} curves", super::MAX_MEASUREMENTS)));
            }
        }
    }
    Ok(scans)
}

/// Those of the `candidates` that hold curves, each with the energy in its name.
fn dose_columns(names: &[String], candidates: Vec<usize>) -> Result<Vec<(usize, Option<f64>)>> {
    let energies: Vec<_> = candidates.iter().map(|&column| (column, energy_in_name(&names[column]))).collect();
    if energies.len() > 1 && energies.iter().all(|(_, energy)| energy.is_some()) {
        return Ok(energies);
    }
    let is_dose = |&&column: &&usize| ["dose", "idd"].contains(&key(&names[column]).as_str());
    let named: Vec<_> = candidates.iter().filter(is_dose).copied().collect();
    match (&candidates[..], &named[..]) {
        // In a name such as "dose, % of 100" a number is no energy.
        (&[column], _) | (_, &[column]) => {
            let is_energy = key(&names[column]).contains("mev") || number(&names[column]).is_some();
            Ok(vec![(column, energy_in_name(&names[column]).filter(|_| is_energy))])
        }
        _ => {
            let listed: Vec<_> = candidates.iter().take(5).map(|&column| quoted(&names[column])).collect();
            let remedy = "name it dose, or name each curve's column by its energy";
            Err(Error::input(format!("which column holds the dose is unclear ({}); {remedy}", listed.join(", "))))
        }
    }
}

fn has_word(name: &str, words: &[&str]) -> bool {
    key(name).split('_').any(|word| words.contains(&word))
}

fn is_depth(name: &str) -> bool {
    key(name).starts_with("depth") && !key(name).contains("dose") || has_word(name, &["z", "wet", "position"])
}

/// A depth's unit, which is the millimetre unless its name says otherwise. In water, 1 g/cm² is 1 cm.
fn unit_mm(name: &str) -> f64 {
    match key(name) {
        name if name.contains("cm") => 10.0,
        name if name.ends_with("_m") => 1000.0,
        _ => 1.0,
    }
}

/// IBA's Giraffe and Zebra write all depths on the line under one title, and a line for each curve under another.
fn multi_layer(text: &str) -> Option<Result<Vec<Scan>>> {
    let from =
        |title: &'static str| text.lines().enumerate().skip_while(move |(_, line)| !key(line).starts_with(title));
    let numbers = |(index, line): (usize, &str)| {
        let cells = line.split(if line.contains([';', '\t']) { &[';', '\t'][..] } else { &[','] });
        let numbers: Option<Vec<f64>> = cells.map(str::trim).filter(|cell| !cell.is_empty()).map(number).collect();
        numbers.ok_or_else(|| Error::input(format!("line {} holds something other than numbers", index + 1)))
    };
    let mut lines = from("curve_depth");
    let (unit_mm, depths) = (unit_mm(lines.next()?.1), lines.next()?);
    let curves =
        from("curve_gains").skip(1).take_while(|(_, line)| line.trim().starts_with(|c| "-0123456789".contains(c)));
    let scan = |line: (usize, &str)| match (numbers(depths)?, numbers(line)?) {
        (depths, doses) if depths.len() == doses.len() => {
            let points = depths.iter().zip(doses).map(|(depth, dose)| [unit_mm * depth, dose]).collect();
            Ok(Scan { nominal_mev: None, points })
        }
        _ => Err(Error::input(format!("line {} has not one gain for each depth; export it again", line.0 + 1))),
    };
    Some(curves.map(scan).collect())
}
