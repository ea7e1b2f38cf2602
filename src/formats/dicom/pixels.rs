//! The pixels of an image, and where they lie.

use std::borrow::Cow;

use dicom_dictionary_std::{tags, uids};
use dicom_encoding::TransferSyntaxIndex;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;

use super::dataset::{Dataset, Syntax, cut_short, invalid, missing};
use super::file::File;
use crate::error::{Error, Result};
use crate::formats::placement::Placement;
use crate::formats::samples;
use crate::formats::text::quoted;

/// The first frame as a volume one voxel deep, whose third step is the unit normal.
pub fn plane(dataset: &Dataset) -> Result<Placement> {
    let length = |tag| Ok::<_, Error>(dataset.require(tag, Dataset::integer)?.max(0) as usize);
    let [between_rows, between_columns] = dataset.require(tags::PIXEL_SPACING, Dataset::array)?;
    if between_rows <= 0.0 || between_columns <= 0.0 {
        return Err(invalid(tags::PIXEL_SPACING, "is not positive"));
    }
    let [ax, ay, az, bx, by, bz] = dataset.require(tags::IMAGE_ORIENTATION_PATIENT, Dataset::array)?;
    let [along_row, along_column] = [[ax, ay, az], [bx, by, bz]].map(nalgebra::Vector3::from);
    if [along_row, along_column].iter().any(|direction| (direction.norm() - 1.0).abs() > 0.01) {
        return Err(invalid(tags::IMAGE_ORIENTATION_PATIENT, "does not hold two unit vectors"));
    }
    let [along_row, along_column] = [along_row.normalize(), along_column.normalize()];
    Ok(Placement {
        shape: [length(tags::COLUMNS)?, length(tags::ROWS)?, 1],
        steps_mm: [along_row * between_columns, along_column * between_rows, along_row.cross(&along_column)]
            .map(Into::into),
        origin_mm: dataset.require(tags::IMAGE_POSITION_PATIENT, Dataset::array)?,
    })
}

/// The stored values of an image of `shape` (columns, rows, frames), each passed through `convert`.
pub fn read<T>(file: &File, dataset: &Dataset, shape: [usize; 3], convert: impl Fn(i64) -> T) -> Result<Vec<T>> {
    if dataset.integer(tags::SAMPLES_PER_PIXEL)?.is_some_and(|samples| samples != 1) {
        return Err(invalid(tags::SAMPLES_PER_PIXEL, "is not 1: this is a colour picture"));
    }
    let allocated = dataset.require(tags::BITS_ALLOCATED, Dataset::integer)?;
    let stored = dataset.integer(tags::BITS_STORED)?.unwrap_or(allocated);
    if !matches!(allocated, 8 | 16 | 32) || !(1..=allocated).contains(&stored) {
        return Err(invalid(tags::BITS_STORED, format!("is {stored} of {allocated}; pixels have 8, 16 or 32 bits")));
    }
    let high_bit = dataset.integer(tags::HIGH_BIT)?.unwrap_or(stored - 1);
    if !(stored - 1..allocated).contains(&high_bit) {
        return Err(invalid(tags::HIGH_BIT, format!("is {high_bit}, with {stored} bits stored")));
    }
    let signed = dataset.require(tags::PIXEL_REPRESENTATION, Dataset::integer)? == 1;
    // The other bits of a cell may hold anything.
    let value = |cell: u32| {
        let top = u64::from(cell) << (63 - high_bit);
        convert(if signed { top as i64 >> (64 - stored) } else { (top >> (64 - stored)) as i64 })
    };
    let cells = cells(file, dataset, shape, allocated as usize / 8)?;
    Ok(match allocated {
        8 => cells.iter().map(|&cell| value(cell.into())).collect(),
        16 => cells.as_chunks().0.iter().map(|&cell| value(u16::from_le_bytes(cell).into())).collect(),
        _ => cells.as_chunks().0.iter().map(|&cell| value(u32::from_le_bytes(cell))).collect(),
    })
}

