//! Writing RT Dose (PS3.3 A.18).

use std::path::Path;

use dicom_core::value::DataSetSequence;
use dicom_core::{DataElement, PrimitiveValue, Tag, VR};
use dicom_dictionary_std::{tags, uids};
use dicom_object::mem::InMemElement;
use dicom_object::{FileMetaTableBuilder, InMemDicomObject};
use sha2::{Digest, Sha256};

use super::Identity;
use super::identity::STUDY_ELEMENTS;
use crate::error::{Error, Result};
use crate::formats::{samples, text, write_file};
use crate::model::Grid;

/// The largest stored value. The standard allows 32 bits too, but some readers, dciodvfy among them, stop at 16.
const FULL_SCALE: f64 = u16::MAX as f64;

/// Tells lowbeam's own doses from a planning system's.
pub(super) const MANUFACTURER: &str = "lowbeam";

/// What a dose is, and what it belongs to.
#[derive(Clone, Copy, Debug, Default)]
pub struct DoseLabel<'a> {
    pub image: Option<&'a Identity>,
    pub plan: Option<&'a Identity>,
    /// For the dose of one beam.
    pub beam_number: Option<i32>,
    /// How many the whole plan has, if known. The dose is that of one.
    pub fractions: Option<u32>,
    /// Whether the values include a biological effectiveness.
    pub effective: bool,
    /// Cut to 64 characters.
    pub comment: &'a str,
}

/// Writes a dose in Gy. Its UIDs are digests of its content, so the same dose gives the same file.
pub fn write_dose(path: &Path, grid: &Grid, dose_gy: &[f32], label: &DoseLabel) -> Result<()> {
    samples::check_finite(dose_gy).map_err(|error| error.at(path.display()))?;
    let mut object = InMemDicomObject::from_element_iter(image(grid, dose_gy)?);
    object.extend(ownership(grid, label));
    let (owners, values) =
        ([label.image, label.plan].map(|owner| owner.map(|owner| &owner.instance)), bytemuck::cast_slice(dose_gy));
    let instance = uid(&[format!("{grid:?} {label:?} {owners:?}").as_bytes(), values]);
    object.extend(meaning(label, &instance));
    object.extend([
        element(tags::SOP_CLASS_UID, VR::UI, uids::RT_DOSE_STORAGE),
        element(tags::SERIES_INSTANCE_UID, VR::UI, uid(&[b"series", instance.as_bytes()])),
        element(tags::SOP_INSTANCE_UID, VR::UI, instance),
    ]);
    // Implicit little-endian is the one syntax that every reader must know, and it sets no limit on lengths.
    let header = FileMetaTableBuilder::new().transfer_syntax(uids::IMPLICIT_VR_LITTLE_ENDIAN);
    let object = object.with_meta(header).map_err(|cause| Error::io(path, cause))?;
    write_file(path, |file| {
        object.write_all(file).map_err(|cause| {
            let causes = std::iter::successors(Some(&cause as &dyn std::error::Error), |cause| cause.source());
            std::io::Error::other(causes.last().map(ToString::to_string).unwrap_or_default())
        })
    })
}

fn element(tag: Tag, vr: VR, value: impl Into<PrimitiveValue>) -> InMemElement {
    DataElement::new(tag, vr, value.into())
}

fn sequence(tag: Tag, item: Vec<InMemElement>) -> InMemElement {
    DataElement::new(tag, VR::SQ, DataSetSequence::from(vec![InMemDicomObject::from_element_iter(item)]))
}

/// A decimal string holds at most 16 characters a number.
fn decimals(tag: Tag, numbers: impl IntoIterator<Item = f64>) -> InMemElement {
    let decimal = |number: f64| format!("{number:.8}").trim_end_matches('0').trim_end_matches('.').to_owned();
    element(tag, VR::DS, numbers.into_iter().map(decimal).collect::<Vec<_>>().join("\\"))
}

/// A UUID of version 8 under the root 2.25 (PS3.5 B.2).
fn uid(parts: &[&[u8]]) -> String {
    let digest = parts.iter().fold(Sha256::new(), Sha256::chain_update).finalize();
    let mut bytes: [u8; 16] = std::array::from_fn(|i| digest[i]);
    (bytes[6], bytes[8]) = (bytes[6] & 0x0F | 0x80, bytes[8] & 0x3F | 0x80);
    format!("2.25.{}", u128::from_be_bytes(bytes))
}

