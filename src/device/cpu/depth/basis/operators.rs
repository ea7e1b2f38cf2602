//! One step's small matrices: from the old basis into the new, through scattering and both drifts.

use nalgebra::{DMatrix, DVector};

use super::next_step::NextStep;
use crate::Result;
use crate::device::depth::Cone;
use crate::device::depth::SLANT_MODES;
use crate::device::depth::eigen::{cholesky, eigen};
use crate::solver::tuning::{MAX_DECAY_SHARE, SLANT_ITERATIONS};

/// One step's matrices, as `CollisionStep` describes them.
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
}

/// The change from the old basis to the new that errs least, weighted by the importance.
struct Projection {
    /// The protons in a unit of each old column, u included, and of each new direction.
    old_count: DVector<f64>,
    count: DVector<f64>,
    /// One proton, as the least change of the state. Those that a projection loses come back so.
    restored: DVector<f64>,
    /// Old directions by new.
    carry: DMatrix<f64>,
}

impl Projection {
    fn new(cone: &Cone, old: &DMatrix<f64>, new: &DMatrix<f64>, next: &NextStep) -> Result<Self> {
        let (old_count, count) = (old.tr_mul(&cone.count), new.transpose() * &cone.count);
        let tests = next.weigh(&next.weigh(new)).transpose();
        let metric = cholesky(&tests * new)?;
        let restored = metric.solve(&count);
        let restored = &restored / restored.dot(&count).max(1e-6);
        let mut carry = metric.solve(&(tests * old)).transpose();
        let lost = &old_count - &carry * &count;
        carry.ger(1.0, &lost, &restored, 1.0);
        Ok(Self { old_count: old_count.insert_row(0, 1.0), count, restored, carry })
    }
}

/// The eigenbasis of VᵀgV. In it K + βu decays column by column, as u does.
struct DiagonalScattering {
    vectors: DMatrix<f64>,
    rates: DVector<f64>,
    beta: DVector<f64>,
}

impl DiagonalScattering {
    fn new(cone: &Cone, basis: &DMatrix<f64>) -> Result<Self> {
        let transposed = basis.transpose();
        let eigen = eigen(&transposed * basis.map_with_location(|i, _, value| cone.decay[i] * value))?;
        let rates = eigen.eigenvalues.map(|rate| rate.clamp(0.0, MAX_DECAY_SHARE * cone.plateau));
        let sources = eigen.eigenvectors.transpose() * (&transposed * &cone.source);
        let beta = sources.zip_map(&rates, |source, rate| source / (cone.plateau - rate));
        Ok(Self { vectors: eigen.eigenvectors, rates, beta })
    }

    /// [`Operators::enter`]; `slant` is what each mode of the slant takes from the old basis.
    fn enter(&self, projection: &Projection, slant: &DMatrix<f64>) -> DMatrix<f64> {
        let (old, new) = projection.carry.shape();
        let mut enter =
            beside_uncollided(&(&projection.carry * &self.vectors)).resize_horizontally(new + 2 + SLANT_MODES, 0.0);
        enter.view_mut((0, 1), (1, new)).tr_copy_from(&self.beta);
        enter.set_column(new + 1, &projection.old_count);
        enter.view_mut((1, new + 2), (old, SLANT_MODES)).copy_from(slant);
        enter
    }

    /// [`Operators::leave`], into the directions `along_x`; `slant` is what each mode of the slant gives.
    fn leave(&self, projection: &Projection, slant: &DMatrix<f64>, along_x: &DMatrix<f64>) -> DMatrix<f64> {
        let (new, onward) = (self.rates.len(), self.vectors.transpose() * along_x);
        let mut leave = beside_uncollided(&onward).resize_vertically(new + 2 + SLANT_MODES, 0.0);
        leave.view_mut((0, 1), (1, new)).tr_copy_from(&-onward.tr_mul(&self.beta));
        leave.view_mut((new + 1, 1), (1, new)).tr_copy_from(&along_x.tr_mul(&projection.restored));
        leave.view_mut((new + 2, 1), (SLANT_MODES, new)).copy_from(&slant.tr_mul(along_x));
        leave
    }

    /// [`Operators::count`].
    fn count(&self, projection: &Projection) -> DVector<f64> {
        let count = self.vectors.transpose() * &projection.count;
        count.clone().insert_row(0, 1.0 - count.dot(&self.beta))
    }
}

impl Operators {
    /// The matrices of a step from the basis `old` into `new`, and the turned form of `new` that the step ends in.
    pub fn new(cone: &Cone, old: &DMatrix<f64>, new: &DMatrix<f64>, next: &NextStep) -> Result<(Self, DMatrix<f64>)> {
        let (projection, scattering) = (Projection::new(cone, old, new, next)?, DiagonalScattering::new(cone, new)?);
        let (transposed, fluxes) = (new.transpose(), cone.flux(new));
        let mean = &transposed * mean_after_scattering(cone, old, next);
        let (takes, gives) = slant_modes(&fluxes, &projection.carry, &next.gram, &mean, &projection.count);
        // In the eigenbasis of VᵀA_xV each column drifts along x as a whole, and likewise for y.
        let [along_x, along_y] = [eigen(&transposed * &fluxes[0])?, eigen(&transposed * &fluxes[1])?];
        let ending = new * &along_y.eigenvectors;
        let operators = Self {
            columns: new.ncols() + 1,
            enter: row_major(&scattering.enter(&projection, &(takes * next.slant_scale))),
            decay: std::iter::once(&cone.plateau).chain(&scattering.rates).map(|&rate| rate as f32).collect(),
            count: scattering.count(&projection).iter().map(|&count| count as f32).collect(),
            leave: row_major(&scattering.leave(&projection, &gives, &along_x.eigenvectors)),
            turn: row_major(&beside_uncollided(&(along_x.eigenvectors.transpose() * &along_y.eigenvectors))),
            slopes: [along_x, along_y].map(|eigen| eigen.eigenvalues.insert_row(0, 0.0).as_slice().to_vec()),
        };
        Ok((operators, ending))
    }
}

/// The angular distribution of all protons together.
fn mean_after_scattering(cone: &Cone, basis: &DMatrix<f64>, next: &NextStep) -> DVector<f64> {
    let collided = (basis * next.sums.rows(1, basis.ncols())).component_mul(&cone.damping(next.optical_depth));
    collided + cone.first_collisions(next.optical_depth) * next.sums[0]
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
        for _ in 0..SLANT_ITERATIONS {
            mode = (&weighted * &mode).try_normalize(1e-140).unwrap_or_else(|| mode * 0.0);
        }
        takes.push(&rest * &mode);
        gives.push(mode);
    }
    (DMatrix::from_columns(&takes), DMatrix::from_columns(&gives))
}
