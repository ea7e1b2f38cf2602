//! The part of P_N that lies within a cone around the beam, in a few hundred functions.
//!
//! For each azimuthal order m, A_z is tridiagonal in ℓ, and its eigenvectors are peaked at the zeros of
//! P_(N+1)^m. Those inside the cone are kept, and turned so that scattering is diagonal.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use nalgebra::{DMatrix, DVector};

use super::eigen::eigen;
use crate::Result;
use crate::model::{Scattering, Scheme};
use crate::physics::scattering::Collisions;
use crate::physics::{scattering_power_mm, water};
use crate::solver::tuning::{CONE_TIMES_ORDER, LEAST_IMPORTANCE, WIDEST_CONE_RAD, WIDEST_DETAIL_RAD};

/// The functions of one azimuthal order.
struct Ring {
    /// Their moments, for ℓ from m to N.
    moments: DMatrix<f64>,
    /// Where the cos mφ functions start among all. Those with sin mφ follow them.
    start: usize,
}

impl Ring {
    fn len(&self) -> usize {
        self.moments.ncols()
    }

    fn start(&self, sine: bool) -> usize {
        self.start + usize::from(sine) * self.len()
    }
}

pub struct Cone {
    pub order: usize,
    /// No direction lies further from the axis.
    pub widest_rad: f64,
    rings: Vec<Ring>,
    /// sin θ from each ring to the next.
    raising: Vec<DMatrix<f64>>,
    /// g, the rate at which each function decays with the optical depth ∫ d⟨θ²⟩.
    pub decay: DVector<f64>,
    /// g∞, the rate at which uncollided protons do.
    pub plateau: f64,
    /// (g∞ − g) δ, where those protons go.
    pub source: DVector<f64>,
    /// ∫ dΩ of each function.
    pub count: DVector<f64>,
}

/// The moments of a point on the axis, by degree.
pub fn delta(degree: usize) -> f64 {
    ((2 * degree + 1) as f64 / (4.0 * PI)).sqrt()
}

/// The eigenvectors of A_z for azimuthal order `m`, out to `angle_rad`.
fn nodes(order: usize, m: usize, angle_rad: f64) -> DMatrix<f64> {
    let link = |l: usize| ((l * l - m * m) as f64 / (4.0 * (l * l) as f64 - 1.0)).abs().sqrt();
    let links: Vec<f64> = (m..=order + 1).map(link).collect();
    let inverses: Vec<f64> = links.iter().map(|link| link.recip()).collect();
    let last = |angle: f64, values: &mut [f64]| {
        let (cosine, mut before) = (angle.cos(), 0.0);
        for i in 1..values.len() {
            values[i] = (cosine * values[i - 1] - links[i - 1] * before) * inverses[i];
            before = values[i - 1];
        }
        // With this factor the curve is nearly a sine, whose zeros the secant rule finds at once.
        (angle, values[values.len() - 1] * angle.sin().powf(m as f64 + 0.5))
    };
    let step = PI / (3 * order) as f64;
    let (mut vectors, mut values) = (Vec::new(), vec![1.0; links.len()]);
    let mut low = last(step, &mut values);
    while low.0 < angle_rad {
        let high = last(low.0 + step, &mut values);
        if low.1 * high.1 < 0.0 {
            let (mut a, mut b) = (low, high);
            while (b.0 - a.0).abs() > 1e-11 && a.1 != b.1 {
                (a, b) = (b, last(b.0 - b.1 * (b.0 - a.0) / (b.1 - a.1), &mut values));
            }
            vectors.push(DVector::from_column_slice(&values[..values.len() - 1]).normalize());
        }
        low = high;
    }
    DMatrix::from_columns(&vectors)
}

