//! Choosing the reader for a CT.

use std::path::Path;

use super::ct::{Ct, code};
use super::placement::{Image, Placement};
use super::stack::Stack;
use super::volume::read_image;
use super::{dicom, npy};
use crate::error::{Error, Result};
use crate::model::Volume;

#[derive(Clone, Debug, Default)]
pub struct CtOptions {
    /// The UID, number or description of the series, for a folder that holds several.
    pub series: Option<String>,
    /// The voxel size of a .npy array.
    pub npy_spacing_mm: Option<[f64; 3]>,
    /// The centre of its first voxel. Without it, the array's corner is at the origin.
    pub npy_origin_mm: Option<[f64; 3]>,
}

/// Reads DICOM, or a MetaImage, NIfTI, NRRD or .npy file, of CT numbers.
pub fn read_ct(path: &Path, options: &CtOptions, warnings: &mut Vec<String>) -> Result<Ct> {
    let refuse = |message: &str| Err(Error::input(message).at(path.display()));
    let is_npy = !path.is_dir() && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy"));
    if !is_npy && (options.npy_spacing_mm.is_some() || options.npy_origin_mm.is_some()) {
        return refuse("gives its own voxel size and origin; ct.voxel_mm and ct.origin_mm are for .npy only");
    }
    if path.is_dir() || dicom::is_dicom(path) {
        return dicom::read_series(path, options.series.as_deref(), warnings);
    }
    if is_npy {
        return read_array(path, options).map(Ct::from);
    }
    let Image { placement, values, warning } = read_image(path)?;
    warnings.extend(warning);
    let ct = match placement.layout() {
        Ok(layout) => Ok(layout.volume(values).into()),
        Err(_) if placement.spans_a_volume() => {
            let codes = values.into_iter().map(|value| code(value.into())).collect();
            Ct::of_stack(&Stack::from(&placement), codes, warnings)
        }
        Err(error) => Err(error),
    };
    ct.map_err(|error| error.at(path.display()))
}

fn read_array(path: &Path, options: &CtOptions) -> Result<Volume> {
    let at_path = |error: Error| error.at(path.display());
    let Some([dx, dy, dz]) = options.npy_spacing_mm else {
        return Err(at_path(Error::input("a .npy array has no voxel size; give ct.voxel_mm")));
    };
    let array = npy::read(path)?;
    let [nz, ny, nx] = array.shape[..] else {
        return Err(at_path(Error::input(format!("its shape is {:?}; a CT is (nz, ny, nx)", array.shape))));
    };
    let placement = Placement {
        shape: [nx, ny, nz],
        steps_mm: [[dx, 0.0, 0.0], [0.0, dy, 0.0], [0.0, 0.0, dz]],
        origin_mm: options.npy_origin_mm.unwrap_or([dx / 2.0, dy / 2.0, dz / 2.0]),
    };
    Ok(placement.layout().map_err(at_path)?.volume(array.values))
}
