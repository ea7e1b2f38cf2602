//! RT Structure Set (PS3.3 C.8.8.5, C.8.8.6 and C.8.8.8).

mod attributes;
mod choice;
mod drawing;
mod oblique;
mod planes;

use std::path::Path;

use dicom_dictionary_std::tags;

pub use self::choice::find_structures;
use self::drawing::Drawing;
use self::planes::Slices;
use super::dataset::Dataset;
use super::file::File;
use super::treatment::report;
use super::{Identity, Kind};
use crate::error::{Error, Result};
use crate::formats::plan::Plan;
use crate::formats::text::quoted;
use crate::model::{StoredMaterial, Structure};

/// For a structure that states none.
const COLOUR: [f64; 3] = [255.0, 128.0, 0.0];

/// The structures in a file that enclose a volume. `plan` and `image` are what the file should belong to.
pub fn read_structures(
    path: &Path,
    plan: Option<&Plan>,
    image: Option<&Identity>,
    warnings: &mut Vec<String>,
) -> Result<Vec<Structure>> {
    File::read(path, |_, set| {
        Kind::Structures.expect(set)?;
        choice::check(set, plan, image, warnings)?;
        report(attributes::SET, set, warnings);
        let structures = parse(set, image, warnings)?;
        if structures.is_empty() {
            warnings.push("the structure set has no closed contours, so there are no DVHs or overrides".into());
        }
        Ok(structures)
    })
}

fn parse(set: &Dataset, image: Option<&Identity>, warnings: &mut Vec<String>) -> Result<Vec<Structure>> {
    let rois = set.items(tags::STRUCTURE_SET_ROI_SEQUENCE)?;
    let (contours, observations) =
        (set.items(tags::ROI_CONTOUR_SEQUENCE)?, set.items(tags::RTROI_OBSERVATIONS_SEQUENCE)?);
    let (mut numbers, mut drawn) = (Vec::new(), Vec::new());
    for roi in &rois {
        let number = roi.require(tags::ROI_NUMBER, Dataset::integer)?;
        let name = roi.text(tags::ROI_NAME).unwrap_or_else(|| format!("ROI {number}"));
        let (label, mut notes) = (format!("structure {}", quoted(&name)), Vec::new());
        if numbers.contains(&number) {
            notes.push("has the ROINumber of an earlier one, which gets the contours of both, and is left out".into());
        } else if !choice::is_on(roi, image) {
            notes.push("is in another frame of reference and is left out".into());
        } else {
            let named = Structure { name, number, ..Structure::default() };
            let found = read_roi(named, &of_roi(&contours, number), &of_roi(&observations, number), &mut notes);
            drawn.extend(found.map_err(|error| error.at(&label))?);
        }
        numbers.push(number);
        warnings.extend(notes.iter().map(|note| format!("{label} {note}")));
    }
    report_items(attributes::ROI, &rois, warnings);
    report_items(attributes::OBSERVATION, &observations, warnings);
    if contours.iter().any(|item| roi_number(item).is_none_or(|number| !numbers.contains(&number))) {
        warnings.push("the structure set has contours of a structure that it does not list; they are left out".into());
    }
    Ok(place(drawn, image, warnings))
}

fn roi_number(item: &Dataset) -> Option<i32> {
    item.integer(tags::REFERENCED_ROI_NUMBER).ok().flatten()
}

fn of_roi<'a, 'b>(items: &'a [Dataset<'b>], number: i32) -> Vec<&'a Dataset<'b>> {
    items.iter().filter(|item| roi_number(item) == Some(number)).collect()
}

fn report_items(list: super::treatment::List, items: &[Dataset], warnings: &mut Vec<String>) {
    items.iter().for_each(|item| report(list, item, warnings));
}

