//! Shifts each column sideways, then changes the basis.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::mix::Mix;
use super::{Scratch, vectors, vectors_mut};
use crate::device::depth::{Drift, Taps};

pub fn run(arch: Arch, drift: &Drift, from: &[f32], to: &mut [f32]) {
    let (layout, taps) = (drift.layout, drift.taps());
    to[..layout.len()].par_chunks_mut(layout.line_len()).enumerate().for_each_init(
        || Scratch::new(layout.cell_len()),
        |scratch, (y, to)| arch.dispatch(Line { drift, taps: &taps, from, y, to, shifted: scratch.values() }),
    );
}

struct Line<'a> {
    drift: &'a Drift<'a>,
    taps: &'a [Taps],
    from: &'a [f32],
    y: usize,
    to: &'a mut [f32],
    shifted: &'a mut [f32],
}

impl WithSimd for Line<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Drift { layout, axis, turn, .. } = *self.drift;
        let (rows, cells) = (layout.rows, layout.cells[axis] as i32);
        let stride = [layout.cell_len(), layout.line_len()][axis];
        for (x, to) in self.to.chunks_exact_mut(layout.cell_len()).enumerate() {
            let place = [x, self.y][axis];
            let lane = self.y * layout.line_len() + x * layout.cell_len() - place * stride;
            let shifted = if turn.is_some() { &mut *self.shifted } else { &mut *to };
            for (k, taps) in self.taps.iter().enumerate() {
                let out = vectors_mut::<S>(shifted, k * rows, rows);
                let source = |cell: i32| vectors::<S>(self.from, lane + cell as usize * stride + k * rows, rows);
                let (place, first) = (place as i32, place as i32 + taps.first);
                if place > 0 && place + 1 < cells && first >= 0 && first + 6 <= cells {
                    let sources = [0, 1, 2, 3, 4, 5].map(|t| source(first + t));
                    for (i, out) in out.iter_mut().enumerate() {
                        *out = simd.splat_f32s(0.0);
                        for (source, weight) in sources.iter().zip(taps.weights) {
                            *out = simd.mul_add_e_f32s(source[i], simd.splat_f32s(weight), *out);
                        }
                    }
                    continue;
                }
                // A rim cell also stands for all the cells beyond it.
                let low = if place == 0 { -taps.reach } else { 0 };
                let high = if place + 1 == cells { taps.reach } else { 0 };
                out.fill(simd.splat_f32s(0.0));
                for cell in (first + low).max(0)..(first + high + 6).min(cells) {
                    let reached = (cell - first - high).max(0) as usize..(cell - first - low + 1).min(6) as usize;
                    let weight = simd.splat_f32s(taps.weights[reached].iter().sum());
                    for (out, &value) in out.iter_mut().zip(source(cell)) {
                        *out = simd.mul_add_e_f32s(value, weight, *out);
                    }
                }
            }
            if let Some(matrix) = turn {
                let mix = Mix { matrix, matrix_stride: layout.columns, outputs: layout.columns, rows, to_stride: rows };
                mix.apply(simd, self.shifted, to);
            }
        }
    }
}
