//! What each cell crosses in one step, in the form that the collision kernel reads.

use std::ops::Range;

use rayon::prelude::*;

use crate::device::depth::CellRecord;
use crate::physics::{Equivalent, excitation_shape, water};
use crate::solver::beam_frame::{Frame, Scene};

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
    pub fn new(scene: &Scene, frame: &Frame, planes: Range<usize>, row_mm: f64, fluence: &[f32], shape: f64) -> Self {
        let [mx, my] = frame.field.magnification((frame.depth_mm(planes.start) + frame.depth_mm(planes.end)) / 2.0);
        // Where a plane's scores are sensitive to the range lost, protons are about to stop.
        let last_shape = excitation_shape(water().energy_mev(2.0 * row_mm));
        let mut records = vec![CellRecord::default(); frame.cells()];
        let mut plane_ends = vec![0.0; frame.cells() * planes.len()];
        let lines =
            records.par_chunks_mut(frame.shape[0]).zip(plane_ends.par_chunks_mut(frame.shape[0] * planes.len()));
        lines.enumerate().for_each(|(y, (records, ends))| {
            let mut integrals = vec![Equivalent::default(); planes.len()];
            for (cell, (record, ends)) in
                (y * frame.shape[0]..).zip(records.iter_mut().zip(ends.chunks_mut(planes.len())))
            {
                frame.integrate(scene, cell, planes.clone(), &mut integrals);
                let mut sum = Equivalent::default();
                for (end, integral) in ends.iter_mut().zip(&integrals) {
                    sum.add(integral, row_mm.recip() as f32);
                    *end = sum.stopping_at(last_shape) as f32;
                }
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

        let inside = || records.iter().zip(fluence).filter(|(record, _)| record.rim == 0.0);
        let total: f64 = inside().map(|(_, &weight)| f64::from(weight)).sum();
        let scattering = inside().map(|(record, &weight)| f64::from(record.scattering * weight)).sum::<f64>() / total;
        let mut shifts: Vec<_> = inside()
            .map(|(record, &weight)| (record.stopping + record.stopping_slope * shape as f32, weight))
            .collect();
        shifts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut below = 0.0;
        let median = shifts.iter().position(|&(_, weight)| {
            below += f64::from(weight);
            below >= total / 2.0
        });
        let shifts = [0, median.unwrap_or(0), shifts.len() - 1].map(|i| f64::from(shifts[i].0));
        Self { records, plane_ends, shifts, scattering }
    }
}
