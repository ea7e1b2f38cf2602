//! Reading RT Dose.

pub mod meaning;
pub mod planned;

use std::path::Path;

use dicom_dictionary_std::tags;

use super::dataset::{Dataset, invalid};
use super::file::File;
use super::{Kind, pixels};
use crate::error::Result;
use crate::formats::placement::Placement;
use crate::formats::samples;
use crate::model::Volume;

#[derive(Clone, Debug)]
pub struct Dose {
    pub volume: Volume,
    /// Weighted by a biological effectiveness.
    pub effective: bool,
    /// Otherwise relative to a value that the file does not give.
    pub in_gray: bool,
    /// DoseSummationType: `PLAN` and `BEAM` are for all fractions, `FRACTION_SESSION` and `BEAM_SESSION` for one.
    pub summation: String,
    pub frame_of_reference: Option<String>,
    pub comment: Option<String>,
    /// Whether it is dose to water or to medium, where DoseDepositionCalculationMedium says.
    pub to_water: Option<bool>,
}

pub fn read_dose(path: &Path) -> Result<Dose> {
    File::read(path, parse)
}

pub(super) fn parse(file: &File, dataset: &Dataset) -> Result<Dose> {
    Kind::Dose.expect(dataset)?;
    let mut placement = pixels::plane(dataset)?;
    placement.shape[2] = dataset.integer(tags::NUMBER_OF_FRAMES)?.unwrap_or(1).max(0) as usize;
    let scale = dataset.require(tags::DOSE_GRID_SCALING, Dataset::number)?;
    let mut values = pixels::read(file, dataset, placement.shape, |stored| (stored as f64 * scale) as f32)?;
    samples::check_finite(&values)?;

    let offsets = frame_offsets_mm(dataset, &placement)?;
    let step_mm = match offsets[..] {
        [_, .., last] => last / (offsets.len() - 1) as f64,
        _ => dataset.number(tags::SLICE_THICKNESS)?.filter(|&thickness| thickness > 0.0).unwrap_or(1.0),
    };
    let even = offsets.iter().enumerate().all(|(i, offset)| (offset / step_mm - i as f64).abs() < 0.01);
    let step_mm = if even { step_mm } else { even_out(&mut values, &mut placement.shape, &offsets)? };
    placement.steps_mm[2] = placement.steps_mm[2].map(|x| x * step_mm);
    Ok(Dose {
        volume: placement.layout()?.volume(values),
        effective: dataset.code(tags::DOSE_TYPE) == "EFFECTIVE",
        in_gray: dataset.code(tags::DOSE_UNITS) == "GY",
        summation: dataset.code(tags::DOSE_SUMMATION_TYPE),
        frame_of_reference: dataset.text(tags::FRAME_OF_REFERENCE_UID),
        comment: dataset.text(tags::DOSE_COMMENT),
        to_water: to_water(dataset),
    })
}

/// The element is recent, and most files lack it. It is taken from the dose's own elements or from its model's.
fn to_water(dataset: &Dataset) -> Option<bool> {
    let models = dataset.items(tags::DOSE_CALCULATION_MODEL_SEQUENCE).unwrap_or_default();
    let stated = |holder: &Dataset| match holder.code(tags::DOSE_DEPOSITION_CALCULATION_MEDIUM).as_str() {
        "DOSE_TO_WATER" => Some(true),
        "DOSE_TO_MEDIUM" => Some(false),
        _ => None,
    };
    stated(dataset).or_else(|| models.iter().find_map(stated))
}

/// From the first frame along the normal. By PS3.3 C.8.8.3.2 the file holds these, or each frame's z.
fn frame_offsets_mm(dataset: &Dataset, placement: &Placement) -> Result<Vec<f64>> {
    let tag = tags::GRID_FRAME_OFFSET_VECTOR;
    let (offsets, frames) = (dataset.numbers(tag)?, placement.shape[2]);
    if frames == 1 {
        return Ok(vec![0.0]);
    }
    if offsets.len() != frames {
        return Err(invalid(tag, format!("holds {} values for {frames} frames", offsets.len())));
    }
    let (first, normal_z) = (offsets[0], placement.steps_mm[2][2]);
    let sign = match first {
        _ if first.abs() < 1e-3 => 1.0,
        _ if (first - placement.origin_mm[2]).abs() < 0.01 && normal_z.abs() > 0.5 => normal_z.signum(),
        _ => return Err(invalid(tag, "starts neither at 0 nor at the z of ImagePositionPatient")),
    };
    if !offsets.is_sorted_by(|a, b| a < b) && !offsets.is_sorted_by(|a, b| a > b) {
        return Err(invalid(tag, "neither rises nor falls throughout"));
    }
    Ok(offsets.iter().map(|offset| sign * (offset - first)).collect())
}

/// Interpolates uneven frames linearly to their smallest distance, which it returns with its sign.
fn even_out(values: &mut Vec<f32>, shape: &mut [usize; 3], offsets: &[f64]) -> Result<f64> {
    let (span, pixels) = (offsets[offsets.len() - 1], shape[0] * shape[1]);
    let shares: Vec<f64> = offsets.iter().map(|offset| offset / span).collect();
    let smallest = shares.windows(2).map(|pair| pair[1] - pair[0]).fold(1.0, f64::min);
    let steps = ((1.0 / smallest).round() as usize).min(8 * offsets.len());
    shape[2] = steps + 1;
    let mut even = Vec::with_capacity(samples::count(shape)?);
    for frame in 0..=steps {
        let share = frame as f64 / steps as f64;
        let above = shares.partition_point(|&other| other < share).clamp(1, shares.len() - 1);
        let weight = ((share - shares[above - 1]) / (shares[above] - shares[above - 1])) as f32;
        let (low, high) = values[(above - 1) * pixels..].split_at(pixels);
        even.extend(low.iter().zip(high).map(|(low, high)| low + weight * (high - low)));
    }
    *values = even;
    Ok(span / steps as f64)
}
