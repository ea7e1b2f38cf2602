//! The steps of a march: runs of planes that are slowed down and scattered at once.

use std::ops::Range;

use super::tuning::{AIR_PLANE_MM, DENSE_STOPPING, MAX_PLANES, PLANE_FIT, THIN_STEP_WEIGHT};
use crate::solver::beam_frame::{BeamPath, Frame};

pub struct Step {
    pub planes: Range<usize>,
    /// Its length, with thin matter counting for less and dense matter for more.
    pub weighted_mm: f64,
    /// Whether only air is left. All such steps but the last are equally long.
    pub behind: bool,
}

/// Groups the planes into steps of `step_mm` in tissue, and longer ones in air.
pub fn group(frame: &Frame, beam_path: &BeamPath, step_mm: f64) -> Vec<Step> {
    let path = &beam_path.path;
    let mut steps: Vec<Step> = Vec::new();
    let inside = (0..frame.planes).take_while(|&plane| plane == 0 || frame.depth_mm(plane) < beam_path.exit_mm).count();
    for plane in 0..inside {
        let along = (frame.depth_mm(plane) + frame.plane_mm / 2.0 - beam_path.start_mm) / path[0].length_mm;
        let stopping = f64::from(path[(along as usize).min(path.len() - 1)].material.stopping);
        let weight = (stopping / DENSE_STOPPING).max(stopping.sqrt().clamp(THIN_STEP_WEIGHT, 1.0));
        let weighted_mm = frame.plane_mm * weight;
        match steps.last_mut() {
            Some(step) if step.weighted_mm + PLANE_FIT * weighted_mm <= step_mm && step.planes.len() < MAX_PLANES => {
                step.planes.end += 1;
                step.weighted_mm += weighted_mm;
            }
            _ => steps.push(Step { planes: plane..plane + 1, weighted_mm, behind: false }),
        }
    }
    let planes = (AIR_PLANE_MM / frame.plane_mm).ceil() as usize;
    let behind =
        |first: usize| Step { planes: first..frame.planes.min(first + planes), weighted_mm: step_mm, behind: true };
    steps.extend((inside..frame.planes).step_by(planes).map(behind));
    steps
}

/// Steps that begin at `start_mm`, cut to a frame that has some of the same planes.
pub fn cut_to(steps: &[Step], start_mm: f64, frame: &Frame) -> Vec<Step> {
    let skipped = ((frame.start_mm - start_mm) / frame.plane_mm).round() as isize;
    let own = |plane: usize| plane.saturating_add_signed(-skipped).min(frame.planes);
    let (mut first, mut cut) = (0, Vec::new());
    for step in steps {
        // A frame may begin earlier than the steps do.
        while first < own(step.planes.end) {
            let end = own(step.planes.end).min(if step.behind && first > 0 { usize::MAX } else { first + MAX_PLANES });
            cut.push(Step { planes: first..end, behind: step.behind && first > 0, ..*step });
            first = end;
        }
    }
    cut
}