/// All pixels, uncompressed and little-endian, each `width` bytes wide.
fn cells<'a>(file: &File, dataset: &Dataset<'a>, shape: [usize; 3], width: usize) -> Result<Cow<'a, [u8]>> {
    let length = samples::count(&shape)? * width;
    let data = dataset.bytes(tags::PIXEL_DATA).ok_or_else(|| missing(tags::PIXEL_DATA))?;
    // The first fragment is a table of offsets.
    let fragments = || Ok::<_, Error>(dataset.fragments(tags::PIXEL_DATA)?.into_iter().skip(1).collect::<Vec<_>>());
    let cells: Cow<[u8]> = match file.transfer_syntax.as_str() {
        uids::RLE_LOSSLESS => {
            let frames =
                fragments()?.into_iter().take(shape[2]).map(|frame| run_lengths(frame, shape[0] * shape[1], width));
            frames.collect::<Option<Vec<_>>>().ok_or_else(cut_short)?.concat().into()
        }
        uids::JPEG_LOSSLESS | uids::JPEG_LOSSLESS_SV1 => {
            let fragments = fragments()?;
            let frames = fragments.chunk_by(|_, next| !next.starts_with(&[0xFF, 0xD8])).take(shape[2]);
            frames.map(|parts| jpeg(&parts.concat(), shape, width)).collect::<Result<Vec<_>>>()?.concat().into()
        }
        _ if file.syntax == Syntax::BigEndian => swapped(data, width).into(),
        "" | uids::IMPLICIT_VR_LITTLE_ENDIAN => data.into(),
        uids::EXPLICIT_VR_LITTLE_ENDIAN | uids::DEFLATED_EXPLICIT_VR_LITTLE_ENDIAN => data.into(),
        uid => {
            let name = TransferSyntaxRegistry.get(uid).map_or(quoted(uid), |syntax| syntax.name().to_owned());
            let remedy = "export it uncompressed, as RLE or as lossless JPEG";
            return Err(Error::input(format!("its transfer syntax, {name}, is not supported; {remedy}")));
        }
    };
    match cells.len().checked_sub(length) {
        Some(0) => Ok(cells),
        Some(1) => Ok(cells[..length].to_vec().into()),
        _ => Err(invalid(tags::PIXEL_DATA, format!("holds {} bytes, but {shape:?} pixels need {length}", cells.len()))),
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

/// One frame of PS3.5 annex G: a PackBits segment for each byte of a cell, the highest first.
/// The decoder in dicom-rs stops at 16 bits, and RT Dose has 32.
fn run_lengths(frame: &[u8], pixels: usize, width: usize) -> Option<Vec<u8>> {
    let word = |i: usize| Some(u32::from_le_bytes(*frame.get(4 * i..)?.first_chunk()?) as usize);
    // Two bytes make at most 128.
    if word(0)? != width || pixels * width > 64 * frame.len() {
        return None;
    }
    let mut cells = vec![0; pixels * width];
    for segment in 0..width {
        let end = if segment + 1 < width { word(segment + 2)? } else { frame.len() };
        let (mut rest, mut bytes) = (frame.get(word(segment + 1)?..end)?, Vec::with_capacity(pixels + 128));
        while bytes.len() < pixels {
            match usize::from(*rest.split_off_first()?) {
                128 => {}
                code @ ..128 => bytes.extend(rest.split_off(..=code)?),
                code => bytes.resize(bytes.len() + 257 - code, *rest.split_off_first()?),
            }
        }
        cells.chunks_exact_mut(width).zip(bytes).for_each(|(cell, byte)| cell[width - 1 - segment] = byte);
    }
    Some(cells)
}

fn jpeg(frame: &[u8], [columns, rows, _]: [usize; 3], width: usize) -> Result<Vec<u8>> {
    let damaged = |cause: jpeg_decoder::Error| invalid(tags::PIXEL_DATA, format!("cannot be decoded ({cause})"));
    let mut decoder = jpeg_decoder::Decoder::new(frame);
    decoder.read_info().map_err(damaged)?;
    let fits = |info: jpeg_decoder::ImageInfo| {
        [usize::from(info.width), usize::from(info.height), info.pixel_format.pixel_bytes()] == [columns, rows, width]
    };
    // A pixel takes at least one bit.
    if !decoder.info().is_some_and(fits) || columns * rows > 8 * frame.len() {
        return Err(invalid(tags::PIXEL_DATA, "holds a JPEG of another size than Rows, Columns and BitsAllocated say"));
    }
    if !is_plain_lossless(frame) {
        let remedy = "export it uncompressed or as RLE";
        return Err(invalid(
            tags::PIXEL_DATA,
            format!("is JPEG with loss or restart markers, which is not supported; {remedy}"),
        ));
    }
    decoder.decode().map_err(damaged)
}

/// Whether the JPEG is lossless, without restart intervals and without a point transform.
/// The decoder accepts those two, but gives wrong pixels for them.
fn is_plain_lossless(frame: &[u8]) -> bool {
    const LOSSLESS_FRAME: u8 = 0xC3;
    const RESTART_INTERVAL: u8 = 0xDD;
    const SCAN: u8 = 0xDA;
    let (mut rest, mut is_lossless) = (frame.get(2..).unwrap_or_default(), false);
    while let [0xFF, marker, high, low, ..] = *rest {
        // A marker may be padded with more 0xFF.
        let length = if marker == 0xFF { 1 } else { 2 + usize::from(u16::from_be_bytes([high, low])) };
        match (marker, rest.split_off(..length)) {
            (SCAN, Some([.., point_transform])) => return is_lossless && *point_transform == 0,
            (RESTART_INTERVAL, Some([.., 0, 0])) => {}
            (RESTART_INTERVAL, _) | (_, None) => return false,
            _ => is_lossless |= marker == LOSSLESS_FRAME,
        }
    }
    false
}
