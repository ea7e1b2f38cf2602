//! Any image with a position, whatever its format.

use std::io::BufRead;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::{GZIP_MAGIC, dicom, metaimage, nifti, npy, nrrd, read_file, samples};
use crate::error::{Error, Result};
use crate::model::Volume;

/// Reads MetaImage, NIfTI, NRRD or RT Dose, told apart by content, into DICOM patient coordinates.
pub fn read_volume(path: &Path) -> Result<Volume> {
    if dicom::is_dicom(path) {
        return Ok(dicom::read_dose(path)?.volume);
    }
    read_file(path, |reader| parse(reader, path.parent().unwrap_or(path)))
}

pub(super) fn parse(mut reader: impl BufRead, folder: &Path) -> Result<Volume> {
    let start = reader.fill_buf().map_err(samples::damaged)?;
    if start.starts_with(GZIP_MAGIC) {
        nifti::parse(MultiGzDecoder::new(reader))
    } else if nifti::starts(start) {
        nifti::parse(reader)
    } else if start.starts_with(nrrd::MAGIC) {
        nrrd::parse(reader, folder)
    } else if start.starts_with(npy::MAGIC) {
        Err(Error::input("a .npy array does not say where its voxels are; use MetaImage, NIfTI or NRRD"))
    } else if start.starts_with(b"PK") || start.starts_with(b"BZh") {
        Err(Error::input("is an archive; unpack it and name the folder"))
    } else if start.windows(5).any(|word| word.eq_ignore_ascii_case(b"NDims")) {
        metaimage::parse(reader, folder)
    } else {
        Err(Error::input("not a DICOM, MetaImage, NIfTI or NRRD image"))
    }
}
