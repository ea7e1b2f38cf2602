use rayon::prelude::*;

use super::{Matrix, Window};

pub fn regrid(from: &Matrix, from_window: &Window, to: &mut Matrix, to_window: &Window) {
    let (shared, columns) = (from_window.overlap(to_window), to.columns);
    if shared.cells() == 0 {
        return;
    }
    let [x, first_y, first_z] = shared.start;
    let planes = to.values_mut().par_chunks_mut(to_window.shape[0] * to_window.shape[1] * columns);
    planes.skip(first_z - to_window.start[2]).take(shared.shape[2]).enumerate().for_each(|(z, plane)| {
        for y in first_y..first_y + shared.shape[1] {
            let line = &from.buffer[from_window.row([x, y, first_z + z]) * columns..][..shared.shape[0] * columns];
            let to = &mut plane[to_window.row([x, y, to_window.start[2]]) * columns..];
            to.iter_mut().zip(line).for_each(|(to, from)| *to += from);
        }
    });
}
