//! The CT, the plan and the structures that a case names.

mod overrides;
mod stored;

use std::path::PathBuf;

use super::limits::{POSITION_MM, VOXEL_MM, all_within};
use super::materials::Catalogue;
use super::spec::{self, Spec};
use super::{Case, keys};
use crate::formats::plan::Plan;
use crate::formats::text::quoted;
use crate::formats::{self, Calibration, Ct, CtOptions, Quantity};
use crate::formats::{Identity, dicom};
use crate::model::{Medium, Structure, Volume};
use crate::{Error, Result};

/// What a result refers to beside the arrays. It is empty for beams on a phantom.
#[derive(Debug, Default)]
pub struct Patient {
    pub image: Option<Identity>,
    pub plan: Option<Plan>,
    pub structures: Vec<Structure>,
    /// What the case's calibration was taken to hold, if it has one.
    pub calibrated_in: Option<Quantity>,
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
        if let Some(file) = self.find_structures(case, spec, warnings)? {
            self.structures = dicom::read_structures(&file, self.plan.as_ref(), self.image.as_ref(), warnings)?;
        }
        if spec.ct.is_none() {
            if spec.structures.as_ref().is_some_and(|keys| keys.air_outside.is_some()) {
                return Err(Error::input("structures.air_outside needs a [ct]; remove it"));
            }
            let has_bolus = self.plan.as_ref().is_some_and(|plan| !plan.bolus_rois().is_empty());
            if has_bolus || self.structures.iter().any(|structure| structure.stored != Default::default()) {
                warnings.push("a phantom gets no bolus or stored override; add them with [[phantom.box]]".into());
            }
        }
        Ok(())
    }

    fn find_structures(&self, case: &Case, spec: &Spec, warnings: &mut Vec<String>) -> Result<Option<PathBuf>> {
        let mut find =
            |folder: &PathBuf| dicom::find_structures(folder, self.plan.as_ref(), self.image.as_ref(), warnings);
        match (spec.structures.as_ref().and_then(|keys| keys.path.as_ref()), &spec.ct) {
            (Some(path), _) if path.as_os_str().is_empty() => Ok(None),
            (Some(path), _) => match case.path(path) {
                folder if folder.is_dir() => find(&folder)?.map(Some).ok_or_else(|| {
                    let fault = "has no structures for this CT; name the file or folder of its RT Structure Set";
                    Error::input(format!("structures.path: {} {fault}", folder.display()))
                }),
                file => Ok(Some(file)),
            },
            (None, Some(ct)) => {
                let paths = ct.path.iter().chain(spec.plan.as_ref().map(|plan| &plan.path)).map(|path| case.path(path));
                let mut folders: Vec<_> = paths.filter(|path| path.is_dir()).collect();
                folders.dedup();
                let found = folders.iter().find_map(|folder| find(folder).transpose()).transpose()?;
                let plan = self.plan.as_ref().and_then(|plan| plan.identity.as_ref());
                if found.is_none() && plan.is_some_and(Identity::names_structure_set) {
                    let loss = "so there are no DVHs, and none of its overrides; give structures.path";
                    warnings.push(format!("the structure set that the plan names was not found, {loss}"));
                }
                Ok(found)
            }
            (None, None) => Ok(None),
        }
    }

    pub fn medium(
        &mut self,
        case: &Case,
        spec: &Spec,
        ct: Ct,
        catalogue: &Catalogue,
        warnings: &mut Vec<String>,
    ) -> Result<Medium> {
        let calibration = calibration(case, spec.ct.as_ref(), warnings)?;
        self.calibrated_in = calibration.tabulated();
        let keys = spec.structures.clone().unwrap_or_default();
        let overrides = self.overrides(&keys, catalogue, &calibration, warnings)?;
        ct.into_medium(&calibration, &overrides, warnings)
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
