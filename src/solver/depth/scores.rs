//! What the steps score. It stays on the device until the march is over.

use rayon::prelude::*;

use super::resolution::Resolution;
use super::tuning::SCORED_LENGTHS;
use crate::Result;
use crate::device::Backend;
use crate::solver::beam_frame::Tally;

/// Each step's scores start at a multiple of this many values, as a binding must.
const ALIGNMENT: usize = 64;

pub struct Scores<'a, B: Backend> {
    backend: &'a B,
    pub buffer: B::Buffer,
    cells: usize,
    /// The start and the number of planes of each step so far.
    steps: Vec<(usize, usize)>,
    used: usize,
}

fn step_len(cells: usize, planes: usize) -> usize {
    (4 * cells * (planes + 1)).next_multiple_of(ALIGNMENT)
}

/// The values that the steps score until well past the mean range.
pub fn expected_len(resolution: &Resolution) -> usize {
    let frame = &resolution.frame;
    let reached = |plane: usize| frame.depth_mm(plane) - frame.start_mm <= SCORED_LENGTHS * resolution.beam.length_mm;
    let steps = resolution.spacing.steps.iter().take_while(|step| reached(step.planes.start));
    steps.map(|step| step_len(frame.cells(), step.planes.len())).sum()
}

impl<'a, B: Backend> Scores<'a, B> {
    pub fn new(backend: &'a B, resolution: &Resolution) -> Result<Self> {
        let buffer = backend.zeros(expected_len(resolution))?;
        Ok(Self { backend, buffer, cells: resolution.frame.cells(), steps: Vec::new(), used: 0 })
    }

    /// Returns where a further step's scores start.
    pub fn make_room(&mut self, planes: usize) -> Result<usize> {
        let start = self.used;
        self.used += step_len(self.cells, planes);
        if self.used > self.backend.len(&self.buffer) {
            let mut larger = self.backend.zeros(self.used + self.used / 2)?;
            self.backend.copy(&self.buffer, 0..start, &mut larger, 0);
            self.buffer = larger;
        }
        self.steps.push((start, planes));
        Ok(start)
    }

    /// The tally, and the energy lost to nuclei and to the rim, for `unit` protons a count.
    pub fn read(self, unit: f64) -> Result<(Tally, [f64; 2])> {
        let scores = self.backend.read(&self.buffer, 0..self.used)?;
        drop(self.buffer);
        let scores: &[[f32; 4]] = scores.as_chunks().0;
        let planes = self.steps.iter().map(|&(_, planes)| planes).sum::<usize>().max(1);
        let mut values: Vec<[f32; 4]> = bytemuck::zeroed_vec(self.cells * planes);
        let ledgers: Vec<[f64; 3]> = (values.par_chunks_mut(planes).enumerate())
            .map(|(cell, ray)| {
                let (mut sums, mut filled) = ([0.0; 3], 0);
                for &(start, planes) in &self.steps {
                    let scored = &scores[start / 4 + cell * (planes + 1)..][..=planes];
                    ray[filled..][..planes].copy_from_slice(&scored[..planes]);
                    filled += planes;
                    sums = [0, 1, 2].map(|i| sums[i] + f64::from(scored[planes][i]));
                }
                sums
            })
            .collect();
        let [deposited_mev, nuclear, rim] = [0, 1, 2].map(|i| unit * ledgers.iter().map(|sums| sums[i]).sum::<f64>());
        Ok((Tally { values, planes, unit, deposited_mev }, [nuclear, rim]))
    }
}
