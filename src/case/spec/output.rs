//! The keys of `[output]`.

use serde::{Deserialize, Serialize};

use super::Numbers;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Output {
    pub voxel_mm: Option<Numbers<3>>,
    pub formats: Option<Vec<Format>>,
    pub dose_to_water: bool,
    pub letd: Option<bool>,
    pub rbe: Option<f64>,
    pub per_beam: bool,
    pub uncollided: bool,
    pub factors_at_mev: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    Npy,
    Mha,
    Nifti,
    Dicom,
}
