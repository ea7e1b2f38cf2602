//! Every constant that trades the accuracy of an aperture's edge against its cost. None is physics.

use crate::model::Accuracy;

/// The sigma of the narrow spots that stand for a cut one. The march's cells are half of it, so the cost goes as
/// one over its square.
pub struct Level {
    /// It is this share of a dose voxel,
    pub sigma_voxels: f64,
    /// unless more sigmas than this would then span the open part of the field.
    pub most_sigmas_across: f64,
}

impl Level {
    pub fn new(accuracy: Accuracy) -> Self {
        match accuracy {
            Accuracy::Fast => Self { sigma_voxels: 0.75, most_sigmas_across: 60.0 },
            Accuracy::Standard => Self { sigma_voxels: 0.5, most_sigmas_across: 90.0 },
            Accuracy::Fine => Self { sigma_voxels: 0.35, most_sigmas_across: 150.0 },
        }
    }
}

/// It is also at most this share of the sigma of the spot that is cut, so that the spot keeps its shape,
pub const WIDEST_SHARE: f64 = 0.4;
/// but never so small that more than this many span the field. That bounds the memory.
pub const MOST_SIGMAS_ACROSS: f64 = 1000.0;
/// Edges are reported as blurred where the field's width makes the narrow spots this many times too wide.
pub const BLURRED_RATIO: f64 = 1.5;

/// The distance between narrow spots, in their sigmas. Their sum ripples by 0.03 %; at 2 it would be 1.4 %.
pub const PITCH_SIGMAS: f64 = 1.5;
/// They may converge with up to this correlation, to take back their own width at depth. More would ripple.
pub const MOST_CONVERGENCE: f64 = 0.5;
/// Narrow spots below this share of their layer's strongest are left out.
pub const FAINT_SHARE: f64 = 1e-4;
/// The narrow spots are placed for the depth at which their layer has used this share of its range.
pub const MATCHED_RANGE_SHARE: f64 = 0.6;
/// The least and most that a cut spot is widened for that depth. Widening by more than the last share is reported.
pub const WIDENING: [f64; 2] = [0.5, 3.0];
pub const WARNED_WIDENING: f64 = 0.25;

/// A spot is followed to this many sigmas, and counts as wide as that many in the width of its field.
pub const REACH_SIGMAS: f64 = 4.0;
pub const WIDTH_SIGMAS: f64 = 3.0;
/// A spot that loses less than this share of its protons passes whole, at no cost.
pub const WHOLE_LOSS: f64 = 1e-3;
/// The cells of a shadow between two narrow spots, and the pairs of opposite directions that cast it.
pub const CELLS_PER_PITCH: f64 = 3.0;
pub const DIRECTION_PAIRS: usize = 32;

/// The skin is looked for along so many spots, in steps of this length, up to this far behind the last aperture.
pub const SKIN_RAYS: usize = 31;
pub const SKIN_STEP_MM: f64 = 1.0;
pub const SKIN_REACH_MM: f64 = 3000.0;
/// A lone divergent beam gets a fan of its own, if its virtual source is at least this far upstream of everything.
pub const NEAREST_SOURCE_MM: f64 = 150.0;
/// Each set of plates that protons get through is a march of its own, so there may be only so many thin plates.
pub const MOST_THIN_PLATES: usize = 3;
/// A plate is thin if protons get through that have this many range sigmas more than the mean.
pub const LEAKING_SIGMAS: f64 = 2.0;
