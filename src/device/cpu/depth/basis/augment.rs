//! Adding the directions that the step ahead will create.

use nalgebra::{DMatrix, DVector};

use super::next_step::{NextStep, weigh};
use super::truncate::Truncated;
use crate::device::depth::Cone;
use crate::device::depth::{COLUMN_MULTIPLE, MAX_COLUMNS};

/// The kept directions, and those that scattering and drifting will make of them.
pub fn for_step(cone: &Cone, kept: &Truncated, next: &NextStep) -> DMatrix<f64> {
    let (rank, damping) = (kept.vectors.ncols(), cone.damping(next.optical_depth));
    let scattered = DMatrix::from_fn(cone.len(), rank + 1, |i, j| match j {
        j if j < rank => damping[i] * kept.shapes[(i, j)],
        _ => kept.first_collisions[i],
    });
    let [along_x, along_y] = cone.flux(&(&scattered * (next.augmentation * next.drift)));
    let candidates = [scattered.as_slice(), along_x.as_slice(), along_y.as_slice()].concat();
    augment(
        &kept.vectors,
        DMatrix::from_vec(cone.len(), 3 * (rank + 1), candidates),
        &next.importance,
        kept.allowed / next.augmentation,
    )
}

/// Appends the leading directions of `candidates` to `basis` until what is left of them is within `allowed`,
/// weighted by the `importance`.
///
/// With u the columns then fill a multiple of four.
pub fn augment(
    basis: &DMatrix<f64>,
    mut candidates: DMatrix<f64>,
    importance: &DVector<f64>,
    allowed: f64,
) -> DMatrix<f64> {
    let overlap = basis.transpose() * &candidates;
    candidates.gemm(-1.0, basis, &overlap, 1.0);
    let mut columns: Vec<DVector<f64>> = basis.column_iter().map(|column| column.into_owned()).collect();
    let most = MAX_COLUMNS.min(basis.nrows() / COLUMN_MULTIPLE * COLUMN_MULTIPLE) - 1;
    while columns.len() < most {
        let weighted = weigh(importance, &candidates);
        let squares = DVector::from_iterator(candidates.ncols(), weighted.column_iter().map(|c| c.dot(&c)));
        if (columns.len() + 1).is_multiple_of(COLUMN_MULTIPLE) && squares.sum() <= allowed * allowed {
            break;
        }
        let project_out = |mut direction: DVector<f64>| {
            for column in columns.iter().chain(&columns) {
                direction.axpy(-column.dot(&direction), column, 1.0);
            }
            direction
        };
        // One power iteration from the longest candidate comes close to the leading singular vector.
        let leading = &candidates * weighted.tr_mul(&weighted.column(squares.argmax().0));
        let mut direction = project_out(leading.try_normalize(1e-140).unwrap_or_else(|| leading * 0.0));
        if direction.norm() < 0.1 {
            // The candidates are used up; the axis that the basis covers least will do as padding.
            let covered = DVector::from_fn(basis.nrows(), |i, _| columns.iter().map(|c| c[i] * c[i]).sum::<f64>());
            let axis = covered.argmin().0;
            direction = project_out(DVector::from_fn(basis.nrows(), |i, _| f64::from(i == axis)));
        }
        direction.normalize_mut();
        let overlap = candidates.tr_mul(&direction);
        candidates.ger(-1.0, &direction, &overlap, 1.0);
        columns.push(direction);
    }
    DMatrix::from_columns(&columns)
}
