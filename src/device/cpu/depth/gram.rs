//! The Gram matrix of the columns, and their sums over the cells.

use pulp::Simd;

use super::span::{self, Span};
use super::{Buffer, vectors, vectors_mut};
use crate::device::depth::StateLayout;

pub struct Gram {
    layout: StateLayout,
    /// Tiles of two columns by four, on and below the diagonal.
    tiles: Vec<(usize, usize)>,
    /// For each entry of each tile, a vector of partial sums.
    partial: Buffer,
    profile: Buffer,
    /// Of the cells that are being added.
    spans: Vec<Span>,
}

impl Gram {
    pub fn new<S: Simd>(layout: StateLayout) -> Self {
        let tiles: Vec<_> =
            (0..layout.columns).step_by(2).flat_map(|i| (0..=i).step_by(4).map(move |j| (i, j))).collect();
        let partial = Buffer::zeros(tiles.len() * 8 * S::F32_LANES);
        Self { layout, tiles, partial, profile: Buffer::zeros(layout.cell_len()), spans: Vec::new() }
    }

    #[inline(always)]
    pub fn add<S: Simd>(&mut self, simd: S, cells: &[f32]) {
        let (rows, len) = (self.layout.rows, self.layout.cell_len());
        self.spans.clear();
        for cell in cells.chunks_exact(len) {
            self.spans.push(span::occupied(cell, rows));
            for (sum, &value) in vectors_mut::<S>(&mut self.profile, 0, len).iter_mut().zip(vectors::<S>(cell, 0, len))
            {
                *sum = simd.add_f32s(*sum, value);
            }
        }
        if self.spans.iter().all(Span::is_empty) {
            return;
        }
        for (&(i, j), partial) in self.tiles.iter().zip(S::as_mut_simd_f32s(&mut self.partial).0.chunks_exact_mut(8)) {
            let mut tile = [simd.splat_f32s(0.0); 8];
            for (cell, span) in cells.chunks_exact(len).zip(&self.spans) {
                let count = span.len() / S::F32_LANES;
                let column = |k: usize| &vectors::<S>(cell, k * rows + span.start, span.len())[..count];
                let (left, right) =
                    ([column(i), column(i + 1)], [column(j), column(j + 1), column(j + 2), column(j + 3)]);
                for v in 0..count {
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

    #[inline(always)]
    pub fn sums<S: Simd>(self, simd: S) -> Vec<f32> {
        let columns = self.layout.columns;
        let mut sums = vec![0.0; columns * columns];
        for (&(i, j), partial) in self.tiles.iter().zip(S::as_simd_f32s(&self.partial).0.chunks_exact(8)) {
            for (n, &sum) in partial.iter().enumerate() {
                let (i, j, sum) = (i + n / 4, j + n % 4, simd.reduce_sum_f32s(sum));
                (sums[i * columns + j], sums[j * columns + i]) = (sum, sum);
            }
        }
        sums.extend(self.profile.iter());
        sums
    }
}