/// Nothing if it has no closed contour. Each of `notes` goes on from the structure's name.
fn read_roi(
    mut structure: Structure,
    contours: &[&Dataset],
    observations: &[&Dataset],
    notes: &mut Vec<String>,
) -> Result<Option<(Structure, Drawing)>> {
    for observation in observations {
        let kind = observation.code(tags::RTROI_INTERPRETED_TYPE);
        structure.is_accessory |= matches!(kind.as_str(), "SUPPORT" | "FIXATION" | "BOLUS");
        structure.is_body |= kind == "EXTERNAL";
        for property in observation.items(tags::ROI_PHYSICAL_PROPERTIES_SEQUENCE)? {
            read_property(&property, &mut structure.stored, notes)?;
        }
    }
    let drawing = Drawing::read(contours, notes)?;
    if drawing.polygons.is_empty() {
        if structure.is_accessory || structure.stored != StoredMaterial::default() {
            notes.push("stands for matter, but has no closed contours and is left out".into());
        }
        return Ok(None);
    }
    structure.colour = contours[0].array(tags::ROI_DISPLAY_COLOR).ok().flatten().unwrap_or(COLOUR).map(|x| x as u8);
    Ok(Some((Structure { fill: drawing.fill, ..structure }, drawing)))
}

fn read_property(property: &Dataset, stored: &mut StoredMaterial, notes: &mut Vec<String>) -> Result<()> {
    let value = property.number(tags::ROI_PHYSICAL_PROPERTY_VALUE)?;
    match property.code(tags::ROI_PHYSICAL_PROPERTY).as_str() {
        "REL_MASS_DENSITY" => stored.mass_density = value,
        "REL_ELEC_DENSITY" => stored.electron_density = value,
        "REL_STOP_RATIO" => stored.stopping_power = value,
        "MEAN_EXCI_ENERGY" => stored.mean_excitation_ev = value,
        "ELEM_FRACTION" => {
            let element = |item: &Dataset| {
                let charge = item.require(tags::ROI_ELEMENTAL_COMPOSITION_ATOMIC_NUMBER, Dataset::number)?;
                let fraction = item.require(tags::ROI_ELEMENTAL_COMPOSITION_ATOMIC_MASS_FRACTION, Dataset::number)?;
                Ok::<_, Error>([charge, fraction])
            };
            let elements = property.items(tags::ROI_ELEMENTAL_COMPOSITION_SEQUENCE)?;
            stored.elements = elements.iter().map(element).collect::<Result<_>>()?;
        }
        _ if value.is_none() => (),
        other => notes.push(format!("has the stored property {}, which is not used", quoted(other))),
    }
    Ok(())
}

/// Gives each structure its axial contours, and the stretch of z that each stands for.
fn place(drawn: Vec<(Structure, Drawing)>, image: Option<&Identity>, warnings: &mut Vec<String>) -> Vec<Structure> {
    let slices = Slices::new(image, drawn.iter().map(|(_, drawing)| drawing));
    let (mut structures, mut has_warned_of_end) = (Vec::new(), false);
    for (structure, drawing) in drawn {
        let label = format!("structure {}", quoted(&structure.name));
        let Some(planes) = slices.planes(&drawing) else {
            warnings.push(format!("{label} is not drawn in parallel planes and is left out"));
            continue;
        };
        if planes.skips_slices {
            warnings.push(format!("{label} is drawn on only some of the CT's slices; the gaps are filled"));
        }
        // Gaps show missing slices inside a series; only this can show them at its ends.
        if planes.passes_end && !structure.is_accessory && !has_warned_of_end {
            warnings.push(format!("{label} reaches past the end of the CT: slices may be missing there"));
            has_warned_of_end = true;
        }
        let (contours, spans_mm): (_, Vec<_>) = oblique::axial_contours(&planes).into_iter().unzip();
        let thickness_mm = spans_mm.iter().map(|[from, to]| to - from).fold(0.0, f64::max);
        structures.push(Structure { contours, spans_mm, thickness_mm, ..structure });
    }
    structures
}
