//! The protons that have not yet scattered, followed along straight rays on the host.
//!
//! Along a ray, ∂ψ/∂s = ∂(S*ψ)/∂E + ½ ∂(T ∂ψ/∂E)/∂E − Σψ with S* = S + T′/2. [`groups`] discretises that in
//! energy and [`track`] marches it in depth, once for each spectrum and each distinct sequence of
//! materials. [`rays`] lays the tracks over the grid.

mod groups;
mod rays;
#[cfg(test)]
mod tests;
mod track;

use std::collections::BTreeSet;
use std::ops::Range;

use rayon::prelude::*;

use self::groups::{Groups, Rates, Spectrum};
use self::rays::{Bundle, RayLayer};
use self::track::{Profile, Track};
use crate::model::{Field, Grid, Problem, Solution};
use crate::solver::observer::{Observer, report};
use crate::{Error, Result};

/// Refuses beams that are not parallel and monodirectional when they reach the medium.
pub fn check(problem: &Problem) -> Result<()> {
    for field in &problem.fields {
        let mut optics = field.spots.iter().flat_map(|spot| &spot.profile).flat_map(|gaussian| gaussian.optics);
        let features = [
            (field.source_distance_mm.iter().any(|d| d.is_finite()), "spots that fan out from a source"),
            (!field.slabs.is_empty(), "a range shifter"),
            (field.nozzle_mm.is_some(), "air between the nozzle and the phantom"),
            (optics.any(|optics| optics.divergence_rad != 0.0), "divergent spots"),
        ];
        if let Some((_, feature)) = features.iter().find(|(present, _)| *present) {
            return Err(Error::input(format!(
                "beam \"{}\" has {feature}, which the energy and full-rank methods cannot model; \
                 set solver.method = \"depth\"",
                field.name
            )));
        }
    }
    Ok(())
}

/// The highest energy that any proton has: the mean plus five standard deviations.
pub fn top_energy_mev(fields: &[Field]) -> f64 {
    fields.iter().flat_map(|field| &field.spots).map(|spot| Spectrum::of(spot).top_mev()).fold(0.0, f64::max)
}

/// An estimate of what [`trace`] keeps.
pub fn memory_bytes(problem: &Problem) -> u64 {
    let grid = &problem.medium.grid;
    // The march takes about three energy steps to cross a cell, and a spectrum is twelve deviations wide.
    let step_mm = grid.spacing_mm.iter().copied().fold(f64::INFINITY, f64::min) / 3.0;
    let mut values = 5.0 * grid.voxel_count() as f64;
    for field in &problem.fields {
        let bundle = Bundle::new(&problem.medium, field);
        values += 12.0 * bundle.rays.len() as f64;
        for layer in &bundle.layers {
            let steps = 12.0 * layer.spectrum.range_sigma_mm() / step_mm;
            let stations: usize = bundle.paths_of(layer).iter().map(|&path| bundle.paths[path].len()).sum();
            values += 4.0 * layer.protons.len() as f64 + stations as f64 * (steps + 16.0);
        }
    }
    4 * values as u64
}

/// The uncollided protons of one solve.
pub struct Uncollided {
    /// What they deposit, on the medium's grid. The balance lacks the energy of those that scatter.
    pub solution: Solution,
    fields: Vec<TracedField>,
    directions: Vec<[f64; 3]>,
}

struct TracedField {
    bundle: Bundle,
    /// For each layer, the track along each path that it takes.
    tracks: Vec<Vec<Option<Track>>>,
}

impl TracedField {
    /// Every ray of every layer, with its protons and its track.
    fn rays(&self) -> impl Iterator<Item = (&rays::TracedRay, f64, &Track)> {
        self.bundle.layers.iter().zip(&self.tracks).flat_map(move |(layer, tracks)| {
            layer.protons.iter().filter_map(move |&(ray, protons)| {
                let ray = &self.bundle.rays[ray];
                Some((ray, protons, tracks[ray.path].as_ref()?))
            })
        })
    }

    /// Adds one of the tracks' quantities to the cells where it arises, and returns the cells touched.
    fn spread(&self, grid: &Grid, quantity: impl Fn(&Track) -> &Profile, cells: &mut [f32]) -> Range<usize> {
        let (mut first, mut end) = (usize::MAX, 0);
        for (ray, protons, track) in self.rays() {
            let profile = quantity(track);
            let mut before = 0.0;
            self.bundle.walk(grid, ray, profile.stations(), |cell, exit| {
                let after = profile.at(exit);
                cells[cell] += protons as f32 * (after - before);
                (before, first, end) = (after, first.min(cell), end.max(cell + 1));
            });
        }
        first.min(end)..end
    }

