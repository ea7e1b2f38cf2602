use bytemuck::cast_slice;
use rayon::prelude::*;

use super::{Cpu, Matrix, SparseMatrix};
use crate::device::blocks::Tile;

const TASK_TILES: usize = 128;

pub fn sparse(cpu: &Cpu, a: &SparseMatrix<Vec<f32>>, x: &Matrix, out: &mut Matrix) {
    let width = x.columns;
    let tiles: &[Tile] = cast_slice(&a.tiles);
    // A task's rows lie anywhere in `out`, so it takes the lock to put them there.
    let out = std::sync::Mutex::new(out.values_mut());
    tiles.par_chunks(TASK_TILES).for_each(|tiles| {
        let mut rows = vec![0.0; tiles.len() * Tile::ROWS * width];
        cpu.simd(
            #[inline(always)]
            || {
                for (tile, rows) in tiles.iter().zip(rows.chunks_mut(Tile::ROWS * width)) {
                    for column in (0..width / 8).map(|strip| 8 * strip) {
                        strip::<8>(a, tile, x, column, rows);
                    }
                    if !width.is_multiple_of(8) {
                        strip::<4>(a, tile, x, width - 4, rows);
                    }
                }
            },
        );
        let mut out = out.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        for (&row, values) in tiles.iter().flat_map(|tile| &tile.rows).zip(rows.chunks(width)) {
            if row != u32::MAX {
                out[row as usize * width..][..width].copy_from_slice(values);
            }
        }
    });
}

#[inline(always)]
fn strip<const N: usize>(a: &SparseMatrix<Vec<f32>>, tile: &Tile, x: &Matrix, column: usize, rows: &mut [f32]) {
    let entries = tile.first as usize..tile.end as usize;
    let values = &a.values.as_chunks::<{ Tile::ROWS }>().0[entries.clone()];
    // The lanes run over the tile's rows, which fill a register whatever N is.
    let mut sums = [[0.0_f32; Tile::ROWS]; N];
    for (row, values) in a.columns[entries].iter().zip(values) {
        let x = &x.buffer[row.to_bits() as usize * x.columns + column..][..N];
        for (sums, x) in sums.iter_mut().zip(x) {
            for i in 0..Tile::ROWS {
                sums[i] = x.mul_add(values[i], sums[i]);
            }
        }
    }
    // Keeps the compiler from mixing the transposition into the loop above.
    let sums = std::hint::black_box(sums);
    for (i, row) in rows.chunks_mut(x.columns).enumerate().take(Tile::ROWS) {
        row[column..][..N].copy_from_slice(&sums.map(|sums| sums[i]));
    }
}
