//! Marching in energy, after Stammer, Wahl, Kusch and Lathouwers (arXiv 2508.04484).
//!
//! [`tracer`] follows protons up to their first collision. From then on they are a low-rank matrix of
//! cells by P_N moments, which streams and scatters in turn as the energy falls.

pub mod cells;
mod flux;
pub mod full_rank;
mod lowrank;
mod march;
pub mod plan;
mod scattering;
pub mod scoring;
mod source;
pub mod stencil;
mod streaming;
#[cfg(test)]
mod tests;
pub mod tracer;
mod window;

use self::march::March;
use self::plan::Plan;
use self::source::FirstCollisions;
use self::window::Profiles;
use super::observer::{Observer, report};
use crate::device::Backend;
use crate::device::energy::{EnergyKernels, MAX_CORE};
use crate::model::{Accuracy, Field, Problem, Scheme, Settings, Solution};
use crate::solver::energy::lowrank::{Algebra, Truncation};
use crate::{Error, Result, angular};

/// Twice this, with the directions that a step adds, still makes a core.
const MAX_RANK: usize = 100;
const _: () = assert!(2 * MAX_RANK + march::MAX_DIRECTIONS <= MAX_CORE);
/// The share of the protons that the window may leave out at each face, over the tolerance.
const TAIL: f64 = 2e-3;
/// The cells that a proton can cross between being surveyed and the window's next move.
const MARGIN: usize = 2;
/// The share of the energy that may go uncounted without a warning.
const IMBALANCE: f64 = 0.02;

fn truncation(settings: &Settings) -> Truncation {
    let (paper, improved, max_rank) = match settings.accuracy {
        Accuracy::Fast => (0.02, 0.005, 48),
        Accuracy::Standard => (0.01, 0.002, 80),
        Accuracy::Fine => (0.003, 0.001, MAX_RANK),
    };
    let tolerance = if settings.scheme == Scheme::Paper { paper } else { improved };
    Truncation::new(settings.tolerance.unwrap_or(tolerance), settings.max_rank.unwrap_or(max_rank))
}

pub fn check(problem: &Problem) -> Result<()> {
    let Truncation { tolerance, max_rank, .. } = truncation(&problem.settings);
    if !(2..=MAX_RANK).contains(&max_rank) {
        return Err(Error::input(format!("solver.max_rank is {max_rank}; the energy method takes 2 to {MAX_RANK}")));
    }
    if !(tolerance > 0.0 && tolerance < 1.0) {
        return Err(Error::input(format!("solver.tolerance is {tolerance}; it must lie between 0 and 1")));
    }
    plan::check(problem)
}

/// An estimate, for a rank of up to 24 with half the grid in the window.
pub fn memory_bytes(problem: &Problem) -> u64 {
    let width = 2 * truncation(&problem.settings).max_rank.min(24) as u64;
    let (cells, order) = (problem.medium.grid.voxel_count() as u64, plan::angular_order(problem));
    let moments = angular::moment_count(order) as u64;
    let spatial = cells * (16 + 4 * width / 2) + 6 * problem.dose_grid.voxel_count() as u64;
    let angular = moments * (20 * width + 8 * order as u64);
    4 * (spatial + angular) + tracer::memory_bytes(problem)
}

fn fits(problem: &Problem, free_bytes: Option<u64>) -> Result<()> {
    let needed = memory_bytes(problem);
    let Some(free) = free_bytes.filter(|&free| free < needed) else { return Ok(()) };
    Err(Error::device(format!(
        "this case needs about {:.1} GB of memory, and {:.1} GB is free. Use larger voxels or solver.method = \"depth\"",
        needed as f64 * 1e-9,
        free as f64 * 1e-9
    )))
}

/// Solves all `fields` at once, on the cells of the problem's medium.
pub fn solve<B: Backend>(problem: &Problem, fields: &[Field], backend: &B, observer: Observer) -> Result<Solution> {
    check(problem)?;
    fits(problem, backend.free_bytes())?;
    march(&Plan::new(problem, fields)?, fields, &backend.energy_kernels()?, observer)
}

