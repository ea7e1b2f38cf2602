use rayon::prelude::*;

use super::product::{Product, View};
use super::{CACHED_ROWS, Cpu, Matrix, TASK_ROWS};

pub fn gram(cpu: &Cpu, x: &Matrix, y: &Matrix, out: &mut Matrix) {
    let (rows, columns) = (x.columns, y.columns);
    sum_of_tasks(x.rows.div_ceil(TASK_ROWS), out, |task, sum| {
        let end = x.rows.min((task + 1) * TASK_ROWS);
        for first in (task * TASK_ROWS..end).step_by(CACHED_ROWS) {
            let (a, b) = (View::transposed(&x.buffer[first * rows..], rows), &y.buffer[first * columns..]);
            let depth = CACHED_ROWS.min(end - first);
            Product { a, b, b_step: columns, c_step: columns, rows, depth, columns, add: true }.run(cpu, sum);
        }
    });
}

/// Each task adds to zeros of its own; their results are summed in order, in f64.
pub fn sum_of_tasks(tasks: usize, out: &mut Matrix, task: impl Fn(usize, &mut [f32]) + Sync) {
    let mut partial = vec![0.0; tasks * out.len()];
    partial.par_chunks_mut(out.len()).enumerate().for_each(|(index, sum)| task(index, sum));
    let mut total = vec![0.0; out.len()];
    for partial in partial.chunks(out.len()) {
        total.iter_mut().zip(partial).for_each(|(total, &part)| *total += f64::from(part));
    }
    out.values_mut().iter_mut().zip(total).for_each(|(value, total)| *value = total as f32);
}
