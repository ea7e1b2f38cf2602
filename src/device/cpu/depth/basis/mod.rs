//! The angular basis V: truncated, augmented, and turned into one step's small matrices.
//!
//! This is the f64 form, which shaders/depth/{truncate,augment,diagonalise,operators}.wgsl follow in f32.
//!
//! Column 0 of the state is the uncollided current u; the others are K, the coefficients in V.

mod augment;
mod next_step;
mod operators;
#[cfg(test)]
mod tests;
mod truncate;

use nalgebra::{DMatrix, DVector};

use self::augment::augment;
pub use self::next_step::NextStep;
pub use self::operators::Operators;
use self::truncate::truncate;
use crate::Result;
use crate::device::depth::Cone;

/// What [`Basis::advance`] made.
pub struct Update {
    pub operators: Operators,
    /// The rank before augmenting.
    pub rank: usize,
    /// What the rank limit cut off, over what the tolerance allows.
    pub excess: f64,
}

#[derive(Clone)]
pub struct Basis {
    /// V, with orthonormal columns.
    pub vectors: DMatrix<f64>,
}

impl Basis {
    /// The basis that holds the columns of `content` within `tolerance` of their norm.
    pub fn spanning(cone: &Cone, content: DMatrix<f64>, tolerance: f64) -> Self {
        let allowed = tolerance * content.norm();
        Self { vectors: augment(&DMatrix::zeros(cone.len(), 0), content, &DVector::repeat(cone.len(), 1.0), allowed) }
    }

    /// The columns of the state, with u.
    pub fn columns(&self) -> usize {
        self.vectors.ncols() + 1
    }

    /// The protons in a unit of each column.
    pub fn count(&self, cone: &Cone) -> DVector<f64> {
        self.vectors.tr_mul(&cone.count).insert_row(0, 1.0)
    }

    /// The columns of the state for each of `content`, with u making up its number of `protons`.
    pub fn coefficients(&self, cone: &Cone, content: &DMatrix<f64>, protons: &[f64]) -> DMatrix<f64> {
        let mut coefficients = (self.vectors.transpose() * content).insert_row(0, 0.0);
        let held = coefficients.tr_mul(&self.count(cone));
        (0..protons.len()).for_each(|j| coefficients[(0, j)] = protons[j] - held[j]);
        coefficients
    }

    /// Truncates, augments for the step ahead, and moves on to the basis that the step ends in.
    pub fn advance(&mut self, cone: &Cone, next: &NextStep) -> Result<Update> {
        let kept = truncate(cone, &self.vectors, next)?;
        let augmented = augment::for_step(cone, &kept, next);
        let operators;
        (operators, self.vectors) = Operators::new(cone, &self.vectors, &augmented, next)?;
        Ok(Update { operators, rank: kept.vectors.ncols(), excess: kept.excess })
    }
}
