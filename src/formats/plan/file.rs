//! Choosing the reader for a plan.

use std::path::{Path, PathBuf};

use super::{Format, Plan, pencil, pld};
use crate::formats::position::PatientPosition;
use crate::formats::{dicom, spot_list, text};
use crate::{Error, Result};

/// What the case says about how a plan is read. Each is the key of that name under `[plan]`.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    pub fraction_group: Option<i32>,
    pub delivered: Option<PathBuf>,
    pub delivered_fraction: Option<i32>,
    /// One for each beam, or one for all.
    pub gantry_deg: Vec<f64>,
    pub couch_deg: Vec<f64>,
    pub patient_position: Option<String>,
}

/// Reads an RT Ion Plan, from its file or the folder that holds it, or a spot list.
pub fn read(path: &Path, choices: &Choices, warnings: &mut Vec<String>) -> Result<Plan> {
    if path.is_dir() || dicom::is_dicom(path) || path.extension().is_some_and(|e| e.eq_ignore_ascii_case("dcm")) {
        choices.check(Format::Dicom)?;
        return dicom::read_plan(path, choices, warnings);
    }
    parse(&text::read(path)?, choices, warnings).map_err(|error| error.at(path.display()))
}

/// A spot list in CSV, MCsquare's PlanPencil or IBA's .pld, told apart by their content.
pub fn parse(text: &str, choices: &Choices, warnings: &mut Vec<String>) -> Result<Plan> {
    let mut plan = if pencil::is_one(text) {
        pencil::parse(text, warnings)?
    } else if pld::is_one(text) {
        pld::parse(text, choices, warnings)?
    } else {
        spot_list::parse(text)?
    };
    choices.check(plan.format)?;
    if let Some(code) = &choices.patient_position {
        let position = PatientPosition::parse(code.trim()).map_err(|error| error.at("plan.patient_position"))?;
        if plan.beams.iter().any(|beam| beam.position_is_stated && beam.position != position) {
            return Err(Error::input("its column patient_position contradicts plan.patient_position; remove one"));
        }
        plan.beams.iter_mut().for_each(|beam| (beam.position, beam.position_is_stated) = (position, true));
    }
    Ok(plan)
}

impl Choices {
    /// Refuses a key that would have no effect.
    fn check(&self, format: Format) -> Result<()> {
        let (is_dicom, is_pld) = (format == Format::Dicom, format == Format::Pld);
        let keys = [
            ("fraction_group", self.fraction_group.is_some(), is_dicom, "an RT Ion Plan"),
            ("delivered", self.delivered.is_some(), is_dicom, "an RT Ion Plan"),
            ("delivered_fraction", self.delivered_fraction.is_some(), self.delivered.is_some(), "plan.delivered"),
            ("gantry_deg", !self.gantry_deg.is_empty(), is_pld, "a .pld file, which has no angles"),
            ("couch_deg", !self.couch_deg.is_empty(), is_pld, "a .pld file, which has no angles"),
            ("patient_position", self.patient_position.is_some(), !is_dicom, "a spot list"),
        ];
        match keys.into_iter().find(|&(_, is_given, applies, _)| is_given && !applies) {
            Some((key, .., what)) => Err(Error::input(format!("plan.{key} goes only with {what}; remove it"))),
            None => Ok(()),
        }
    }
}
