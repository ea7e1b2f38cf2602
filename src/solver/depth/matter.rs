//! What each cell crosses in one step, in the form that the collision kernel reads.

use rayon::prelude::*;

use super::steps::Step;
use super::tuning::{MAX_PLANES, SAMPLED_FLUENCE};
use crate::device::depth::CellRecord;
use crate::physics::{excitation_shape, water};
use crate::solver::beam_frame::{Frame, Scene, Walk};

pub struct StepMatter {
    pub records: Vec<CellRecord>,
    /// For each cell, the range lost by the end of each plane.
    pub plane_ends: Vec<f32>,
    /// The least, the usual and the most rows by which a cell slows down.
    pub shifts: [f64; 3],
    /// The mean over the field of the scattering, in rows of water.
    pub scattering: f64,
}

impl StepMatter {
    /// `fluence` weighs the cells; `shape` is φ at the protons' mean range.
    pub fn new(scene: &Scene, frame: &Frame, step: &Step, row_mm: f64, fluence: &[f32], shape: f64) -> Self {
        let (records, plane_ends) = match step.scored_planes() {
            ..=8 => resample::<8>(scene, frame, step, row_mm, fluence),
            _ => resample::<MAX_PLANES>(scene, frame, step, row_mm, fluence),
        };
        let inside = || records.iter().zip(fluence).filter(|(record, _)| record.rim == 0.0);
        let total: f64 = inside().map(|(_, &weight)| f64::from(weight)).sum();
        let scattering = inside().map(|(record, &weight)| f64::from(record.scattering * weight)).sum::<f64>() / total;
        let mut shifts: Vec<_> = inside()
            .map(|(record, &weight)| (record.stopping + record.stopping_slope * shape as f32, weight))
            .collect();
        shifts.sort_unstable_by_key(|&(shift, _)| shift.max(0.0).to_bits());
        let mut below = 0.0;
        let median = shifts.iter().position(|&(_, weight)| {
            below += f64::from(weight);
            below >= total / 2.0
        });
        let shifts = [0, median.unwrap_or(0), shifts.len() - 1].map(|i| f64::from(shifts[i].0));
        Self { records, plane_ends, shifts, scattering }
    }
}

/// The records and the ends of the planes, for a step that scores no more than N.
fn resample<const N: usize>(
    scene: &Scene,
    frame: &Frame,
    step: &Step,
    row_mm: f64,
    fluence: &[f32],
) -> (Vec<CellRecord>, Vec<f32>) {
    let [mx, my] =
        frame.field.magnification((frame.depth_mm(step.planes.start) + frame.depth_mm(step.planes.end)) / 2.0);
    // Where a plane's scores are sensitive to the range lost, protons are about to stop.
    let last_shape = excitation_shape(water().energy_mev(2.0 * row_mm));
    let floor = if step.behind { f32::MAX } else { SAMPLED_FLUENCE * fluence.iter().copied().fold(0.0, f32::max) };
    let (walk, planes, width) = (Walk::new(scene, frame, step.planes.clone()), step.scored_planes(), frame.shape[0]);
    let (mut records, mut plane_ends) = (vec![CellRecord::default(); frame.cells()], vec![0.0; frame.cells() * planes]);
    let lines = records.par_chunks_mut(width).zip(plane_ends.par_chunks_mut(width * planes));
    lines.enumerate().for_each(|(y, (records, ends))| {
        for (cell, (record, ends)) in (y * width..).zip(records.iter_mut().zip(ends.chunks_mut(planes))) {
            let (rays, mut ends_mm) = (if fluence[cell] > floor { frame.rays } else { [1; 2] }, [0.0; N]);
            let sum = walk.total(cell, rays, last_shape as f32, &mut ends_mm).scaled(row_mm.recip());
            ends.iter_mut().zip(ends_mm).for_each(|(end, mm)| *end = mm / row_mm as f32);
            ends[planes - 1] = sum.stopping_at(last_shape) as f32;
            *record = CellRecord {
                stopping: sum.stopping,
                stopping_slope: sum.stopping_slope,
                scattering: sum.scattering * (mx * my) as f32,
                straggling: sum.straggling,
                hydrogen: sum.hydrogen,
                nuclei: sum.nuclei,
                rim: f32::from(frame.is_rim(cell)),
            };
        }
    });
    (records, plane_ends)
}
