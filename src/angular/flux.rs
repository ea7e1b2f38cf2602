//! The flux matrices A_d = ∫ m mᵀ Ω_d dΩ.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Wave, moment_count, polar_coupling};

/// A symmetric matrix with at most four entries a row. Unused entries are zeros in column 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    pub columns: Vec<[u32; 4]>,
    pub values: Vec<[f32; 4]>,
}

impl Sparse {
    fn insert(&mut self, i: usize, j: usize, value: f64) {
        for (row, column) in [(i, j), (j, i)] {
            let slot = self.values[row].iter().take_while(|&&value| value != 0.0).count();
            (self.columns[row][slot], self.values[row][slot]) = (column as u32, value as f32);
        }
    }

    #[cfg(test)]
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        let rows = self.columns.iter().zip(&self.values);
        rows.map(|(columns, values)| (0..4).map(|i| f64::from(values[i]) * x[columns[i] as usize]).sum()).collect()
    }
}

/// A_x, A_y or A_z, for `axis` 0, 1 or 2. Each couples ℓ to ℓ ± 1; A_z keeps k, and the others change it by one.
pub fn flux_matrix(order: usize, axis: usize) -> Sparse {
    let size = moment_count(order);
    let mut matrix = Sparse { columns: vec![[0; 4]; size], values: vec![[0.0; 4]; size] };
    for degree in 0..=order {
        for (k, wave) in (0..=degree).flat_map(|k| Wave::all(k).iter().map(move |&wave| (k, wave))) {
            let row = wave.index(degree, k);
            if axis == 2 {
                if degree < order {
                    matrix.insert(row, wave.index(degree + 1, k), polar_coupling(degree + 1, k));
                }
                continue;
            }
            // The part of cos φ or sin φ times this wave that has k + 1.
            let share = if k == 0 { FRAC_1_SQRT_2 } else { 0.5 };
            let (raised, share) = match (axis, wave) {
                (0, _) => (wave, share),
                (_, Wave::Cosine) => (Wave::Sine, share),
                (_, Wave::Sine) => (Wave::Cosine, -share),
            };
            let (l, m) = (degree as f64, k as f64);
            if degree < order {
                let up = (l + m + 1.0) * (l + m + 2.0) / ((2.0 * l + 1.0) * (2.0 * l + 3.0));
                matrix.insert(row, raised.index(degree + 1, k + 1), share * up.sqrt());
            }
            if k + 2 <= degree {
                let down = (l - m) * (l - m - 1.0) / ((2.0 * l - 1.0) * (2.0 * l + 1.0));
                matrix.insert(row, raised.index(degree - 1, k + 1), -share * down.sqrt());
            }
        }
    }
    matrix
}