impl Cone {
    /// `range_mm` is where the shape of the scattering law is taken; it changes little with energy.
    pub fn new(
        order: usize,
        azimuthal_order: usize,
        angle_rad: f64,
        operator: Scattering,
        range_mm: f64,
    ) -> Result<Self> {
        // A low order needs a wide cone to have enough functions in it.
        let angle_rad = angle_rad.max(CONE_TIMES_ORDER / order as f64).min(WIDEST_CONE_RAD);
        let collisions = Collisions::new(water(), water().energy_mev(range_mm), order, operator, Scheme::Improved);
        let power = scattering_power_mm(range_mm);
        let plateau = collisions.total_mm / power;
        let rates: Vec<f64> = collisions.decay_mm.iter().map(|rate| rate / power).collect();

        let (mut rings, mut decay) = (Vec::<Ring>::new(), Vec::<f64>::new());
        for m in 0..=azimuthal_order {
            let peaks = nodes(order, m, angle_rad);
            let weighted = DMatrix::from_fn(peaks.nrows(), peaks.ncols(), |l, q| rates[m + l] * peaks[(l, q)]);
            let eigen = eigen(peaks.transpose() * weighted)?;
            rings.push(Ring { moments: peaks * &eigen.eigenvectors, start: decay.len() });
            (0..m.min(1) + 1).for_each(|_| decay.extend(eigen.eigenvalues.iter()));
        }
        let raising = (0..azimuthal_order).map(|m| raise(m, &rings[m].moments, &rings[m + 1].moments)).collect();
        let source = rings[0].moments.tr_mul(&DVector::from_fn(order + 1, |l, _| (plateau - rates[l]) * delta(l)));
        let count = rings[0].moments.row(0).transpose() * (4.0 * PI).sqrt();
        let [source, count] = [source, count].map(|vector| vector.resize_vertically(decay.len(), 0.0));
        let widest_rad = angle_rad + PI / order as f64;
        Ok(Self { order, widest_rad, rings, raising, decay: decay.into(), plateau, source, count })
    }

    pub fn len(&self) -> usize {
        self.decay.len()
    }

    pub fn azimuthal_order(&self) -> usize {
        self.rings.len() - 1
    }

    /// Projects the moments ℓ = 0 to N of one azimuthal function into their part of `coefficients`.
    pub fn project(&self, m: usize, sine: bool, moments: &[f64], coefficients: &mut [f64]) {
        let ring = &self.rings[m];
        let columns = ring.moments.as_slice().chunks(ring.moments.nrows());
        for (out, column) in coefficients[ring.start(sine)..].iter_mut().zip(columns) {
            *out = column.iter().zip(&moments[m..]).map(|(a, b)| a * b).sum();
        }
    }

    /// A_x and A_y times each column.
    pub fn flux(&self, columns: &DMatrix<f64>) -> [DMatrix<f64>; 2] {
        let mut out = [0, 1].map(|_| DMatrix::zeros(self.len(), columns.ncols()));
        for (m, raising) in self.raising.iter().enumerate() {
            let (low, high, lowering) = (&self.rings[m], &self.rings[m + 1], raising.transpose());
            let factor = if m == 0 { FRAC_1_SQRT_2 } else { 0.5 };
            // cos φ keeps cosines and sines apart; sin φ swaps them, with a minus beside a lower sine.
            let mut add = |ring: &Ring, sine: bool, part: &DMatrix<f64>, y_sign: f64| {
                for (axis, sine, scale) in [(0, sine, factor), (1, !sine, factor * y_sign)] {
                    if ring.start > 0 || !sine {
                        out[axis].rows_mut(ring.start(sine), ring.len()).zip_apply(part, |sum, v| *sum += scale * v);
                    }
                }
            };
            for (sine, sign) in [(false, 1.0), (true, -1.0)] {
                if m > 0 || !sine {
                    add(high, sine, &(raising * columns.rows(low.start(sine), low.len())), sign);
                }
                add(low, sine, &(&lowering * columns.rows(high.start(sine), high.len())), -sign);
            }
        }
        out
    }

    /// The share of each function that is left after `optical_depth`.
    pub fn damping(&self, optical_depth: f64) -> DVector<f64> {
        self.decay.map(|rate| (-optical_depth * rate).exp())
    }

    /// How much an error in each function counts, if no angle finer than `angle_rad` can show in the dose.
    ///
    /// A function of degree ℓ has details of 1/ℓ, and decays at about ℓ²/2.
    pub fn importance(&self, angle_rad: f64) -> DVector<f64> {
        let square = angle_rad.min(WIDEST_DETAIL_RAD).powi(2);
        self.decay.map(|rate| (1.0 + 2.0 * rate.max(0.0) * square).recip().max(LEAST_IMPORTANCE))
    }

