//! The energy method's equations with every moment kept in every cell: the yardstick for its low rank.
//!
//! It shares that method's ray tracer, energy steps, stencils and scoring, and runs on the host only.

mod planes;
mod streaming;
#[cfg(test)]
mod tests;

use std::ops::Range;

use rayon::prelude::*;

use self::planes::{Layout, Plane};
use self::streaming::Streaming;
use crate::device::host_free_bytes;
use crate::model::{Field, Problem, Scheme, Solution};
use crate::solver::energy::plan::{self, Plan};
use crate::solver::energy::scoring;
use crate::solver::energy::tracer::{self, Uncollided};
use crate::solver::observer::{Observer, report};
use crate::{Error, Result, angular};

/// Planes at either end of the slab are dropped when they hold a smaller share of all protons.
const EMPTY: f32 = 1e-6;
/// The planes that a proton can cross in one step.
const MARGIN: usize = 2;
/// Smaller moments become zero before they can become subnormal, which is slow on many processors.
const NEGLIGIBLE: f32 = 1e-20;

pub fn check(problem: &Problem) -> Result<()> {
    plan::check(problem)
}

/// An upper bound: the flux and two Runge-Kutta stages, with every plane in the slab.
pub fn memory_bytes(problem: &Problem) -> u64 {
    let layout = Layout::new(&problem.medium.grid, plan::angular_order(problem));
    3 * problem.medium.grid.shape[2] as u64 * layout.bytes() + tracer::memory_bytes(problem)
}

pub fn solve(problem: &Problem, fields: &[Field], observer: Observer) -> Result<Solution> {
    check(problem)?;
    let needed = memory_bytes(problem);
    if let Some(free) = host_free_bytes().filter(|&free| free < needed) {
        return Err(Error::device(format!(
            "full rank needs up to {:.1} GB of memory here, and {:.1} GB is free. Use larger voxels, a lower \
             solver.angular_order or solver.method = \"energy\"",
            needed as f64 * 1e-9,
            free as f64 * 1e-9
        )));
    }
    let plan = Plan::new(problem, fields)?;
    let uncollided = tracer::trace(problem, fields, plan.order, &plan.edges_mev(), observer)?;
    let protons: f64 = fields.iter().flat_map(|field| &field.spots).map(|spot| spot.protons).sum();
    let mut march = March::new(&plan, &uncollided, protons.max(f64::MIN_POSITIVE));
    let nodes = plan.nodes_mev.len();
    for node in 0..nodes {
        if node > 0 {
            march.stream(node - 1)?;
        }
        march.scatter(node);
        report(observer, (node + 1) as f64 / nodes as f64, 0)?;
    }

    let March { tally, escaped_mev, .. } = march;
    let mut solution = scoring::join(problem, uncollided.solution, &tally, protons);
    solution.balance.escaped_mev += protons * escaped_mev;
    solution.chosen = vec![("angular_order".into(), plan.order as f64), ("energy_steps".into(), (nodes - 1) as f64)];
    if problem.wanted.factors_at_mev.is_some() {
        solution.warnings.push("full rank has no factors to save; they need solver.method = \"energy\"".into());
    }
    Ok(solution)
}

/// The collided protons, as shares of all protons.
struct March<'a> {
    plan: &'a Plan<'a>,
    uncollided: &'a Uncollided,
    protons: f64,
    layout: Layout,
    streaming: Streaming,
    /// The planes across z that hold protons.
    slab: Range<usize>,
    /// u, and the two latest stages of a step. Planes outside the slab are empty.
    flux: Vec<Plane>,
    stages: [Vec<Plane>; 2],
    tally: Vec<[f32; 4]>,
    escaped_mev: f64,
}

impl<'a> March<'a> {
    fn new(plan: &'a Plan<'a>, uncollided: &'a Uncollided, protons: f64) -> Self {
        let grid = &plan.problem.medium.grid;
        let (layout, planes) = (Layout::new(grid, plan.order), vec![Plane::new(); grid.shape[2]]);
        Self {
            plan,
            uncollided,
            protons,
            layout,
            streaming: Streaming::new(plan, layout),
            slab: 0..0,
            stages: [planes.clone(), planes.clone()],
            flux: planes,
            tally: vec![[0.0; 4]; grid.voxel_count()],
            escaped_mev: 0.0,
        }
    }

    /// Each cell of the slab, with the protons in it.
    fn occupants(&self) -> impl Iterator<Item = (usize, f32)> {
        self.slab
            .clone()
            .flat_map(|z| (z * self.layout.cells..).zip(self.layout.protons(&self.flux[z]).iter().copied()))
    }

    fn total(&self) -> f64 {
        self.occupants().map(|(_, protons)| f64::from(protons)).sum()
    }

    fn score_half(&mut self, deposits: &[[f32; 4]]) {
        let mut tally = std::mem::take(&mut self.tally);
        for (cell, protons) in self.occupants() {
            let deposit = deposits[usize::from(self.plan.problem.medium.voxels[cell])];
            tally[cell].iter_mut().zip(deposit).for_each(|(sum, deposit)| *sum += protons * deposit / 2.0);
        }
        self.tally = tally;
    }

