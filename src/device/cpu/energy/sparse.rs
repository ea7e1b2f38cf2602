use rayon::prelude::*;

use super::{Cpu, Matrix, SparseMatrix};
use crate::device::energy::Tile;

const TASK_TILES: usize = 256;

/// The output, whose rows the tasks share out in no order.
struct Rows(*mut f32);

// SAFETY: `SparseMatrix::finished` has checked that no two tiles have a row in common.
unsafe impl Sync for Rows {}

pub fn sparse(cpu: &Cpu, a: &SparseMatrix, x: &Matrix, out: &mut Matrix) {
    let width = x.columns / a.inputs;
    assert!(out.len() == a.moments * a.outputs * width && width.is_multiple_of(4));
    let out = &Rows(out.values_mut().as_mut_ptr());
    a.tiles.par_chunks(TASK_TILES).for_each(|tiles| {
        cpu.simd(
            #[inline(always)]
            || {
                for tile in tiles {
                    for column in (0..width / 8).map(|strip| 8 * strip) {
                        strip::<8>(a, tile, x, width, column, out);
                    }
                    if !width.is_multiple_of(8) {
                        strip::<4>(a, tile, x, width, width - 4, out);
                    }
                }
            },
        );
    });
}

#[inline(always)]
fn strip<const N: usize>(a: &SparseMatrix, tile: &Tile, x: &Matrix, width: usize, column: usize, out: &Rows) {
    let x = x.values();
    let mut sums = [[0.0_f32; N]; Tile::ROWS];
    for (&row, values) in a.columns[tile.entries()].iter().zip(&a.values[tile.entries()]) {
        let x = &x[row as usize * width + column..][..N];
        for (sums, value) in sums.iter_mut().zip(values) {
            for j in 0..N {
                sums[j] = value.mul_add(x[j], sums[j]);
            }
        }
    }
    for (&row, sums) in tile.rows.iter().zip(&sums) {
        if row != u32::MAX {
            // SAFETY: the row is within the output and is this tile's alone, and column + N <= width.
            unsafe { out.0.add(row as usize * width + column).cast::<[f32; N]>().write(*sums) };
        }
    }
}
