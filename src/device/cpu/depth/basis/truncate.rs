//! Dropping the directions that hold next to nothing.

use nalgebra::{DMatrix, DVector};

use super::next_step::NextStep;
use crate::Result;
use crate::device::depth::COLUMN_MULTIPLE;
use crate::device::depth::Cone;
use crate::device::depth::eigen::{cholesky, eigen};
use crate::solver::tuning::GRAM_NOISE;

pub struct Truncated {
    /// The directions that matter most, each as long as its part of the state; as many as the rank.
    pub shapes: DMatrix<f64>,
    /// An orthonormal basis of those.
    pub vectors: DMatrix<f64>,
    /// What the step will make of the undeflected protons, as long as its part of the state.
    pub first_collisions: DVector<f64>,
    /// The weighted norm of the error that the step may make.
    pub allowed: f64,
    /// What the rank limit cut off, over that; zero if the limit did not bind.
    pub excess: f64,
}

/// Keeps the fewest directions of `basis` that leave out no more than the tolerance allows, weighted by the importance.
pub fn truncate(cone: &Cone, basis: &DMatrix<f64>, next: &NextStep) -> Result<Truncated> {
    let (old, weighted) = (basis.ncols(), next.weigh(basis));
    // With LLᵀ the Gram matrix of the weighted basis, KL has the singular values of the weighted state.
    let metric = cholesky(weighted.transpose() * &weighted)?;
    let root = metric.l();
    let eigen = eigen(root.transpose() * next.gram.view((1, 1), (old, old)) * &root)?;
    let mut order: Vec<usize> = (0..old).collect();
    order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    let noise = GRAM_NOISE * eigen.eigenvalues.max();
    let squares: Vec<f64> = order.iter().map(|&i| (eigen.eigenvalues[i] - noise).max(0.0)).collect();

    let first_collisions = cone.first_collisions(next.optical_depth) * next.gram[(0, 0)].max(0.0).sqrt();
    let total = squares.iter().sum::<f64>() + first_collisions.component_mul(&next.importance).norm_squared();
    let (allowed, tail) = (next.tolerance * total.sqrt(), |rank: usize| squares[rank..].iter().sum::<f64>().sqrt());
    let needed = (0..old).find(|&rank| tail(rank) <= allowed).unwrap_or(old).max(1);
    let rank = needed.min(next.max_rank).min(cone.len() - 2 * COLUMN_MULTIPLE);

    let mut amounts = metric.solve(&(root * eigen.eigenvectors.select_columns(&order[..rank])));
    let vectors = basis * amounts.clone().qr().q();
    amounts.column_iter_mut().zip(&squares).for_each(|(mut column, square)| column *= square.sqrt());
    let excess = if rank < needed { tail(rank) / allowed } else { 0.0 };
    Ok(Truncated { shapes: basis * amounts, vectors, first_collisions, allowed, excess })
}
