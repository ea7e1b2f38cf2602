//! The cells that the march uses: the medium's voxels, split where they cannot resolve a beam.

use std::borrow::Cow;

use crate::model::{Accuracy, Grid, Medium, Problem, Scheme};
use crate::physics::water;

/// A voxel is split into at most this many cells along an axis, and the grid into at most this many in all.
const MAX_SPLIT: usize = 4;
const MAX_CELLS: usize = 8 << 20;
/// Straggling spreads the range by this share of it.
const STRAGGLING: f64 = 0.011;

/// Along each axis, the least standard deviation that the protons of one energy have in any beam, in water.
fn narrowest_mm(problem: &Problem) -> [f64; 3] {
    let mut narrowest = [f64::INFINITY; 3];
    for (field, spot) in problem.fields.iter().flat_map(|field| field.spots.iter().map(move |spot| (field, spot))) {
        let (stopping, range) = (water().stopping_mev_mm(spot.energy_mev), water().range_mm(spot.energy_mev));
        let across =
            |side: usize| spot.profile.iter().map(|part| part.optics[side].sigma_mm).fold(f64::INFINITY, f64::min);
        let sigmas = [across(0), across(1), (spot.energy_sigma_mev / stopping).hypot(STRAGGLING * range)];
        for (axis, narrowest) in narrowest.iter_mut().enumerate() {
            let curvature: f64 =
                field.axes.iter().zip(sigmas).map(|(unit, sigma)| (unit[axis] / sigma.max(1e-6)).powi(2)).sum();
            *narrowest = narrowest.min(curvature.sqrt().recip());
        }
    }
    narrowest
}

/// The problem on the cells of the march. The paper's scheme keeps the voxels that it is given.
pub fn inner(problem: &Problem) -> Cow<'_, Problem> {
    let (medium, grid) = (&problem.medium, problem.medium.grid);
    let cells_a_sigma = match (problem.settings.scheme, problem.settings.accuracy) {
        (Scheme::Paper, _) => 0.0,
        (_, Accuracy::Fast) => 1.2,
        (_, Accuracy::Standard) => 1.7,
        (_, Accuracy::Fine) => 2.5,
    };
    let narrowest = narrowest_mm(problem);
    let wanted = [0, 1, 2].map(|axis| (cells_a_sigma * grid.spacing_mm[axis] / narrowest[axis]).ceil() as usize);
    let splits = (1..=MAX_SPLIT).rev().map(|most| wanted.map(|split| split.clamp(1, most)));
    let fits = |split: &[usize; 3]| split.iter().product::<usize>() * grid.voxel_count() <= MAX_CELLS;
    let Some(split) = splits.into_iter().find(fits).filter(|&split| split != [1; 3]) else {
        return Cow::Borrowed(problem);
    };
    let spacing_mm = [0, 1, 2].map(|axis| grid.spacing_mm[axis] / split[axis] as f64);
    let cells = Grid::from_corner(grid.min_mm(), spacing_mm, [0, 1, 2].map(|axis| grid.shape[axis] * split[axis]));
    let material = |cell: [usize; 3]| medium.voxels[grid.index([0, 1, 2].map(|axis| cell[axis] / split[axis]))];
    let voxels = (0..cells.voxel_count()).map(|index| material(cells.voxel(index))).collect();
    Cow::Owned(Problem { medium: Medium { grid: cells, voxels, ..medium.clone() }, ..problem.clone() })
}

/// Says so if the cells of `problem` blur a beam by much.
pub fn warning(problem: &Problem) -> Option<String> {
    let cells_a_sigma = if problem.settings.scheme == Scheme::Paper { 5.0 } else { 1.2 };
    let (spacing_mm, narrowest) = (problem.medium.grid.spacing_mm, narrowest_mm(problem));
    let ratio = |axis: usize| narrowest[axis] / spacing_mm[axis];
    let axis = (0..3).min_by(|&a, &b| ratio(a).total_cmp(&ratio(b))).filter(|&axis| ratio(axis) < cells_a_sigma)?;
    Some(format!(
        "cells of {:.2} mm along {} blur a beam whose protons spread by only {:.2} mm there, which lowers its peak; \
         this scheme needs cells of {:.2} mm",
        spacing_mm[axis],
        ["x", "y", "z"][axis],
        narrowest[axis],
        narrowest[axis] / cells_a_sigma
    ))
}
