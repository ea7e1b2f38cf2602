//! One cell's columns times a small matrix.

use pulp::Simd;

use crate::device::depth::ROW_MULTIPLE;

/// `to[j][row] = Σ_k from[k][row] · matrix[k][j]`. `from` is in blocks, as a packed cell is.
pub struct Mix {
    /// For each four outputs, their factors for each input.
    quads: Vec<[f32; 4]>,
    inputs: usize,
    /// From one column of `to` to the next, and from one of its blocks to the next.
    to_strides: [usize; 2],
}

impl Mix {
    /// The columns `outputs` of a row-major matrix that has `width` of them. Both ends are multiples of four.
    pub fn new(matrix: &[f32], width: usize, outputs: std::ops::Range<usize>) -> Self {
        let to_strides = [ROW_MULTIPLE, outputs.len() * ROW_MULTIPLE];
        let quads = outputs.step_by(4).flat_map(|j| matrix.chunks(width).map(move |row| row[j..].as_chunks().0[0]));
        Self { quads: quads.collect(), inputs: matrix.len() / width, to_strides }
    }

    /// Makes it write whole columns, `stride` apart, in place of blocks.
    pub fn into_columns(self, stride: usize) -> Self {
        Self { to_strides: [stride, ROW_MULTIPLE], ..self }
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, from: &[f32], to: &mut [f32]) {
        let (from, to) = (S::as_simd_f32s(from).0, S::as_mut_simd_f32s(to).0);
        let (mut done, count) = (0, from.len() / self.inputs);
        while done < count {
            // Twelve sums, three inputs and one factor fill AVX2's sixteen registers.
            done += match count - done {
                1 => self.strip::<S, 1>(simd, from, to, done),
                2 | 4 => self.strip::<S, 2>(simd, from, to, done),
                _ => self.strip::<S, 3>(simd, from, to, done),
            };
        }
    }

    /// Does V vectors of rows from the `first` on.
    #[inline(always)]
    fn strip<S: Simd, const V: usize>(&self, simd: S, from: &[S::f32s], to: &mut [S::f32s], first: usize) -> usize {
        let (each, [column_stride, block_stride]) = (ROW_MULTIPLE / S::F32_LANES, self.to_strides);
        let (mut sources, mut targets) = ([from; V], [0; V]);
        for v in 0..V {
            let (block, within) = ((first + v) / each, (first + v) % each);
            sources[v] = &from[block * self.inputs * each + within..][..(self.inputs - 1) * each + 1];
            targets[v] = block * block_stride / S::F32_LANES + within;
        }
        for (quad, factors) in self.quads.chunks_exact(self.inputs).enumerate() {
            let mut sums = [[simd.splat_f32s(0.0); V]; 4];
            for (k, factors) in factors.iter().enumerate() {
                for v in 0..V {
                    let value = sources[v][k * each];
                    for n in 0..4 {
                        sums[n][v] = simd.mul_add_e_f32s(value, simd.splat_f32s(factors[n]), sums[n][v]);
                    }
                }
            }
            for (n, sums) in sums.iter().enumerate() {
                for v in 0..V {
                    to[(4 * quad + n) * column_stride / S::F32_LANES + targets[v]] = sums[v];
                }
            }
        }
        V
    }
}
