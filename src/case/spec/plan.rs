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
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aperture: Vec<PlanAperture>,
    pub fraction_group: Option<i32>,
    pub delivered: Option<PathBuf>,
    pub delivered_fraction: Option<i32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gantry_deg: Vec<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub couch_deg: Vec<f64>,
    pub patient_position: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct RangeShifter {
    pub id: String,
    pub setting: Option<String>,
    pub material: Option<String>,
    pub thickness_mm: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
    pub distance_mm: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct PlanAperture {
    pub id: Option<String>,
    pub material: Option<String>,
    pub thickness_mm: Option<f64>,
    pub distance_mm: Option<f64>,
}
