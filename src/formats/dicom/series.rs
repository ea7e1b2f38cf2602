//! A CT series: choosing it, ordering its slices by position, and reading them.

use std::path::{Path, PathBuf};

use dicom_dictionary_std::{tags, uids};
use rayon::prelude::*;

use super::dataset::{Dataset, invalid};
use super::file::File;
use super::{Identity, Kind, folder, pixels};
use crate::error::{Error, Result};
use crate::formats::ct::{Ct, code};
use crate::formats::placement::{ALIGNED_RAD, Layout, MAX_COORDINATE_MM};
use crate::formats::position::PatientPosition;
use crate::formats::samples;
use crate::formats::text::quoted;
use crate::model::Grid;

/// Positions are stored as rounded text: within this they are the same.
const JITTER_MM: f64 = 0.06;
/// A missing slice at least doubles a gap.
const MISSING_RATIO: f64 = 1.75;

struct Slice {
    path: PathBuf,
    /// UID, number and description.
    series: [String; 3],
    instance: Option<String>,
    /// A multi-frame image has none.
    z_mm: Option<f64>,
    number: Option<i32>,
    thickness_mm: Option<f64>,
}

impl Slice {
    /// Nothing for a scout view.
    fn describe(path: &Path, dataset: &Dataset) -> Result<Option<Self>> {
        if dataset.code(tags::IMAGE_TYPE).contains("LOCALIZER") {
            return Ok(None);
        }
        let is_single = dataset.text(tags::SOP_CLASS_UID).is_some_and(|class| class == uids::CT_IMAGE_STORAGE);
        let position = is_single.then(|| dataset.require(tags::IMAGE_POSITION_PATIENT, Dataset::array)).transpose()?;
        if position.is_some_and(|position| position.iter().any(|x| x.abs() > MAX_COORDINATE_MM)) {
            return Err(invalid(tags::IMAGE_POSITION_PATIENT, "is not a position in mm"));
        }
        let series = [tags::SERIES_INSTANCE_UID, tags::SERIES_NUMBER, tags::SERIES_DESCRIPTION];
        Ok(Some(Self {
            path: path.into(),
            series: series.map(|tag| dataset.text(tag).unwrap_or_default()),
            instance: dataset.text(tags::SOP_INSTANCE_UID),
            z_mm: position.map(|[_, _, z]| z),
            number: dataset.integer(tags::INSTANCE_NUMBER).ok().flatten(),
            thickness_mm: dataset.number(tags::SLICE_THICKNESS).ok().flatten(),
        }))
    }
}

pub fn read_series(folder: &Path, wanted: Option<&str>, warnings: &mut Vec<String>) -> Result<Ct> {
    let in_folder = |error: Error| error.at(folder.display());
    let slices = folder::scan(folder, Kind::Ct, warnings, Slice::describe)?.into_iter().flatten().collect();
    let mut slices = choose(slices, wanted).map_err(in_folder)?;
    let z = |slice: &Slice| slice.z_mm.unwrap_or(0.0);
    slices.sort_by(|a, b| z(a).total_cmp(&z(b)));
    slices.dedup_by(|a, b| a.instance.is_some() && a.instance == b.instance && a.z_mm == b.z_mm);
    let slices_mm: Vec<f64> = slices.iter().map(z).collect();

    let (plane, identity, position) = File::read(&slices[0].path, |_, dataset| {
        let position = PatientPosition::parse(&dataset.code(tags::PATIENT_POSITION)).ok();
        Ok((axial_layout(dataset)?.grid, Identity::of(dataset), position))
    })?;
    check_gaps(&slices, &slices_mm).map_err(in_folder)?;
    let (grid, uneven_edges_mm) = stack(&plane, &slices_mm);
    if uneven_edges_mm.is_some() {
        warnings
            .push(format!("the CT's slices are unevenly spaced and were resampled to {:.3} mm", grid.spacing_mm[2]));
    }
    samples::count(&grid.shape).map_err(in_folder)?;
    let mut codes = vec![0; samples::count(&[plane.shape[0], plane.shape[1], slices.len()]).map_err(in_folder)?];
    let read = |(codes, slice): (&mut [u16], &Slice)| {
        let parse = |file: &File, dataset: &Dataset| read_slice(file, dataset, &plane, &identity);
        File::read(&slice.path, parse).map(|read| codes.copy_from_slice(&read)).err()
    };
    if let Some(error) = codes.par_chunks_mut(plane.voxel_count()).zip(&slices).find_map_first(read) {
        return Err(error);
    }
    Ok(Ct { grid, identity: Some(Identity { slices_mm, ..identity }), position, codes, uneven_edges_mm })
}

