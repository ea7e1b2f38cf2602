//! NIfTI-1 in one file. Its x and y point right and anterior, against DICOM's left and posterior.

use std::io::{Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use nalgebra::{Quaternion, UnitQuaternion};

use super::placement::{Image, Placement};
use super::samples::{self, Sample};
use super::{header, text, write_file};
use crate::error::{Error, Result};
use crate::model::Grid;

const HEADER_BYTES: usize = 348;
// Where the header's fields are, under their names in nifti1.h.
const DIM: usize = 40;
const DATATYPE: usize = 70;
const PIXDIM: usize = 76;
const VOX_OFFSET: usize = 108;
const SCL_SLOPE: usize = 112;
const XYZT_UNITS: usize = 123;
const DESCRIP: usize = 148;
const QFORM_CODE: usize = 252;
const SFORM_CODE: usize = 254;
const QUATERN_B: usize = 256;
const QOFFSET_X: usize = 268;
const SROW_X: usize = 280;
const MAGIC: usize = 344;
/// The code of a form that gives the scanner's coordinates.
const SCANNER: i16 = 1;

struct Header {
    bytes: [u8; HEADER_BYTES],
    big_endian: bool,
}

impl Header {
    fn little_endian<const N: usize>(&self, offset: usize) -> [u8; N] {
        std::array::from_fn(|i| self.bytes[offset + if self.big_endian { N - 1 - i } else { i }])
    }

    fn shorts<const N: usize>(&self, offset: usize) -> [i16; N] {
        std::array::from_fn(|i| i16::from_le_bytes(self.little_endian(offset + 2 * i)))
    }

    fn floats<const N: usize>(&self, offset: usize) -> [f64; N] {
        std::array::from_fn(|i| f32::from_le_bytes(self.little_endian(offset + 4 * i)).into())
    }

    /// Rows of the map from (i, j, k, 1) to position, and a warning if the file has another one. As in ITK, the sform
    /// comes first if it is the scanner's. Else it is that of an atlas or another image, and the qform comes first.
    fn affine(&self) -> Result<([[f64; 4]; 3], Option<String>)> {
        let ([qform_code], [sform_code]) = (self.shorts(QFORM_CODE), self.shorts(SFORM_CODE));
        let sform = (sform_code > 0).then(|| [0, 1, 2].map(|row| self.floats(SROW_X + 16 * row)));
        match (sform, (qform_code > 0).then(|| self.qform())) {
            (Some(sform), Some(qform)) => {
                let differ = sform.iter().flatten().zip(qform.iter().flatten()).any(|(s, q)| (s - q).abs() > 0.01);
                let (name, form) = if sform_code == SCANNER || !differ { ("sform", sform) } else { ("qform", qform) };
                Ok((form, differ.then(|| format!("the image's sform and qform differ; it is placed by the {name}"))))
            }
            (Some(form), None) | (None, Some(form)) => Ok((form, None)),
            _ => Err(Error::input("it has neither sform nor qform, so its orientation is unknown; set one")),
        }
    }

    fn qform(&self) -> [[f64; 4]; 3] {
        let ([b, c, d], offset) = (self.floats(QUATERN_B), self.floats::<3>(QOFFSET_X));
        // Near a half turn, the root would magnify the rounding of b, c and d into a tilt.
        let square = 1.0 - b * b - c * c - d * d;
        let a = if square < 1e-6 { 0.0 } else { square.sqrt() };
        let rotation = UnitQuaternion::from_quaternion(Quaternion::new(a, b, c, d)).to_rotation_matrix();
        let [handedness, dx, dy, dz] = self.floats(PIXDIM);
        let dz = if handedness < 0.0 { -dz } else { dz };
        [0, 1, 2].map(|r| [rotation[(r, 0)] * dx, rotation[(r, 1)] * dy, rotation[(r, 2)] * dz, offset[r]])
    }

    fn placement(&self, affine: [[f64; 4]; 3]) -> Result<Placement> {
        let dim: [i16; 8] = self.shorts(DIM);
        if !(3..=7).contains(&dim[0]) || dim[..=dim[0] as usize].iter().skip(4).any(|&length| length > 1) {
            return Err(Error::input(format!("its dim is {dim:?}; a 3D image is needed")));
        }
        let unit_mm = match self.bytes[XYZT_UNITS] & 7 {
            1 => 1e3,
            3 => 1e-3,
            _ => 1.0,
        };
        let column = |c: usize| [-affine[0][c], -affine[1][c], affine[2][c]].map(|x| x * unit_mm);
        let shape = [1, 2, 3].map(|i| dim[i].max(0) as usize);
        Ok(Placement { shape, steps_mm: [0, 1, 2].map(column), origin_mm: column(3) })
    }

    fn sample(&self) -> Result<Sample> {
        Ok(match self.shorts(DATATYPE) {
            [2] => Sample::U8,
            [4] => Sample::I16,
            [8] => Sample::I32,
            [16] => Sample::F32,
            [64] => Sample::F64,
            [256] => Sample::I8,
            [512] => Sample::U16,
            [768] => Sample::U32,
            [1024] => Sample::I64,
            [1280] => Sample::U64,
            [code] => return Err(Error::input(format!("datatype {code} is not supported; save it as float32"))),
        })
    }
}

/// Whether a file starts with the size of a NIfTI-1 or NIfTI-2 header.
pub(super) fn starts(bytes: &[u8]) -> bool {
    [348_u32, 540].iter().any(|size| bytes.starts_with(&size.to_le_bytes()) || bytes.starts_with(&size.to_be_bytes()))
}

pub(super) fn label(mut reader: impl Read) -> Option<String> {
    let mut bytes = [0; DESCRIP + 80];
    reader.read_exact(&mut bytes).ok()?;
    bytes[DESCRIP..].split(|&byte| byte == 0).next().map(|label| String::from_utf8_lossy(label).into())
}

pub(super) fn parse(mut reader: impl Read) -> Result<Image> {
    let mut bytes = [0; HEADER_BYTES];
    reader.read_exact(&mut bytes).map_err(samples::damaged)?;
    if !starts(&bytes) || &bytes[MAGIC..] != b"n+1\0" {
        return Err(Error::input("not NIfTI-1 in one file; save it as .nii or .nii.gz, version 1"));
    }
    let header = Header { bytes, big_endian: bytes[0] == 0 };
    let (affine, warning) = header.affine()?;
    let placement = header.placement(affine)?;
    let [offset] = header.floats(VOX_OFFSET);
    if !(0.0..=1e8).contains(&offset) {
        return Err(Error::input(format!("its vox_offset of {offset} is not a place in the file")));
    }
    header::skip(&mut reader, (offset as u64).max(352) - HEADER_BYTES as u64)?;
    let mut values = header.sample()?.read(reader, samples::count(&placement.shape)?, header.big_endian)?;
    // A slope of zero or NaN says that the values are not scaled.
    let [slope, intercept] = header.floats(SCL_SLOPE);
    if slope.abs() > 0.0 {
        samples::rescale(&mut values, slope, intercept)?;
    }
    Ok(Image { placement, values, warning })
}

/// Writes 32-bit floats, compressed if the name ends in `.gz`. `label` says what they are.
pub fn write(path: &Path, grid: &Grid, values: &[f32], label: &str) -> Result<()> {
    let [Ok(nx), Ok(ny), Ok(nz)] = grid.shape.map(i16::try_from) else {
        return Err(Error::input("NIfTI holds at most 32767 voxels along an axis; raise output.voxel_mm"));
    };
    let ([dx, dy, dz], [x, y, z]) = (grid.spacing_mm, grid.origin_mm);
    let shorts = |values: &[i16]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();
    let floats = |values: &[f64]| values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<_>>();
    let mut header = [0; HEADER_BYTES + 4];
    for (offset, bytes) in [
        (0, shorts(&[HEADER_BYTES as i16])),
        (DIM, shorts(&[3, nx, ny, nz, 1, 1, 1, 1])),
        (DATATYPE, shorts(&[16, 32])),
        (PIXDIM, floats(&[1.0, dx, dy, dz])),
        (VOX_OFFSET, floats(&[352.0])),
        (SCL_SLOPE, floats(&[1.0])),
        (XYZT_UNITS, vec![2]),
        (DESCRIP, text::ascii(label, 79).into_bytes()),
        (QFORM_CODE, shorts(&[1, 1])),
        (QUATERN_B, floats(&[0.0, 0.0, 1.0, -x, -y, z])),
        (SROW_X, floats(&[-dx, 0.0, 0.0, -x, 0.0, -dy, 0.0, -y, 0.0, 0.0, dz, z])),
        (MAGIC, b"n+1".to_vec()),
    ] {
        header[offset..][..bytes.len()].copy_from_slice(&bytes);
    }
    let fill = |writer: &mut dyn Write| writer.write_all(&header).and_then(|()| samples::write(writer, values));
    write_file(path, |file| {
        if path.extension().is_some_and(|extension| extension == "gz") {
            let mut encoder = GzEncoder::new(file, Compression::fast());
            fill(&mut encoder).and_then(|()| encoder.try_finish())
        } else {
            fill(file)
        }
    })
}
