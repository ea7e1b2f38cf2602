//! A beam model of one Gaussian as a plain table, read by its header, or else by the places of its columns.

use super::{BeamModel, Column, FWHM_PER_SIGMA, PLANE_MM, values, within};
use crate::error::{Error, Result};
use crate::formats::table::{Row, Table, key, number};
use crate::formats::text::quoted;

/// The columns in their usual order, each with its place in a BDL. The first [`REQUIRED`] must be there.
const USUAL: [(&str, usize); 10] = [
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
const REQUIRED: usize = 6;

/// What a column's title says.
#[derive(Clone, Copy)]
struct Meaning {
    /// Its place in [`USUAL`].
    usual: usize,
    scale: f64,
    in_percent: bool,
    says_covariance: bool,
}

pub fn parse(text: &str) -> Result<BeamModel> {
    // Some headers have a `#` before every name.
    let is_such = |line: &str| line.matches('#').count() > 3 && line.to_lowercase().contains("sigma");
    let lines =
        text.lines().map(|line| if is_such(line) { line.replace(['#'], "") + "\n" } else { format!("{line}\n") });
    let (table, mut warnings) = (Table::parse(&lines.collect::<String>())?, Vec::new());
    let header = table.names().unwrap_or(Row { line: 1, cells: Vec::new() });
    let width = table.rows[0].cells.len().max(header.cells.len());
    let meanings = meanings(&header, width, &mut warnings)?;
    let column = |(from, meaning): (usize, &Option<Meaning>)| {
        meaning.map(|Meaning { usual, scale, .. }| Column { name: USUAL[usual].0, from, to: USUAL[usual].1, scale })
    };
    let columns: Vec<Column> = meanings.iter().enumerate().filter_map(column).collect();
    if meanings.iter().flatten().any(|meaning| meaning.says_covariance) {
        warnings.push("the beam model's columns of covariances are taken as correlations, from −1 to 1".into());
    }
    Ok(BeamModel {
        rows: table.rows.iter().map(|row| values(row, width, &columns)).collect::<Result<_>>()?,
        plane_mm: plane_mm(text)?,
        source_distance_mm: None,
        shifters: Vec::new(),
        air_scatters: true,
        warnings,
        spread_in_percent: meanings.iter().flatten().any(|meaning| meaning.in_percent),
    })
}

/// One for each column. Places fill in for titles only if no title contradicts the usual order.
fn meanings(header: &Row, width: usize, warnings: &mut Vec<String>) -> Result<Vec<Option<Meaning>>> {
    let stated: Vec<Option<Meaning>> = (0..width).map(|place| meaning(header.cell(place))).collect();
    let unknown = header.cells.iter().zip(&stated).filter(|(_, meaning)| meaning.is_none());
    let unknown = unknown.map(|(title, _)| quoted(title)).collect::<Vec<_>>().join(", ");
    let is_in_place =
        |(place, meaning): (usize, &Option<Meaning>)| meaning.is_none_or(|meaning| meaning.usual == place);
    if [REQUIRED, USUAL.len()].contains(&width) && stated.iter().enumerate().all(is_in_place) {
        if !unknown.is_empty() {
            warnings.push(format!("the beam model's columns {unknown} are not known by name, so their places decide"));
        }
        let by_place = |usual| Meaning { usual, scale: 1.0, in_percent: false, says_covariance: false };
        return Ok(stated.iter().enumerate().map(|(place, meaning)| meaning.or(Some(by_place(place)))).collect());
    }
    if stated.iter().all(Option::is_none) {
        return Err(Error::input(format!(
            "not a beam model: a CSV model has 10 columns (or 6, without divergence), not {width}, \
             and a BDL has a header row from NominalEnergy to Correlation1y or Correlation2y"
        )));
    }
    let count = |usual: usize| stated.iter().flatten().filter(|meaning| meaning.usual == usual).count();
    for (usual, (name, _)) in USUAL.iter().enumerate() {
        // An optional column comes with its twin for the other axis.
        let is_needed = usual < REQUIRED || count(usual ^ 1) > 0;
        if count(usual) > 1 || is_needed && count(usual) == 0 {
            return Err(header.error(format!(
                "{} columns are named as {name}; name them energy_nominal_mev, energy_real_mev, energy_sigma_mev, \
                 protons_per_mu, sigma_x_mm, divergence_x_rad, correlation_x and the same for y",
                count(usual)
            )));
        }
    }
    if !unknown.is_empty() {
        warnings.push(format!("the beam model's columns {unknown} are not read"));
    }
    Ok(stated)
}

/// In lower case. `SigmaX'` is `sigma`, `x` and `prime`.
fn words(title: &str) -> Vec<String> {
    let mut spaced = String::new();
    for letter in title.replace("MeV", " mev ").replace('σ', " sigma ").replace('%', " percent ").chars() {
        if letter.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(letter);
    }
    let parts = |word: &str| match word {
        "xp" | "yp" => vec![word[..1].to_owned(), "prime".to_owned()],
        "sigmax" | "sigmay" | "sx" | "sy" => vec!["sigma".to_owned(), word[word.len() - 1..].to_owned()],
        _ => vec![word.to_owned()],
    };
    key(&spaced.replace(['\'', '′', '’'], " prime ")).split('_').flat_map(parts).collect()
}

fn meaning(title: &str) -> Option<Meaning> {
    let words = words(title);
    let has = |any: &[&str]| words.iter().any(|word| any.contains(&word.as_str()));
    let starts = |any: &[&str]| words.iter().any(|word| any.iter().any(|start| word.starts_with(start)));
    let is_width = starts(&["sigma", "spread", "espread", "size", "fwhm"]) || has(&["de", "sd", "std"]);
    let is_energy = has(&["e", "energy", "mev", "percent", "de", "espread"]);
    let axis = [["x", "1x"], ["y", "1y"]].iter().position(|names| has(names));
    let usual = match axis {
        Some(axis) if starts(&["cor", "cov", "rho"]) => 8 + axis,
        Some(axis) if starts(&["div"]) || has(&["prime", "rad", "mrad", "theta"]) => 6 + axis,
        Some(axis) if is_width => 4 + axis,
        None if starts(&["proton", "particle"]) && !is_energy || has(&["ppmu", "mu"]) => 3,
        None if is_energy && is_width => 2,
        None if is_energy && has(&["real", "mean", "measured", "actual"]) => 1,
        None if is_energy && starts(&["nom"]) || words.iter().all(|word| word == "energy" || word == "mev") => 0,
        _ => return None,
    };
    let unit = [("cm", 10.0), ("mrad", 1e-3), ("kev", 1e-3)].into_iter().find(|(unit, _)| has(&[unit]) && usual < 8);
    let scale = unit.map_or(1.0, |(_, scale)| scale) / if has(&["fwhm"]) { FWHM_PER_SIGMA } else { 1.0 };
    Some(Meaning { usual, scale, in_percent: usual == 2 && has(&["percent"]), says_covariance: starts(&["cov"]) })
}

fn plane_mm(text: &str) -> Result<f64> {
    for (index, text) in text.to_lowercase().lines().enumerate() {
        let Some((_, rest)) = text.split_once("bmodpos") else { continue };
        let padding = ['"', ' ', '\t', ':', '=', ',', ';', '|'];
        let value = rest.trim_matches(padding).trim_end_matches("mm").trim_matches(padding);
        let line = Row { line: index + 1, cells: Vec::new() };
        let plane_mm =
            number(value).ok_or_else(|| line.error(format!("BMODPOS is {}, not a distance in mm", quoted(value))));
        return within(&line, "BMODPOS", plane_mm?, &PLANE_MM);
    }
    Err(Error::input(
        "its plane is not given; add a line such as \"# BMODPOS 500 mm\", the distance upstream of the isocentre",
    ))
}