    fn score(&self, solution: &mut Solution) {
        let grid = &solution.grid;
        self.spread(grid, |track| &track.deposited, &mut solution.energy_mev);
        if let Some(cells) = &mut solution.energy_to_water_mev {
            self.spread(grid, |track| &track.to_water, cells);
        }
        if let Some(sums) = &mut solution.let_sums {
            self.spread(grid, |track| &track.deposited, &mut sums.energy_mev);
            self.spread(grid, |track| &track.let_medium, &mut sums.medium);
            self.spread(grid, |track| &track.let_water, &mut sums.water);
        }
        for (ray, protons, track) in self.rays() {
            let [deposited, nuclear, carried] =
                [&track.deposited, &track.nuclear, &track.carried].map(|profile| f64::from(profile.at(ray.stations)));
            solution.balance.deposited_mev += protons * deposited;
            solution.balance.escaped_mev += protons * (nuclear + carried);
        }
    }
}

impl Uncollided {
    /// The distinct directions of the fields.
    pub fn directions(&self) -> &[[f64; 3]] {
        &self.directions
    }

    /// Adds to each cell the number of protons that arrive in one of the [`Uncollided::directions`] and
    /// first collide there, at an energy between edges `step` and `step + 1`. Returns the cells touched.
    pub fn scattered(&self, direction: usize, step: usize, protons: &mut [f32]) -> Range<usize> {
        (self.fields.iter().filter(|field| field.bundle.direction == self.directions[direction]))
            .map(|field| field.spread(&self.solution.grid, |track| &track.scattered[step], protons))
            .filter(|cells| !cells.is_empty())
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
            .unwrap_or(0..0)
    }
}

/// Traces `fields`, attenuated as P_N of this `order` demands. `edges_mev` bound the energy steps of the
/// collided march, and fall from [`top_energy_mev`] to the energy at which protons count as stopped.
pub fn trace(
    problem: &Problem,
    fields: &[Field],
    order: usize,
    edges_mev: &[f64],
    observer: Observer,
) -> Result<Uncollided> {
    let medium = &problem.medium;
    let bundles: Vec<Bundle> = fields.iter().map(|field| Bundle::new(medium, field)).collect();
    let materials = bundles.iter().flat_map(|bundle| bundle.paths.iter().flatten());
    let met: BTreeSet<usize> = materials.map(|&index| medium.materials[usize::from(index)].composition).collect();
    let rates: Vec<Option<Rates>> = (medium.compositions.par_iter().enumerate())
        .map(|(index, composition)| met.contains(&index).then(|| Rates::new(problem, composition, order, edges_mev)))
        .collect();

    let mut solution = Solution::empty(medium.grid, &problem.wanted);
    let (mut traced, mut directions) = (Vec::new(), Vec::new());
    for bundle in bundles {
        if !directions.contains(&bundle.direction) {
            directions.push(bundle.direction);
        }
        let mut trace_layer = |layer: &RayLayer| -> Result<Vec<Option<Track>>> {
            let groups = Groups::new(layer.spectrum, edges_mev, &rates);
            let energy_mev = groups.energy_mev(&groups.initial, 0..groups.initial.len());
            let entering: f64 = layer.protons.iter().map(|(_, protons)| protons).sum();
            solution.balance.in_mev += layer.total_protons * energy_mev;
            solution.balance.escaped_mev += (layer.total_protons - entering) * energy_mev;
            let taken = bundle.paths_of(layer);
            let trace_path = |(index, path): (usize, &Vec<u16>)| {
                report(observer, 0.0, 0)?;
                Ok(taken.contains(&index).then(|| Track::new(&groups, &medium.materials, path, bundle.station_mm)))
            };
            bundle.paths.par_iter().enumerate().map(trace_path).collect()
        };
        let tracks = bundle.layers.iter().map(&mut trace_layer).collect::<Result<_>>()?;
        let field = TracedField { bundle, tracks };
        field.score(&mut solution);
        traced.push(field);
    }
    Ok(Uncollided { solution, fields: traced, directions })
}
