//! The parameters of TOPAS's Schneider converter, as in its `HUtoMaterialSchneider.txt`.

use std::collections::HashMap;

use super::{Calibration, MAX_VALUE, MIN_VALUE, Quantity};
use crate::error::{Error, Result};
use crate::formats::table::number;
use crate::formats::text::quoted;
use crate::model::{Composition, ELEMENT_SYMBOLS};

const SECTIONS: &str = "SchneiderHounsfieldUnitSections";
const TISSUE_SECTIONS: &str = "SchneiderHUToMaterialSections";
const CORRECTION: &str = "DensityCorrection";
const EXCITATION: &str = "SchneiderMaterialMeanExcitationEnergy";
const MAX_TISSUES: usize = 1000;
/// A section's straight line may run on below air, to a density a little under zero. Geant4 makes that a vacuum.
const LOWEST_G_CM3: f64 = -0.1;
/// The starts of TOPAS's names for the elements. Each also fits the other spellings, such as Phosphorous.
#[rustfmt::skip]
pub const ELEMENT_NAMES: [(&str, &str); 43] = [
    ("hydrogen", "H"), ("carbon", "C"), ("nitrogen", "N"), ("oxygen", "O"), ("sodium", "Na"), ("magnesium", "Mg"),
    ("phosphor", "P"), ("sul", "S"), ("chlor", "Cl"), ("argon", "Ar"), ("potassium", "K"), ("calcium", "Ca"),
    ("beryllium", "Be"), ("fluor", "F"), ("alumin", "Al"), ("silicon", "Si"), ("titanium", "Ti"), ("vanadium", "V"),
    ("chromium", "Cr"), ("manganese", "Mn"), ("iron", "Fe"), ("cobalt", "Co"), ("nickel", "Ni"), ("copper", "Cu"),
    ("zinc", "Zn"), ("molybdenum", "Mo"), ("silver", "Ag"), ("tin", "Sn"), ("iodine", "I"), ("tantalum", "Ta"),
    ("tungsten", "W"), ("gold", "Au"), ("lead", "Pb"), ("bor", "B"), ("zirconium", "Zr"), ("niobium", "Nb"),
    ("palladium", "Pd"), ("cadmium", "Cd"), ("barium", "Ba"), ("gadolinium", "Gd"), ("platinum", "Pt"),
    ("mercury", "Hg"), ("bismuth", "Bi"),
];

pub fn is_parameter_file(text: &str) -> bool {
    text.lines().any(|line| name_and_value(line).is_some_and(|(name, _)| name.eq_ignore_ascii_case(SECTIONS)))
}

pub fn parse(text: &str) -> Result<Calibration> {
    let parameters = Parameters::parse(text);
    let (edges, tissue_edges) = (parameters.edges(SECTIONS)?, parameters.edges(TISSUE_SECTIONS)?);
    if tissue_edges.len() > MAX_TISSUES {
        return Err(Error::input(format!("{TISSUE_SECTIONS} has more than {MAX_TISSUES} tissues; merge some")));
    }
    let compositions = compositions(&parameters, tissue_edges.len() - 1)?;
    Ok(Calibration {
        quantity: Quantity::Density,
        points: densities(&parameters, &edges)?,
        tissue_starts: Some(tissue_edges[1..tissue_edges.len() - 1].to_vec()),
        per_density: vec![1.0; compositions.len()],
        compositions,
    })
}

/// For each whole CT number h of a section: (offset + factor × (factor offset + h)) × correction.
fn densities(parameters: &Parameters, edges: &[f64]) -> Result<Vec<[f64; 2]>> {
    let by_section = |name: &str| parameters.numbers(&format!("SchneiderDensity{name}"), Some(edges.len() - 1), "");
    let (offsets, factors, shifts) = (by_section("Offset")?, by_section("Factor")?, by_section("FactorOffset")?);
    let (first, end) = (edges[0], edges[edges.len() - 1]);
    let corrections = parameters.numbers(CORRECTION, Some((end - first) as usize), "g/cm3")?;
    // TOPAS counts the corrections from here, and reads past their ends unless the sections start here too.
    let lowest = parameters.words("MinImagingValue").map_or(Some(-1000.0), |words| number(words.first()?));
    if lowest != Some(first) {
        return Err(Error::input(format!("{SECTIONS} starts at {first}; set MinImagingValue to the same")));
    }
    let point = |(i, correction): (usize, &f64)| {
        let ct_number = first + i as f64;
        let section = edges.partition_point(|&edge| edge <= ct_number) - 1;
        match (offsets[section] + factors[section] * (shifts[section] + ct_number)) * correction {
            density @ LOWEST_G_CM3..=MAX_VALUE => Ok([ct_number, density.max(MIN_VALUE)]),
            density => Err(Error::input(format!("CT number {ct_number} gets {density} g/cm³; check its section"))),
        }
    };
    corrections.iter().enumerate().map(point).collect()
}

