//! The steps of a march: runs of planes that are slowed down and scattered at once.

use std::ops::Range;

use super::tuning::{BEHIND_STEP_WEIGHT, DENSE_STOPPING, MAX_PLANES, PLANE_FIT, THIN_STEP_WEIGHT};
use crate::solver::beam_frame::{BeamPath, Frame};

pub struct Step {
    pub planes: Range<usize>,
    /// Its length, with thin matter counting for less and dense matter for more.
    pub weighted_mm: f64,
    /// Whether only air is left on the field's mean path.
    pub behind: bool,
}

/// Groups the planes into steps of `step_mm` in tissue, and longer ones in air.
pub fn group(frame: &Frame, beam_path: &BeamPath, step_mm: f64) -> Vec<Step> {
    let path = &beam_path.path;
    let mut steps: Vec<Step> = Vec::new();
    for plane in 0..frame.planes {
        let along = (frame.depth_mm(plane) + frame.plane_mm / 2.0 - beam_path.start_mm) / path[0].length_mm;
        let stopping = f64::from(path[(along as usize).min(path.len() - 1)].material.stopping);
        let weight = (stopping / DENSE_STOPPING).max(stopping.sqrt().clamp(THIN_STEP_WEIGHT, 1.0));
        let behind = frame.depth_mm(plane) > beam_path.end_mm;
        let weighted_mm = frame.plane_mm * weight * if behind { BEHIND_STEP_WEIGHT } else { 1.0 };
        match steps.last_mut() {
            Some(step) if step.weighted_mm + PLANE_FIT * weighted_mm <= step_mm && step.planes.len() < MAX_PLANES => {
                step.planes.end += 1;
                step.weighted_mm += weighted_mm;
            }
            _ => steps.push(Step { planes: plane..plane + 1, weighted_mm, behind }),
        }
    }
    steps
}

/// Steps that begin at `start_mm`, cut to a frame that has some of the same planes.
pub fn cut_to(steps: &[Step], start_mm: f64, frame: &Frame) -> Vec<Step> {
    let skipped = ((frame.start_mm - start_mm) / frame.plane_mm).round() as isize;
    let own = |plane: usize| plane.saturating_add_signed(-skipped).min(frame.planes);
    let mut first = 0;
    let cut = |step: &Step| {
        let planes = std::mem::replace(&mut first, own(step.planes.end))..own(step.planes.end);
        (!planes.is_empty()).then_some(Step { planes, ..*step })
    };
    steps.iter().filter_map(cut).collect()
}
