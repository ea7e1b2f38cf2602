//! The pixels of an image, and where they lie.

mod codecs;

use std::borrow::Cow;

use dicom_dictionary_std::{tags, uids};
use dicom_encoding::TransferSyntaxIndex;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;
use nalgebra::Vector3;

use super::dataset::{Dataset, Syntax, cut_short, invalid, missing};
use super::file::File;
use crate::error::{Error, Result};
use crate::formats::placement::Placement;
use crate::formats::samples;
use crate::formats::text::quoted;

/// How JPEG and JPEG-LS, a JPEG 2000 codestream, and a JP2 file begin.
const FRAME_STARTS: [&[u8]; 3] = [&[0xFF, 0xD8], &[0xFF, 0x4F, 0xFF, 0x51], b"\0\0\0\x0CjP  "];

/// The first frame as a volume one voxel deep, whose third step is the unit normal.
pub fn plane(dataset: &Dataset) -> Result<Placement> {
    let (spacing_mm, directions) = (spacing_mm(dataset)?, directions(dataset)?);
    place(dataset, spacing_mm, directions, dataset.require(tags::IMAGE_POSITION_PATIENT, Dataset::array)?)
}

pub fn place(
    dataset: &Dataset,
    [between_rows, between_columns]: [f64; 2],
    [along_row, along_column]: [Vector3<f64>; 2],
    origin_mm: [f64; 3],
) -> Result<Placement> {
    let length = |tag| Ok::<_, Error>(dataset.require(tag, Dataset::integer)?.max(0) as usize);
    let steps_mm = [along_row * between_columns, along_column * between_rows, along_row.cross(&along_column)];
    let shape = [length(tags::COLUMNS)?, length(tags::ROWS)?, 1];
    Ok(Placement { shape, steps_mm: steps_mm.map(Into::into), origin_mm })
}

pub fn spacing_mm(dataset: &Dataset) -> Result<[f64; 2]> {
    let spacing_mm = dataset.require(tags::PIXEL_SPACING, Dataset::array)?;
    if spacing_mm.iter().any(|step| !(1e-4..=1e4).contains(step)) {
        return Err(invalid(tags::PIXEL_SPACING, "is not from 0.0001 to 10000 mm; export the file again"));
    }
    Ok(spacing_mm)
}

/// Along a row, and along a column.
pub fn directions(dataset: &Dataset) -> Result<[Vector3<f64>; 2]> {
    let [ax, ay, az, bx, by, bz] = dataset.require(tags::IMAGE_ORIENTATION_PATIENT, Dataset::array)?;
    let [a, b] = [[ax, ay, az], [bx, by, bz]].map(Vector3::from);
    if [a.norm() - 1.0, b.norm() - 1.0, a.dot(&b)].iter().any(|error| error.abs() > 0.01) {
        let fault = "does not hold two unit vectors at a right angle; export the file again";
        return Err(invalid(tags::IMAGE_ORIENTATION_PATIENT, fault));
    }
    Ok([a.normalize(), b.normalize()])
}

/// The stored values of an image of `shape` (columns, rows, frames), each passed through `convert`.
pub fn read<T>(file: &File, dataset: &Dataset, shape: [usize; 3], convert: impl Fn(i64) -> T) -> Result<Vec<T>> {
    let (pixels, mut values) = (Pixels::new(file, dataset, shape)?, Vec::new());
    for frame in 0..shape[2] {
        values.extend(pixels.frame(frame, &convert)?);
    }
    Ok(values)
}

/// An image's frames, which are decoded one at a time.
pub struct Pixels<'a> {
    /// Columns and rows.
    size: [usize; 2],
    /// The bytes in a cell.
    width: usize,
    bits_stored: i32,
    high_bit: i32,
    pub is_signed: bool,
    data: Data<'a>,
}

