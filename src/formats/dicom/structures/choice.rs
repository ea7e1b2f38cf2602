//! Which structure set belongs to a CT and a plan.

use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;

use crate::error::{Error, Result};
use crate::formats::dicom::dataset::Dataset;
use crate::formats::dicom::file::File;
use crate::formats::dicom::{Identity, Kind, folder};
use crate::formats::plan::Plan;

/// Of a folder's sets in the frame of reference of `image`: those drawn on its very series, if there are any; and of
/// those the one that the plan names, or else the only one.
pub fn find_structures(
    folder: &Path,
    plan: Option<&Plan>,
    image: Option<&Identity>,
    warnings: &mut Vec<String>,
) -> Result<Option<PathBuf>> {
    let describe = |path: &Path, set: &Dataset| Ok((is_planned(set, plan) == Some(true), path.to_owned()));
    let sets = folder::scan(folder, Kind::Structures, warnings, describe)?;
    let mut ranked = Vec::new();
    for (is_planned, path) in &sets {
        let (is_in_frame, on_series) =
            File::read(path, |_, set| Ok((is_in_frame(set, image)?, is_on_series(set, image)?)))?;
        // The plan's set is taken at its word if it names no series.
        ranked.extend(is_in_frame.then_some(([on_series.unwrap_or(*is_planned), *is_planned], path)));
    }
    if ranked.is_empty() && !sets.is_empty() {
        warnings.push("a structure set with nothing in the CT's frame of reference was passed over".into());
    }
    let best = ranked.iter().map(|&(rank, _)| rank).max();
    let paths: Vec<_> =
        ranked.into_iter().filter(|&(rank, _)| Some(rank) == best).map(|(_, path)| path.clone()).collect();
    folder::only(folder, Kind::Structures, &paths, "structures.path")
}

pub fn check(set: &Dataset, plan: Option<&Plan>, image: Option<&Identity>, warnings: &mut Vec<String>) -> Result<()> {
    if !is_in_frame(set, image)? {
        return Err(Error::input(
            "it is for another frame of reference than the CT; give the set that was drawn on it",
        ));
    }
    if is_on_series(set, image)? == Some(false) {
        let doubt = "check that the CT is not another scan, reconstruction or breathing phase";
        warnings.push(format!("the structure set was drawn on another series than the CT; {doubt}"));
    }
    if is_planned(set, plan) == Some(false) {
        warnings
            .push("the plan names another structure set than the one used; contours and overrides may differ".into());
    }
    Ok(())
}

/// Whether a structure is in the image's frame of reference, as far as the two say.
pub fn is_on(roi: &Dataset, image: Option<&Identity>) -> bool {
    let frames =
        roi.text(tags::REFERENCED_FRAME_OF_REFERENCE_UID).zip(image.and_then(|i| i.frame_of_reference.as_ref()));
    frames.is_none_or(|(drawn, scanned)| drawn == *scanned)
}

fn is_in_frame(set: &Dataset, image: Option<&Identity>) -> Result<bool> {
    let rois = set.items(tags::STRUCTURE_SET_ROI_SEQUENCE)?;
    Ok(rois.is_empty() || rois.iter().any(|roi| is_on(roi, image)))
}

/// Nothing if the set or the image names no series.
fn is_on_series(set: &Dataset, image: Option<&Identity>) -> Result<Option<bool>> {
    let mut named = Vec::new();
    for frame in set.items(tags::REFERENCED_FRAME_OF_REFERENCE_SEQUENCE)? {
        for study in frame.items(tags::RT_REFERENCED_STUDY_SEQUENCE)? {
            let series = study.items(tags::RT_REFERENCED_SERIES_SEQUENCE)?;
            named.extend(series.iter().filter_map(|series| series.text(tags::SERIES_INSTANCE_UID)));
        }
    }
    Ok(image.and_then(|image| image.series.as_ref()).filter(|_| !named.is_empty()).map(|uid| named.contains(uid)))
}

/// Nothing if the plan names no set.
fn is_planned(set: &Dataset, plan: Option<&Plan>) -> Option<bool> {
    let planned = plan?.identity.as_ref()?.structure_set.as_ref()?;
    Some(set.text(tags::SOP_INSTANCE_UID).as_ref() == Some(planned))
}
