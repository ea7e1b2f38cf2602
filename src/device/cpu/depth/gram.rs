//! The Gram matrix of a line's columns, and their sums over its cells.

use pulp::{Simd, WithSimd};

use super::Buffer;
use super::arguments::StateLayout;
use super::line::PackedLine;
use crate::device::depth::ROW_MULTIPLE;

/// The values that all tiles of the Gram matrix pass over in turn, while they stay in the first-level cache.
const CACHED_LEN: usize = 5120;

pub struct Sums<'a> {
    pub layout: StateLayout,
    pub line: &'a PackedLine,
}

impl WithSimd for Sums<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
        let StateLayout { columns, rows, cells } = self.layout;
        let mut sums = gram(simd, columns, self.line.blocks());
        let (block_len, mut profile) = (columns * ROW_MULTIPLE, Buffer::zeros(columns * rows));
        for cell in (0..cells[0]).map(|x| self.line.cell(x)) {
            profile[cell.span.start * block_len..].iter_mut().zip(cell.values).for_each(|(sum, value)| *sum += value);
        }
        let pieces = profile.as_chunks::<ROW_MULTIPLE>().0;
        sums.extend((0..columns).flat_map(|column| pieces[column..].iter().step_by(columns)).flatten());
        sums
    }
}

#[inline(always)]
fn gram<S: Simd>(simd: S, columns: usize, blocks: &[f32]) -> Vec<f32> {
    let (each, zero) = (ROW_MULTIPLE / S::F32_LANES, simd.splat_f32s(0.0));
    // Tiles of two columns by four, on and below the diagonal, with a vector of partial sums for each entry.
    let mut tiles: Vec<_> =
        (0..columns).step_by(2).flat_map(|i| (0..=i).step_by(4).map(move |j| (i, j, [zero; 8]))).collect();
    let cached = (CACHED_LEN / (columns * ROW_MULTIPLE)).max(1) * columns * each;
    for blocks in S::as_simd_f32s(blocks).0.chunks(cached) {
        for (i, j, partial) in &mut tiles {
            let mut tile = *partial;
            for block in blocks.chunks_exact(columns * each) {
                let (left, right) = (&block[*i * each..][..2 * each], &block[*j * each..][..4 * each]);
                for v in 0..each {
                    for (n, sum) in tile.iter_mut().enumerate() {
                        *sum = simd.mul_add_e_f32s(left[n / 4 * each + v], right[n % 4 * each + v], *sum);
                    }
                }
            }
            *partial = tile;
        }
    }
    let mut sums = vec![0.0; columns * columns];
    for (i, j, partial) in tiles {
        for (n, sum) in partial.into_iter().enumerate() {
            let (i, j, sum) = (i + n / 4, j + n % 4, simd.reduce_sum_f32s(sum));
            (sums[i * columns + j], sums[j * columns + i]) = (sum, sum);
        }
    }
    sums
}
