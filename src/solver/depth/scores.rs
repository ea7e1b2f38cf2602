//! What the steps score. It stays on the device until the march is over.

use std::ops::Range;

use rayon::prelude::*;

use super::resolution::Resolution;
use super::steps::Step;
use super::tuning::SCORED_LENGTHS;
use crate::Result;
use crate::device::Backend;
use crate::solver::beam_frame::Tally;

/// Each step's scores start at a multiple of this many values, as a binding must.
const ALIGNMENT: usize = 64;

/// What some steps scored.
pub struct Scored {
    pub tally: Tally,
    /// The energy that the protons lost to electrons, to nuclei, and into the frame's rim.
    pub deposited_mev: f64,
    pub nuclear_mev: f64,
    pub sideways_mev: f64,
}

pub struct Scores<'a, B: Backend> {
    backend: &'a B,
    pub buffer: B::Buffer,
    cells: usize,
    /// The start and the number of planes of each step so far, and how many of those steps are in the patient.
    steps: Vec<(usize, usize)>,
    inside: usize,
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
    steps.map(|step| step_len(frame.cells(), step.scored_planes())).sum()
}

impl<'a, B: Backend> Scores<'a, B> {
    pub fn new(backend: &'a B, resolution: &Resolution) -> Result<Self> {
        let buffer = backend.zeros(expected_len(resolution))?;
        Ok(Self { backend, buffer, cells: resolution.frame.cells(), steps: Vec::new(), inside: 0, used: 0 })
    }

    /// Returns where a further step's scores start.
    pub fn make_room(&mut self, step: &Step) -> Result<usize> {
        let start = self.used;
        self.used += step_len(self.cells, step.scored_planes());
        if self.used > self.backend.len(&self.buffer) {
            let mut larger = self.backend.zeros(self.used + self.used / 2)?;
            self.backend.copy(&self.buffer, 0..start, &mut larger, 0);
            self.buffer = larger;
        }
        self.steps.push((start, step.scored_planes()));
        self.inside += usize::from(!step.behind);
        Ok(start)
    }

    /// Those of the steps in the patient and of those behind it, for `unit` protons a count.
    pub fn read(self, unit: f64) -> Result<[Scored; 2]> {
        let scores = self.backend.view(&self.buffer, 0..self.used)?;
        Ok([0..self.inside, self.inside..self.steps.len()].map(|steps| self.sorted(scores.as_chunks().0, steps, unit)))
    }

    fn sorted(&self, scores: &[[f32; 4]], steps: Range<usize>, unit: f64) -> Scored {
        let steps = &self.steps[steps];
        let planes = steps.iter().map(|&(_, planes)| planes).sum::<usize>().max(1);
        let mut values: Vec<[f32; 4]> = bytemuck::zeroed_vec(self.cells * planes);
        let ledgers: Vec<[f64; 3]> = (values.par_chunks_mut(planes).enumerate())
            .map(|(cell, ray)| {
                let (mut sums, mut filled) = ([0.0; 3], 0);
                for &(start, planes) in steps {
                    let scored = &scores[start / 4 + cell * (planes + 1)..][..=planes];
                    ray[filled..][..planes].copy_from_slice(&scored[..planes]);
                    filled += planes;
                    sums = [0, 1, 2].map(|i| sums[i] + f64::from(scored[planes][i]));
                }
                sums
            })
            .collect();
        let [deposited_mev, nuclear_mev, sideways_mev] =
            [0, 1, 2].map(|i| unit * ledgers.iter().map(|sums| sums[i]).sum::<f64>());
        Scored { tally: Tally { values, planes, unit }, deposited_mev, nuclear_mev, sideways_mev }
    }
}
