//! A problem with its materials expressed as water.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::Extent;
use super::lattice::projection;
use crate::device::frame::{Matter, Quantities, Target};
use crate::model::{Composition, Field, Grid, Problem};
use crate::physics::Equivalent;
use crate::solver::depth::tuning::THIN_DENSITY;

/// A problem with its materials expressed as water.
pub struct Scene<'a> {
    pub problem: &'a Problem,
    top_energy_mev: f64,
    pub matter: Matter<'a>,
    /// The box around all but air.
    solid: OnceLock<Grid>,
}

impl<'a> Scene<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let medium = &problem.medium;
        let spots = problem.fields.iter().flat_map(|field| &field.spots);
        let top_energy_mev = spots.map(|spot| spot.energy_mev).fold(10.0, f64::max);
        let compositions: Vec<_> = medium.compositions.iter().map(|c| Equivalent::new(c, top_energy_mev)).collect();
        let materials: Vec<_> =
            medium.materials.iter().map(|m| compositions[m.composition].scaled(m.density_g_cm3)).collect();
        Self { problem, top_energy_mev, matter: Matter { medium, materials }, solid: OnceLock::new() }
    }

    /// The dose grid, with the quantities that the problem wants.
    pub fn target(&self) -> Target<'_> {
        Target::new(&self.matter, self.problem.dose_grid, Quantities::of(&self.problem.wanted))
    }

    /// The part of `extent` from which the field sees anything but air, if there is one.
    pub fn within_matter(&self, field: &Field, extent: Extent) -> Option<Extent> {
        // Finding the box is parallel, so it must not happen under the cell's lock.
        let matter = self.solid.get().copied().unwrap_or_else(|| self.matter_box());
        let seen = projection(field, self.solid.get_or_init(|| matter));
        let extent = [0, 1].map(|a| [extent[a][0].max(seen[a][0]), extent[a][1].min(seen[a][1])]);
        extent.iter().all(|[low, high]| low < high).then_some(extent)
    }

    /// The whole medium, if it is all air.
    fn matter_box(&self) -> Grid {
        let (medium, grid) = (&self.problem.medium, self.problem.medium.grid);
        let solid: Vec<bool> = self.matter.materials.iter().map(|material| material.density >= THIN_DENSITY).collect();
        let is_solid = |&material: &u16| solid[usize::from(material)];
        let lines = medium.voxels.par_chunks(grid.shape[0]).enumerate().filter_map(|(line, voxels)| {
            let [y, z] = [line % grid.shape[1], line / grid.shape[1]];
            Some([[voxels.iter().position(is_solid)?, y, z], [voxels.iter().rposition(is_solid)?, y, z]])
        });
        let both = |a: [[usize; 3]; 2], b: [[usize; 3]; 2]| {
            [[0, 1, 2].map(|i| a[0][i].min(b[0][i])), [0, 1, 2].map(|i| a[1][i].max(b[1][i]))]
        };
        lines.reduce_with(both).map_or(grid, |[first, last]| Grid {
            shape: [0, 1, 2].map(|a| last[a] + 1 - first[a]),
            origin_mm: grid.centre_mm(first),
            ..grid
        })
    }

    /// A material from outside the medium.
    pub(super) fn equivalent(&self, composition: &Composition, density_g_cm3: f64) -> Equivalent {
        Equivalent::new(composition, self.top_energy_mev).scaled(density_g_cm3)
    }
}