fn march(plan: &Plan, fields: &[Field], kernels: &impl EnergyKernels, observer: Observer) -> Result<Solution> {
    let problem = plan.problem;
    let uncollided = tracer::trace(problem, fields, plan.order, &plan.edges_mev(), observer)?;
    let protons =
        fields.iter().flat_map(|field| &field.spots).map(|spot| spot.protons).sum::<f64>().max(f64::MIN_POSITIVE);
    let mut first_collisions = FirstCollisions::new(plan, &uncollided, protons);
    let algebra = Algebra::new(kernels)?;
    let mut march = March::new(plan, &algebra, truncation(&problem.settings))?;
    let nodes = &plan.nodes_mev;
    let saved_node = problem.wanted.factors_at_mev.and_then(|energy_mev| plan.nearest_node(energy_mev));

    let (mut collided, mut factors, mut ranks, mut energies_mev) = (None, None, Vec::new(), Vec::new());
    for (node, &energy_mev) in nodes.iter().enumerate() {
        let mut profiles = Profiles::empty(problem.medium.grid.shape);
        collided = collided.map(|collided| march.stream(collided, node - 1, &mut profiles)).transpose()?;
        let sources = first_collisions.at(node, &mut profiles);
        let window = profiles.window(TAIL * march.truncation.tolerance, MARGIN);
        collided = march.move_to(collided, window)?;
        collided = collided.map(|collided| march.scatter(collided, node, &first_collisions, &sources)).transpose()?;
        if let Some(collided) = &collided {
            ranks.push(collided.rank() as u32);
            energies_mev.push(energy_mev as f32);
            if saved_node == Some(node) {
                factors = Some(march.factors(collided, node, protons)?);
            }
        }
        report(
            observer,
            (node + 1) as f64 / nodes.len() as f64,
            collided.as_ref().map_or(0, |collided| collided.rank()),
        )?;
    }

    let (truncation, escaped_mev) = (march.truncation, march.escaped_mev);
    let tally = march.finish(collided)?;
    let mut solution = scoring::join(problem, uncollided.solution, tally.as_chunks().0, protons);
    solution.balance.escaped_mev += protons * escaped_mev;
    (solution.factors, solution.ranks, solution.march) = (factors, ranks, energies_mev);
    let chosen = [
        ("angular_order", plan.order as f64),
        ("tolerance", truncation.tolerance),
        ("max_rank", truncation.max_rank as f64),
        ("energy_steps", (nodes.len() - 1) as f64),
    ];
    solution.chosen = chosen.map(|(key, value)| (key.to_owned(), value)).into();
    solution.warnings.extend(warnings(problem, &solution, &truncation));
    Ok(solution)
}

fn warnings(problem: &Problem, solution: &Solution, truncation: &Truncation) -> Vec<String> {
    let mut warnings = Vec::new();
    if truncation.forced > 0.0 {
        warnings.push(format!(
            "the rank reached its limit of {}, and up to {:.2e} of the flux was dropped in a step where the tolerance \
             is {}; raise solver.max_rank (at most {MAX_RANK}) or solver.tolerance",
            truncation.max_rank, truncation.forced, truncation.tolerance
        ));
    }
    let balance = solution.balance;
    let excess = (balance.deposited_mev + balance.escaped_mev) / balance.in_mev - 1.0;
    if excess.abs() > IMBALANCE {
        let remedy = match problem.settings.scheme {
            Scheme::Paper => "the paper's scheme does not conserve protons; solver.scheme = \"improved\" does",
            Scheme::Improved => "lower solver.tolerance",
        };
        warnings.push(format!(
            "deposited and escaped energy differ from the energy in by {:+.1} %: {remedy}",
            100.0 * excess
        ));
    }
    if let (Some(energy_mev), None) = (problem.wanted.factors_at_mev, &solution.factors) {
        warnings.push(format!(
            "no scattered protons have {energy_mev} MeV, so no factors were saved; choose an energy below the beam's"
        ));
    }
    warnings
}
