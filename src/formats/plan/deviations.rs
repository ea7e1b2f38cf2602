//! How far the delivered spots are from the planned ones.

use serde::Serialize;

/// What the treatment records say of one beam, against its plan.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Deviations {
    /// The plan's number for the beam.
    pub beam: i32,
    /// Of the metersets: `MU` or `protons`.
    pub unit: &'static str,
    pub planned_meterset: f64,
    pub delivered_meterset: f64,
    /// How often the beam stopped before its end.
    pub interruptions: usize,
    pub planned_spots: usize,
    /// Planned spots that got nothing.
    pub missed_spots: usize,
    /// Delivered minus planned position along the gantry's X and Y, weighted by meterset.
    pub mean_shift_mm: [f64; 2],
    /// Of the distance from the planned position, weighted by meterset.
    pub rms_shift_mm: f64,
    pub largest_shift_mm: f64,
    /// The nominal energy of the layer that holds that spot.
    pub largest_shift_energy_mev: f64,
    /// Delivered against planned meterset, over the spots that got any.
    pub rms_meterset_percent: f64,
    /// The one furthest from zero, with its sign.
    pub largest_meterset_percent: f64,
}
