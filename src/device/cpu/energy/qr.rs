use super::{Matrix, Pivoting, Triangle};
use crate::device::energy::LEAST_SQUARE;

pub fn qr(gram: &Matrix, pivoting: Pivoting, triangle: Triangle, out: &mut Matrix) {
    let size = gram.rows;
    let [lower, inverse] = cholesky(size, |i, j| f64::from(gram.buffer[i * size + j]), pivoting);
    let factor = if triangle == Triangle::Lower { lower } else { inverse };
    out.values_mut().iter_mut().zip(factor).for_each(|(out, value)| *out = value as f32);
}

/// L and L⁻ᵀ of G = L Lᵀ, column by column.
pub fn cholesky(size: usize, gram: impl Fn(usize, usize) -> f64, pivoting: Pivoting) -> [Vec<f64>; 2] {
    let (mut lower, mut inverse) = (vec![0.0; size * size], vec![0.0; size * size]);
    for j in 0..size {
        let row = lower[j * size..][..j].to_vec();
        let dot = |other: &[f64]| row.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let square = gram(j, j);
        let left = (square - dot(&row)).max(0.0) + f64::from(pivoting.shift) * square;
        if square < f64::from(LEAST_SQUARE) || left <= f64::from(pivoting.floor) * square {
            continue;
        }
        let pivot = left.sqrt();
        for i in 0..j {
            inverse[i * size + j] = -dot(&inverse[i * size..]) / pivot;
        }
        (lower[j * size + j], inverse[j * size + j]) = (pivot, 1.0 / pivot);
        for i in j + 1..size {
            lower[i * size + j] = (gram(i, j) - dot(&lower[i * size..])) / pivot;
        }
    }
    [lower, inverse]
}
