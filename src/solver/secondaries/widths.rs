//! A ladder of Gaussians that stands in for any profile around a spot.
//!
//! Gaussians are cheap to convolve with a field. Their shares, which may be negative, are a least-squares
//! fit of Fourier transforms over the wave numbers that the spot itself lets through.

use nalgebra::{DMatrix, DVector};

/// Energy is collected in rings whose radii grow geometrically; the first is the axis itself.
pub const RINGS: usize = 34;
const WAVES: usize = 40;
/// From one Gaussian's sigma to the next.
const LADDER: f64 = 1.7;

pub struct Widths {
    /// The first is zero.
    pub sigmas_mm: Vec<f64>,
    inner_mm: f32,
    rings_per_log: f32,
    waves_mm: DVector<f32>,
    /// The transform of each ring.
    transforms: DMatrix<f32>,
    /// From a transform to the shares.
    fit: DMatrix<f32>,
}

impl Widths {
    /// For spots of `sigma_mm` or more, and profiles that matter out to `reach_mm`.
    pub fn new(sigma_mm: f64, reach_mm: f64) -> Self {
        let ladder = (0..).map(|i| 0.7 * sigma_mm * LADDER.powi(i));
        let widest_mm = (1.2 * reach_mm).max(1.5 * sigma_mm);
        let sigmas_mm: Vec<f64> = [0.0].into_iter().chain(ladder.take_while(|&s| s <= widest_mm)).collect();
        let (inner_mm, outer_mm) = (0.15 * sigma_mm, 4.0 * widest_mm);
        let rings_per_log = (RINGS - 2) as f64 / (outer_mm / inner_mm).ln();

        let (longest, shortest) = (0.15 / widest_mm, 3.0 / sigma_mm);
        let waves = DVector::from_fn(WAVES, |i, _| longest * (shortest / longest).powf(i as f64 / (WAVES - 1) as f64));
        // Each ring is blurred by the spacing of the rings, or its transform would alias.
        let transforms = DMatrix::from_fn(WAVES, RINGS, |i, ring| {
            let phase = if ring == 0 { 0.0 } else { waves[i] * inner_mm * ((ring - 1) as f64 / rings_per_log).exp() };
            libm::j0(phase) * (-(0.7 * phase / rings_per_log).powi(2) / 2.0).exp()
        });
        let weights =
            DMatrix::from_diagonal(&waves.map(|k| (k * sigma_mm).sqrt() * (-(k * sigma_mm).powi(2) / 2.0).exp()));
        let design = &weights
            * DMatrix::from_fn(WAVES, sigmas_mm.len(), |i, j| (-(waves[i] * sigmas_mm[j]).powi(2) / 2.0).exp());
        // A little damping keeps neighbouring shares from growing large and cancelling.
        let normal = design.tr_mul(&design) + DMatrix::identity(sigmas_mm.len(), sigmas_mm.len()) * 1e-5;
        let fit = normal.lu().solve(&design.tr_mul(&weights)).expect("a damped normal matrix is regular");
        Self {
            sigmas_mm,
            inner_mm: inner_mm as f32,
            rings_per_log: rings_per_log as f32,
            waves_mm: waves.cast(),
            transforms: transforms.cast(),
            fit: fit.cast(),
        }
    }

    pub fn len(&self) -> usize {
        self.sigmas_mm.len()
    }

    /// The ring just inside `radius_mm`, and the share that goes to the next.
    #[inline]
    pub fn ring(&self, radius_mm: f32) -> (usize, f32) {
        if radius_mm < self.inner_mm {
            return (0, radius_mm / self.inner_mm);
        }
        let at = (1.0 + (radius_mm / self.inner_mm).ln() * self.rings_per_log).min((RINGS - 1) as f32 - 1e-3);
        (at as usize, at.fract())
    }

    /// For each width, its share of each of the rings' scores after a further blur of `variance_mm2`.
    pub fn shares(&self, rings: &[[f32; 3]; RINGS], variance_mm2: f64) -> DMatrix<f32> {
        let rings = DMatrix::from_row_slice(RINGS, 3, rings.as_flattened());
        let mut transform = &self.transforms * &rings;
        for (mut row, k) in transform.row_iter_mut().zip(&self.waves_mm) {
            row *= (-k * k * variance_mm2 as f32 / 2.0).exp();
        }
        let mut shares = &self.fit * transform;
        // The widest takes what makes the sum right.
        let rest = rings.row_sum() - shares.row_sum();
        shares.row_mut(self.len() - 1).zip_apply(&rest, |share, rest| *share += rest);
        shares
    }
}
