//! The keys of `[plan]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Point;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Plan {
    pub path: PathBuf,
    pub beam_model: PathBuf,
    pub isocenter_mm: Option<Point>,
    #[serde(default)]
    pub range_shifter: Vec<RangeShifter>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct RangeShifter {
    pub id: String,
    pub material: Option<String>,
    pub thickness_mm: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
}
