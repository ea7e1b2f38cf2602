//! A CT series: choosing it, ordering its slices by position, and reading them.

mod attributes;
mod frames;

use std::path::{Path, PathBuf};

use dicom_dictionary_std::{tags, uids};
use nalgebra::Vector3;
use rayon::prelude::*;

use self::frames::Frames;
use super::dataset::{Dataset, invalid};
use super::file::File;
use super::{Identity, Kind, folder};
use crate::error::{Error, Result};
use crate::formats::ct::Ct;
use crate::formats::placement::{ALIGNED_RAD, Placement};
use crate::formats::position::PatientPosition;
use crate::formats::samples;
use crate::formats::stack::{self, JITTER_MM, Stack};
use crate::formats::text::quoted;

/// A missing slice at least doubles a gap.
const MISSING_RATIO: f64 = 1.75;

/// A file of the series.
struct Image {
    path: PathBuf,
    /// UID, number and description.
    series: [String; 3],
    instance: Option<String>,
    /// An enhanced image's slices are described further on in the file than a scan of the folder reads.
    only_slice: Option<Slice>,
}

#[derive(Clone, Copy)]
struct Slice {
    /// Which of the series' images, and which of its frames.
    image: usize,
    frame: usize,
    origin_mm: [f64; 3],
    number: Option<i32>,
    thickness_mm: Option<f64>,
}

impl Image {
    /// Nothing for a scout view.
    fn describe(path: &Path, dataset: &Dataset) -> Result<Option<Self>> {
        if dataset.code(tags::IMAGE_TYPE).contains("LOCALIZER") {
            return Ok(None);
        }
        let is_single = dataset.text(tags::SOP_CLASS_UID).is_some_and(|class| class == uids::CT_IMAGE_STORAGE);
        let only_slice = is_single.then(|| frames::position_mm(dataset)).transpose()?.map(|origin_mm| Slice {
            image: 0,
            frame: 0,
            origin_mm,
            number: dataset.integer(tags::INSTANCE_NUMBER).ok().flatten(),
            thickness_mm: dataset.number(tags::SLICE_THICKNESS).ok().flatten(),
        });
        let series = [tags::SERIES_INSTANCE_UID, tags::SERIES_NUMBER, tags::SERIES_DESCRIPTION];
        let series = series.map(|tag| dataset.text(tag).unwrap_or_default());
        Ok(Some(Self { path: path.into(), series, instance: dataset.text(tags::SOP_INSTANCE_UID), only_slice }))
    }

    fn read<T>(&self, parse: impl FnOnce(&Frames) -> Result<T>) -> Result<T> {
        File::read(&self.path, |file, dataset| parse(&Frames::new(file, dataset)?))
    }

    fn slices(&self, image: usize) -> Result<Vec<Slice>> {
        if let Some(slice) = self.only_slice {
            return Ok(vec![Slice { image, ..slice }]);
        }
        self.read(|frames| {
            let mut slices = Vec::new();
            for frame in 0..frames.count() {
                let kind =
                    frames.with(frame, tags::CT_IMAGE_FRAME_TYPE_SEQUENCE, |item| Ok(item.code(tags::FRAME_TYPE)));
                if !kind?.contains("LOCALIZER") {
                    let origin_mm = frames.with(frame, tags::PLANE_POSITION_SEQUENCE, frames::position_mm)?;
                    let thickness = |item: &Dataset| Ok(item.number(tags::SLICE_THICKNESS).ok().flatten());
                    let thickness_mm = frames.with(frame, tags::PIXEL_MEASURES_SEQUENCE, thickness)?;
                    slices.push(Slice { image, frame, origin_mm, number: None, thickness_mm });
                }
            }
            Ok(slices)
        })
    }
}

/// Reads the series in a folder, or in one file that holds all of its slices.
pub fn read_series(path: &Path, wanted: Option<&str>, warnings: &mut Vec<String>) -> Result<Ct> {
    let at_path = |error: Error| error.at(path.display());
    let images = choose(find_images(path, warnings)?, wanted).map_err(at_path)?;
    let slices: Vec<_> = images.iter().enumerate().map(|(i, image)| image.slices(i)).collect::<Result<_>>()?;
    let mut slices = slices.concat();
    let first = slices.first().ok_or_else(|| at_path(Error::input("holds only scout views; export the scan")))?;
    let (plane, identity, position) = images[first.image].read(|frames| {
        let position = PatientPosition::parse(&frames.dataset.code(tags::PATIENT_POSITION)).ok();
        Ok((frames.plane(first.frame)?, Identity::of(frames.dataset), position))
    })?;

    let steps_mm = [plane.steps_mm[0], plane.steps_mm[1]];
    let normal = match stack::normal(steps_mm) {
        normal if normal.xy().norm() <= ALIGNED_RAD => Vector3::z(),
        normal => normal,
    };
    let height_mm = |slice: &Slice| normal.dot(&Vector3::from(slice.origin_mm));
    slices.sort_by(|a, b| height_mm(a).total_cmp(&height_mm(b)));
    let instance = |slice: &Slice| images[slice.image].instance.as_ref();
    slices.dedup_by(|a, b| {
        instance(a).is_some() && (instance(a), a.frame, a.origin_mm) == (instance(b), b.frame, b.origin_mm)
    });
    let slices_mm: Vec<f64> = slices.iter().map(height_mm).collect();
    check_gaps(&images, &slices, &slices_mm).map_err(at_path)?;

    let origins_mm = slices.iter().map(|slice| slice.origin_mm).collect();
    let stack = Stack { shape: [plane.shape[0], plane.shape[1]], steps_mm, origins_mm };
    samples::count(&[plane.shape[0], plane.shape[1], slices.len()]).map_err(at_path)?;
    let codes = read_codes(&images, &slices, &plane, &identity, warnings)?;
    let ct = Ct::of_stack(&stack, codes, warnings).map_err(at_path)?;
    let series = Some(images[0].series[0].clone()).filter(|uid| !uid.is_empty());
    Ok(Ct { identity: Some(Identity { series, slice_normal: normal.into(), slices_mm, ..identity }), position, ..ct })
}