fn choose(mut slices: Vec<Slice>, wanted: Option<&str>) -> Result<Vec<Slice>> {
    slices.sort_by(|a, b| a.series[0].cmp(&b.series[0]));
    let all: Vec<&[Slice]> = slices.chunk_by(|a, b| a.series[0] == b.series[0]).collect();
    let is_wanted = |series: &&&[Slice]| {
        wanted.is_none_or(|wanted| series[0].series.iter().any(|name| name.eq_ignore_ascii_case(wanted.trim())))
    };
    let line = |series: &&[Slice]| {
        let ([uid, number, description], count) = (&series[0].series, series.len());
        let place = series[0].path.parent().unwrap_or(Path::new("")).display();
        format!("{uid} (number {number}, {}, {count} slices in {place})", quoted(description))
    };
    let uid = match all.iter().filter(is_wanted).collect::<Vec<_>>()[..] {
        [series] => series[0].series[0].clone(),
        _ if all.is_empty() => return Err(Error::input("holds no CT images; set ct.path to the folder that does")),
        ref matches => {
            let fault = match wanted {
                Some(wanted) => format!("{} of its CT series match {}", matches.len(), quoted(wanted)),
                None => format!("holds {} CT series", all.len()),
            };
            let choices = folder::list(all.iter().map(line));
            return Err(Error::input(format!(
                "{fault}; set ct.series to the UID, number or description of one{choices}"
            )));
        }
    };
    slices.retain(|slice| slice.series[0] == uid);
    if slices.iter().any(|slice| slice.z_mm.is_none()) {
        return Err(Error::input("the CT is an enhanced, multi-frame image; export it as one file a slice"));
    }
    Ok(slices)
}

fn axial_layout(dataset: &Dataset) -> Result<Layout> {
    let plane = pixels::plane(dataset)?;
    let [x, y, _] = plane.steps_mm[2];
    if x.hypot(y) > ALIGNED_RAD {
        return Err(Error::input(format!(
            "the slices are {:.1}° off axial, from a tilted gantry or a reformat; export an axial series",
            x.hypot(y).min(1.0).asin().to_degrees()
        )));
    }
    plane.layout()
}

/// Tells missing slices from a series that changes its spacing on purpose.
fn check_gaps(slices: &[Slice], slices_mm: &[f64]) -> Result<()> {
    let gaps: Vec<f64> = slices_mm.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if gaps.is_empty() {
        return Err(Error::input("the CT series has only one slice; export all of it"));
    }
    if let Some(i) = gaps.iter().position(|&gap| gap < JITTER_MM) {
        let [first, second] = [i, i + 1].map(|i| slices[i].path.display());
        let remedy = "keep one acquisition of the series in the folder";
        return Err(Error::input(format!("{first} and {second} are both at z = {} mm; {remedy}", slices_mm[i])));
    }
    let mut sorted = gaps.clone();
    sorted.sort_by(f64::total_cmp);
    let usual = sorted[(sorted.len() - 1) / 2];
    let number_step = |i: usize| Some(slices[i].number?.abs_diff(slices[i + 1].number?));
    let is_numbered = 2 * (0..gaps.len()).filter(|&i| number_step(i) == Some(1)).count() > gaps.len();
    let thickness_varies = slices.iter().any(|slice| slice.thickness_mm != slices[0].thickness_mm);
    let is_filled = |i: usize| {
        let reach_mm = (slices[i].thickness_mm.unwrap_or(0.0) + slices[i + 1].thickness_mm.unwrap_or(0.0)) / 2.0;
        thickness_varies && reach_mm + JITTER_MM >= gaps[i]
    };
    let mut first = 0_usize;
    for run in gaps.chunk_by(|a, b| (a - b).abs() < 0.1 * a + JITTER_MM) {
        let (gap, end) = (run[0], first + run.len());
        let mut neighbours = [first.wrapping_sub(1), end].into_iter().filter_map(|i| gaps.get(i));
        let stands_out = run.len() <= 2 && neighbours.all(|other| gap > MISSING_RATIO * other);
        let is_brief_jump = stands_out && (gap - usual).abs() > 0.1 * usual + JITTER_MM;
        let skips_numbers = |i: usize| is_numbered && gap > MISSING_RATIO * sorted[0] && number_step(i) > Some(1);
        if let Some(i) = (first..end).find(|&i| (is_brief_jump || skips_numbers(i)) && !is_filled(i)) {
            return Err(Error::input(format!(
                "slices are missing between z = {} and {} mm, where the usual spacing is {usual:.3} mm; \
                 export the whole series again",
                slices_mm[i],
                slices_mm[i + 1]
            )));
        }
        first = end;
    }
    Ok(())
}

