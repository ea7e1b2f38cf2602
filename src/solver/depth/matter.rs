//! What each column crosses in one step, in the form that the collision kernel reads.

use std::ops::Range;

use rayon::prelude::*;

use crate::device::depth::RECORD_HEAD;
use crate::physics::water;
use crate::solver::frame::{Equivalent, Frame, Scene, excitation_shape};

pub struct Matter {
    pub records: Vec<f32>,
    /// The least, the usual and the most rows by which a column slows down.
    pub shifts: [f64; 3],
    /// The mean over the field of the scattering, in rows of water.
    pub scattering: f64,
}

impl Matter {
    /// `fluence` weighs the cells; `shape` is φ at the protons' mean range.
    pub fn new(scene: &Scene, frame: &Frame, planes: Range<usize>, row_mm: f64, fluence: &[f32], shape: f64) -> Self {
        let [mx, my] = frame.field.magnification((frame.depth_mm(planes.start) + frame.depth_mm(planes.end)) / 2.0);
        // Where a plane's scores are sensitive to the range lost, protons are about to stop.
        let last_shape = excitation_shape(water().energy_mev(2.0 * row_mm));
        let len = RECORD_HEAD + planes.len();
        let mut records = vec![0.0; frame.cells() * len];
        records.par_chunks_mut(frame.shape[0] * len).enumerate().for_each(|(y, line)| {
            let mut integrals = vec![Equivalent::default(); planes.len()];
            for (cell, record) in (y * frame.shape[0]..).zip(line.chunks_mut(len)) {
                frame.integrate(scene, cell, planes.clone(), &mut integrals);
                let mut sum = Equivalent::default();
                for (end, integral) in record[RECORD_HEAD..].iter_mut().zip(&integrals) {
                    sum.add(integral, row_mm.recip() as f32);
                    *end = sum.stopping_at(last_shape) as f32;
                }
                record[..RECORD_HEAD].copy_from_slice(&[
                    sum.stopping,
                    sum.stopping_slope,
                    sum.scattering * (mx * my) as f32,
                    sum.straggling,
                    sum.hydrogen,
                    sum.nuclei,
                    f32::from(frame.is_rim(cell)),
                ]);
            }
        });

        let inside = || records.chunks(len).zip(fluence).filter(|(record, _)| record[RECORD_HEAD - 1] == 0.0);
        let total: f64 = inside().map(|(_, &weight)| f64::from(weight)).sum();
        let scattering = inside().map(|(record, &weight)| f64::from(record[2] * weight)).sum::<f64>() / total;
        let mut shifts: Vec<_> =
            inside().map(|(record, &weight)| (record[0] + record[1] * shape as f32, weight)).collect();
        shifts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut below = 0.0;
        let median = shifts.iter().position(|&(_, weight)| {
            below += f64::from(weight);
            below >= total / 2.0
        });
        let shifts = [0, median.unwrap_or(0), shifts.len() - 1].map(|i| f64::from(shifts[i].0));
        Self { records, shifts, scattering }
    }
}
