//! The Gram matrix of the columns, and their sums over the cells.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::{Scratch, vectors, vectors_mut};
use crate::device::depth::Layout;

/// The values that are gone over tile by tile while they stay in the first-level cache.
const BLOCK_LEN: usize = 4096;

pub fn run(arch: Arch, layout: Layout, state: &[f32]) -> Vec<f32> {
    let lines = state[..layout.len()].par_chunks(layout.line_len());
    let parts: Vec<Vec<f32>> = lines.map(|line| arch.dispatch(Line { layout, line })).collect();
    // Summed in the order of the lines, so that threads do not change the result.
    let mut sums = vec![0.0; parts[0].len()];
    for part in &parts {
        sums.iter_mut().zip(part).for_each(|(sum, &value)| *sum += f64::from(value));
    }
    sums.into_iter().map(|sum| sum as f32).collect()
}

struct Line<'a> {
    layout: Layout,
    line: &'a [f32],
}

impl WithSimd for Line<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
        let (Layout { columns, rows, .. }, cell_len) = (self.layout, self.layout.cell_len());
        let mut sums = vec![0.0; columns * columns + cell_len];
        let (gram, profile) = sums.split_at_mut(columns * columns);
        // Tiles of two columns by four, on and below the diagonal.
        let tiles: Vec<_> = (0..columns).step_by(2).flat_map(|i| (0..=i).step_by(4).map(move |j| (i, j))).collect();
        let mut scratch = Scratch::new(tiles.len() * 8 * S::F32_LANES);
        let partial = S::as_mut_simd_f32s(scratch.values()).0;
        for block in self.line.chunks((BLOCK_LEN / cell_len).max(1) * cell_len) {
            for cell in block.chunks_exact(cell_len) {
                for (sum, &value) in
                    vectors_mut::<S>(profile, 0, cell_len).iter_mut().zip(vectors::<S>(cell, 0, cell_len))
                {
                    *sum = simd.add_f32s(*sum, value);
                }
            }
            for (&(i, j), partial) in tiles.iter().zip(partial.chunks_exact_mut(8)) {
                let mut tile = [simd.splat_f32s(0.0); 8];
                for cell in block.chunks_exact(cell_len) {
                    let left = [0, 1].map(|a| vectors::<S>(cell, (i + a) * rows, rows));
                    let right = [0, 1, 2, 3].map(|b| vectors::<S>(cell, (j + b) * rows, rows));
                    for v in 0..rows / S::F32_LANES {
                        for (n, sum) in tile.iter_mut().enumerate() {
                            *sum = simd.mul_add_e_f32s(left[n / 4][v], right[n % 4][v], *sum);
                        }
                    }
                }
                for (partial, sum) in partial.iter_mut().zip(tile) {
                    *partial = simd.add_f32s(*partial, sum);
                }
            }
        }
        for (&(i, j), partial) in tiles.iter().zip(partial.chunks_exact(8)) {
            for (n, &sum) in partial.iter().enumerate() {
                let (i, j, sum) = (i + n / 4, j + n % 4, simd.reduce_sum_f32s(sum));
                (gram[i * columns + j], gram[j * columns + i]) = (sum, sum);
            }
        }
        sums
    }
}
