//! Small symmetric eigenproblems.

use nalgebra::{Cholesky, DMatrix, Dyn, SymmetricEigen};

use crate::{Error, Result};

/// The QR algorithm needs two or three iterations for each eigenvalue.
const ITERATIONS_A_ROW: usize = 30;

pub fn eigen(matrix: DMatrix<f64>) -> Result<SymmetricEigen<f64, Dyn>> {
    let iterations = ITERATIONS_A_ROW * matrix.nrows();
    let solved = matrix.try_symmetric_eigen(f64::EPSILON, iterations);
    solved.filter(|eigen| eigen.eigenvalues.iter().all(|value| value.is_finite())).ok_or_else(|| {
        Error::solver(
            "an eigenproblem of the angular basis did not converge; try another solver.accuracy, and report this case",
        )
    })
}

/// The Cholesky factorisation of a Gram matrix whose columns are independent.
pub fn cholesky(gram: DMatrix<f64>) -> Result<Cholesky<f64, Dyn>> {
    gram.cholesky().ok_or_else(|| Error::solver("the angular basis became singular; report this case"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matrix_that_cannot_converge_is_an_error() {
        for bad in [f64::NAN, f64::INFINITY] {
            for size in [1, 2, 9] {
                let mut matrix = DMatrix::from_fn(size, size, |i, j| 1.0 / (1 + i + j) as f64);
                assert!(eigen(matrix.clone()).is_ok());
                matrix[(size - 1, 0)] = bad;
                assert!(eigen(matrix).unwrap_err().to_string().contains("did not converge"));
            }
        }
    }
}
