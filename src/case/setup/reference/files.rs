//! Finding and reading the files of a reference dose.

use std::path::{Path, PathBuf};

use crate::case::Case;
use crate::case::limits::covering_grid;
use crate::case::patient::Patient;
use crate::case::spec::Spec;
use crate::formats::dicom::dose::meaning::{Kind, Meaning};
use crate::formats::dicom::dose::planned::{self, Listing};
use crate::formats::{self, dicom};
use crate::model::Volume;
use crate::{Error, Result};

/// A dose as its files have it.
pub struct Found {
    pub dose: Volume,
    pub meaning: Meaning,
    pub source: String,
    /// Whether it is in the CT's frame of reference; `None` if either does not say.
    pub in_frame: Option<bool>,
}

/// The file or folder of `reference.path`.
pub fn named(path: &Path, spec: &Spec, patient: &Patient, warnings: &mut Vec<String>) -> Result<Found> {
    let (plan, here) = (patient.plan.as_ref(), |error: Error| error.at(path.display()));
    if path.is_dir() {
        let listings = planned::in_folder(path)?.iter().map(|path| Listing::read(path)).collect::<Result<Vec<_>>>()?;
        if listings.is_empty() {
            return Err(here(Error::input("holds no RT Dose; name the dose's file")));
        }
        return sum(&planned::choose(listings, plan, spec.picks_fraction_group()).map_err(here)?, patient);
    }
    if !dicom::is_dicom(path) {
        return image(path);
    }
    let listing = Listing::read(path)?;
    if let Some(fault) = listing.fault() {
        return Err(here(Error::input(fault)));
    }
    if !listing.refers_to(plan) {
        warnings.push("the reference dose does not refer to this plan and fraction group".into());
    }
    sum(&planned::whole_plan(&[listing], plan).map_err(here)?, patient)
}

/// The planning system's dose, from beside the plan or the CT. No error names a file, since it ends up in the report.
pub fn of_plan(case: &Case, spec: &Spec, patient: &Patient) -> Result<Option<Found>> {
    let (Some(keys), Some(plan)) = (&spec.plan, patient.plan.as_ref().filter(|plan| plan.identity.is_some())) else {
        return Ok(None);
    };
    let plan_path = case.path(&keys.path);
    let ct_folder = spec.ct.as_ref().and_then(|ct| ct.path.as_ref()).map(|path| case.path(path));
    let places: Vec<PathBuf> = ct_folder.filter(|path| path.is_dir() && *path != plan_path).into_iter().collect();
    let mut paths = if plan_path.is_dir() { search(&plan_path)? } else { planned::beside(&plan_path) };
    for folder in &places {
        paths.extend(search(folder)?);
    }
    let (mut listings, mut unreadable) = (Vec::new(), None);
    for path in &paths {
        match Listing::read(path) {
            // An earlier result is no independent dose.
            Ok(listing) => listings.extend((!listing.is_own).then_some(listing)),
            Err(error) => unreadable = Some(unnamed(error, &paths)),
        }
    }
    match (planned::choose(listings.clone(), Some(plan), spec.picks_fraction_group()), unreadable) {
        (Ok(chosen), _) => sum(&chosen, patient).map(Some).map_err(|error| unnamed(error, &paths)),
        (Err(_), Some(error)) => Err(error),
        (Err(_), None) if listings.is_empty() => Ok(None),
        (Err(error), None) => Err(error),
    }
}

fn search(folder: &Path) -> Result<Vec<PathBuf>> {
    let failed = |_| Error::input("the DICOM folder could not be searched; name the dose with reference.path");
    planned::in_folder(folder).map_err(failed)
}

fn unnamed(error: Error, paths: &[PathBuf]) -> Error {
    let strip = |message: String, path: &PathBuf| message.replace(&format!("{}: ", path.display()), "");
    Error::input(paths.iter().fold(error.to_string(), strip))
}

fn image(path: &Path) -> Result<Found> {
    let (dose, meaning) =
        (formats::read_volume(path)?, Meaning::of_label(&formats::read_label(path).unwrap_or_default()));
    if meaning.kind.is_some_and(|kind| kind != Kind::Dose) || meaning.one_beam {
        return Err(Error::input(format!("holds {meaning}; name the dose of the whole plan")).at(path.display()));
    }
    Ok(Found { dose, meaning, source: "an image".into(), in_frame: None })
}

fn sum(listings: &[Listing], patient: &Patient) -> Result<Found> {
    let (doses, meaning) = planned::read_parts(listings)?;
    let in_frame = doses.first().zip(patient.image.as_ref()).and_then(|(dose, image)| dose.shares_frame(image));
    let mut source = match listings.len() {
        1 => "an RT Dose".into(),
        count => format!("the sum of {count} RT Dose files, by beam"),
    };
    if listings.iter().any(|listing| listing.names_other_quantity) {
        source += " (described as LET or EQD2, so perhaps no dose)";
    }
    Ok(Found { dose: add(doses.into_iter().map(|dose| dose.volume).collect())?, meaning, source, in_frame })
}

/// Doses on differing grids are added on the first one's voxels, continued until they hold all.
fn add(parts: Vec<Volume>) -> Result<Volume> {
    let first = parts.first().ok_or_else(|| Error::input("no RT Dose holds a beam of the plan"))?.grid;
    let mut grid = first;
    if parts.iter().any(|part| part.grid != first) {
        let step_mm = first.spacing_mm;
        let corner_mm = [0, 1, 2].map(|a| {
            let low = parts.iter().map(|part| part.grid.min_mm()[a]).fold(f64::MAX, f64::min);
            first.min_mm()[a] - step_mm[a] * ((first.min_mm()[a] - low) / step_mm[a] - 1e-6).ceil()
        });
        let size_mm =
            [0, 1, 2].map(|a| parts.iter().map(|part| part.grid.max_mm()[a] - corner_mm[a]).fold(0.0, f64::max));
        grid = covering_grid("the beams' dose grid", corner_mm, size_mm, step_mm)?;
    }
    let mut values = vec![0.0; grid.voxel_count()];
    for part in parts {
        let share = (part.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
        let moved = part.grid.rebin(|voxel| share * part.values[voxel], &grid);
        values.iter_mut().zip(moved).for_each(|(sum, dose)| *sum += dose);
    }
    Ok(Volume { grid, values })
}
