//! The keys of `[ct]` and `[structures]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Numbers, Point};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Ct {
    pub path: Option<PathBuf>,
    pub series: Option<String>,
    pub calibration: Option<PathBuf>,
    pub calibration_quantity: Option<String>,
    pub voxel_mm: Option<Numbers<3>>,
    pub origin_mm: Option<Point>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Structures {
    pub path: Option<PathBuf>,
    pub stored_overrides: Option<bool>,
    pub air_outside: Option<String>,
    #[serde(default, rename = "override")]
    pub overrides: Vec<Override>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Override {
    pub name: String,
    pub material: Option<String>,
    pub hu: Option<f64>,
}
