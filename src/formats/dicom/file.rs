//! Opening a DICOM file, with or without its preamble and file header.

use std::io::Read;
use std::path::Path;

use dicom_core::VR;
use dicom_dictionary_std::{tags, uids};
use flate2::bufread::DeflateDecoder;

use super::dataset::{Dataset, Syntax, cut_short};
use crate::error::{Error, Result};
use crate::formats::{read_file, samples};

const MAX_BYTES: u64 = 1 << 30;
const PREAMBLE_BYTES: usize = 128;

pub struct File {
    bytes: Vec<u8>,
    /// Where the elements after the file header begin.
    start: usize,
    pub syntax: Syntax,
    pub transfer_syntax: String,
    /// The SOP class that the file header gives, if there is one.
    pub class: Option<String>,
}

/// Whether the file begins as DICOM does.
pub fn is_dicom(path: &Path) -> bool {
    read_start(path, PREAMBLE_BYTES as u64 + 4).is_ok_and(|bytes| first_element(&bytes).is_some())
}

pub fn read_start(path: &Path, limit: u64) -> Result<Vec<u8>> {
    read_file(path, |reader| {
        let length = reader.get_ref().metadata().map_err(samples::damaged)?.len();
        let mut bytes = Vec::with_capacity(length.min(limit) as usize);
        reader.take(limit).read_to_end(&mut bytes).map_err(samples::damaged)?;
        Ok(bytes)
    })
}

/// Where the first element is. A bare data set starts with a low element of group 2 or 8.
pub fn first_element(bytes: &[u8]) -> Option<usize> {
    match bytes {
        _ if bytes.get(PREAMBLE_BYTES..).is_some_and(|rest| rest.starts_with(b"DICM")) => Some(PREAMBLE_BYTES + 4),
        [b'D', b'I', b'C', b'M', 2, 0, ..] => Some(4),
        [2 | 8, 0, 0..=0x18, 0, b'A'..=b'Z', b'A'..=b'Z', ..] | [8, 0, 0..=0x18, 0, 1..=255, 0, 0, 0, ..] => Some(0),
        _ => None,
    }
}

impl File {
    /// Runs `parse` on the file and its elements, and names the file in any error.
    pub fn read<T>(path: &Path, parse: impl FnOnce(&File, &Dataset) -> Result<T>) -> Result<T> {
        if path.metadata().is_ok_and(|metadata| metadata.len() > MAX_BYTES) {
            return Err(too_large().at(path.display()));
        }
        let file = Self::new(read_start(path, MAX_BYTES)?);
        file.and_then(|file| parse(&file, &file.dataset(u16::MAX)?.0)).map_err(|error| error.at(path.display()))
    }

    pub fn new(mut bytes: Vec<u8>) -> Result<Self> {
        let first = first_element(&bytes).ok_or_else(|| Error::input("not a DICOM file"))?;
        let mut rest = &bytes[first..];
        let header = Dataset::parse(&mut rest, Syntax::Explicit, 2)?;
        let transfer_syntax = header.text(tags::TRANSFER_SYNTAX_UID).unwrap_or_default();
        let class = header.text(tags::MEDIA_STORAGE_SOP_CLASS_UID);
        let mut start = bytes.len() - rest.len();
        if transfer_syntax == uids::DEFLATED_EXPLICIT_VR_LITTLE_ENDIAN {
            let mut inflated = Vec::new();
            DeflateDecoder::new(rest).take(MAX_BYTES + 1).read_to_end(&mut inflated).map_err(samples::damaged)?;
            if inflated.len() as u64 > MAX_BYTES {
                return Err(too_large());
            }
            (bytes, start) = (inflated, 0);
        }
        // Some writers declare one little-endian syntax and use the other, so look at the first element.
        let syntax = match bytes[start..] {
            _ if transfer_syntax == "1.2.840.10008.1.2.2" => Syntax::BigEndian,
            [_, _, _, _, a, b, ..] if VR::from_binary([a, b]).is_some() => Syntax::Explicit,
            [_, _, _, _, _, _, ..] => Syntax::Implicit,
            _ => return Err(cut_short()),
        };
        Ok(Self { bytes, start, syntax, transfer_syntax, class })
    }

    /// All but the file header, which differs between copies that went through an archive.
    pub fn content(&self) -> &[u8] {
        &self.bytes[self.start..]
    }

    /// The elements up to those of `last_group`, and whether more follow.
    pub fn dataset(&self, last_group: u16) -> Result<(Dataset<'_>, bool)> {
        let mut rest = self.content();
        Ok((Dataset::parse(&mut rest, self.syntax, last_group)?, rest.len() > 1))
    }
}

fn too_large() -> Error {
    Error::input("larger than 1 GiB, the limit for a DICOM file")
}
