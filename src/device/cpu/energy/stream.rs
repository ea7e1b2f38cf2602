use rayon::prelude::*;

use super::product::{Product, View};
use super::{Cpu, Matrix, Stencil, TASK_ROWS, Update};
use crate::device::energy::{TAPS, TERMS};

pub fn stream(cpu: &Cpu, stencil: &Stencil, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
    let (rows, depth, columns) = (stencil.shape[0], x.columns, out.columns);
    let lines = TASK_ROWS.div_ceil(rows);
    out.values_mut().par_chunks_mut(lines * rows * columns).enumerate().for_each(|(task, out)| {
        let mut differences = vec![0.0; 2 * rows * depth];
        for (out, line) in out.chunks_mut(rows * columns).zip(task * lines..) {
            for term in 0..TERMS {
                if term % 2 == 0 {
                    differentiate(cpu, stencil, x, line, term / 2, &mut differences);
                }
                let (a, b) = (View::rows(&differences[term % 2 * rows * depth..], depth), &m.buffer[term * columns..]);
                Product { a, b, b_step: m.columns, c_step: columns, rows, depth, columns, add: term > 0 }.run(cpu, out);
            }
            cpu.simd(
                #[inline(always)]
                || update.apply(line * rows, columns, out),
            );
        }
    });
}

/// The central and then the dissipative difference across `axis`, for one line of cells along x.
#[inline(never)]
pub fn differentiate(cpu: &Cpu, stencil: &Stencil, x: &Matrix, line: usize, axis: usize, out: &mut [f32]) {
    let [nx, ny, _] = stencil.shape;
    let (count, step) = (stencil.shape[axis], [1, nx, nx * ny][axis] * x.columns);
    let (central, dissipative) = out.split_at_mut(nx * x.columns);
    let mut cell = 0;
    while cell < nx {
        // A run of cells with the same weights is one flat loop over their values.
        let index = [cell, line % ny, line / ny][axis];
        let run = match axis {
            0 if cell == 3 && nx > TAPS => nx - 6,
            0 => 1,
            _ => nx,
        };
        let centre = (line * nx + cell) * x.columns;
        let inside = |tap: usize| (3..count + 3).contains(&(index + tap));
        let starts = std::array::from_fn(|tap| if inside(tap) { centre + tap * step - 3 * step } else { centre });
        let weights = &stencil.weights[axis][Stencil::place(index, count)];
        let range = cell * x.columns..(cell + run) * x.columns;
        let out = [&mut central[range.clone()], &mut dissipative[range]];
        cpu.simd(
            #[inline(always)]
            || match stencil.reach {
                2 => combine::<2>(&x.buffer, starts, weights, out),
                _ => combine::<3>(&x.buffer, starts, weights, out),
            },
        );
        cell += run;
    }
}

type Weights = [[f32; TAPS + 1]; 2];

#[inline(always)]
fn combine<const REACH: usize>(x: &[f32], starts: [usize; TAPS], weights: &Weights, mut out: [&mut [f32]; 2]) {
    let len = out[0].len();
    let mut taps = [x; TAPS];
    for tap in 3 - REACH..=3 + REACH {
        taps[tap] = &x[starts[tap]..][..len];
    }
    let weights = *weights;
    for chunk in 0..len / 8 {
        lanes::<REACH, 8>(&taps, &weights, 8 * chunk, &mut out);
    }
    if !len.is_multiple_of(8) {
        lanes::<REACH, 4>(&taps, &weights, len - 4, &mut out);
    }
}

#[inline(always)]
fn lanes<const REACH: usize, const N: usize>(
    taps: &[&[f32]; TAPS],
    weights: &Weights,
    at: usize,
    out: &mut [&mut [f32]; 2],
) {
    let mut sums = [[0.0_f32; N]; 2];
    for tap in 3 - REACH..4 + REACH {
        let values = &taps[tap][at..at + N];
        for (sums, weights) in sums.iter_mut().zip(weights) {
            for lane in 0..N {
                sums[lane] = weights[tap].mul_add(values[lane], sums[lane]);
            }
        }
    }
    out[0][at..at + N].copy_from_slice(&sums[0]);
    out[1][at..at + N].copy_from_slice(&sums[1]);
}