fn compositions(parameters: &Parameters, count: usize) -> Result<Vec<Composition>> {
    let elements = parameters.vector("SchneiderElements", None, "")?;
    let excitations_ev = parameters.words(EXCITATION).map(|_| parameters.numbers(EXCITATION, Some(count), "eV"));
    let excitations_ev = excitations_ev.transpose()?;
    let composition = |tissue: usize| {
        let name = format!("SchneiderMaterialsWeight{}", tissue + 1);
        let weights = parameters.numbers(&name, Some(elements.len()), "")?;
        let total: f64 = weights.iter().sum();
        if weights.iter().any(|&weight| weight < 0.0) || (total - 1.0).abs() > 0.01 {
            return Err(Error::input(format!("{name} must be mass fractions that sum to 1")));
        }
        let mut mass_fractions = [0.0; ELEMENT_SYMBOLS.len()];
        for (element, weight) in elements.iter().zip(weights).filter(|&(_, weight)| weight > 0.0) {
            mass_fractions[element_place(element).map_err(|error| error.at(&name))?] += weight / total;
        }
        // Zero leaves it to Geant4's own rule.
        let mean_excitation_ev = excitations_ev.as_ref().map(|all| all[tissue]).filter(|&ev| ev != 0.0);
        if mean_excitation_ev.is_some_and(|ev| !(15.0..=1000.0).contains(&ev)) {
            return Err(Error::input(format!("{EXCITATION} must be from 15 to 1000 eV")));
        }
        Ok(Composition { mass_fractions, mean_excitation_ev })
    };
    (0..count).map(composition).collect()
}

pub fn element_place(name: &str) -> Result<usize> {
    let lower = name.to_lowercase();
    let symbol = ELEMENT_NAMES.iter().find(|(start, _)| lower.starts_with(start)).map_or(name, |(_, symbol)| symbol);
    ELEMENT_SYMBOLS.iter().position(|known| known.eq_ignore_ascii_case(symbol)).ok_or_else(|| {
        let known = ELEMENT_SYMBOLS.join(", ");
        Error::input(format!("the element {} is unknown; give its weight to one of {known}", quoted(name)))
    })
}

/// The words of each parameter, by the last part of its name in lower case.
struct Parameters<'a>(HashMap<String, Vec<&'a str>>);

fn name_and_value(line: &str) -> Option<(&str, &str)> {
    let (path, value) = line.split('#').next()?.split_once('=')?;
    Some((path.rsplit('/').next()?.trim(), value))
}

impl<'a> Parameters<'a> {
    /// A line without a name goes on with the parameter before it.
    fn parse(text: &'a str) -> Self {
        let (mut parameters, mut current) = (HashMap::<String, Vec<&str>>::new(), String::new());
        for line in text.lines() {
            let value = match name_and_value(line) {
                Some((name, value)) => {
                    current = name.to_lowercase();
                    parameters.remove(&current);
                    value
                }
                None => line.split('#').next().unwrap_or_default(),
            };
            let words = value.split_whitespace().map(|word| word.trim_matches('"'));
            parameters.entry(current.clone()).or_default().extend(words);
        }
        Self(parameters)
    }

    fn words(&self, name: &str) -> Option<&[&'a str]> {
        self.0.get(&name.to_lowercase()).map(Vec::as_slice)
    }

    /// A vector is its length, its entries, and its unit if it has one.
    fn vector(&self, name: &str, length: Option<usize>, unit: &str) -> Result<&[&'a str]> {
        let missing = || Error::input(format!("{name} is missing; put all of the converter's parameters in this file"));
        let (count, rest) = self.words(name).and_then(<[_]>::split_first).ok_or_else(missing)?;
        let entries = match rest.split_last() {
            _ if unit.is_empty() => rest,
            Some((last, entries)) if last.eq_ignore_ascii_case(unit) => entries,
            _ => return Err(Error::input(format!("{name} must end in its unit, {unit}"))),
        };
        let expected = length.unwrap_or(entries.len());
        if count.parse() != Ok(entries.len()) || entries.len() != expected {
            let (count, found) = (quoted(count), entries.len());
            return Err(Error::input(format!("{name} announces {count} values and has {found}; it needs {expected}")));
        }
        Ok(entries)
    }

    fn numbers(&self, name: &str, length: Option<usize>, unit: &str) -> Result<Vec<f64>> {
        let parse = |word: &&str| {
            number(word).ok_or_else(|| Error::input(format!("{name} holds {}; write it as a number", quoted(word))))
        };
        self.vector(name, length, unit)?.iter().map(parse).collect()
    }

    /// Where sections begin, and where the last ends.
    fn edges(&self, name: &str) -> Result<Vec<f64>> {
        let edges = self.numbers(name, None, "")?;
        let is_sound = edges.is_sorted() && edges.iter().all(|edge| edge.fract() == 0.0 && edge.abs() <= 1e6);
        match edges[..] {
            [first, .., last] if is_sound && last - first >= 2.0 => Ok(edges),
            _ => Err(Error::input(format!("{name} must be two or more whole CT numbers, rising"))),
        }
    }
}
