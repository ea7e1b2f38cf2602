//! ITK's MetaImage: .mha, or .mhd with a data file. Its coordinates are DICOM's.

use std::io::{BufRead, Write};
use std::path::Path;

use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use super::header::{self, Header};
use super::placement::{Image, Placement};
use super::samples::{self, Sample};
use super::text::quoted;
use super::write_file;
use crate::error::{Error, Result};
use crate::model::Grid;

fn read_header(reader: &mut impl BufRead) -> Result<Header> {
    Header::read(reader, '=', |line| line.to_lowercase().starts_with("elementdatafile"))
}

pub(super) fn label(mut reader: impl BufRead) -> Option<String> {
    read_header(&mut reader).ok()?.get(&["Comment"]).map(str::to_owned)
}

/// A separate data file is looked for in `folder`.
pub(super) fn parse(mut reader: impl BufRead, folder: &Path) -> Result<Image> {
    let header = read_header(&mut reader)?;
    let shape = header.shape("NDims", "DimSize")?;
    let spacing: [f64; 3] = header.numbers(&["ElementSpacing", "ElementSize"])?.unwrap_or([1.0; 3]);
    let origin_mm = header.numbers(&["Offset", "Position", "Origin"])?.unwrap_or([0.0; 3]);
    let matrix = header.numbers(&["TransformMatrix", "Rotation", "Orientation"])?;
    let matrix = matrix.unwrap_or([1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]);
    // Each triple of the matrix is the direction of one index.
    let steps_mm = [0, 1, 2].map(|index| [0, 1, 2].map(|a| spacing[index] * matrix[3 * index + a]));
    let placement = Placement { shape, steps_mm, origin_mm };

    let flag = |keys: &[&str]| header.get(keys).map(|value| value.starts_with(['T', 't', '1']));
    if header.get(&["ElementNumberOfChannels"]).is_some_and(|channels| channels != "1") {
        return Err(Error::input("ElementNumberOfChannels is not 1; an image of one number a voxel is needed"));
    }
    if flag(&["BinaryData"]) == Some(false) {
        return Err(Error::input("its voxels are text; save it with BinaryData = True"));
    }
    let (sample, count) = (sample(header.require("ElementType")?)?, samples::count(&shape)?);
    let big_endian = flag(&["BinaryDataByteOrderMSB", "ElementByteOrderMSB"]) == Some(true);
    let decode = |reader: &mut dyn BufRead| {
        if flag(&["CompressedData"]) != Some(true) {
            sample.read(reader, count, big_endian)
        } else if reader.fill_buf().map_err(samples::damaged)?.starts_with(super::GZIP_MAGIC) {
            sample.read(MultiGzDecoder::new(reader), count, big_endian)
        } else {
            sample.read(ZlibDecoder::new(reader), count, big_endian)
        }
    };
    let mut values = match header.require("ElementDataFile")? {
        name if name.eq_ignore_ascii_case("LOCAL") => decode(&mut reader)?,
        name => header::read_detached(folder, name, |reader, length| {
            // A size of -1 says that the voxels are the end of the file.
            let [size]: [i64; 1] = header.numbers(&["HeaderSize"])?.unwrap_or([0]);
            header::skip(reader, size.try_into().unwrap_or(length.saturating_sub((count * sample.bytes()) as u64)))?;
            decode(reader)
        })?,
    };
    let [slope] = header.numbers(&["ElementToIntensityFunctionSlope"])?.unwrap_or([1.0]);
    let [intercept] = header.numbers(&["ElementToIntensityFunctionOffset"])?.unwrap_or([0.0]);
    samples::rescale(&mut values, slope, intercept)?;
    Ok(Image { placement, values, warning: None })
}

fn sample(name: &str) -> Result<Sample> {
    Ok(match name.to_uppercase().as_str() {
        "MET_UCHAR" => Sample::U8,
        "MET_CHAR" => Sample::I8,
        "MET_USHORT" => Sample::U16,
        "MET_SHORT" => Sample::I16,
        "MET_UINT" | "MET_ULONG" => Sample::U32,
        "MET_INT" | "MET_LONG" => Sample::I32,
        "MET_ULONG_LONG" => Sample::U64,
        "MET_LONG_LONG" => Sample::I64,
        "MET_FLOAT" => Sample::F32,
        "MET_DOUBLE" => Sample::F64,
        _ => return Err(Error::input(format!("ElementType {} is unknown; save it as MET_FLOAT", quoted(name)))),
    })
}

/// Writes a .mha file of 32-bit floats. `label` says what they are.
pub fn write(path: &Path, grid: &Grid, values: &[f32], label: &str) -> Result<()> {
    let ([nx, ny, nz], [dx, dy, dz], [x, y, z]) = (grid.shape, grid.spacing_mm, grid.origin_mm);
    let label = super::text::ascii(label, 200);
    write_file(path, |file| {
        write!(
            file,
            "ObjectType = Image\nNDims = 3\nComment = {label}\nBinaryData = True\nBinaryDataByteOrderMSB = False\n\
             CompressedData = False\nTransformMatrix = 1 0 0 0 1 0 0 0 1\nOffset = {x} {y} {z}\n\
             AnatomicalOrientation = RAI\nElementSpacing = {dx} {dy} {dz}\nDimSize = {nx} {ny} {nz}\n\
             ElementType = MET_FLOAT\nElementDataFile = LOCAL\n"
        )?;
        samples::write(file, values)
    })
}
