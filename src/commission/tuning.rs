//! Every constant of commissioning. None is fitted to a machine.

// ---- What stands in for a measurement that is missing. Each use is reported. ----

pub const NOZZLE_MM: f64 = 500.0;
pub const SOURCE_DISTANCE_MM: f64 = 2000.0;
/// PTW's Bragg peak chamber 34070.
pub const DEPTH_CHAMBER_MM: f64 = 81.6;
/// Between a Markus and a Roos chamber. In a flat field it makes no difference.
pub const OUTPUT_CHAMBER_MM: f64 = 10.0;
pub const SPREAD_PERCENT: f64 = 0.6;
/// At 100 MeV. A monitor chamber counts ionisation in a gas, so this goes as one over the stopping power.
pub const PROTONS_PER_MU: f64 = 1e8;
/// The sigma at the isocentre: a constant, and in quadrature a part that goes as one over the energy.
pub const SIGMA_MM: f64 = 3.0;
pub const SIGMA_MM_MEV: f64 = 400.0;
/// A spot's growth, and its angular spread at one point, are each its sigma over this length.
pub const GROWTH_LENGTH_MM: f64 = 2000.0;

// ---- The simulated tank. ----

/// Planes in the sigma of a Bragg peak. Fewer would blur it.
pub const PLANES_PER_SIGMA: f64 = 3.0;
/// It reaches this many of those sigmas past the range.
pub const TANK_SIGMAS: f64 = 7.0;
/// Voxels across the chamber of a depth dose, and the water beside that chamber.
pub const VOXELS_PER_CHAMBER: f64 = 16.0;
pub const BESIDE_CHAMBER_MM: f64 = 15.0;
/// For the output: the voxels across the tank, their depth, and the water beside the field and behind the chamber.
pub const OUTPUT_VOXELS: usize = 64;
pub const OUTPUT_PLANE_MM: f64 = 1.0;
pub const BESIDE_FIELD_MM: f64 = 30.0;
pub const BEHIND_CHAMBER_MM: f64 = 8.0;

// ---- Depth doses. ----

/// The fall from 80 to 20 % behind a Bragg peak, in the sigma of the ranges (Bortfeld 1997). Only for a first guess.
pub const FALL_SIGMAS: f64 = 1.3;
/// The spread is fitted from this many sigmas before R80 on. Further up the nuclear model shapes the curve, and its
/// errors would pass into the spread.
pub const PEAK_SIGMAS: f64 = 8.0;
/// One simulation is trusted for a change of the ranges' variance by this share, tried in so many steps each way.
pub const VARIANCE_REACH: f64 = 0.4;
pub const VARIANCE_STEPS: i32 = 100;
/// The fit ends when it changes that variance by less than the first share, and the range by less than the second of
/// the sigma; or else after so many simulations.
pub const SETTLED_VARIANCE: f64 = 0.08;
pub const SETTLED_SIGMAS: f64 = 0.15;
pub const MAX_SIMULATIONS: usize = 6;
/// With the smoothed spread, the energy is corrected until that moves R80 by less than this.
pub const SETTLED_R80_MM: f64 = 0.05;
pub const MAX_SPREAD_PERCENT: f64 = 10.0;
/// A reading is a spike if it stands out from its neighbours by this share of the peak, beyond the curve's own bend.
pub const SPIKE: f64 = 0.05;
/// A range that needs an energy further than the first share from the nominal one is warned of; than the second, refused.
pub const WARNED_ENERGY_SHARE: f64 = 0.05;
pub const REFUSED_ENERGY_SHARE: f64 = 0.3;
/// Residuals count where the measured dose is above this share of its peak, so an empty tail does not dilute them.
pub const COUNTED_DOSE: f64 = 0.01;

// ---- Spot sizes. ----

/// The least angular spread at one point. With none, position and angle have a correlation of 1, which no beam has.
pub const LEAST_ANGLE_RAD: f64 = 2e-4;
/// What a Gaussian can have at the nozzle. The second one of MCsquare's own model has up to 40 mm and 0.05 rad.
pub const NOZZLE_SIGMA_MM: std::ops::RangeInclusive<f64> = 0.05..=150.0;
pub const MAX_DIVERGENCE_RAD: f64 = 0.15;
/// Planes that are closer together than this count as one.
pub const SAME_PLANE_MM: f64 = 20.0;
/// Among at least so many planes, a size is left out if it is this share off the curve of the others.
pub const OUTLIER_PLANES: usize = 5;
pub const OUTLIER_SIZE_SHARE: f64 = 0.08;

// ---- Smoothing across energy. ----

/// It takes this many energies. A parabola is laid through as many neighbours.
pub const SMOOTHED_ENERGIES: usize = 6;
/// How far smoothing may move each quantity: about what a measurement resolves. The width is the Bragg peak's.
pub const SLACK_RANGE_MM: f64 = 0.03;
pub const SLACK_WIDTH_SHARE: f64 = 0.01;
pub const SLACK_WEIGHT: f64 = 0.005;
pub const SLACK_OUTPUT_SHARE: f64 = 0.003;
/// A size moves by the lesser of these, and an angle by the greater of the next two.
pub const SLACK_SIZE_SHARE: f64 = 0.005;
pub const SLACK_SIZE_MM: f64 = 0.05;
pub const SLACK_ANGLE_RAD: f64 = 2e-4;
pub const SLACK_DIVERGENCE_SHARE: f64 = 0.02;
/// A value is an outlier if it is this many slacks off its neighbours' trend, and this many times further off than
/// they are without it.
pub const OUTLIER_SLACKS: f64 = 15.0;
pub const OUTLIER_RATIO: f64 = 4.0;
/// Only neighbours this close may stand in for an outlier. With further ones, the limit grows as their distance.
pub const CLOSE_MEV: f64 = 12.0;
/// Readers of a BDL interpolate linearly, so its rows are at most this far apart.
pub const ROW_STEP_MEV: f64 = 5.0;

// ---- What is warned of, when the finished model is compared with the measurements. ----

pub const WARNED_R80_MM: f64 = 0.3;
pub const WARNED_RMS_PERCENT: f64 = 1.5;
pub const WARNED_SIZE_SHARE: f64 = 0.05;
pub const WARNED_OUTPUT_SHARE: f64 = 0.02;
/// The nuclear data end here.
pub const WARNED_ENERGY_MEV: f64 = 250.0;
/// Output that was measured deeper than this share of the range depends on the exact depth.
pub const WARNED_DEPTH_SHARE: f64 = 0.8;
