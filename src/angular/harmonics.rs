//! Real spherical harmonics.

use std::f64::consts::{PI, SQRT_2};

use super::{Wave, moment_count, polar_coupling};

/// m(Ω) for a unit vector: orthonormal on the sphere, without the Condon-Shortley sign, and with
/// moment (ℓ, k) at ℓ² + ℓ + k. These are also the moments of a beam in that direction.
///
/// The recurrences run on normalised functions, so nothing overflows at high orders.
pub fn harmonics(order: usize, [x, y, z]: [f64; 3]) -> Vec<f64> {
    let mut values = vec![0.0; moment_count(order)];
    // The harmonics with k = ℓ: a multiple of (x + iy)^k.
    let (mut cosine, mut sine) = ((4.0 * PI).sqrt().recip(), 0.0);
    for k in 0..=order {
        if k > 0 {
            let scale = (1.0 + 0.5 / k as f64).sqrt() * if k == 1 { SQRT_2 } else { 1.0 };
            (cosine, sine) = (scale * (cosine * x - sine * y), scale * (sine * x + cosine * y));
        }
        let (mut below, mut polar, mut coupling) = (0.0, 1.0, 0.0);
        for degree in k..=order {
            values[Wave::Sine.index(degree, k)] = polar * sine;
            values[Wave::Cosine.index(degree, k)] = polar * cosine;
            let next = polar_coupling(degree + 1, k);
            (below, polar, coupling) = (polar, (z * polar - coupling * below) / next, next);
        }
    }
    values
}
