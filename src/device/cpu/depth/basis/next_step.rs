//! What the basis needs to know of the step ahead.

use nalgebra::{DMatrix, DVector};

pub struct NextStep {
    /// KᵀK, with u as its first column.
    pub gram: DMatrix<f64>,
    /// Each column's sum over the rows.
    pub sums: DVector<f64>,
    /// The root mean square over the protons.
    pub optical_depth: f64,
    /// The drift's length over the width of a spot.
    pub drift: f64,
    /// How much an error in each of the cone's functions counts, at most 1.
    pub importance: DVector<f64>,
    /// ε, relative to the norm of the state. Both are weighted by the importance.
    pub tolerance: f64,
    /// Divides ε in augmenting, and multiplies the drift. Late directions cause most of the error, not dropped ones.
    pub augmentation: f64,
    pub max_rank: usize,
    /// Turns the square of a fan angle into that of a true angle.
    pub slant_scale: f64,
}

impl NextStep {
    pub fn weigh(&self, columns: &DMatrix<f64>) -> DMatrix<f64> {
        weigh(&self.importance, columns)
    }
}

/// Each column times the importance.
pub fn weigh(importance: &DVector<f64>, columns: &DMatrix<f64>) -> DMatrix<f64> {
    let mut weighted = columns.clone();
    weighted.column_iter_mut().for_each(|mut column| column.component_mul_assign(importance));
    weighted
}
