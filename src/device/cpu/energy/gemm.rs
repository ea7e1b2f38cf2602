use rayon::prelude::*;

use super::product::{Product, View};
use super::{CACHED_ROWS, Cpu, Matrix, TASK_ROWS, Update};

pub fn gemm(cpu: &Cpu, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
    let (columns, depth) = (out.columns, m.rows);
    out.values_mut().par_chunks_mut(TASK_ROWS * columns).enumerate().for_each(|(task, out)| {
        for (out, first) in out.chunks_mut(CACHED_ROWS * columns).zip((task * TASK_ROWS..).step_by(CACHED_ROWS)) {
            for term in 0..m.columns / columns {
                let a = View::rows(&x.buffer[first * x.columns + term * depth..], x.columns);
                let (b, rows) = (&m.buffer[term * columns..], out.len() / columns);
                Product { a, b, b_step: m.columns, c_step: columns, rows, depth, columns, add: term > 0 }.run(cpu, out);
            }
            cpu.simd(
                #[inline(always)]
                || update.apply(first, columns, out),
            );
        }
    });
}
