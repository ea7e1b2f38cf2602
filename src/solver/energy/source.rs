//! The protons that have their first collision near one node, on their way from the tracer to the device.

use super::plan::{NodeScattering, Plan};
use super::scattering::Source;
use super::tracer::Uncollided;
use super::window::Profiles;
use crate::Result;
use crate::angular;
use crate::device::energy::{EnergyKernels, Window};
use crate::solver::energy::lowrank::Algebra;

/// The protons of one direction, in whole lines of cells along x.
pub struct SourceLines {
    direction: usize,
    first_line: usize,
    protons: Vec<f32>,
}

pub struct FirstCollisions<'a> {
    plan: &'a Plan<'a>,
    uncollided: &'a Uncollided,
    /// The march counts in shares of all protons, which keeps its squares within f32.
    all_protons: f64,
    /// For each direction.
    beam_moments: Vec<Vec<f64>>,
    /// Zero between calls.
    cells: Vec<f32>,
}

impl<'a> FirstCollisions<'a> {
    pub fn new(plan: &'a Plan<'a>, uncollided: &'a Uncollided, all_protons: f64) -> Self {
        let beam_moments = uncollided.directions().iter().map(|&direction| plan.beam_moments(direction)).collect();
        Self { plan, uncollided, all_protons, beam_moments, cells: vec![0.0; plan.problem.medium.voxels.len()] }
    }

    /// The directions that have protons at this node; they are added to `profiles`.
    pub fn at(&mut self, node: usize, profiles: &mut Profiles) -> Vec<SourceLines> {
        let [nx, ny, _] = self.plan.problem.medium.grid.shape;
        let mut sources = Vec::new();
        for direction in 0..self.beam_moments.len() {
            let touched = self.uncollided.scattered(direction, node, &mut self.cells);
            if touched.is_empty() {
                continue;
            }
            let first_line = touched.start / nx;
            let cells = &mut self.cells[first_line * nx..touched.end.next_multiple_of(nx)];
            let share = self.all_protons.recip();
            let protons: Vec<f32> = cells.iter().map(|&protons| (f64::from(protons) * share) as f32).collect();
            cells.fill(0.0);
            for (values, line) in protons.chunks(nx).zip(first_line..) {
                profiles.add_line(line % ny, line / ny, values);
            }
            sources.push(SourceLines { direction, first_line, protons });
        }
        sources
    }

    /// The part of `sources` within `window`. Each direction is deflected by the mean over its protons'
    /// compositions, which differ in how often they scatter far more than in how widely.
    pub fn upload<'b, B: EnergyKernels>(
        &self,
        algebra: &'b Algebra<'b, B>,
        sources: &[SourceLines],
        collision: &NodeScattering,
        window: &Window,
    ) -> Result<Source<'b, B>> {
        let medium = &self.plan.problem.medium;
        let [nx, ny, _] = medium.grid.shape;
        let ([x, y, z], [width, height, depth]) = (window.start, window.shape);
        let (columns, count) = (sources.len().max(1), angular::moment_count(self.plan.order));
        let (mut protons, mut moments) = (vec![0.0; window.cells() * columns], vec![0.0; count * columns]);
        for (column, lines) in sources.iter().enumerate() {
            let mut shares = vec![0.0; collision.deflections.len()];
            for (values, line) in lines.protons.chunks(nx).zip(lines.first_line..) {
                if (y..y + height).contains(&(line % ny)) && (z..z + depth).contains(&(line / ny)) {
                    let (mut values, row) = (&values[x..x + width], window.row([x, line % ny, line / ny]));
                    protons[row * columns + column..]
                        .iter_mut()
                        .step_by(columns)
                        .zip(values)
                        .for_each(|(to, from)| *to = *from);
                    for run in medium.voxels[line * nx + x..][..width].chunk_by(|a, b| a == b) {
                        let (here, rest) = values.split_at(run.len());
                        shares[self.plan.places[usize::from(run[0])]] += f64::from(here.iter().sum::<f32>().abs());
                        values = rest;
                    }
                }
            }
            let total = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            let mean = |degree: usize| {
                shares.iter().zip(&collision.deflections).map(|(share, of)| share / total * of[degree]).sum()
            };
            let deflection: Vec<f64> = (0..=self.plan.order).map(mean).collect();
            for (index, moment) in self.beam_moments[lines.direction].iter().enumerate() {
                moments[index * columns + column] = (moment * deflection[angular::degree(index)]) as f32;
            }
        }
        let [protons, moments] = [protons, moments].map(|values| algebra.upload(&values, columns)?.leading(columns));
        Ok(Source { protons: protons?, moments: moments?, directions: sources.len() })
    }
}
