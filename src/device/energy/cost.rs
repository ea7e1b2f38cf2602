//! The least traffic and arithmetic of each operation, the same on both backends.

use super::{MAX_SWEEPS, Matrix, Stencil, TERMS, Tile, Update, Window};
use crate::device::Cost;

impl Cost {
    /// The share of this cost that `rows` of `all_rows` have.
    pub fn share(self, rows: usize, all_rows: usize) -> Self {
        let part = |total: u64| (total as f64 * rows as f64 / all_rows.max(1) as f64) as u64;
        Self { bytes: part(self.bytes), flops: part(self.flops) }
    }
}

fn updated<B>(update: &Update<B>, out: &Matrix<B>) -> usize {
    out.len() + update.base.map_or(0, Matrix::len) + update.weights.map_or(0, |_| out.rows)
}

fn differences<B>(stencil: &Stencil, x: &Matrix<B>) -> usize {
    TERMS * (2 * stencil.reach + 1) * x.len()
}

pub fn gemm<B>(x: &Matrix<B>, update: &Update<B>, out: &Matrix<B>) -> Cost {
    Cost::new(x.len() + updated(update, out), x.len() * out.columns)
}

pub fn gram<B>(x: &Matrix<B>, y: &Matrix<B>) -> Cost {
    Cost::new(x.len() + if std::ptr::eq(x, y) { 0 } else { y.len() }, x.len() * y.columns)
}

pub fn pack<B>(parts: &[(&Matrix<B>, usize); 2], out: &Matrix<B>) -> Cost {
    Cost::new(out.rows * (parts[0].1 + parts[1].1) + out.len(), 0)
}

pub fn stream<B>(stencil: &Stencil, x: &Matrix<B>, update: &Update<B>, out: &Matrix<B>) -> Cost {
    Cost::new(x.len() + updated(update, out), differences(stencil, x) + TERMS * x.len() * out.columns)
}

pub fn stream_gram<B>(stencil: &Stencil, x: &Matrix<B>, y: &Matrix<B>) -> Cost {
    Cost::new(x.len() + y.len(), differences(stencil, x) + TERMS * x.len() * y.columns)
}

/// For `entries` of tiles, and parts of `width` columns.
pub fn sparse<B>(entries: usize, width: usize, x: &Matrix<B>, out: &Matrix<B>) -> Cost {
    Cost::new(entries * (Tile::ROWS + 1) + x.len() + out.len(), entries * Tile::ROWS * width)
}

pub fn qr<B>(gram: &Matrix<B>) -> Cost {
    Cost::new(2 * gram.len(), gram.len() * gram.rows / 3)
}

/// For half the sweeps that are allowed.
pub fn svd<B>(core: &Matrix<B>) -> Cost {
    let rotation = 7 * core.columns + 4 * core.rows;
    Cost::new(core.len() + core.rows * core.rows, MAX_SWEEPS / 4 * core.rows * core.rows / 2 * rotation)
}

pub fn implicit<B>(moments: &Matrix<B>) -> Cost {
    Cost::new(2 * moments.len(), moments.len() * moments.columns + moments.rows.isqrt() * moments.columns.pow(3) / 6)
}

pub fn regrid<B>(shared: &Window, adds: bool, to: &Matrix<B>) -> Cost {
    let moved = shared.cells() * to.columns;
    Cost::new(moved + if adds { 2 * moved } else { to.len() }, 0)
}

pub fn score<B>(k: &Matrix<B>) -> Cost {
    Cost::new(k.len() + 9 * k.rows, k.len() + 4 * k.rows)
}

pub fn survey<B>(probed: &Matrix<B>) -> Cost {
    Cost::new(probed.len() + probed.rows, 12 * probed.rows)
}
