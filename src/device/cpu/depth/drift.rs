//! Shifts each column sideways.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::gram::Gram;
use super::span::Span;
use super::{vectors, vectors_mut};
use crate::device::depth::{DriftStencil, StateLayout};

/// The values that are shifted and then counted while they stay in the first-level cache.
const BLOCK_LEN: usize = 4096;

/// Drifts along y, and returns the sums over the result.
pub fn run(arch: Arch, layout: StateLayout, shifts: &[f32], from: &[f32], to: &mut [f32]) -> Vec<f32> {
    let taps = DriftStencil::all(shifts, layout.cells[1]);
    let lines = to[..layout.len()].par_chunks_mut(layout.line_len()).enumerate();
    let parts: Vec<Vec<f32>> = lines.map(|(y, to)| arch.dispatch(Line { layout, taps: &taps, from, y, to })).collect();
    // Summed in the order of the lines, so that threads do not change the result.
    let mut sums = vec![0.0; parts[0].len()];
    for part in &parts {
        sums.iter_mut().zip(part).for_each(|(sum, &value)| *sum += f64::from(value));
    }
    sums.into_iter().map(|sum| sum as f32).collect()
}

struct Line<'a> {
    layout: StateLayout,
    taps: &'a [DriftStencil],
    from: &'a [f32],
    y: usize,
    to: &'a mut [f32],
}

impl WithSimd for Line<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f32> {
        let (layout, cell_len) = (self.layout, self.layout.cell_len());
        let (mut gram, mut lane) = (Gram::new::<S>(layout), self.from);
        for block in self.to.chunks_mut((BLOCK_LEN / cell_len).max(1) * cell_len) {
            for to in block.chunks_exact_mut(cell_len) {
                let place = [self.y, layout.cells[1]];
                shift(simd, self.taps, place, &(0..layout.rows), lane, |y| y * layout.line_len(), to);
                lane = &lane[cell_len..];
            }
            gram.add(simd, block);
        }
        gram.sums(simd)
    }
}

/// Makes a `span` of the cell at `place` of the `cells` along an axis; `start` tells where each of them is in `from`.
#[inline(always)]
pub fn shift<S: Simd>(
    simd: S,
    taps: &[DriftStencil],
    [place, cells]: [usize; 2],
    span: &Span,
    from: &[f32],
    start: impl Fn(usize) -> usize,
    to: &mut [f32],
) {
    let (rows, place, cells) = (to.len() / taps.len(), place as i32, cells as i32);
    for (k, taps) in taps.iter().enumerate() {
        let (offset, len) = (k * rows + span.start, span.len());
        let (out, first) = (vectors_mut::<S>(to, offset, len), place + taps.first);
        if place > 0 && place + 1 < cells && first >= 0 && first + 6 <= cells {
            let mut sources = [&[][..]; 6];
            for (t, source) in sources.iter_mut().enumerate() {
                *source = &vectors::<S>(from, start(first as usize + t) + offset, len)[..out.len()];
            }
            for (i, out) in out.iter_mut().enumerate() {
                let mut sum = simd.splat_f32s(0.0);
                for (source, weight) in sources.iter().zip(taps.weights) {
                    sum = simd.mul_add_e_f32s(source[i], simd.splat_f32s(weight), sum);
                }
                *out = sum;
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
            for (out, &value) in out.iter_mut().zip(vectors::<S>(from, start(cell as usize) + offset, len)) {
                *out = simd.mul_add_e_f32s(value, weight, *out);
            }
        }
    }
}
