//! The constants of solver/depth/tuning.rs that shaders use, so that each is set in one place.

use crate::device::depth::MAX_COLUMNS;
use crate::solver::tuning::*;

/// WGSL that goes in front of every kernel. All are floats there.
pub fn declarations() -> String {
    let constants = [
        ("CLIP_ITERATIONS", CLIP_ITERATIONS as f64),
        ("DIVERGED", DIVERGED),
        ("FEWEST_PROTONS", FEWEST_PROTONS),
        ("GRAM_NOISE", GRAM_NOISE),
        ("LEADING_SHARE", LEADING_SHARE),
        ("LEAST_IMPORTANCE", LEAST_IMPORTANCE),
        ("LEAST_SHAPE", SHAPE_BOUNDS[0].into()),
        ("MAX_COLUMNS", MAX_COLUMNS as f64),
        ("MAX_DECAY_SHARE", MAX_DECAY_SHARE),
        ("MOST_SHAPE", SHAPE_BOUNDS[1].into()),
        ("NEGLIGIBLE", NEGLIGIBLE),
        ("SLANT_ITERATIONS", SLANT_ITERATIONS as f64),
        ("SPENT", SPENT),
        ("THIN_DENSITY", THIN_DENSITY.into()),
        ("WIDEST_DETAIL_RAD", WIDEST_DETAIL_RAD),
    ];
    constants.map(|(name, value)| format!("const {name}: f32 = {value:e};\n")).concat()
}