    /// Where a unit of uncollided protons has put its collided ones after `optical_depth`.
    pub fn first_collisions(&self, optical_depth: f64) -> DVector<f64> {
        let uncollided = (-optical_depth * self.plateau).exp();
        self.source.zip_map(&self.decay, |source, rate| {
            let gap = (self.plateau - rate).max(1e-6 * self.plateau);
            source * ((-optical_depth * (self.plateau - gap)).exp() - uncollided) / gap
        })
    }
}

/// The matrix of sin θ from the functions of order m to those of m + 1.
fn raise(m: usize, low: &DMatrix<f64>, high: &DMatrix<f64>) -> DMatrix<f64> {
    let mut raised = DMatrix::zeros(high.nrows(), low.ncols());
    for i in 0..high.nrows() {
        let (l, m) = ((i + m + 1) as f64, m as f64);
        let from_below = ((l + m) * (l + m + 1.0) / ((2.0 * l - 1.0) * (2.0 * l + 1.0))).sqrt();
        let from_above = ((l - m) * (l - m + 1.0) / ((2.0 * l + 1.0) * (2.0 * l + 3.0))).sqrt();
        for q in 0..low.ncols() {
            raised[(i, q)] = from_below * low[(i, q)] - from_above * low.get((i + 2, q)).unwrap_or(&0.0);
        }
    }
    high.transpose() * raised
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cone(operator: Scattering) -> Cone {
        Cone::new(240, 6, 0.28, operator, 60.0).unwrap()
    }

    /// A round Gaussian of one proton, with this sigma of a projected angle.
    fn gaussian(cone: &Cone, sigma_rad: f64) -> DMatrix<f64> {
        let moment = |l: usize| delta(l) * (-((l * (l + 1)) as f64) * sigma_rad * sigma_rad / 2.0).exp();
        let mut function = DMatrix::zeros(cone.len(), 1);
        cone.project(0, false, &(0..=cone.order).map(moment).collect::<Vec<_>>(), function.as_mut_slice());
        function
    }

    /// The protons in a function, and their mean square angle along x and along y.
    fn moments(cone: &Cone, function: &DMatrix<f64>) -> [f64; 3] {
        let [x, y] = cone.flux(function);
        [function, &cone.flux(&x)[0], &cone.flux(&y)[1]].map(|weighted| cone.count.dot(&weighted.column(0)))
    }

    #[test]
    fn a_gaussian_keeps_its_protons_and_its_width() {
        let cone = cone(Scattering::Boltzmann);
        for sigma_rad in [0.02, 0.035, 0.05] {
            let [protons, x, y] = moments(&cone, &gaussian(&cone, sigma_rad));
            assert!((protons - 1.0).abs() < 1e-3, "{protons}");
            assert!([x, y].iter().all(|square| (square.sqrt() / sigma_rad - 1.0).abs() < 0.01), "{x} {y}");
        }
    }

    #[test]
    fn the_flux_matrices_are_symmetric_and_reach_the_cones_edge() {
        let cone = cone(Scattering::Boltzmann);
        for flux in cone.flux(&DMatrix::identity(cone.len(), cone.len())) {
            assert!((&flux - flux.transpose()).amax() < 1e-12);
            let widest = flux.symmetric_eigenvalues().amax();
            assert!((0.25..0.28).contains(&widest), "{widest}");
        }
    }

    #[test]
    fn scattering_keeps_the_protons_and_widens_them_by_the_optical_depth() {
        let cone = cone(Scattering::FokkerPlanck);
        // This operator's scattering power is that of its first moment.
        let power = water().transport_moment_mm(water().energy_mev(60.0), 1) / scattering_power_mm(60.0);
        for depth in [2e-4, 1e-3] {
            let collided = DMatrix::from_column_slice(cone.len(), 1, cone.first_collisions(depth).as_slice());
            let [protons, x, _] = moments(&cone, &collided);
            assert!((protons + (-depth * cone.plateau).exp() - 1.0).abs() < 5e-3, "{protons}");
            assert!((x / (power * depth) - 1.0).abs() < 0.03, "{x} at {depth}");
        }
    }
}
