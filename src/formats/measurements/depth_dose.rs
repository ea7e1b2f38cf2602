//! Integrated depth doses, from a file or a folder. Formats are told apart by their content.

use std::fs;
use std::path::Path;

use super::tank::Format;
use super::{ENERGY_MEV, MAX_MEASUREMENTS, depth_table, rounded_mev};
use crate::formats::table::number;
use crate::formats::text;
use crate::{Error, Result};

const MIN_POINTS: usize = 10;
const MAX_POINTS: usize = 20_000;
/// In a folder, a file that ends in one of the first must be a depth dose. So must one that ends in one of the
/// second, if its name holds an energy.
const SCAN_ENDINGS: [&str; 5] = ["mcc", "asc", "w2cad", "csv", "tsv"];
const TEXT_ENDINGS: [&str; 2] = ["txt", "dat"];

#[derive(Clone, Debug, PartialEq)]
pub struct DepthDose {
    /// Its file's name, and its place there if the file has several.
    pub name: String,
    pub nominal_mev: f64,
    /// Depth in mm, strictly rising, and dose in any unit.
    pub points: Vec<[f64; 2]>,
}

/// A depth dose as its file gives it.
pub struct Scan {
    pub nominal_mev: Option<f64>,
    pub points: Vec<[f64; 2]>,
}

/// By rising energy; at least one.
pub fn read_depth_doses(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<DepthDose>> {
    let mut curves = if path.is_dir() { read_folder(path, warnings)? } else { read_file(path, warnings)? };
    curves.sort_by(|a, b| a.nominal_mev.total_cmp(&b.nominal_mev));
    let fault = match curves.len() {
        0 => "holds no depth dose; those of PTW (.mcc), IBA (ASCII), Eclipse (w2CAD) and CSV are read".into(),
        1..=MAX_MEASUREMENTS => return Ok(curves),
        _ => format!("holds more than {MAX_MEASUREMENTS} depth doses, which is the limit"),
    };
    Err(Error::input(fault).at(path.display()))
}

fn read_folder(folder: &Path, warnings: &mut Vec<String>) -> Result<Vec<DepthDose>> {
    let entries = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<_> = entries.map_err(|cause| Error::io(folder, cause))?;
    paths.sort();
    let (mut curves, mut passed) = (Vec::new(), Vec::new());
    for path in paths {
        let name = file_name(&path);
        // Hidden files, and the locks that Office leaves.
        if name.starts_with(['.', '~']) || curves.len() > MAX_MEASUREMENTS {
            continue;
        }
        let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_scan =
            SCAN_ENDINGS.contains(&&*ending) || TEXT_ENDINGS.contains(&&*ending) && energy_in_name(&name).is_some();
        match path.is_file().then(|| read_file(&path, warnings)) {
            Some(Ok(found)) => curves.extend(found),
            Some(Err(error)) if is_scan => return Err(error),
            _ => passed.push(name),
        }
    }
    if !passed.is_empty() {
        warnings.push(format!("passed over in the folder of depth doses: {}", passed.join(", ")));
    }
    Ok(curves)
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn read_file(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<DepthDose>> {
    parse(&text::read(path)?, &file_name(path), warnings).map_err(|error| error.at(path.display()))
}

pub(super) fn parse(text: &str, file: &str, warnings: &mut Vec<String>) -> Result<Vec<DepthDose>> {
    let (scans, others) = match Format::of(text) {
        Some(format) => format.parse(text)?,
        None => (depth_table::parse(text)?, 0),
    };
    if others > 0 || scans.is_empty() {
        warnings.push(format!("{file}: {} of its {} scans are depth doses", scans.len(), scans.len() + others));
    }
    let (named_mev, is_alone) = (energy_in_name(file), scans.len() == 1);
    let curve = |(scan, place): (Scan, usize)| {
        let name = if is_alone { file.to_owned() } else { format!("{file}, curve {place}") };
        // Tanks that know no protons write a photon's energy, or none.
        let stated_mev = scan.nominal_mev.filter(|energy| ENERGY_MEV.contains(energy));
        if let Some((stated, named)) = stated_mev.zip(named_mev).filter(|(a, b)| is_alone && (a - b).abs() >= 1.0) {
            warnings.push(format!("{file}: its name says {named} MeV, but the {stated} MeV inside it are used"));
        }
        let nominal_mev = stated_mev.or(named_mev).ok_or_else(|| {
            let (low, high) = ENERGY_MEV.into_inner();
            Error::input(format!(
                "it gives no nominal energy from {low} to {high} MeV; put one in the file's name, as in 150MeV.csv"
            ))
        })?;
        let points =
            in_order(scan.points).map_err(|error| if is_alone { error } else { error.at(format!("curve {place}")) })?;
        Ok(DepthDose { name, nominal_mev: rounded_mev(nominal_mev), points })
    };
    scans.into_iter().zip(1..).map(curve).collect()
}

/// By rising depth, with readings at one depth averaged. Depths or readings that are negative change their sign: a
/// tank's axis may point at the source, and an electrometer may collect electrons.
fn in_order(mut points: Vec<[f64; 2]>) -> Result<Vec<[f64; 2]>> {
    for column in [0, 1] {
        if points.iter().map(|point| point[column]).sum::<f64>() < 0.0 {
            points.iter_mut().for_each(|point| point[column] = -point[column]);
        }
    }
    points.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mean = |same: &[[f64; 2]]| [same[0][0], same.iter().map(|point| point[1] / same.len() as f64).sum()];
    let points: Vec<_> = points.chunk_by(|a, b| a[0] == b[0]).map(mean).collect();
    match points.len() {
        MIN_POINTS..=MAX_POINTS => Ok(points),
        count => Err(Error::input(format!("it has {count} depths; a depth dose needs {MIN_POINTS} to {MAX_POINTS}"))),
    }
}

/// The number before "MeV", or else the only one that could be an energy. Its decimal mark may be `.`, `,` or `p`.
pub fn energy_in_name(name: &str) -> Option<f64> {
    let signs: Vec<char> = name.to_lowercase().chars().collect();
    let is_digit = |index: usize| signs.get(index).is_some_and(char::is_ascii_digit);
    let is_mark = |index: usize| ".,p".contains(signs[index]) && is_digit(index.wrapping_sub(1)) && is_digit(index + 1);
    let text: String = (0..signs.len()).map(|index| if is_mark(index) { '·' } else { signs[index] }).collect();
    let numbers = |text: &str| -> Vec<f64> {
        text.split(|c: char| !c.is_ascii_digit() && c != '·')
            .filter_map(|word| number(&word.replace('·', ".")))
            .collect()
    };
    let before_unit = text.split_once("mev").map(|(before, _)| before.trim_end_matches([' ', '_', '-', '(', '[']));
    let mut found = match before_unit.filter(|before| before.ends_with(|c: char| c.is_ascii_digit())) {
        Some(before) => numbers(before).pop().into_iter().collect(),
        None => numbers(&text),
    };
    found.retain(|energy| ENERGY_MEV.contains(energy));
    (found.len() == 1).then(|| found[0])
}
