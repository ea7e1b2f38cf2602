//! The lossless codecs. Each gives one frame as little-endian cells `width` bytes wide.

use std::fmt::Display;

use dicom_dictionary_std::tags;
use hayro_jpeg2000::{DecodeSettings, DecoderContext, Image};

use crate::error::{Error, Result};
use crate::formats::dicom::dataset::invalid;

/// JPEG 2000 and JPEG-LS can describe any number of pixels in a few bytes.
const MAX_PIXELS: usize = 4096 * 4096;
/// The markers of JPEG and JPEG-LS.
const LOSSLESS_FRAME: u8 = 0xC3;
const JPEG_LS_FRAME: u8 = 0xF7;
const RESTART_INTERVAL: u8 = 0xDD;
const SCAN: u8 = 0xDA;
/// Those of JPEG 2000.
const CODESTREAM: &[u8] = &[0xFF, 0x4F, 0xFF, 0x51];
const IMAGE_SIZE: u8 = 0x51;
const CODING_STYLE: u8 = 0x52;
const TILE: u8 = 0x90;

fn damaged(cause: impl Display) -> Error {
    invalid(tags::PIXEL_DATA, format!("cannot be decoded ({cause}); export it uncompressed"))
}

fn wrong_size() -> Error {
    let fault = "holds an image of another size than Rows, Columns and BitsAllocated say, or one of over 4096 × 4096";
    invalid(tags::PIXEL_DATA, format!("{fault}; export it uncompressed"))
}

fn lossy() -> Error {
    invalid(tags::PIXEL_DATA, "is compressed with loss, which changes CT numbers; export it without loss")
}

/// One frame of PS3.5 annex G: a PackBits segment for each byte of a cell, the highest first.
/// The decoder in dicom-rs stops at 16 bits, and RT Dose has 32.
pub fn run_lengths(frame: &[u8], pixels: usize, width: usize) -> Option<Vec<u8>> {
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

pub fn jpeg(frame: &[u8], [columns, rows]: [usize; 2], width: usize) -> Result<Vec<u8>> {
    let mut decoder = jpeg_decoder::Decoder::new(frame);
    decoder.read_info().map_err(damaged)?;
    let fits = |info: jpeg_decoder::ImageInfo| {
        [usize::from(info.width), usize::from(info.height), info.pixel_format.pixel_bytes()] == [columns, rows, width]
    };
    // A pixel takes at least one bit.
    if !decoder.info().is_some_and(fits) || columns * rows > 8 * frame.len() {
        return Err(wrong_size());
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
    let find = |marker| segment(frame, marker, SCAN);
    find(LOSSLESS_FRAME).is_some()
        && matches!(find(RESTART_INTERVAL), None | Some([.., 0, 0]))
        && matches!(find(SCAN), Some([.., 0]))
}

/// What follows the length in the header's segment of this marker. The header ends with the segment of `last`.
fn segment(frame: &[u8], wanted: u8, last: u8) -> Option<&[u8]> {
    let mut rest = frame.get(2..)?;
    while let [0xFF, marker, high, low, ..] = *rest {
        // A marker may be padded with more 0xFF.
        let length = if marker == 0xFF { 1 } else { 2 + usize::from(u16::from_be_bytes([high, low])) };
        let segment = rest.split_off(..length)?;
        if marker == wanted || marker == last {
            return segment.get(4..).filter(|_| marker == wanted);
        }
    }
    None
}

pub fn jpeg_ls(frame: &[u8], [columns, rows]: [usize; 2], width: usize, is_signed: bool) -> Result<Vec<u8>> {
    let (Some(&[bits, ..]), Some(&[.., near, _, point_transform])) =
        (segment(frame, JPEG_LS_FRAME, SCAN), segment(frame, SCAN, SCAN))
    else {
        return Err(damaged("no JPEG-LS header"));
    };
    if near != 0 || point_transform != 0 {
        return Err(lossy());
    }
    if !(2..=8 * width.min(2)).contains(&bits.into()) || columns * rows > MAX_PIXELS {
        return Err(wrong_size());
    }
    let (samples, ..) = jpegls::decode(frame, columns as u32, rows as u32).map_err(damaged)?;
    Ok(cells(samples.into_iter().map(i32::from), bits, width, is_signed))
}

pub fn jpeg_2000(frame: &[u8], [columns, rows]: [usize; 2], width: usize, is_signed: bool) -> Result<Vec<u8>> {
    // Some writers wrap the codestream in a JP2 file.
    let start = frame.windows(CODESTREAM.len()).position(|bytes| bytes == CODESTREAM);
    let stream = &frame[start.ok_or_else(|| damaged("no JPEG 2000 codestream"))?..];
    let (Some(&[.., 0, 1, depth, 1, 1]), Some(&[_, _, _, _, _, _, _, _, _, wavelet, ..])) =
        (segment(stream, IMAGE_SIZE, TILE), segment(stream, CODING_STYLE, TILE))
    else {
        return Err(damaged("no header of a grey image"));
    };
    if wavelet != 1 {
        return Err(lossy());
    }
    let image = Image::new(stream, &DecodeSettings { strict: true, ..Default::default() }).map_err(damaged)?;
    let (size, bits) = ([image.width(), image.height()].map(|length| length as usize), (depth & 0x7F) + 1);
    if size != [columns, rows] || usize::from(bits) > 8 * width.min(2) || columns * rows > MAX_PIXELS {
        return Err(wrong_size());
    }
    let mut context = DecoderContext::default();
    let decoded = image.decode(&mut context).map_err(damaged)?;
    // The decoder adds half the range to all samples, which is right for unsigned ones only.
    let shift = if depth & 0x80 != 0 { 1 << (bits - 1) } else { 0 };
    let samples = decoded.components().first().map_or(&[][..], |grey| grey.samples());
    Ok(cells(samples.iter().map(|sample| (sample.round() as i32).wrapping_sub(shift)), bits, width, is_signed))
}

/// The sign of a sample of so many bits is DICOM's to say, since writers often mark signed ones as unsigned.
fn cells(samples: impl Iterator<Item = i32>, bits: u8, width: usize, is_signed: bool) -> Vec<u8> {
    let extend = |top: i32| if is_signed { top >> (32 - bits) } else { (top as u32 >> (32 - bits)) as i32 };
    samples.flat_map(|sample| extend(sample << (32 - bits)).to_le_bytes().into_iter().take(width)).collect()
}
