//! The angular basis V: truncated, augmented, and turned into one step's small matrices.
//!
//! Column 0 of the state is the uncollided current u; the others are K, the coefficients in V.

use nalgebra::{DMatrix, DVector};

use super::cone::Cone;
use crate::device::depth::{COLUMN_MULTIPLE, MAX_COLUMNS, SLANT_MODES};

/// The largest rank that leaves room to augment.
pub const RANK_LIMIT: usize = MAX_COLUMNS - 16;

/// What the next step will do, as far as the basis needs to know.
pub struct Outlook {
    /// KᵀK, with u as its first column.
    pub gram: DMatrix<f64>,
    /// Each column's sum over the rows.
    pub sums: DVector<f64>,
    /// The root mean square over the protons.
    pub optical_depth: f64,
    /// The drift's length over the width of a spot.
    pub drift: f64,
    /// ε, relative to the norm of the collided part.
    pub tolerance: f64,
    /// Divides ε in augmenting, and multiplies the drift. Late directions cause most of the error, not dropped ones.
    pub caution: f64,
    pub max_rank: usize,
    /// Turns the square of a fan angle into that of a true angle.
    pub slant_scale: f64,
}

/// One step's matrices, as [`crate::device::depth`] describes them.
pub struct Operators {
    pub columns: usize,
    pub enter: Vec<f32>,
    pub decay: Vec<f32>,
    pub count: Vec<f32>,
    pub leave: Vec<f32>,
    /// The direction of each column, in the drift along x and in that along y.
    pub slopes: [Vec<f64>; 2],
    /// From the basis of the first drift to that of the second.
    pub turn: Vec<f32>,
    /// The rank before augmenting.
    pub rank: usize,
    /// What the rank limit cut off, over what the tolerance allows.
    pub excess: f64,
}

pub struct Basis<'a> {
    cone: &'a Cone,
    /// V, with orthonormal columns.
    vectors: DMatrix<f64>,
}

