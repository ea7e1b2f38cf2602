//! |A_d|, the flux matrices with the absolute values of their eigenvalues, which upwinding needs.
//!
//! They are dense in appearance only. |A_z| couples moments of equal k and equal parity of ℓ, and
//! |A_x| and |A_y| are |A_z| in a turned frame; turning couples moments of equal ℓ and equal symmetry.

use std::f64::consts::{LN_2, SQRT_2};

use bytemuck::{Pod, Zeroable};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Wave, degree, polar_coupling};

/// One square block. The last three fields are offsets into the arrays of its [`Blocks`].
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
pub struct Block {
    pub size: u32,
    pub rows: u32,
    pub columns: u32,
    pub values: u32,
}

/// A matrix that is block-diagonal once its rows and columns are reordered. Every row is in one block:
///
/// `y[indices[rows + i]] = Σ_j values[values + i * size + j] * x[indices[columns + j]]`
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Blocks {
    pub blocks: Vec<Block>,
    pub indices: Vec<u32>,
    pub values: Vec<f32>,
}

impl Blocks {
    fn push(&mut self, rows: &[usize], columns: &[usize], value: impl Fn(usize, usize) -> f64) {
        let (size, first) = (rows.len(), self.indices.len() as u32);
        if size > 0 {
            let values = self.values.len() as u32;
            self.blocks.push(Block { size: size as u32, rows: first, columns: first + size as u32, values });
            self.indices.extend(rows.iter().chain(columns).map(|&index| index as u32));
            (0..size).for_each(|i| self.values.extend((0..size).map(|j| value(i, j) as f32)));
        }
    }

    /// A block's rows, its columns, and its values row by row.
    pub fn parts(&self, block: &Block) -> (&[u32], &[u32], &[f32]) {
        let size = block.size as usize;
        let indices = |first: u32| &self.indices[first as usize..][..size];
        (indices(block.rows), indices(block.columns), &self.values[block.values as usize..][..size * size])
    }

    #[cfg(test)]
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        let mut y = vec![f64::NAN; x.len()];
        for (rows, columns, values) in self.blocks.iter().map(|block| self.parts(block)) {
            for (&row, values) in rows.iter().zip(values.chunks(rows.len())) {
                y[row as usize] = values.iter().zip(columns).map(|(&v, &j)| f64::from(v) * x[j as usize]).sum();
            }
        }
        y
    }
}

/// |A_x|, |A_y| and |A_z|, each as factors to apply one after another: T, |A_z| and Tᵀ for x and y.
pub fn absolute_flux_matrices(order: usize) -> [Vec<Blocks>; 3] {
    let along_z = absolute_along_z(order);
    let swap = swap_x_and_z(order);
    let [from_y, to_y] = with_quarter_turn(&swap);
    [vec![swap.clone(), along_z.clone(), swap], vec![from_y, along_z.clone(), to_y], vec![along_z]]
}

/// The root of A_z², which is tridiagonal in every other ℓ.
fn absolute_along_z(order: usize) -> Blocks {
    let degrees = |first: usize| (first..=order).step_by(2);
    let root = |k: usize, first: usize| {
        let coupling = |degree: usize| if degree <= order { polar_coupling(degree, k) } else { 0.0 };
        let size = degrees(first).count();
        let square = DMatrix::from_fn(size, size, |i, j| {
            let degree = first + 2 * i.min(j);
            match i.abs_diff(j) {
                0 => coupling(degree).powi(2) + coupling(degree + 1).powi(2),
                1 => coupling(degree + 1) * coupling(degree + 2),
                _ => 0.0,
            }
        });
        let mut eigen = square.symmetric_eigen();
        eigen.eigenvalues.apply(|value| *value = value.max(0.0).sqrt());
        eigen.recompose()
    };
    let families: Vec<_> = (0..=order).flat_map(|k| (k..=order).take(2).map(move |first| (k, first))).collect();
    let roots: Vec<_> = families.par_iter().map(|&(k, first)| root(k, first)).collect();
    let mut matrix = Blocks::default();
    for (&(k, first), root) in families.iter().zip(&roots) {
        for wave in Wave::all(k) {
            let indices: Vec<usize> = degrees(first).map(|degree| wave.index(degree, k)).collect();
            matrix.push(&indices, &indices, |i, j| root[(i, j)]);
        }
    }
    matrix
}

