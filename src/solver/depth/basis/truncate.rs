//! Dropping the directions that hold next to nothing.

use nalgebra::{DMatrix, DVector};

use super::next_step::NextStep;
use crate::Result;
use crate::device::depth::COLUMN_MULTIPLE;
use crate::solver::depth::cone::Cone;
use crate::solver::depth::eigen::eigen;
use crate::solver::depth::tuning::GRAM_NOISE;

pub struct Truncated {
    /// The leading right singular vectors of the state; as many as the rank.
    pub vectors: DMatrix<f64>,
    pub singular_values: Vec<f64>,
    /// What the step will make of the undeflected protons, as long as its part of the state.
    pub first_collisions: DVector<f64>,
    /// The norm of the error that the step may make.
    pub allowed: f64,
    /// What the rank limit cut off, over that; zero if the limit did not bind.
    pub excess: f64,
}

/// Keeps the fewest directions of `basis` that leave out no more than the tolerance allows.
pub fn truncate(cone: &Cone, basis: &DMatrix<f64>, next: &NextStep) -> Result<Truncated> {
    let old = basis.ncols();
    let eigen = eigen(next.gram.view((1, 1), (old, old)).into_owned())?;
    let mut order: Vec<usize> = (0..old).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let noise = GRAM_NOISE * eigen.eigenvalues.max();
    let squares: Vec<f64> = order.iter().map(|&i| (eigen.eigenvalues[i] - noise).max(0.0)).collect();

    let first_collisions = cone.first_collisions(next.optical_depth) * next.gram[(0, 0)].max(0.0).sqrt();
    let allowed = next.tolerance * (squares.iter().sum::<f64>() + first_collisions.norm_squared()).sqrt();
    let tail = |rank: usize| squares[rank..].iter().sum::<f64>().sqrt();
    let needed = (0..old).find(|&rank| tail(rank) <= allowed).unwrap_or(old).max(1);
    let rank = needed.min(next.max_rank).min(cone.len() - 2 * COLUMN_MULTIPLE);
    Ok(Truncated {
        vectors: basis * eigen.eigenvectors.select_columns(&order[..rank]),
        singular_values: squares[..rank].iter().map(|square| square.sqrt()).collect(),
        first_collisions,
        allowed,
        excess: if rank < needed { tail(rank) / allowed } else { 0.0 },
    })
}
