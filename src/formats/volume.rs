//! Any image with a position, whatever its format.

use std::io::BufRead;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::placement::Image;
use super::{GZIP_MAGIC, dicom, metaimage, nifti, npy, nrrd, read_file, samples};
use crate::error::{Error, Result};
use crate::model::Volume;

/// Reads MetaImage, NIfTI, NRRD or RT Dose, told apart by content, into DICOM patient coordinates.
pub fn read_volume(path: &Path) -> Result<Volume> {
    if dicom::is_dicom(path) {
        return Ok(dicom::read_dose(path)?.volume);
    }
    let image = read_image(path)?;
    Ok(image.placement.layout().map_err(|error| error.at(path.display()))?.volume(image.values))
}

/// Reads MetaImage, NIfTI or NRRD, however it is turned.
pub(super) fn read_image(path: &Path) -> Result<Image> {
    read_file(path, |reader| parse(reader, path.parent().unwrap_or(path)))
}

/// What a MetaImage, NIfTI or NRRD file says that its values are.
pub fn read_label(path: &Path) -> Option<String> {
    let label = read_file(path, |mut reader| {
        Ok(match Format::of(&mut reader)? {
            Format::MetaImage => metaimage::label(reader),
            Format::Nifti => nifti::label(reader),
            Format::CompressedNifti => nifti::label(MultiGzDecoder::new(reader)),
            Format::Nrrd => nrrd::label(reader),
        })
    });
    label.ok()?.filter(|label| !label.is_empty())
}

fn parse(mut reader: impl BufRead, folder: &Path) -> Result<Image> {
    match Format::of(&mut reader)? {
        Format::MetaImage => metaimage::parse(reader, folder),
        Format::Nifti => nifti::parse(reader),
        Format::CompressedNifti => nifti::parse(MultiGzDecoder::new(reader)),
        Format::Nrrd => nrrd::parse(reader, folder),
    }
}

enum Format {
    MetaImage,
    Nifti,
    CompressedNifti,
    Nrrd,
}

impl Format {
    fn of(reader: &mut impl BufRead) -> Result<Self> {
        match reader.fill_buf().map_err(samples::damaged)? {
            [] => Err(Error::input("the file is empty")),
            start if start.starts_with(GZIP_MAGIC) => Ok(Self::CompressedNifti),
            start if nifti::starts(start) => Ok(Self::Nifti),
            start if start.starts_with(nrrd::MAGIC) => Ok(Self::Nrrd),
            start if start.starts_with(npy::MAGIC) => {
                Err(Error::input("a .npy array does not say where its voxels are; use MetaImage, NIfTI or NRRD"))
            }
            [b'P', b'K', ..] | [b'B', b'Z', b'h', ..] => {
                Err(Error::input("is an archive; unpack it and name the folder"))
            }
            start if start.windows(5).any(|word| word.eq_ignore_ascii_case(b"NDims")) => Ok(Self::MetaImage),
            _ => Err(Error::input("not a DICOM, MetaImage, NIfTI or NRRD image")),
        }
    }
}
