use super::gram::sum_of_tasks;
use super::{Diagonal, Matrix, TASK_ROWS};

pub fn survey([nx, ny, nz]: [usize; 3], probed: &Matrix, weights: &Diagonal, out: &mut Matrix) {
    let lines = (4 * TASK_ROWS).div_ceil(nx);
    let add = |sum: &mut [f32; 4], part: [f32; 4]| *sum = std::array::from_fn(|i| sum[i] + part[i]);
    sum_of_tasks((ny * nz).div_ceil(lines), out, |task, sums| {
        let sums = sums.as_chunks_mut::<4>().0;
        for line in task * lines..(ny * nz).min((task + 1) * lines) {
            let (mut across_y, mut across_z) = ([0.0; 4], [0.0; 4]);
            for (x, p) in probed.buffer.as_chunks::<8>().0[line * nx..][..nx].iter().enumerate() {
                let [a, b] = weights.at(line * nx + x);
                let part = |axis: usize| [p[0].abs(), a * p[0], b * p[2 + 2 * axis], b * p[3 + 2 * axis]];
                add(&mut sums[x], part(0));
                add(&mut across_y, part(1));
                add(&mut across_z, part(2));
            }
            add(&mut sums[nx + line % ny], across_y);
            add(&mut sums[nx + ny + line / ny], across_z);
        }
    });
}
