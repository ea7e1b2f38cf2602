//! What each cell crosses in one step, in the form that the collision kernel reads.

use rayon::prelude::*;

use super::arguments::CellRecord;
use crate::device::depth::{March, Step};
use crate::device::frame::{Matter, Walk};
use crate::solver::tuning::{MAX_PLANES, SAMPLED_FLUENCE};

/// For each cell of a frame or a tile. shaders/depth/resample.wgsl makes its twin.
#[derive(Default)]
pub struct StepMatter {
    pub records: Vec<CellRecord>,
    /// The range lost by the end of each plane.
    pub plane_ends: Vec<f32>,
}

impl StepMatter {
    pub fn new(matter: &Matter, march: &March, step: &Step) -> Self {
        match step.scored_planes() {
            ..=8 => resample::<8>(matter, march, step),
            _ => resample::<MAX_PLANES>(matter, march, step),
        }
    }

    fn inside<'a>(&'a self, fluence: &'a [f32]) -> impl Iterator<Item = (&'a CellRecord, f32)> {
        self.records.iter().zip(fluence.iter().copied()).filter(|(record, _)| record.rim == 0.0)
    }

    /// The mean over the field of the scattering, in rows of water.
    pub fn scattering(&self, fluence: &[f32]) -> f64 {
        let sum = |of: fn(&CellRecord) -> f32| self.inside(fluence).map(|(r, w)| f64::from(of(r) * w)).sum::<f64>();
        sum(|record| record.scattering) / sum(|_| 1.0)
    }

    /// The least, the usual and the most rows by which a cell slows down protons whose φ is `shape`.
    pub fn shifts(&self, fluence: &[f32], shape: f64) -> [f64; 3] {
        let mut shifts: Vec<_> = (self.inside(fluence))
            .map(|(record, weight)| (record.stopping + record.stopping_slope * shape as f32, weight))
            .collect();
        let (total, mut below) = (shifts.iter().map(|&(_, weight)| f64::from(weight)).sum::<f64>(), 0.0);
        shifts.sort_unstable_by_key(|&(shift, _)| shift.max(0.0).to_bits());
        let median = shifts.iter().position(|&(_, weight)| {
            below += f64::from(weight);
            below >= total / 2.0
        });
        [0, median.unwrap_or(0), shifts.len() - 1].map(|i| f64::from(shifts[i].0))
    }

    /// That of one of the frame's tiles.
    pub fn of_tile(&self, march: &March, tile: usize) -> Self {
        let ([width, height], [x, y]) = (march.tiles.shape, march.tiles.corners[tile]);
        let (mut own, planes) = (Self::default(), self.plane_ends.len() / self.records.len());
        for first in (y..y + height).map(|y| y * march.frame.shape[0] + x) {
            own.records.extend_from_slice(&self.records[first..][..width]);
            own.plane_ends.extend_from_slice(&self.plane_ends[first * planes..][..width * planes]);
        }
        let sides = (0..height).flat_map(|y| [y * width, y * width + width - 1]);
        sides.chain(0..width).chain((height - 1) * width..height * width).for_each(|cell| own.records[cell].rim = 1.0);
        own
    }
}

/// For a step that scores no more than N planes.
fn resample<const N: usize>(matter: &Matter, march: &March, step: &Step) -> StepMatter {
    let (March { frame, fluence, .. }, row_mm, last_shape) = (march, march.ranges.row_mm, march.ranges.last_shape());
    let floor = if step.behind { f32::MAX } else { SAMPLED_FLUENCE * fluence.iter().copied().fold(0.0, f32::max) };
    let (walk, planes, width) = (Walk::new(matter, frame, step.planes.clone()), step.scored_planes(), frame.shape[0]);
    let mut records = vec![CellRecord { rim: 1.0, ..CellRecord::default() }; frame.cells()];
    let mut plane_ends = vec![0.0; frame.cells() * planes];
    let lines = records.par_chunks_mut(width).zip(plane_ends.par_chunks_mut(width * planes));
    lines.enumerate().for_each(|(y, (records, ends))| {
        let cells = (y * width..).zip(records.iter_mut().zip(ends.chunks_mut(planes)));
        for (cell, (record, ends)) in cells.filter(|&(cell, _)| fluence[cell] > 0.0) {
            let (rays, mut ends_mm) = (if fluence[cell] > floor { frame.rays } else { [1; 2] }, [0.0; N]);
            let sum = walk.total(cell, rays, last_shape as f32, &mut ends_mm).scaled(row_mm.recip());
            ends.iter_mut().zip(ends_mm).for_each(|(end, mm)| *end = mm / row_mm as f32);
            ends[planes - 1] = sum.stopping_at(last_shape) as f32;
            *record = CellRecord {
                stopping: sum.stopping,
                stopping_slope: sum.stopping_slope,
                scattering: sum.scattering * step.magnification as f32,
                straggling: sum.straggling,
                hydrogen: sum.hydrogen,
                nuclei: sum.nuclei,
                rim: 0.0,
            };
        }
    });
    StepMatter { records, plane_ends }
}