fn image(grid: &Grid, dose_gy: &[f32]) -> Result<Vec<InMemElement>> {
    let ([Ok(columns), Ok(rows), _], frames) = (grid.shape.map(u16::try_from), grid.shape[2]) else {
        return Err(Error::input("RT Dose holds at most 65535 voxels along x and y; raise output.voxel_mm"));
    };
    let peak = f64::from(dose_gy.iter().copied().fold(0.0, f32::max));
    let scaling = format!("{:.8e}", if peak > 0.0 { peak / FULL_SCALE } else { 1.0 });
    let step_gy: f64 = scaling.parse().unwrap_or(1.0);
    // Pixels are unsigned, so a negative dose is stored as zero.
    let pixels = dose_gy.iter().map(|&dose| if dose > 0.0 { (f64::from(dose) / step_gy + 0.5) as u16 } else { 0 });
    let mut elements = vec![
        decimals(tags::IMAGE_POSITION_PATIENT, grid.origin_mm),
        decimals(tags::IMAGE_ORIENTATION_PATIENT, [1.0, 0.0, 0.0, 0.0, 1.0, 0.0]),
        decimals(tags::PIXEL_SPACING, [grid.spacing_mm[1], grid.spacing_mm[0]]),
        decimals(tags::SLICE_THICKNESS, [grid.spacing_mm[2]]),
        element(tags::PHOTOMETRIC_INTERPRETATION, VR::CS, "MONOCHROME2"),
        element(tags::SAMPLES_PER_PIXEL, VR::US, 1_u16),
        element(tags::ROWS, VR::US, rows),
        element(tags::COLUMNS, VR::US, columns),
        element(tags::BITS_ALLOCATED, VR::US, 16_u16),
        element(tags::BITS_STORED, VR::US, 16_u16),
        element(tags::HIGH_BIT, VR::US, 15_u16),
        element(tags::PIXEL_REPRESENTATION, VR::US, 0_u16),
        element(tags::DOSE_GRID_SCALING, VR::DS, scaling),
        element(tags::PIXEL_DATA, VR::OW, pixels.map(u16::to_le_bytes).collect::<Vec<_>>().into_flattened()),
    ];
    if frames > 1 {
        elements.extend([
            element(tags::NUMBER_OF_FRAMES, VR::IS, frames.to_string()),
            element(tags::FRAME_INCREMENT_POINTER, VR::AT, tags::GRID_FRAME_OFFSET_VECTOR),
            decimals(tags::GRID_FRAME_OFFSET_VECTOR, (0..frames).map(|frame| frame as f64 * grid.spacing_mm[2])),
        ]);
    }
    Ok(elements)
}

/// The patient, study and frame of reference: those of the input, or new ones for a run without DICOM.
fn ownership(grid: &Grid, label: &DoseLabel) -> Vec<InMemElement> {
    let nobody = Identity::default();
    let owner = label.plan.or(label.image).unwrap_or(&nobody);
    let made = |role: &str| uid(&[format!("{role} {grid:?}").as_bytes()]);
    let frame = [label.image, label.plan].into_iter().flatten().find_map(|input| input.frame_of_reference.clone());
    let mut elements = vec![
        element(tags::STUDY_INSTANCE_UID, VR::UI, owner.study.clone().unwrap_or_else(|| made("study"))),
        element(tags::FRAME_OF_REFERENCE_UID, VR::UI, frame.unwrap_or_else(|| made("frame"))),
    ];
    elements.extend(owner.charset.clone().map(|charset| element(tags::SPECIFIC_CHARACTER_SET, VR::CS, charset)));
    for ((tag, vr), mut value) in STUDY_ELEMENTS.into_iter().zip(owner.study_values.clone()) {
        value.resize(value.len().next_multiple_of(2), b' ');
        elements.push(element(tag, vr, value));
    }
    elements
}

fn meaning(label: &DoseLabel, instance: &str) -> Vec<InMemElement> {
    // PLAN and BEAM mean all fractions.
    let summation = match (label.beam_number, label.plan.and(label.fractions)) {
        (None, Some(1)) => "PLAN",
        (None, _) => "FRACTION_SESSION",
        (Some(_), Some(1)) => "BEAM",
        (Some(_), _) => "BEAM_SESSION",
    };
    vec![
        element(tags::MODALITY, VR::CS, "RTDOSE"),
        element(tags::MANUFACTURER, VR::LO, MANUFACTURER),
        element(tags::SOFTWARE_VERSIONS, VR::LO, env!("CARGO_PKG_VERSION")),
        element(tags::SERIES_DESCRIPTION, VR::LO, "lowbeam: research software, not a medical device"),
        element(tags::SERIES_NUMBER, VR::IS, "1"),
        element(tags::INSTANCE_NUMBER, VR::IS, "1"),
        element(tags::OPERATORS_NAME, VR::PN, ""),
        element(tags::DOSE_UNITS, VR::CS, "GY"),
        element(tags::DOSE_TYPE, VR::CS, if label.effective { "EFFECTIVE" } else { "PHYSICAL" }),
        element(tags::DOSE_COMMENT, VR::LO, text::ascii(label.comment, 64)),
        element(tags::DOSE_SUMMATION_TYPE, VR::CS, summation),
        plan_reference(label, summation, instance),
    ]
}

/// Every summation type needs a plan to refer to, and readers fail without one. A dose that is not a DICOM plan's
/// refers to a UID that no plan has.
fn plan_reference(label: &DoseLabel, summation: &str, instance: &str) -> InMemElement {
    let plan =
        label.plan.and_then(|plan| plan.instance.clone()).unwrap_or_else(|| uid(&[b"plan", instance.as_bytes()]));
    let group_number = label.plan.and_then(|plan| plan.fraction_group).unwrap_or(1);
    let mut group = vec![element(tags::REFERENCED_FRACTION_GROUP_NUMBER, VR::IS, group_number.to_string())];
    group.extend(label.beam_number.map(|number| {
        sequence(
            tags::REFERENCED_BEAM_SEQUENCE,
            vec![element(tags::REFERENCED_BEAM_NUMBER, VR::IS, number.to_string())],
        )
    }));
    let mut reference = vec![
        element(tags::REFERENCED_SOP_CLASS_UID, VR::UI, uids::RT_ION_PLAN_STORAGE),
        element(tags::REFERENCED_SOP_INSTANCE_UID, VR::UI, plan),
    ];
    reference.extend((summation != "PLAN").then(|| sequence(tags::REFERENCED_FRACTION_GROUP_SEQUENCE, group)));
    sequence(tags::REFERENCED_RT_PLAN_SEQUENCE, reference)
}
