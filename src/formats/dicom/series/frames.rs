//! The slices in a CT file: one, or the frames of an enhanced image (PS3.3 C.7.6.16).

use dicom_core::Tag;
use dicom_dictionary_std::tags;

use crate::error::Result;
use crate::formats::ct::{AIR_NUMBER, code};
use crate::formats::dicom::dataset::{Dataset, invalid};
use crate::formats::dicom::file::File;
use crate::formats::dicom::pixels::{self, Pixels};
use crate::formats::placement::{MAX_COORDINATE_MM, Placement};
use crate::formats::text::quoted;

/// What a 12-bit scanner gives to matter. A padding value in here could also be tissue.
const ORDINARY_NUMBERS: std::ops::RangeInclusive<f64> = -950.0..=3071.0;

pub struct Frames<'a> {
    file: &'a File,
    pub dataset: &'a Dataset<'a>,
    shared: Option<Dataset<'a>>,
    own: Vec<Dataset<'a>>,
}

/// A slice's CT numbers, and whether padding that looks like tissue was taken out of them.
pub struct Numbers {
    pub codes: Vec<u16>,
    pub had_dense_padding: bool,
}

pub fn position_mm(dataset: &Dataset) -> Result<[f64; 3]> {
    let position = dataset.require(tags::IMAGE_POSITION_PATIENT, Dataset::array)?;
    if position.iter().any(|x| x.abs() > MAX_COORDINATE_MM) {
        return Err(invalid(tags::IMAGE_POSITION_PATIENT, "is not a position in mm; export the series again"));
    }
    Ok(position)
}

impl<'a> Frames<'a> {
    pub fn new(file: &'a File, dataset: &'a Dataset<'a>) -> Result<Self> {
        let shared = dataset.items(tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE)?.into_iter().next();
        let own = dataset.items(tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE)?;
        let frames = Self { file, dataset, shared, own };
        match dataset.integer(tags::NUMBER_OF_FRAMES)? {
            Some(count) if count as usize != frames.count() => Err(invalid(
                tags::NUMBER_OF_FRAMES,
                format!("is {count}, but {} frames have a position; export it as one file a slice", frames.count()),
            )),
            _ => Ok(frames),
        }
    }

    pub fn count(&self) -> usize {
        self.own.len().max(1)
    }

    /// The items that hold the functional groups of all frames.
    pub fn groups(&self) -> impl Iterator<Item = &Dataset<'a>> {
        self.shared.iter().chain(&self.own)
    }

    /// Gives `get` the frame's own item of a functional group, else the shared one, else the file's elements.
    pub fn with<T>(&self, frame: usize, group: Tag, get: impl FnOnce(&Dataset) -> Result<T>) -> Result<T> {
        for groups in self.own.get(frame).into_iter().chain(&self.shared) {
            if let Some(item) = groups.items(group)?.first() {
                return get(item);
            }
        }
        get(self.dataset)
    }

    pub fn plane(&self, frame: usize) -> Result<Placement> {
        let spacing_mm = self.with(frame, tags::PIXEL_MEASURES_SEQUENCE, pixels::spacing_mm)?;
        let directions = self.with(frame, tags::PLANE_ORIENTATION_SEQUENCE, pixels::directions)?;
        let origin_mm = self.with(frame, tags::PLANE_POSITION_SEQUENCE, position_mm)?;
        pixels::place(self.dataset, spacing_mm, directions, origin_mm)
    }

    pub fn pixels(&self, [columns, rows]: [usize; 2]) -> Result<Pixels<'a>> {
        Pixels::new(self.file, self.dataset, [columns, rows, self.count()])
    }

    pub fn numbers(&self, pixels: &Pixels, frame: usize, columns: usize) -> Result<Numbers> {
        let [slope, intercept] = self.with(frame, tags::PIXEL_VALUE_TRANSFORMATION_SEQUENCE, rescale)?;
        let convert = |stored: i64| code(stored as f64 * slope + intercept);
        let mut numbers = Numbers { codes: pixels.frame(frame, convert)?, had_dense_padding: false };
        // The padding values have the sign of the pixels, whatever their stated type.
        let padding = |tag| {
            let value = self.dataset.integer(tag).ok().flatten()?;
            Some(convert(if pixels.is_signed { (value as i16).into() } else { (value as u16).into() }))
        };
        if let Some(value) = padding(tags::PIXEL_PADDING_VALUE) {
            let limit = padding(tags::PIXEL_PADDING_RANGE_LIMIT).unwrap_or(value);
            numbers.clear_padding(value.min(limit), value.max(limit), columns);
        }
        Ok(numbers)
    }
}

/// The slope and intercept that give Hounsfield units.
fn rescale(dataset: &Dataset) -> Result<[f64; 2]> {
    // "US" is unspecified, which converters write for Hounsfield units too.
    let unit = dataset.code(tags::RESCALE_TYPE);
    if !(unit.is_empty() || unit == "US" || unit.starts_with("HU") || unit.starts_with("HOUNS")) {
        return Err(invalid(tags::RESCALE_TYPE, format!("is {}; export a series in Hounsfield units", quoted(&unit))));
    }
    let slope = dataset.require(tags::RESCALE_SLOPE, Dataset::number)?;
    if slope == 0.0 {
        return Err(invalid(tags::RESCALE_SLOPE, "is zero; export the series again"));
    }
    Ok([slope, dataset.require(tags::RESCALE_INTERCEPT, Dataset::number)?])
}

impl Numbers {
    /// Outside the scanned circle is air. Where tissue could have the same number, only the pixels that reach an end
    /// of their row unbroken are padding.
    fn clear_padding(&mut self, low: u16, high: u16, columns: usize) {
        let (air, is_padding) = (code(AIR_NUMBER), |pixel: &&mut u16| (low..=high).contains(&**pixel));
        if high < code(*ORDINARY_NUMBERS.start()) || low > code(*ORDINARY_NUMBERS.end()) {
            return self.codes.iter_mut().filter(is_padding).for_each(|pixel| *pixel = air);
        }
        let mut clear = |pixel: &mut u16| {
            self.had_dense_padding |= *pixel >= code(*ORDINARY_NUMBERS.start());
            *pixel = air;
        };
        for row in self.codes.chunks_mut(columns) {
            row.iter_mut().take_while(is_padding).for_each(&mut clear);
            row.iter_mut().rev().take_while(is_padding).for_each(&mut clear);
        }
    }
}
