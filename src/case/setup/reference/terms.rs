//! Settling what a reference dose is: its fractions, its RBE, its material and its coordinates.
//!
//! Each comes from the case's key, else from the file, else from custom, and each gets a note that says which.

use super::Reference;
use super::files::Found;
use crate::case::patient::Patient;
use crate::case::setup::rbe::CLINICAL_RBE;
use crate::case::spec::{self, DoseTo, Spec};
use crate::formats::dicom::dose::meaning::Meaning;
use crate::model::{Grid, Volume};
use crate::{Error, Result};

/// Isocentres closer than this along each axis are one point.
const SAME_POINT_MM: f64 = 0.05;

pub fn convert(
    Found { mut dose, meaning, source, in_frame }: Found,
    keys: &spec::Reference,
    spec: &Spec,
    patient: &Patient,
    grid: &Grid,
    warnings: &mut Vec<String>,
) -> Result<Reference> {
    if meaning.variable_rbe {
        return Err(Error::input("the dose is weighted by a variable RBE; give the physical dose"));
    }
    let mut notes = Vec::new();
    let fractions = fractions(keys, &meaning, patient, &mut notes)?;
    let (rbe, dose_to) = (rbe(keys, &meaning, &mut notes), dose_to(keys, &meaning, &mut notes));
    let shift_mm = shift_mm(keys, in_frame, spec, patient, &mut notes)?;
    if spec.phantom.is_some() && keys.path.is_none() {
        notes.push(
            "The case is a phantom. The comparison holds only if the reference was computed on the same one.".into(),
        );
    }
    if patient.plan.as_ref().is_some_and(|plan| !plan.deviations.is_empty()) {
        notes.push("lowbeam's dose is that of the treatment records, and the reference is the planned one.".into());
    }
    if in_frame == Some(false) && shift_mm == [0.0; 3] {
        warnings.push("the reference dose is in another frame of reference than the CT, and was not moved".into());
    }
    dose.values.iter_mut().for_each(|value| *value /= fractions as f32);
    dose.grid.origin_mm = [0, 1, 2].map(|a| dose.grid.origin_mm[a] + shift_mm[a]);
    check_overlap(&dose, grid)?;
    Ok(Reference { dose, source, keys: keys.clone(), fractions, rbe, dose_to, shift_mm, notes, limited: Vec::new() })
}

fn fractions(keys: &spec::Reference, meaning: &Meaning, patient: &Patient, notes: &mut Vec<String>) -> Result<u32> {
    let planned = patient.plan.as_ref().and_then(|plan| plan.fractions);
    let (count, reason) = match (keys.fractions, meaning.all_fractions, planned) {
        (Some(count), ..) => (count, "as reference.fractions says"),
        (None, Some(false), _) => (1, "as its file says"),
        (None, Some(true), Some(1)) => (1, "as the plan has only one"),
        (None, Some(true), Some(count)) => (count, "as its file says that it is for the whole plan"),
        (None, Some(true), None) => {
            return Err(Error::input(
                "the dose is for all fractions, and the case has no plan that counts them; give reference.fractions",
            ));
        }
        (None, None, _) => (1, "by assumption, as its file does not say; reference.fractions changes that"),
    };
    notes.push(match count {
        1 => format!("The reference is one fraction, {reason}."),
        _ => format!("The reference was divided by {count} fractions, {reason}."),
    });
    Ok(count)
}

fn rbe(keys: &spec::Reference, meaning: &Meaning, notes: &mut Vec<String>) -> f64 {
    let (rbe, reason) = match (keys.rbe, meaning.weighted) {
        (Some(rbe), _) => (rbe, "as reference.rbe says"),
        (None, Some(true)) => {
            (CLINICAL_RBE, "as its file says RBE-weighted; the value is assumed, and reference.rbe changes it")
        }
        (None, Some(false)) => (1.0, "as its file says"),
        (None, None) => (1.0, "by assumption, as its file does not say; reference.rbe changes that"),
    };
    notes.push(match rbe {
        1.0 => format!("The reference is physical dose, {reason}."),
        _ => format!("lowbeam's dose was multiplied by the reference's RBE of {rbe}, {reason}."),
    });
    rbe
}

fn dose_to(keys: &spec::Reference, meaning: &Meaning, notes: &mut Vec<String>) -> DoseTo {
    let (dose_to, reason) = match (keys.dose_to, meaning.water) {
        (Some(dose_to), _) => (dose_to, "as reference.dose_to says"),
        (None, Some(water)) => (if water { DoseTo::Water } else { DoseTo::Medium }, "as the reference's file says"),
        (None, None) => (
            DoseTo::Water,
            "by assumption: the file does not say, and proton planning systems usually report it. \
             reference.dose_to changes that",
        ),
    };
    notes.push(format!("Both are dose to {}, {reason}.", if dose_to == DoseTo::Water { "water" } else { "medium" }));
    dose_to
}

/// On the CT that it was computed on, a dose stays with the anatomy. Elsewhere it goes with the isocentre.
fn shift_mm(
    keys: &spec::Reference,
    in_frame: Option<bool>,
    spec: &Spec,
    patient: &Patient,
    notes: &mut Vec<String>,
) -> Result<[f64; 3]> {
    let placed_mm = spec.plan.as_ref().and_then(|plan| plan.isocenter_mm).filter(|_| in_frame != Some(true));
    let plan = patient.plan.as_ref().filter(|plan| plan.identity.is_some());
    let planned_mm: Vec<[f64; 3]> =
        plan.iter().flat_map(|plan| &plan.beams).filter_map(|beam| beam.isocenter_mm).collect();
    let is_at = |first: &[f64; 3], other: &[f64; 3]| (0..3).all(|a| (first[a] - other[a]).abs() < SAME_POINT_MM);
    let (shift_mm, reason) = match (keys.shift_mm, placed_mm, planned_mm.first()) {
        (Some(shift), ..) => (shift.0, "as reference.shift_mm says"),
        (None, Some(placed), Some(first)) if planned_mm.iter().all(|other| is_at(first, other)) => (
            [0, 1, 2].map(|a| placed.0[a] - first[a]),
            "from the plan's isocentre to plan.isocenter_mm; reference.shift_mm changes that",
        ),
        (None, Some(_), Some(_)) => {
            return Err(Error::input(
                "plan.isocenter_mm moves the beams by different distances, so their dose cannot follow; \
                 give reference.shift_mm",
            ));
        }
        _ if in_frame == Some(false) => {
            return Err(Error::input("the dose is in another frame of reference than the CT; give reference.shift_mm"));
        }
        _ => return Ok([0.0; 3]),
    };
    let [x, y, z] = shift_mm;
    notes.push(format!("The reference was moved by ({x:.2}, {y:.2}, {z:.2}) mm, {reason}."));
    Ok(shift_mm)
}

fn check_overlap(dose: &Volume, grid: &Grid) -> Result<()> {
    if !dose.values.iter().all(|value| value.is_finite()) {
        return Err(Error::input("the dose holds values that are NaN or infinite; export it again"));
    }
    let (low, high) = (grid.min_mm(), grid.max_mm());
    let is_inside = |voxel: usize| {
        let point_mm = dose.grid.centre_mm(dose.grid.voxel(voxel));
        (0..3).all(|a| (low[a]..=high[a]).contains(&point_mm[a]))
    };
    if (0..dose.values.len()).any(|voxel| dose.values[voxel] > 0.0 && is_inside(voxel)) {
        return Ok(());
    }
    Err(Error::input("it has no dose within the CT or phantom; check its coordinates, or give reference.shift_mm"))
}