/// The grid of the whole series; and if the slices are uneven, their edges, halfway between them.
fn stack(plane: &Grid, slices_mm: &[f64]) -> (Grid, Option<Vec<f64>>) {
    let (count, first, last) = (slices_mm.len(), slices_mm[0], slices_mm[slices_mm.len() - 1]);
    let mut grid = *plane;
    let mean = (last - first) / (count - 1) as f64;
    if slices_mm.iter().enumerate().all(|(i, z)| (z - first - i as f64 * mean).abs() <= JITTER_MM.max(0.01 * mean)) {
        (grid.shape[2], grid.spacing_mm[2], grid.origin_mm[2]) = (count, mean, first);
        return (grid, None);
    }
    let mut edges = vec![first - (slices_mm[1] - first) / 2.0];
    edges.extend(slices_mm.windows(2).map(|pair| pair[0].midpoint(pair[1])));
    edges.push(last + (last - slices_mm[count - 2]) / 2.0);
    let thinnest = edges.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
    let length = edges[count] - edges[0];
    grid.shape[2] = ((length / thinnest).round() as usize).min(4 * count);
    grid.spacing_mm[2] = length / grid.shape[2] as f64;
    grid.origin_mm[2] = edges[0] + grid.spacing_mm[2] / 2.0;
    (grid, Some(edges))
}

fn read_slice(file: &File, dataset: &Dataset, first: &Grid, identity: &Identity) -> Result<Vec<u16>> {
    let layout = axial_layout(dataset)?;
    let differs =
        |a: usize| (layout.grid.spacing_mm[a] - first.spacing_mm[a]).abs() * first.shape[a] as f64 > JITTER_MM;
    if layout.grid.shape != first.shape || differs(0) || differs(1) {
        return Err(Error::input("its size or pixel spacing is not that of the first slice; export one even series"));
    }
    if (0..2).any(|a| (layout.grid.origin_mm[a] - first.origin_mm[a]).abs() > JITTER_MM.max(0.2 * first.spacing_mm[a]))
    {
        return Err(Error::input(
            "it is shifted sideways from the first slice, as by a tilted gantry; export an axial series",
        ));
    }
    if dataset.text(tags::FRAME_OF_REFERENCE_UID) != identity.frame_of_reference {
        return Err(invalid(tags::FRAME_OF_REFERENCE_UID, "is not that of the first slice"));
    }
    // "US" is unspecified, which converters write for Hounsfield units too.
    let unit = dataset.code(tags::RESCALE_TYPE);
    if !(unit.is_empty() || unit == "US" || unit.starts_with("HU") || unit.starts_with("HOUNS")) {
        return Err(invalid(tags::RESCALE_TYPE, format!("is {}; Hounsfield units are needed", quoted(&unit))));
    }
    let slope = dataset.require(tags::RESCALE_SLOPE, Dataset::number)?;
    let intercept = dataset.require(tags::RESCALE_INTERCEPT, Dataset::number)?;
    if slope == 0.0 {
        return Err(invalid(tags::RESCALE_SLOPE, "is zero"));
    }
    let [columns, rows] = [tags::COLUMNS, tags::ROWS].map(|tag| dataset.require(tag, Dataset::integer));
    let convert = |stored: i64| code(stored as f64 * slope + intercept);
    let mut codes = pixels::read(file, dataset, [columns? as usize, rows? as usize, 1], convert)?;
    // Outside the scanned circle is air. The padding value has the sign of the pixels, whatever its stated type.
    if let Some(padding) = dataset.integer(tags::PIXEL_PADDING_VALUE).ok().flatten() {
        let is_signed = dataset.integer(tags::PIXEL_REPRESENTATION)? == Some(1);
        let padding = convert(if is_signed { (padding as i16).into() } else { (padding as u16).into() });
        if padding < code(-1000.0) || padding > code(3071.0) {
            codes.iter_mut().filter(|voxel| **voxel == padding).for_each(|voxel| *voxel = code(-1000.0));
        }
    }
    Ok(layout.arrange(codes))
}