enum Data<'a> {
    /// Little-endian.
    Cells(Cow<'a, [u8]>),
    /// The fragments of each frame.
    Compressed(Codec, Vec<Vec<&'a [u8]>>),
}

#[derive(Clone, Copy, PartialEq)]
enum Codec {
    RunLengths,
    Jpeg,
    JpegLs,
    Jpeg2000,
}

impl<'a> Pixels<'a> {
    pub fn new(file: &File, dataset: &Dataset<'a>, shape: [usize; 3]) -> Result<Self> {
        if dataset.integer(tags::SAMPLES_PER_PIXEL)?.is_some_and(|samples| samples != 1) {
            return Err(invalid(tags::SAMPLES_PER_PIXEL, "is not 1: this is a colour picture; export the scan itself"));
        }
        let allocated = dataset.require(tags::BITS_ALLOCATED, Dataset::integer)?;
        let stored = dataset.integer(tags::BITS_STORED)?.unwrap_or(allocated);
        if !matches!(allocated, 8 | 16 | 32) || !(1..=allocated).contains(&stored) {
            let fault = format!("is {stored} of {allocated}; export it with 8, 16 or 32 bits a pixel");
            return Err(invalid(tags::BITS_STORED, fault));
        }
        let high_bit = dataset.integer(tags::HIGH_BIT)?.unwrap_or(stored - 1);
        if !(stored - 1..allocated).contains(&high_bit) {
            return Err(invalid(tags::HIGH_BIT, format!("is {high_bit}, with {stored} bits stored; export it again")));
        }
        let is_signed = dataset.require(tags::PIXEL_REPRESENTATION, Dataset::integer)? == 1;
        let width = allocated as usize / 8;
        let data = Data::new(file, dataset, shape, width)?;
        Ok(Self { size: [shape[0], shape[1]], width, bits_stored: stored, high_bit, is_signed, data })
    }

    /// The stored values of a frame, each passed through `convert`.
    pub fn frame<T>(&self, frame: usize, convert: impl Fn(i64) -> T) -> Result<Vec<T>> {
        let Self { bits_stored, high_bit, is_signed, .. } = *self;
        // The other bits of a cell may hold anything.
        let value = |cell: u32| {
            let top = u64::from(cell) << (63 - high_bit);
            convert(if is_signed { top as i64 >> (64 - bits_stored) } else { (top >> (64 - bits_stored)) as i64 })
        };
        let cells = self.cells(frame)?;
        Ok(match self.width {
            1 => cells.iter().map(|&cell| value(cell.into())).collect(),
            2 => cells.as_chunks().0.iter().map(|&cell| value(u16::from_le_bytes(cell).into())).collect(),
            _ => cells.as_chunks().0.iter().map(|&cell| value(u32::from_le_bytes(cell))).collect(),
        })
    }

    fn cells(&self, frame: usize) -> Result<Cow<'_, [u8]>> {
        let (Self { size, width, is_signed, .. }, pixels) = (self, self.size[0] * self.size[1]);
        let (codec, bytes) = match &self.data {
            Data::Cells(cells) => return Ok(cells[frame * pixels * width..][..pixels * width].into()),
            Data::Compressed(codec, frames) => (codec, frames[frame].concat()),
        };
        let cells = match codec {
            Codec::RunLengths => codecs::run_lengths(&bytes, pixels, *width).ok_or_else(cut_short)?,
            Codec::Jpeg => codecs::jpeg(&bytes, *size, *width)?,
            Codec::JpegLs => codecs::jpeg_ls(&bytes, *size, *width, *is_signed)?,
            Codec::Jpeg2000 => codecs::jpeg_2000(&bytes, *size, *width, *is_signed)?,
        };
        if cells.len() == pixels * width { Ok(cells.into()) } else { Err(cut_short()) }
    }
}

impl<'a> Data<'a> {
    fn new(file: &File, dataset: &Dataset<'a>, shape: [usize; 3], width: usize) -> Result<Self> {
        let length = samples::count(&shape)? * width;
        let data = dataset.bytes(tags::PIXEL_DATA).ok_or_else(|| missing(tags::PIXEL_DATA))?;
        let Some(codec) = Codec::of(file)? else {
            if !(length..=length + 1).contains(&data.len()) {
                let fault = format!("holds {} bytes, but {shape:?} pixels need {length}; export it again", data.len());
                return Err(invalid(tags::PIXEL_DATA, fault));
            }
            let is_swapped = file.syntax == Syntax::BigEndian;
            return Ok(Self::Cells(if is_swapped { swapped(data, width).into() } else { data.into() }));
        };
        // The first fragment is a table of offsets.
        let fragments: Vec<_> = dataset.fragments(tags::PIXEL_DATA)?.into_iter().skip(1).collect();
        let goes_on = |next: &[u8]| codec != Codec::RunLengths && !FRAME_STARTS.iter().any(|s| next.starts_with(s));
        let frames: Vec<_> = fragments.chunk_by(|_, next| goes_on(next)).map(<[_]>::to_vec).collect();
        if frames.len() < shape[2] { Err(cut_short()) } else { Ok(Self::Compressed(codec, frames)) }
    }
}

impl Codec {
    /// The syntaxes of JPEG-LS and JPEG 2000 that allow loss pass here, since each frame says whether it has any.
    fn of(file: &File) -> Result<Option<Self>> {
        Ok(match file.transfer_syntax.as_str() {
            uids::RLE_LOSSLESS => Some(Self::RunLengths),
            uids::JPEG_LOSSLESS | uids::JPEG_LOSSLESS_SV1 => Some(Self::Jpeg),
            uids::JPEGLS_LOSSLESS | uids::JPEGLS_NEAR_LOSSLESS => Some(Self::JpegLs),
            uids::JPEG2000_LOSSLESS | uids::JPEG2000 => Some(Self::Jpeg2000),
            _ if file.syntax == Syntax::BigEndian => None,
            "" | uids::IMPLICIT_VR_LITTLE_ENDIAN => None,
            uids::EXPLICIT_VR_LITTLE_ENDIAN | uids::DEFLATED_EXPLICIT_VR_LITTLE_ENDIAN => None,
            uid => {
                let name = TransferSyntaxRegistry.get(uid).map_or(quoted(uid), |syntax| syntax.name().to_owned());
                let remedy = "export it uncompressed, as RLE, or as lossless JPEG, JPEG-LS or JPEG 2000";
                return Err(Error::input(format!("its transfer syntax, {name}, is not supported; {remedy}")));
            }
        })
    }
}

/// Big-endian cells as little-endian ones.
fn swapped(data: &[u8], width: usize) -> Vec<u8> {
    let reversed = |width: usize| data.chunks(width).flat_map(|cell| cell.iter().rev().copied()).collect::<Vec<_>>();
    if width < 4 {
        return reversed(width);
    }
    // Some writers swap a 32-bit cell whole, others as two words, and nothing says which. The wrong
    // reading puts the fastest digits on top, so it is by far the rougher.
    let roughness = |cells: &Vec<u8>| -> u64 {
        let cells = cells.as_chunks().0.iter().map(|&cell| u32::from_le_bytes(cell));
        cells.clone().zip(cells.skip(1)).map(|(a, b)| u64::from(a.abs_diff(b))).sum()
    };
    std::cmp::min_by_key(reversed(4), reversed(2), roughness)
}
