//! Directions as P_N moments: real spherical harmonics, and the matrices that stream them.

mod absolute;
mod flux;
mod harmonics;
#[cfg(test)]
mod tests;

pub use absolute::{Blocks, absolute_flux_matrices};
pub use flux::{Sparse, flux_matrix};
pub use harmonics::harmonics;

/// m = (N + 1)².
pub fn moment_count(order: usize) -> usize {
    (order + 1) * (order + 1)
}

/// ℓ of the moment at `index`.
pub fn degree(index: usize) -> usize {
    index.isqrt()
}

/// How a harmonic depends on the azimuth: as cos kφ (the moments k ≥ 0) or sin kφ (the moments −k).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wave {
    Cosine,
    Sine,
}

impl Wave {
    fn index(self, degree: usize, k: usize) -> usize {
        match self {
            Wave::Cosine => degree * degree + degree + k,
            Wave::Sine => degree * degree + degree - k,
        }
    }

    /// Those that do not vanish at this k.
    fn all(k: usize) -> &'static [Wave] {
        if k == 0 { &[Wave::Cosine] } else { &[Wave::Cosine, Wave::Sine] }
    }
}

/// a_ℓ in μ P_(ℓ−1)^k = a_ℓ P_ℓ^k + a_(ℓ−1) P_(ℓ−2)^k, for orthonormal Legendre functions.
fn polar_coupling(degree: usize, k: usize) -> f64 {
    let (l, k) = (degree as f64, k as f64);
    ((l * l - k * k) / (4.0 * l * l - 1.0)).abs().sqrt()
}