fn find_images(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<Image>> {
    if path.is_dir() {
        return Ok(folder::scan(path, Kind::Ct, warnings, Image::describe)?.into_iter().flatten().collect());
    }
    File::read(path, |_, dataset| {
        let is_ct = Kind::of(dataset) == Some(Kind::Ct);
        match is_ct.then(|| Image::describe(path, dataset)).transpose()?.flatten() {
            Some(image) if image.only_slice.is_none() => Ok(vec![image]),
            _ => Err(Error::input("is one DICOM file; set ct.path to the folder that holds the whole CT series")),
        }
    })
}

fn choose(mut images: Vec<Image>, wanted: Option<&str>) -> Result<Vec<Image>> {
    images.sort_by(|a, b| a.series[0].cmp(&b.series[0]));
    let all: Vec<&[Image]> = images.chunk_by(|a, b| a.series[0] == b.series[0]).collect();
    let is_wanted = |series: &&&[Image]| {
        wanted.is_none_or(|wanted| series[0].series.iter().any(|name| name.eq_ignore_ascii_case(wanted.trim())))
    };
    let line = |series: &&[Image]| {
        let ([uid, number, description], count) = (&series[0].series, series.len());
        let place = series[0].path.parent().unwrap_or(Path::new("")).display();
        format!("{uid} (number {number}, {}, {count} files in {place})", quoted(description))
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
    images.retain(|image| image.series[0] == uid);
    Ok(images)
}

/// Tells missing slices from a series that changes its spacing on purpose.
fn check_gaps(images: &[Image], slices: &[Slice], slices_mm: &[f64]) -> Result<()> {
    let gaps: Vec<f64> = slices_mm.windows(2).map(|pair| pair[1] - pair[0]).collect();
    if gaps.is_empty() {
        return Err(Error::input("the CT series has only one slice; export all of it"));
    }
    if let Some(i) = gaps.iter().position(|&gap| gap < JITTER_MM) {
        let [first, second] = [i, i + 1].map(|i| images[slices[i].image].path.display());
        let remedy = "export one acquisition or breathing phase of the series";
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

/// The CT numbers of all slices, in their order.
fn read_codes(
    images: &[Image],
    slices: &[Slice],
    first: &Placement,
    identity: &Identity,
    warnings: &mut Vec<String>,
) -> Result<Vec<u16>> {
    let pixels = first.shape[0] * first.shape[1];
    let mut codes = vec![0; pixels * slices.len()];
    let mut by_image: Vec<Vec<(usize, &mut [u16])>> = images.iter().map(|_| Vec::new()).collect();
    for (slice, codes) in slices.iter().zip(codes.chunks_mut(pixels)) {
        by_image[slice.image].push((slice.frame, codes));
    }
    let wanted = images.par_iter().zip(by_image).filter(|(_, slices)| !slices.is_empty());
    let read = |(image, slices): (&Image, _)| image.read(|frames| read_image(frames, slices, first, identity));
    for noted in wanted.map(read).collect::<Vec<_>>() {
        for warning in noted? {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    Ok(codes)
}

/// Fills the slices, each given with its frame, and returns the image's warnings.
fn read_image(
    frames: &Frames,
    slices: Vec<(usize, &mut [u16])>,
    first: &Placement,
    identity: &Identity,
) -> Result<Vec<String>> {
    if frames.dataset.text(tags::FRAME_OF_REFERENCE_UID) != identity.frame_of_reference {
        return Err(invalid(tags::FRAME_OF_REFERENCE_UID, "is not that of the other slices; export one scan"));
    }
    slices.iter().try_for_each(|&(frame, _)| check_plane(&frames.plane(frame)?, first))?;
    let pixels = frames.pixels([first.shape[0], first.shape[1]])?;
    let read = |(frame, codes): (usize, &mut [u16])| {
        let numbers = frames.numbers(&pixels, frame, first.shape[0])?;
        codes.copy_from_slice(&numbers.codes);
        Ok(numbers.had_dense_padding)
    };
    let had_dense_padding = slices.into_par_iter().map(read).collect::<Result<Vec<_>>>()?.contains(&true);
    let mut warnings = attributes::warnings(frames);
    if had_dense_padding {
        warnings
            .push("the CT's PixelPaddingValue is a number of tissue; at the image's edge it is taken as air".into());
    }
    Ok(warnings)
}

fn check_plane(plane: &Placement, first: &Placement) -> Result<()> {
    let steps = [0, 1].map(|i| [plane, first].map(|slice| Vector3::from(slice.steps_mm[i])));
    let drifts = |i: usize| (steps[i][0].norm() - steps[i][1].norm()).abs() * first.shape[i] as f64 > JITTER_MM;
    if plane.shape != first.shape || drifts(0) || drifts(1) {
        return Err(Error::input("its size or pixel spacing is not that of the other slices; export one even series"));
    }
    if steps.iter().any(|[own, others]| own.angle(others) > ALIGNED_RAD) {
        return Err(Error::input("it is not parallel to the other slices, or is turned against them; export one scan"));
    }
    Ok(())
}
