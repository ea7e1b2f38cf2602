//! The keys of `[reference]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::Point;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub struct Reference {
    pub path: Option<PathBuf>,
    /// How many fractions the file holds.
    pub fractions: Option<u32>,
    /// The constant that its values include.
    pub rbe: Option<f64>,
    pub dose_to: Option<DoseTo>,
    pub shift_mm: Option<Point>,
    pub dose_percent: f64,
    pub distance_mm: f64,
    pub threshold_percent: f64,
    pub local: bool,
    pub limit: Vec<Limit>,
}

impl Default for Reference {
    fn default() -> Self {
        Self {
            path: None,
            fractions: None,
            rbe: None,
            dose_to: None,
            shift_mm: None,
            dose_percent: 2.0,
            distance_mm: 2.0,
            threshold_percent: 10.0,
            local: false,
            limit: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DoseTo {
    Water,
    Medium,
}

/// The least pass rate, and the largest differences, of the whole dose or of one structure.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Limit {
    pub structure: Option<String>,
    pub gamma_pass_percent: Option<f64>,
    pub mean_percent: Option<f64>,
    pub d98_percent: Option<f64>,
    pub d95_percent: Option<f64>,
    pub d50_percent: Option<f64>,
    pub d2_percent: Option<f64>,
}

impl Limit {
    /// The figures of a structure whose differences can be limited.
    pub const FIGURES: [&str; 5] = ["mean", "d98", "d95", "d50", "d2"];

    /// In the order of [`Limit::FIGURES`].
    pub fn differences_percent(&self) -> [Option<f64>; 5] {
        [self.mean_percent, self.d98_percent, self.d95_percent, self.d50_percent, self.d2_percent]
    }
}