/// Wigner's d^ℓ_(jk)(π/2), up to sign, for j from 0 to ℓ: an eigenvector of the angular momentum about x.
/// The recurrence runs from j = ℓ downwards, where the solution grows and so is stable.
fn right_angle_coefficients(degree: usize, k: usize) -> Vec<f64> {
    let log_factorial = |n: usize| libm::lgamma(n as f64 + 1.0);
    let log_binomial = log_factorial(2 * degree) - log_factorial(degree + k) - log_factorial(degree - k);
    let ladder = |j: usize| (((degree - j) * (degree + j + 1)) as f64).sqrt();
    let mut values = vec![0.0; degree + 2];
    values[degree] = (log_binomial / 2.0 - degree as f64 * LN_2).exp();
    for j in (1..=degree).rev() {
        values[j - 1] = (2.0 * k as f64 * values[j] - ladder(j) * values[j + 1]) / ladder(j - 1);
    }
    values
}

/// J in m(z, y, x) = J m(x, y, z). It is symmetric and its own inverse, and A_x = J A_z J.
fn swap_x_and_z(order: usize) -> Blocks {
    let mut matrix = Blocks::default();
    let weight = |k: usize| if k == 0 { 1.0 } else { SQRT_2 };
    for degree in 0..=order {
        let coefficients: Vec<_> = (0..=degree).map(|k| right_angle_coefficients(degree, k)).collect();
        // Cosines couple where ℓ + k + j is even, and sines where it is odd.
        for (wave, lowest) in [(Wave::Cosine, 0), (Wave::Sine, 1)] {
            let family = |parity: usize| (lowest..=degree).filter(|k| k % 2 == parity % 2).collect::<Vec<_>>();
            for parity in 0..2 {
                let (ks, js) = (family(parity), family(parity + degree + lowest));
                let [rows, columns] =
                    [&ks, &js].map(|ks| ks.iter().map(|&k| wave.index(degree, k)).collect::<Vec<_>>());
                matrix.push(&rows, &columns, |i, j| weight(ks[i]) * weight(js[j]) * coefficients[ks[i]][js[j]]);
            }
        }
    }
    matrix
}

/// (X J)ᵀ and X J, where X adds a quarter turn to the azimuth; A_y = X A_x Xᵀ.
fn with_quarter_turn(swap: &Blocks) -> [Blocks; 2] {
    // X moves each moment to one other, with a sign.
    let turn = |&index: &u32| {
        let degree = degree(index as usize);
        let (centre, index) = (degree * degree + degree, index as usize);
        let k = index.abs_diff(centre);
        let sign = if k % 4 < 2 { 1.0 } else { -1.0 };
        match (k % 2, index < centre) {
            (0, _) => (index, sign),
            (_, false) => (centre - k, sign),
            (_, true) => (centre + k, -sign),
        }
    };
    let (mut transposed, mut turned) = (Blocks::default(), Blocks::default());
    for (rows, columns, values) in swap.blocks.iter().map(|block| swap.parts(block)) {
        let (rows, signs): (Vec<usize>, Vec<f64>) = rows.iter().map(turn).unzip();
        let columns: Vec<usize> = columns.iter().map(|&index| index as usize).collect();
        let value = |i: usize, j: usize| signs[i] * f64::from(values[i * rows.len() + j]);
        turned.push(&rows, &columns, value);
        transposed.push(&columns, &rows, |i, j| value(j, i));
    }
    [transposed, turned]
}
