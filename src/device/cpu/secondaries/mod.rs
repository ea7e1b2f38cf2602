//! The kernels of the nuclear secondaries. SIMD lanes run along the bins of a spectrum.

mod emit;
mod fly;
mod locate;
mod tally;

use rayon::prelude::*;

use self::locate::SourceRecord;
use super::{Buffer, Cpu, Walk};
use crate::Result;
use crate::device::Cost;
use crate::device::frame::{Loaded, Tally};
use crate::device::secondaries::{Direction, Emission, HaloGrid, Lattice, SecondaryKernels, Source};
use crate::physics::Equivalent;

/// The arrays of one source. All run along x first, then y, then depth.
pub struct Secondaries {
    lattice: Lattice,
    /// Each cell's thickness in bins.
    thickness: Vec<f32>,
    records: Vec<SourceRecord>,
    primaries: Vec<f32>,
    slowing: Vec<f32>,
    /// After the padding, each record's spectrum at the present angle.
    sources: Buffer,
    /// For each record, the sums of [`Emission::local`] so far, and the bins in use at the present angle.
    local: Vec<[f32; 4]>,
    /// For each cell, the two sums of the slowing tables' fall over one of their entries.
    scores: Vec<[f32; 2]>,
}

impl SecondaryKernels for Cpu {
    /// For each cell, the integral of the matter in each plane.
    type HaloMatter = Vec<Equivalent>;
    type Secondaries = Vec<Secondaries>;

    /// One's arrays stay in the cache.
    fn sources_at_once(&self, _: &[Source]) -> usize {
        1
    }

    fn halo_matter(&self, loaded: &Loaded<()>, grid: &HaloGrid) -> Result<Vec<Equivalent>> {
        let walk = Walk::new(loaded.target.matter, &grid.frame, 0..grid.frame.planes);
        let mut matter = vec![Equivalent::default(); grid.frame.cells() * grid.planes()];
        matter.par_chunks_mut(grid.planes()).enumerate().for_each(|(cell, planes)| {
            let (upstream, medium) = planes.split_at_mut(grid.upstream.len());
            upstream.copy_from_slice(&grid.upstream);
            walk.planes(cell, grid.frame.rays, medium);
        });
        Ok(matter)
    }

    fn locate(&self, grid: &HaloGrid, matter: &Vec<Equivalent>, sources: &[Source]) -> Result<Vec<Secondaries>> {
        Ok(sources
            .iter()
            .map(|source| self.run("locate", Cost::default(), || locate::run(grid, matter, source)))
            .collect())
    }

    fn emit(&self, emission: &Emission, arrays: &mut Vec<Secondaries>) {
        for arrays in arrays {
            self.run("emit", arrays.lattice.emit_cost(), || emit::run(self.arch, emission, arrays));
        }
    }

    fn fly(&self, direction: &Direction, arrays: &mut Vec<Secondaries>) {
        for arrays in arrays {
            self.run("fly", arrays.lattice.fly_cost(), || fly::run(self.arch, direction, arrays));
        }
    }

    fn tally(&self, grid: &HaloGrid, _: &Vec<Equivalent>, arrays: Vec<Secondaries>) -> Result<Vec<(Tally, f64)>> {
        Ok(arrays.iter().map(|arrays| self.run("tally", Cost::default(), || tally::run(grid, arrays))).collect())
    }
}
