//! RT Structure Set (PS3.3 C.8.8.5 and C.8.8.6).

use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;

use super::dataset::{Dataset, invalid, missing};
use super::file::File;
use super::{Identity, Kind, folder};
use crate::error::{Error, Result};
use crate::formats::placement::MAX_COORDINATE_MM;
use crate::formats::plan::Plan;
use crate::formats::text::quoted;
use crate::model::{Contour, Structure};

/// Positions are stored as rounded text: within this they are in one plane.
const JITTER_MM: f64 = 0.11;
/// Planes further apart than this belong to separate parts of a structure.
const MAX_STEP_MM: f64 = 10.0;

/// The structures that enclose a volume. From a folder, the set that the plan names, or else the only one
/// in the frame of reference of `image`; if there is none, no structures.
pub fn read_structures(
    path: &Path,
    plan: Option<&Plan>,
    image: Option<&Identity>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Structure>> {
    let file = if path.is_dir() { find(path, plan, image, warnings)? } else { Some(path.to_owned()) };
    file.map_or(Ok(Vec::new()), |path| File::read(&path, |_, dataset| parse(dataset, image, warnings)))
}

fn find(
    folder: &Path,
    plan: Option<&Plan>,
    image: Option<&Identity>,
    warnings: &mut Vec<String>,
) -> Result<Option<PathBuf>> {
    let planned = plan.and_then(|plan| plan.identity.as_ref()?.structure_set.clone());
    let is_planned = |dataset: &Dataset| planned.is_some() && dataset.text(tags::SOP_INSTANCE_UID) == planned;
    let sets = folder::scan(folder, Kind::Structures, warnings, |path, set| Ok((is_planned(set), path.to_owned())))?;
    let has_planned = sets.iter().any(|&(is_planned, _)| is_planned);
    let mut paths = Vec::new();
    for (_, path) in sets.into_iter().filter(|&(is_planned, _)| is_planned == has_planned) {
        if File::read(&path, |_, set| {
            Ok(set.items(tags::STRUCTURE_SET_ROI_SEQUENCE)?.iter().any(|roi| is_on(roi, image)))
        })? {
            paths.push(path);
        } else {
            warnings.push("a structure set with nothing in the CT's frame of reference was passed over".into());
        }
    }
    folder::only(folder, Kind::Structures, &paths, "structures.path")
}

fn is_on(roi: &Dataset, image: Option<&Identity>) -> bool {
    let frames =
        roi.text(tags::REFERENCED_FRAME_OF_REFERENCE_UID).zip(image.and_then(|i| i.frame_of_reference.as_ref()));
    frames.is_none_or(|(drawn, scanned)| drawn == *scanned)
}

pub(super) fn parse(set: &Dataset, image: Option<&Identity>, warnings: &mut Vec<String>) -> Result<Vec<Structure>> {
    Kind::Structures.expect(set)?;
    let (rois, drawings) = (set.items(tags::STRUCTURE_SET_ROI_SEQUENCE)?, set.items(tags::ROI_CONTOUR_SEQUENCE)?);
    if rois.is_empty() || drawings.is_empty() {
        return Err(missing(if rois.is_empty() {
            tags::STRUCTURE_SET_ROI_SEQUENCE
        } else {
            tags::ROI_CONTOUR_SEQUENCE
        }));
    }
    if !rois.iter().any(|roi| is_on(roi, image)) {
        return Err(Error::input(
            "it is for another frame of reference than the CT; give the set that was drawn on it",
        ));
    }
    let mut structures = Vec::new();
    for roi in &rois {
        let number = roi.require(tags::ROI_NUMBER, Dataset::integer)?;
        let name = roi.text(tags::ROI_NAME).unwrap_or_else(|| format!("ROI {number}"));
        let is_own = |drawing: &&Dataset| drawing.integer(tags::REFERENCED_ROI_NUMBER).ok() == Some(Some(number));
        let own: Vec<&Dataset> = drawings.iter().filter(is_own).collect();
        let label = format!("structure {}", quoted(&name));
        match contours(&own).map_err(|error| error.at(&label))? {
            Some(contours) if contours.is_empty() => {}
            Some(contours) if is_on(roi, image) => {
                let colour = own[0].array(tags::ROI_DISPLAY_COLOR).ok().flatten().unwrap_or([255.0, 128.0, 0.0]);
                structures.push(Structure { name, colour: colour.map(|x| x as u8), contours, thickness_mm: 0.0 });
            }
            Some(_) => warnings.push(format!("{label} is in another frame of reference and is left out")),
            None => warnings.push(format!("{label} is not drawn in axial planes and is left out")),
        }
    }
    let slices_mm = image.map_or(&[][..], |image| &image.slices_mm);
    set_thicknesses(&mut structures, slices_mm);
    // Gaps show missing slices inside a series; only this can show them at its ends.
    if let [first, .., last] = *slices_mm {
        let is_beyond = |s: &&Structure| {
            s.contours.iter().any(|c| c.z_mm < first - 0.75 * s.thickness_mm || c.z_mm > last + 0.75 * s.thickness_mm)
        };
        if let Some(structure) = structures.iter().find(is_beyond) {
            let name = quoted(&structure.name);
            warnings.push(format!("structure {name} reaches past the end of the CT: slices may be missing there"));
        }
    }
    Ok(structures)
}

/// The closed contours, without points and lines; none at all if one of them is not axial.
fn contours(drawings: &[&Dataset]) -> Result<Option<Vec<Contour>>> {
    let mut contours = Vec::new();
    for drawing in drawings {
        for item in drawing.items(tags::CONTOUR_SEQUENCE)? {
            if !matches!(item.code(tags::CONTOUR_GEOMETRIC_TYPE).as_str(), "CLOSED_PLANAR" | "CLOSEDPLANAR_XOR") {
                continue;
            }
            let numbers = item.numbers(tags::CONTOUR_DATA)?;
            let (points, rest) = numbers.as_chunks::<3>();
            if !rest.is_empty() || numbers.iter().any(|x| x.abs() > MAX_COORDINATE_MM) {
                return Err(invalid(tags::CONTOUR_DATA, "does not hold triples of coordinates in mm"));
            }
            if points.iter().any(|point| (point[2] - points[0][2]).abs() > JITTER_MM) {
                return Ok(None);
            }
            if points.len() >= 3 {
                contours
                    .push(Contour { z_mm: points[0][2], points_mm: points.iter().map(|&[x, y, _]| [x, y]).collect() });
            }
        }
    }
    Ok(Some(contours))
}

/// The file does not say how thick a contour is. It is the CT's spacing, or without a CT the finest in
/// the set; or the structure's own, if it was drawn evenly on fewer planes.
fn set_thicknesses(structures: &mut [Structure], slices_mm: &[f64]) {
    let steps = |structure: &Structure| {
        let mut planes: Vec<f64> = structure.contours.iter().map(|contour| contour.z_mm).collect();
        planes.sort_by(f64::total_cmp);
        planes.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > JITTER_MM).collect::<Vec<_>>()
    };
    let of_slices = slices_mm.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::max);
    let base_mm = of_slices.or_else(|| structures.iter().flat_map(steps).reduce(f64::min)).unwrap_or(1.0);
    for structure in structures {
        let steps = steps(structure);
        let repeated = steps.windows(2).filter(|pair| (pair[0] - pair[1]).abs() < JITTER_MM && pair[0] <= MAX_STEP_MM);
        structure.thickness_mm = repeated.map(|pair| pair[0]).fold(base_mm, f64::max);
    }
}
