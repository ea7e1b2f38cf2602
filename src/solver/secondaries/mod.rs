//! The dose from nuclear secondaries, for every method.
//!
//! The solvers only take primaries out of the beam. What comes of them is followed here, in straight lines through the
//! real matter: in some dozens of fixed directions, on a coarse lattice, and with a spectrum of ranges on each ray.

mod geometry;
mod rings;
mod slowing;
mod sources;
#[cfg(test)]
mod tests;
mod tuning;

use rayon::prelude::*;

use self::geometry::Geometry;
use self::rings::Ring;
use self::slowing::Slowing;
use self::tuning::{Coarsening, FAR_HALO, MOST_STRIDE};
use super::beam_frame::{BeamPath, Contribution, Scene, Scored, Site, gather};
use super::tuning::COUNT;
use crate::Result;
use crate::device::Backend;
use crate::device::frame::{Reading, Sampling, Sparse};
use crate::device::secondaries::{Direction, Emission, HaloGrid, Source};
use crate::model::{Field, Solution};

/// Adds the secondaries of every field to a solution that has the primaries alone.
pub fn add_to<B: Backend>(scene: &Scene, backend: &B, solution: &mut Solution) -> Result<()> {
    let target = scene.target();
    let site = Site::new(scene, &target, backend)?;
    for field in &scene.problem.fields {
        if let Some(halo) = BeamPath::new(scene, field).and_then(|path| Halo::new(scene, field, path)) {
            gather(&site, halo.of_field(&site, 0, 0.0)?)?.into_iter().for_each(|part| part.add_to(solution));
        }
    }
    Ok(())
}

/// A field's lattice and directions.
pub struct Halo<'a> {
    path: BeamPath,
    geometry: Geometry<'a>,
    slowing: Slowing,
    grid: HaloGrid<'a>,
    /// For each polar angle.
    rings: Vec<(Emission, Vec<Direction>)>,
}

/// Whose a source is, and how its tally is read.
struct Owner {
    beam: usize,
    /// The protons that the source counts as one.
    unit: f64,
    /// The highest dose to water of its primaries.
    peak: f64,
    sparse: Option<Sparse>,
}

impl<'a> Halo<'a> {
    /// `None` if the secondaries miss the medium.
    pub fn new(scene: &Scene, field: &'a Field, path: BeamPath) -> Option<Self> {
        Self::coarsened(scene, field, path, Coarsening::NONE)
    }

    /// The lattice and the directions that all beamlets of a field share.
    pub fn for_beamlets(scene: &Scene, field: &'a Field, path: BeamPath) -> Option<Self> {
        Self::coarsened(scene, field, path, Coarsening::OF_BEAMLETS)
    }

    fn coarsened(scene: &Scene, field: &'a Field, path: BeamPath, coarsening: Coarsening) -> Option<Self> {
        let geometry = Geometry::new(scene, field, &path, coarsening)?;
        let slowing = Slowing::new(geometry.bin_mm);
        let grid = geometry.grid(sources::faces(&geometry, &path), slowing.tables());
        let with_directions =
            |(number, ring): (usize, &Ring)| (ring.emission, geometry.directions(number, ring).collect());
        let rings = Ring::all(&slowing).iter().enumerate().map(with_directions).collect();
        Some(Self { path, geometry, slowing, grid, rings })
    }

    pub fn matter<B: Backend>(&self, site: &Site<B>) -> Result<B::HaloMatter> {
        site.backend.halo_matter(&site.loaded, &self.grid)
    }

    /// The secondaries of the whole field, whose primaries have this `peak`.
    pub fn of_field<B: Backend>(&self, site: &Site<B>, beam: usize, peak: f64) -> Result<Vec<Scored<'a, B::Tally>>> {
        let unit = unit(&self.path);
        let source = sources::source(self, &self.path, ([0; 2], self.geometry.lattice), unit, false);
        self.follow(site, &self.matter(site)?, &[source], &[Owner { beam, unit, peak, sparse: None }])
    }

    /// Those of some of its spots, each with its number among `peaks`. That number and `first` give its place in the
    /// field, and `cutoff` is the share of its peak by which a voxel may err.
    pub fn of_beamlets<B: Backend>(
        &self,
        site: &Site<B>,
        matter: &B::HaloMatter,
        beams: &[(usize, Field)],
        peaks: &[f64],
        (first, cutoff): (usize, f64),
    ) -> Result<Vec<Scored<'a, B::Tally>>> {
        let source = |(beam, spots): &(usize, Field)| {
            let own = self.path.with_spots_of(site.scene, spots);
            let (window, unit) = (self.geometry.window(&own)?, unit(&own));
            let (core_mm, stride) = (self.geometry.core(&own), (cutoff / FAR_HALO).sqrt() as usize);
            let sparse =
                (stride > 1).then_some(Sparse { core_mm, stride: stride.min(MOST_STRIDE), phase: first + beam });
            Some((
                sources::source(self, &own, window, unit, true),
                Owner { beam: *beam, unit, peak: peaks[*beam], sparse },
            ))
        };
        let (sources, owners): (Vec<_>, Vec<_>) = beams.par_iter().filter_map(source).unzip();
        self.follow(site, matter, &sources, &owners)
    }

    fn follow<B: Backend>(
        &self,
        site: &Site<B>,
        matter: &B::HaloMatter,
        sources: &[Source],
        owners: &[Owner],
    ) -> Result<Vec<Scored<'a, B::Tally>>> {
        let (backend, mut tallies) = (site.backend, Vec::new());
        while tallies.len() < sources.len() {
            let rest = &sources[tallies.len()..];
            let mut arrays = backend.locate(&self.grid, matter, &rest[..backend.sources_at_once(rest)])?;
            for (emission, directions) in &self.rings {
                backend.emit(emission, &mut arrays);
                directions.iter().for_each(|direction| backend.fly(direction, &mut arrays));
            }
            tallies.extend(backend.tally(&self.grid, matter, arrays)?);
        }
        let scored = |((tally, energy), (source, owner)): ((B::Tally, f64), (&Source, &Owner))| {
            let frame = self.grid.frame.window(source.window, source.lattice.cells);
            Scored {
                contribution: Contribution::secondaries(owner.beam),
                readings: vec![Reading {
                    frame,
                    tally,
                    unit: owner.unit,
                    sampling: Sampling { sparse: owner.sparse, ..Sampling::linear(owner.peak) },
                }],
                counted_mev: owner.unit * energy,
                tolerated: f64::INFINITY,
            }
        };
        Ok(tallies.into_iter().zip(sources.iter().zip(owners)).map(scored).collect())
    }
}

fn unit(path: &BeamPath) -> f64 {
    path.layers.iter().map(|spread| spread.layer.protons()).sum::<f64>() / COUNT
}
