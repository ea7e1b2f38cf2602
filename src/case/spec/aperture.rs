//! The keys of an `[[aperture]]`, which stands in front of the `[[beam]]` tables.

use serde::{Deserialize, Serialize};

use super::{Numbers, Point};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct Aperture {
    pub material: String,
    pub thickness_mm: f64,
    /// The point of its downstream face on which the opening is centred, or from which the outline is measured.
    pub position_mm: Point,
    pub size_mm: Option<Numbers<2>>,
    pub diameter_mm: Option<f64>,
    pub outline_mm: Option<Vec<Vec<f64>>>,
}
