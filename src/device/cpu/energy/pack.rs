use rayon::prelude::*;

use super::{Cpu, Diagonal, Matrix, TASK_ROWS, weigh};

pub fn pack(cpu: &Cpu, parts: [(&Matrix, usize); 2], weights: Option<&Diagonal>, out: &mut Matrix) {
    let columns = out.columns;
    out.values_mut().par_chunks_mut(TASK_ROWS * columns).enumerate().for_each(|(task, out)| {
        let first = task * TASK_ROWS;
        let [(left, left_count), (right, right_count)] = parts;
        if left_count == columns && left.columns == columns {
            out.copy_from_slice(&left.buffer[first * columns..][..out.len()]);
        } else {
            out.fill(0.0);
            place(left, first, left_count, out, columns);
            place(right, first, right_count, &mut out[left_count..], columns);
        }
        if let Some(weights) = weights {
            cpu.simd(
                #[inline(always)]
                || weigh(weights, first, columns, out),
            );
        }
    });
}

/// Copies in strips of a fixed width, since a call to `memcpy` for each short row costs more than the row.
fn place(from: &Matrix, first_row: usize, count: usize, out: &mut [f32], out_step: usize) {
    fn strip<const N: usize>(from: &[f32], from_step: usize, out: &mut [f32], out_step: usize) -> usize {
        out.chunks_mut(out_step)
            .zip(from.chunks(from_step))
            .for_each(|(out, from)| out[..N].copy_from_slice(&from[..N]));
        N
    }
    let mut done = 0;
    while done < count {
        let strip = match count - done {
            8.. => strip::<8>,
            4.. => strip::<4>,
            2.. => strip::<2>,
            _ => strip::<1>,
        };
        done += strip(&from.buffer[first_row * from.columns + done..], from.columns, &mut out[done..], out_step);
    }
}