/// Appends the leading directions of `candidates` to `basis` until what is left of them is within `allowed`.
///
/// With u the columns then fill a multiple of four.
fn augment(basis: &DMatrix<f64>, mut candidates: DMatrix<f64>, allowed: f64) -> DMatrix<f64> {
    let overlap = basis.transpose() * &candidates;
    candidates.gemm(-1.0, basis, &overlap, 1.0);
    let mut columns: Vec<DVector<f64>> = basis.column_iter().map(|column| column.into_owned()).collect();
    let most = MAX_COLUMNS.min(basis.nrows() / COLUMN_MULTIPLE * COLUMN_MULTIPLE) - 1;
    while columns.len() < most {
        let squares = DVector::from_iterator(candidates.ncols(), candidates.column_iter().map(|c| c.dot(&c)));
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
        let leading = &candidates * candidates.tr_mul(&candidates.column(squares.argmax().0));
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

fn row_major(matrix: &DMatrix<f64>) -> Vec<f32> {
    matrix.transpose().iter().map(|&value| value as f32).collect()
}

/// The matrix that leaves u alone and applies `collided` to K.
fn beside_uncollided(collided: &DMatrix<f64>) -> DMatrix<f64> {
    let mut matrix = collided.clone().insert_row(0, 0.0).insert_column(0, 0.0);
    matrix[(0, 0)] = 1.0;
    matrix
}

/// The excess path length θ²/2 as an operator of rank three: what each mode takes from the old basis, and
/// what it gives in the new. The first mode carries all the protons, one for one.
///
/// Wide protons stop early, which narrows the spot on its falling edge; a mean detour would miss that.
fn slant_modes(
    [along_x, along_y]: &[DMatrix<f64>; 2],
    carry: &DMatrix<f64>,
    gram: &DMatrix<f64>,
    mean: &DVector<f64>,
    count: &DVector<f64>,
) -> (DMatrix<f64>, DMatrix<f64>) {
    let excess = (along_x.transpose() * along_x + along_y.transpose() * along_y) / 2.0;
    let (mut rest, widened) = (carry * &excess, excess * mean);
    let usable = widened.dot(count) > 1e-2 * widened.norm() * count.norm();
    let widened = if usable { &widened / widened.dot(count) } else { count / count.norm_squared().max(1e-6) };
    let (mut takes, mut gives) = (vec![&rest * count], vec![widened]);
    let gram = gram.view((1, 1), (carry.nrows(), carry.nrows()));
    while takes.len() < SLANT_MODES {
        rest.ger(-1.0, &takes[takes.len() - 1], &gives[gives.len() - 1], 1.0);
        // Power iteration for what is left, weighted by the state.
        let weighted = rest.transpose() * (gram * &rest);
        let mut mode = weighted.column(weighted.diagonal().argmax().0).into_owned();
        for _ in 0..6 {
            mode = (&weighted * &mode).try_normalize(1e-140).unwrap_or_else(|| mode * 0.0);
        }
        takes.push(&rest * &mode);
        gives.push(mode);
    }
    (DMatrix::from_columns(&takes), DMatrix::from_columns(&gives))
}

impl<'a> Basis<'a> {
    /// The basis that holds the columns of `content` within `tolerance` of their norm.
    pub fn spanning(cone: &'a Cone, content: DMatrix<f64>, tolerance: f64) -> Self {
        let allowed = tolerance * content.norm();
        Self { cone, vectors: augment(&DMatrix::zeros(cone.len(), 0), content, allowed) }
    }

    /// The columns of the state, with u.
    pub fn columns(&self) -> usize {
        self.vectors.ncols() + 1
    }

    /// The protons in a unit of each column.
    pub fn count(&self) -> DVector<f64> {
        self.vectors.tr_mul(&self.cone.count).insert_row(0, 1.0)
    }

    /// The columns of the state for each of `content`, with u making up its number of `protons`.
    pub fn coefficients(&self, content: &DMatrix<f64>, protons: &[f64]) -> DMatrix<f64> {
        let mut coefficients = (self.vectors.transpose() * content).insert_row(0, 0.0);
        let held = coefficients.tr_mul(&self.count());
        (0..protons.len()).for_each(|j| coefficients[(0, j)] = protons[j] - held[j]);
        coefficients
    }

    /// Truncates, augments for the step ahead, and moves on to the basis that the step ends in.
    pub fn advance(&mut self, outlook: &Outlook) -> Operators {
        let (cone, old) = (self.cone, self.vectors.ncols());
        let eigen = outlook.gram.view((1, 1), (old, old)).into_owned().symmetric_eigen();
        let mut order: Vec<usize> = (0..old).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        // Below this an f32 Gram matrix holds only rounding errors.
        let noise = 5e-8 * eigen.eigenvalues.max();
        let squares: Vec<f64> = order.iter().map(|&i| (eigen.eigenvalues[i] - noise).max(0.0)).collect();

        let first = cone.first_collisions(outlook.optical_depth);
        let fresh = &first * outlook.gram[(0, 0)].max(0.0).sqrt();
        let allowed = outlook.tolerance * (squares.iter().sum::<f64>() + fresh.norm_squared()).sqrt();
        let tail = |rank: usize| squares[rank..].iter().sum::<f64>().sqrt();
        let needed = (0..old).find(|&rank| tail(rank) <= allowed).unwrap_or(old).max(1);
        let rank = needed.min(outlook.max_rank).min(cone.len() - 2 * COLUMN_MULTIPLE);
        let kept = &self.vectors * eigen.eigenvectors.select_columns(&order[..rank]);

        // L = VΣ and the first collisions, as they will be after scattering, and what a drift makes of them.
        let damping = cone.decay.map(|rate| (-outlook.optical_depth * rate).exp());
        let scattered = DMatrix::from_fn(cone.len(), rank + 1, |i, j| match j {
            j if j < rank => damping[i] * kept[(i, j)] * squares[j].sqrt(),
            _ => fresh[i],
        });
        let [along_x, along_y] = cone.flux(&(&scattered * (outlook.caution * outlook.drift)));
        let candidates = [scattered.as_slice(), along_x.as_slice(), along_y.as_slice()].concat();
        let vectors =
            augment(&kept, DMatrix::from_vec(cone.len(), 3 * (rank + 1), candidates), allowed / outlook.caution);
        let (transposed, new) = (vectors.transpose(), vectors.ncols());

        // Protons that a projection loses come back in the way that changes the state least.
        let count = &transposed * &cone.count;
        let mean = (&self.vectors * outlook.sums.rows(1, old)).component_mul(&damping) + first * outlook.sums[0];
        let mean = &transposed * mean;
        let refund = &count / count.norm_squared().max(1e-6);
        let old_count = self.count();
        let mut carry = self.vectors.transpose() * &vectors;
        let lost = old_count.rows(1, old) - &carry * &count;
        carry.ger(1.0, &lost, &refund, 1.0);

        // In the eigenbasis of VᵀgV, K + βu decays column by column, as u does.
        let damped = DMatrix::from_fn(cone.len(), new, |i, j| cone.decay[i] * vectors[(i, j)]);
        let scattering = (&transposed * damped).symmetric_eigen();
        let (to_diagonal, from_diagonal) = (&scattering.eigenvectors, scattering.eigenvectors.transpose());
        let rates = scattering.eigenvalues.map(|rate| rate.clamp(0.0, 0.98 * cone.plateau));
        let beta = (&from_diagonal * (&transposed * &cone.source)).zip_map(&rates, |s, rate| s / (cone.plateau - rate));
        let fluxes = cone.flux(&vectors);
        let (slanting, slanted) = slant_modes(&fluxes, &carry, &outlook.gram, &mean, &count);
        let mut enter = beside_uncollided(&(carry * to_diagonal)).resize_horizontally(new + 2 + SLANT_MODES, 0.0);
        enter.view_mut((0, 1), (1, new)).tr_copy_from(&beta);
        enter.set_column(new + 1, &old_count);
        enter.view_mut((1, new + 2), (old, SLANT_MODES)).copy_from(&(slanting * outlook.slant_scale));
        let count = &from_diagonal * count;
        let count = count.clone().insert_row(0, 1.0 - count.dot(&beta));

        let [one, two] = fluxes.map(|flux| (&transposed * flux).symmetric_eigen());
        let onward = &from_diagonal * &one.eigenvectors;
        let mut leave = beside_uncollided(&onward).resize_vertically(new + 2 + SLANT_MODES, 0.0);
        leave.view_mut((0, 1), (1, new)).tr_copy_from(&-onward.tr_mul(&beta));
        leave.view_mut((new + 1, 1), (1, new)).tr_copy_from(&one.eigenvectors.tr_mul(&refund));
        leave.view_mut((new + 2, 1), (SLANT_MODES, new)).copy_from(&slanted.tr_mul(&one.eigenvectors));

        self.vectors = vectors * &two.eigenvectors;
        Operators {
            columns: new + 1,
            enter: row_major(&enter),
            decay: rates.insert_row(0, cone.plateau).iter().map(|&rate| rate as f32).collect(),
            count: count.iter().map(|&count| count as f32).collect(),
            leave: row_major(&leave),
            turn: row_major(&beside_uncollided(&(one.eigenvectors.transpose() * &two.eigenvectors))),
            slopes: [one, two].map(|eigen| eigen.eigenvalues.insert_row(0, 0.0).as_slice().to_vec()),
            rank,
            excess: if rank < needed { tail(rank) / allowed } else { 0.0 },
        }
    }
}
