//! The dose that a run is checked against.

mod files;
mod terms;

use crate::case::Case;
use crate::case::limits::{POSITION_MM, all_within, at_most, optional, within};
use crate::case::patient::Patient;
use crate::case::spec::{self, DoseTo, Limit, Spec};
use crate::model::{Grid, Volume};
use crate::{Error, Result};

/// Another program's dose, for one fraction and in the case's coordinates.
#[derive(Debug)]
pub struct Reference {
    pub dose: Volume,
    /// What it was read from, without a file name.
    pub source: String,
    pub keys: spec::Reference,
    /// What the file's values were divided by.
    pub fractions: u32,
    /// The constant that `dose` includes; 1 for physical dose.
    pub rbe: f64,
    pub dose_to: DoseTo,
    pub shift_mm: [f64; 3],
    /// What was converted or assumed, and the key that says otherwise.
    pub notes: Vec<String>,
    /// For each of `keys.limit`, its structure's place among the patient's.
    pub limited: Vec<Option<usize>>,
}

impl Reference {
    /// A dose that was not asked for and cannot be used gives a warning. Limits ask for one, as a path does.
    pub fn new(
        case: &Case,
        spec: &Spec,
        patient: &Patient,
        grid: &Grid,
        warnings: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let keys = spec.reference.clone().unwrap_or_default();
        let limited = check(&keys, patient)?;
        let has_limits = !keys.limit.is_empty();
        let mut doubts = Vec::new();
        let found = match &keys.path {
            Some(path) if path.as_os_str().is_empty() => Ok(None),
            Some(path) => files::named(&case.path(path), spec, patient, &mut doubts).map(Some),
            // Other protons than the plan's do not give the plan's dose.
            None if case.protons.is_some() => Ok(None),
            None => files::of_plan(case, spec, patient),
        };
        let convert = |found| terms::convert(found, &keys, spec, patient, grid, &mut doubts);
        match found.and_then(|found| found.map(convert).transpose()) {
            Ok(Some(reference)) => {
                warnings.append(&mut doubts);
                return Ok(Some(Self { limited, ..reference }));
            }
            Err(error) if keys.path.is_some() => return Err(error.at("reference.path")),
            Err(error) if has_limits => return Err(error.at("reference.limit needs a dose to compare with")),
            Ok(None) if has_limits => {
                return Err(Error::input("reference.limit needs a dose to compare with; give reference.path"));
            }
            Err(error) => warnings.push(format!("the dose is not compared with an RT Dose: {error}")),
            Ok(None) if spec.reference.is_some() && keys.path.is_none() => {
                warnings.push("[reference] has no effect, since no RT Dose was found; give reference.path".into());
            }
            Ok(None) => (),
        }
        Ok(None)
    }

    pub fn unit(&self) -> String {
        if self.rbe == 1.0 { "Gy".into() } else { format!("Gy(RBE {})", self.rbe) }
    }

    /// Such as "RBE-weighted dose to water, one fraction".
    pub fn label(&self) -> String {
        let kind = if self.rbe == 1.0 { "Physical" } else { "RBE-weighted" };
        format!("{kind} dose to {}, one fraction", if self.dose_to == DoseTo::Water { "water" } else { "medium" })
    }
}

/// Returns the structure of each limit.
fn check(keys: &spec::Reference, patient: &Patient) -> Result<Vec<Option<usize>>> {
    optional("reference.fractions", keys.fractions.map(f64::from), 1.0..=1000.0)?;
    optional("reference.rbe", keys.rbe, 1.0..=2.0)?;
    all_within("reference.shift_mm", keys.shift_mm.unwrap_or_default().0, POSITION_MM)?;
    within("reference.dose_percent", keys.dose_percent, 0.01..=100.0)?;
    within("reference.distance_mm", keys.distance_mm, 0.01..=20.0)?;
    within("reference.threshold_percent", keys.threshold_percent, 0.0..=100.0)?;
    at_most("reference.limit", keys.limit.len(), 1000)?;
    let one = |(i, limit)| check_limit(limit, patient).map_err(|error| error.at(format!("reference.limit[{i}]")));
    keys.limit.iter().enumerate().map(one).collect()
}

fn check_limit(limit: &Limit, patient: &Patient) -> Result<Option<usize>> {
    let differences = limit.differences_percent();
    optional("gamma_pass_percent", limit.gamma_pass_percent, 0.0..=100.0)?;
    for (figure, percent) in Limit::FIGURES.into_iter().zip(differences) {
        optional(&format!("{figure}_percent"), percent, 0.0..=100.0)?;
        if percent.is_some() && figure != "mean" && limit.structure.is_none() {
            return Err(Error::input(format!("{figure}_percent needs the key structure")));
        }
    }
    if limit.gamma_pass_percent.is_none() && differences.iter().all(Option::is_none) {
        return Err(Error::input("it limits nothing; give gamma_pass_percent, mean_percent or another figure"));
    }
    let structure = limit.structure.as_deref().map(|name| patient.structure(name)).transpose()?;
    Ok(structure.and_then(|wanted| patient.structures.iter().position(|other| std::ptr::eq(other, wanted))))
}