    /// Flies from `node` to the next.
    fn stream(&mut self, node: usize) -> Result<()> {
        let (flight, voxels) = (self.plan.flight(node), &self.plan.problem.medium.voxels);
        let before = self.total();
        self.score_half(&flight.deposits);
        for (stage, factor) in flight.factors.into_iter().enumerate() {
            let path_mm = |cell: usize| factor * flight.path_mm[usize::from(voxels[cell])];
            let [latest, next] = &mut self.stages;
            let y = if stage == 0 { &self.flux } else { &*latest };
            next[self.slab.clone()].par_iter_mut().zip(self.slab.clone()).for_each(|(plane, z)| {
                plane.clone_from(&self.flux[z]);
                self.streaming.add(y, z, path_mm, plane);
            });
            self.stages.swap(0, 1);
        }
        std::mem::swap(&mut self.flux, &mut self.stages[0]);
        self.score_half(&flight.deposits);

        let (energy_mev, after) = ((self.plan.nodes_mev[node] + self.plan.nodes_mev[node + 1]) / 2.0, self.total());
        if !(-10.0..10.0).contains(&after) {
            return Err(Error::solver(format!(
                "the solve diverged at {energy_mev:.1} MeV; use solver.method = \"depth\""
            )));
        }
        // The stencils are differences of fluxes, so what is missing went through the faces.
        self.escaped_mev += (before - after) * energy_mev;
        Ok(())
    }

    /// Scatters at `node`, and takes in the protons that have their first collision near it.
    fn scatter(&mut self, node: usize) {
        let (plan, layout, collision) = (self.plan, self.layout, self.plan.collision(node));
        let voxels = &plan.problem.medium.voxels;
        let first_collisions = |(index, &direction)| {
            let mut protons = vec![0.0; voxels.len()];
            self.uncollided.scattered(index, node, &mut protons);
            protons.iter_mut().for_each(|share| *share = (f64::from(*share) / self.protons) as f32);
            (protons, plan.beam_moments(direction))
        };
        let sources: Vec<_> = self.uncollided.directions().iter().enumerate().map(first_collisions).collect();
        self.move_slab(&sources);

        let place = |cell: usize| plan.places[usize::from(voxels[cell])];
        let decay = |&depth: &f64| if plan.scheme() == Scheme::Paper { 1.0 / (1.0 + depth) } else { (-depth).exp() };
        let decays: Vec<Vec<f64>> = collision.depths.iter().map(|depths| depths.iter().map(decay).collect()).collect();
        // Only nuclear interactions make moment 0 decay.
        let removed: f64 =
            self.occupants().map(|(cell, protons)| f64::from(protons) * (1.0 - decays[place(cell)][0])).sum();
        self.escaped_mev += removed * plan.nodes_mev[node];

        self.flux[self.slab.clone()].par_iter_mut().zip(self.slab.clone()).for_each(|(plane, z)| {
            let cells = z * layout.cells..(z + 1) * layout.cells;
            for degree in 0..=plan.order {
                let by_cell =
                    |table: &[Vec<f64>]| cells.clone().map(|cell| table[place(cell)][degree] as f32).collect();
                let [kept, deflections]: [Vec<f32>; 2] = [by_cell(&decays), by_cell(&collision.deflections)];
                let deflected = |(protons, _): &(Vec<f32>, _)| -> Vec<f32> {
                    protons[cells.clone()].iter().zip(&deflections).map(|(protons, share)| protons * share).collect()
                };
                let gained: Vec<_> = sources.iter().map(deflected).collect();
                for moment in degree * degree..angular::moment_count(degree) {
                    let row = layout.row_mut(plane, moment);
                    row.iter_mut()
                        .zip(&kept)
                        .for_each(|(u, kept)| *u = if u.abs() < NEGLIGIBLE { 0.0 } else { *u * kept });
                    for (gained, (_, beam)) in gained.iter().zip(&sources) {
                        let beam = beam[moment] as f32;
                        row.iter_mut().zip(gained).for_each(|(u, gained)| *u += beam * gained);
                    }
                }
            }
        });
    }

    /// Fits the slab around the protons that are there and those that are about to join them.
    fn move_slab(&mut self, sources: &[(Vec<f32>, Vec<f64>)]) {
        let mut shares = vec![0.0; self.flux.len()];
        let joining = sources.iter().flat_map(|(protons, _)| protons.iter().copied().enumerate());
        self.occupants().chain(joining).for_each(|(cell, protons)| shares[cell / self.layout.cells] += protons.abs());
        let occupied = |&share: &f32| share > EMPTY;
        self.slab = match (shares.iter().position(occupied), shares.iter().rposition(occupied)) {
            (Some(first), Some(last)) => first.saturating_sub(MARGIN)..(last + 1 + MARGIN).min(shares.len()),
            _ => 0..0,
        };
        for z in 0..shares.len() {
            if !self.slab.contains(&z) {
                (self.flux[z], self.stages[0][z], self.stages[1][z]) = Default::default();
            } else if self.flux[z].is_empty() {
                self.flux[z] = self.layout.zeros();
            }
        }
    }
}
