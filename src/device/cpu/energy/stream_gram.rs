use super::gram::sum_of_tasks;
use super::product::{Product, View};
use super::stream::differentiate;
use super::{Cpu, Matrix, Stencil, TASK_ROWS};
use crate::device::energy::TERMS;

pub fn stream_gram(cpu: &Cpu, stencil: &Stencil, x: &Matrix, y: &Matrix, out: &mut Matrix) {
    let (depth, rows, columns) = (stencil.shape[0], x.columns, y.columns);
    let (lines, all_lines) = (TASK_ROWS.div_ceil(depth), x.rows / depth);
    sum_of_tasks(all_lines.div_ceil(lines), out, |task, sum| {
        let mut differences = vec![0.0; 2 * depth * rows];
        for line in task * lines..all_lines.min((task + 1) * lines) {
            for term in 0..TERMS {
                if term % 2 == 0 {
                    differentiate(cpu, stencil, x, line, term / 2, &mut differences);
                }
                let a = View::transposed(&differences[term % 2 * depth * rows..], rows);
                let b = &y.buffer[line * depth * columns..];
                Product { a, b, b_step: columns, c_step: TERMS * columns, rows, depth, columns, add: true }
                    .run(cpu, &mut sum[term * columns..]);
            }
        }
    });
}
