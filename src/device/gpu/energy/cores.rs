//! The factorisations of cores.

use super::operation::{Kind, Operation, Pass, Sizes};
use super::{HELD_LEN, Kernels, MAX_TRIPS, Matrix, THREADS, words};
use crate::Result;
use crate::device::Cost;
use crate::device::energy::{EnergyKernels, LEAST_SQUARE, Pivoting, Triangle, cost};

/// The matrices d I + Σ_j g_j B_j, for each row of a table g.
pub struct Systems<'a> {
    pub diagonal: f32,
    /// [B_1 B_2 …].
    pub b: &'a Matrix,
    pub g: &'a [f32],
}

impl Kernels<'_> {
    /// Gives `out` a triangle for each system, one below the other.
    pub(super) fn factor(&self, systems: &Systems, pivoting: Pivoting, triangle: Triangle, out: &Matrix) {
        let (size, count) = (out.columns, out.rows / out.columns);
        let terms = systems.b.columns / size;
        let pass = Pass { rows: 1, trips: size * (size / 2 + terms + 3) + size * size / THREADS + 3 };
        let ([x_groups, terms], is_lower) = (words([size / 4, terms]), triangle == Triangle::Lower);
        self.run(&Operation {
            x: Some(systems.b.whole()),
            weights: systems.g,
            table: &[[pivoting.shift, pivoting.floor, LEAST_SQUARE, systems.diagonal]],
            sizes: Sizes { x_groups, terms, details: [is_lower.into(), 0, 0, 0], ..Sizes::default() },
            is_held: size * size <= HELD_LEN,
            ..Operation::new(Kind::Qr, count, pass, out.whole(), cost::qr(out))
        });
    }

    /// Multiplies each row by T Tᵀ, the inverse of its degree's system.
    pub(super) fn solve_by_degree(&self, b: &Matrix, g: &[f32], moments: &Matrix) -> Result<()> {
        let size = moments.columns;
        let factors = self.shared(g.len() / (b.columns / size) * size, size)?;
        self.factor(&Systems { diagonal: 1.0, b, g }, Pivoting { shift: 0.0, floor: 0.0 }, Triangle::Inverse, &factors);
        let half = self.unwritten(moments.rows, size)?;
        let (rows, pass) = (0..moments.rows, Pass::of_items(moments.groups(), moments.groups() + 1));
        for (x, is_transposed, out) in [(moments, 0, &half), (&half, 1, moments)] {
            let cost = Cost::new(2 * x.len() + factors.len(), x.len() * size);
            self.run(&Operation {
                x: Some(x.by_rows(&rows)),
                y: Some(factors.whole()),
                sizes: Sizes { x_groups: x.groups() as u32, details: [is_transposed, 0, 0, 0], ..Sizes::default() },
                ..Operation::new(Kind::Implicit, rows.len(), pass, out.by_rows(&rows), cost)
            });
        }
        [factors, half].into_iter().for_each(|matrix| self.recycle(matrix));
        Ok(())
    }

    /// `svd`, whose results are the values and the vectors.
    pub(super) fn decompose(
        &self,
        core: &Matrix,
        most_sweeps: usize,
        failed: &Matrix,
        results: [&Matrix; 2],
    ) -> Result<()> {
        let rows_len = core.rows * (core.columns + core.rows);
        let rotated = self.unwritten(1, 4 * (1 + core.rows) + rows_len)?;
        let lanes = THREADS / (core.rows / 2);
        let trips_a_sweep = core.rows * (core.groups() + (core.groups() + core.rows / 4).div_ceil(lanes) + 3);
        let sweeps = (MAX_TRIPS / trips_a_sweep).clamp(1, most_sweeps);
        let dispatches = most_sweeps.div_ceil(sweeps);
        let pass = Pass { rows: 1, trips: sweeps * trips_a_sweep + 2 * core.rows };
        let [lanes, x_groups, terms] = words([lanes, core.groups(), core.rows]);
        let sizes = Sizes { lanes, x_groups, terms, ..Sizes::default() };
        for index in 0..dispatches {
            let [is_first, is_last] = [index == 0, index + 1 == dispatches].map(usize::from);
            self.run(&Operation {
                x: Some(core.whole()),
                sizes: Sizes { details: words([sweeps, is_first, is_last, 0]), ..sizes },
                is_held: dispatches == 1 && rows_len <= HELD_LEN,
                ..Operation::new(Kind::Svd, 1, pass, rotated.whole(), cost::svd(core).share(1, dispatches))
            });
        }
        self.sum(&rotated, true, failed);
        for (out, is_values) in results.into_iter().zip([1, 0]) {
            let (pass, all) = (Pass::of_items(out.groups(), 5), out.by_rows(&(0..out.rows)));
            self.run(&Operation {
                x: Some(rotated.whole()),
                y: Some(failed.whole()),
                sizes: Sizes { out_groups: out.groups() as u32, details: [is_values, 0, 0, 0], ..sizes },
                ..Operation::new(Kind::SvdResult, out.rows, pass, all, Cost::new(2 * out.len(), 0))
            });
        }
        self.recycle(rotated);
        Ok(())
    }
}
