//! One cell's columns times a small matrix.

use std::ops::Range;

use pulp::Simd;

use super::{vectors, vectors_mut};

/// `to[j][row] = Σ_k from[k][row] · matrix[k][j]`, for `outputs` columns, a multiple of four.
pub struct Mix<'a> {
    /// Row-major, with `matrix_stride` values a row.
    pub matrix: &'a [f32],
    pub matrix_stride: usize,
    pub outputs: usize,
    /// The length of a column; in `from` they follow each other.
    pub rows: usize,
    pub to_stride: usize,
}

impl Mix<'_> {
    /// Writes only the rows of `span`.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, span: &Range<usize>, from: &[f32], to: &mut [f32]) {
        let mut row = span.start;
        while row < span.end {
            // Twelve sums, three inputs and one factor fill AVX2's sixteen registers.
            row += match (span.end - row) / S::F32_LANES {
                1 => self.strip::<S, 1>(simd, from, to, row),
                2 | 4 => self.strip::<S, 2>(simd, from, to, row),
                _ => self.strip::<S, 3>(simd, from, to, row),
            };
        }
    }

    #[inline(always)]
    fn strip<S: Simd, const V: usize>(&self, simd: S, from: &[f32], to: &mut [f32], row: usize) -> usize {
        for output in (0..self.outputs).step_by(4) {
            self.tile::<S, V, 4>(simd, from, to, row, output);
        }
        V * S::F32_LANES
    }

    #[inline(always)]
    fn tile<S: Simd, const V: usize, const N: usize>(
        &self,
        simd: S,
        from: &[f32],
        to: &mut [f32],
        row: usize,
        output: usize,
    ) {
        let mut sums = [[simd.splat_f32s(0.0); V]; N];
        let (mut at, mut factors_at) = (row, output);
        while let (Some(column), Some(factors)) =
            (from.get(at..at + V * S::F32_LANES), self.matrix.get(factors_at..factors_at + N))
        {
            let column = vectors::<S>(column, 0, V * S::F32_LANES);
            for n in 0..N {
                let factor = simd.splat_f32s(factors[n]);
                for v in 0..V {
                    sums[n][v] = simd.mul_add_e_f32s(column[v], factor, sums[n][v]);
                }
            }
            at += self.rows;
            factors_at += self.matrix_stride;
        }
        for (n, sum) in sums.iter().enumerate() {
            vectors_mut::<S>(to, (output + n) * self.to_stride + row, V * S::F32_LANES).copy_from_slice(sum);
        }
    }
}
