use rayon::prelude::*;

use super::{Diagonal, Matrix, TASK_ROWS};

pub fn score(k: &Matrix, v: &Matrix, weights: &Diagonal, tally: &mut Matrix) {
    let first_moments = v.row(0).as_chunks::<4>().0;
    tally.values_mut().par_chunks_mut(4 * TASK_ROWS).enumerate().for_each(|(task, tally)| {
        for (tally, row) in tally.as_chunks_mut::<4>().0.iter_mut().zip(task * TASK_ROWS..) {
            let pairs = k.row(row).as_chunks::<4>().0.iter().zip(first_moments);
            let lanes = pairs.fold([0.0; 4], |sum, (k, v)| std::array::from_fn(|i| sum[i] + k[i] * v[i]));
            let (protons, weights) = ((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]), weights.at::<4>(row));
            *tally = std::array::from_fn(|i| tally[i] + protons * weights[i]);
        }
    });
}
