//! The CT, the plan and the structures that a case names.

use std::path::Path;

use super::limits::{POSITION_MM, VOXEL_MM, all_within, at_most};
use super::materials::Catalogue;
use super::spec::{self, Spec};
use super::{Case, keys};
use crate::formats::plan::Plan;
use crate::formats::text::quoted;
use crate::formats::{self, Calibration, Ct, CtOptions, Override, Quantity};
use crate::formats::{Identity, dicom};
use crate::model::{Medium, Structure, Volume};
use crate::{Error, Result};

/// What a result refers to beside the arrays. It is empty for beams on a phantom.
#[derive(Debug, Default)]
pub struct Patient {
    pub image: Option<Identity>,
    pub plan: Option<Plan>,
    pub structures: Vec<Structure>,
}

impl Patient {
    pub fn read_ct(&mut self, case: &Case, keys: &spec::Ct, warnings: &mut Vec<String>) -> Result<Ct> {
        let options = CtOptions {
            series: keys.series.clone(),
            npy_spacing_mm: keys.voxel_mm.map(|size| all_within("ct.voxel_mm", size.0, VOXEL_MM)).transpose()?,
            npy_origin_mm: keys.origin_mm.map(|at| all_within("ct.origin_mm", at.0, POSITION_MM)).transpose()?,
        };
        let ct = match (&case.ct, &keys.path) {
            (Some(numbers), _) => Ct::from(Volume::clone(numbers)),
            (None, Some(path)) => formats::read_ct(&case.path(path), &options, warnings)?,
            (None, None) => return Err(Error::input("ct: the key path is missing")),
        };
        self.image = ct.identity.clone();
        self.plan.as_ref().map_or(Ok(()), |plan| plan.check_ct(&ct, warnings))?;
        Ok(ct)
    }

    /// Without `structures.path`, they are looked for in the folders of the CT and its plan.
    pub fn read_structures(&mut self, case: &Case, spec: &Spec, warnings: &mut Vec<String>) -> Result<()> {
        let mut read = |path: &Path| dicom::read_structures(path, self.plan.as_ref(), self.image.as_ref(), warnings);
        let mut found = Vec::new();
        match (spec.structures.as_ref().and_then(|keys| keys.path.as_ref()), &spec.ct) {
            (Some(path), _) if path.as_os_str().is_empty() => (),
            (Some(path), _) => {
                found = read(&case.path(path))?;
                if found.is_empty() {
                    return Err(Error::input(format!(
                        "structures.path: {} has no structures",
                        case.path(path).display()
                    )));
                }
            }
            (None, Some(ct)) => {
                let mut paths: Vec<_> = ct.path.iter().chain(spec.plan.as_ref().map(|plan| &plan.path)).collect();
                paths.dedup();
                for folder in paths.into_iter().map(|path| case.path(path)).filter(|path| path.is_dir()) {
                    if found.is_empty() {
                        found = read(&folder)?;
                    }
                }
            }
            (None, None) => (),
        }
        self.structures = found;
        Ok(())
    }

    pub fn medium(
        &self,
        case: &Case,
        spec: &Spec,
        ct: Ct,
        catalogue: &Catalogue,
        warnings: &mut Vec<String>,
    ) -> Result<Medium> {
        let calibration = calibration(case, spec.ct.as_ref(), warnings)?;
        let listed = spec.structures.as_ref().map_or(&[][..], |keys| &keys.overrides);
        at_most("structures.override", listed.len(), 1000)?;
        let replacement = |keys: &spec::Override| {
            let matter = catalogue.choose(keys.material.as_deref(), keys.hu)?;
            let structure = self.structure(&keys.name)?;
            Ok(Override { structure, composition: matter.composition, density_g_cm3: matter.density_g_cm3 })
        };
        let overrides = listed
            .iter()
            .enumerate()
            .map(|(i, keys)| replacement(keys).map_err(|error: Error| error.at(format!("structures.override[{i}]"))));
        ct.into_medium(&calibration, &overrides.collect::<Result<Vec<_>>>()?, warnings)
    }

    /// The structure of this name: in this very letter case if there is one, else in any.
    pub fn structure(&self, name: &str) -> Result<&Structure> {
        let mut matches: Vec<_> = self.structures.iter().filter(|structure| structure.name == name).collect();
        if matches.is_empty() {
            let wanted = name.trim().to_lowercase();
            matches.extend(self.structures.iter().filter(|structure| structure.name.to_lowercase() == wanted));
        }
        let known: Vec<&str> = self.structures.iter().map(|structure| structure.name.as_str()).collect();
        match matches[..] {
            [structure] => Ok(structure),
            [] if known.is_empty() => Err(Error::input("the case has no structures; give structures.path")),
            [] => Err(Error::input(format!("there is no structure {}{}", quoted(name), keys::suggest(name, &known)))),
            _ => Err(Error::input(format!("several structures are called {}; rename one", quoted(name)))),
        }
    }

    /// Blanks the patient's name and ID in a label that came from the files.
    pub fn scrub(&self, text: &str) -> String {
        let identities = self.image.iter().chain(self.plan.as_ref().and_then(|plan| plan.identity.as_ref()));
        identities.fold(text.to_owned(), |text, identity| identity.scrub(&text))
    }

    /// The same for a warning, where labels stand in quotes. Its own words stay, though a phantom be called "Water".
    pub fn scrub_quoted(&self, warning: &str) -> String {
        match warning.split_once('"').and_then(|(before, rest)| Some((before, rest.rsplit_once('"')?))) {
            Some((before, (quoted, after))) => format!("{before}\"{}\"{after}", self.scrub(quoted)),
            None => warning.into(),
        }
    }
}

fn calibration(case: &Case, keys: Option<&spec::Ct>, warnings: &mut Vec<String>) -> Result<Calibration> {
    let word = keys.and_then(|keys| keys.calibration_quantity.as_deref());
    let quantity = word.map(Quantity::parse).transpose().map_err(|error| error.at("ct.calibration_quantity"))?;
    let calibration = match (case.table("ct.calibration"), keys.and_then(|keys| keys.calibration.as_ref())) {
        (Some(text), _) => Calibration::from_text(text, "", quantity, warnings),
        (None, Some(path)) => Calibration::from_file(&case.path(path), quantity, warnings),
        (None, None) if quantity.is_none_or(|quantity| quantity == Quantity::Density) => Ok(Calibration::schneider()),
        (None, None) => Err(Error::input("it is missing; give the table that ct.calibration_quantity describes")),
    };
    calibration.map_err(|error| error.at("ct.calibration"))
}
