//! The block operations in native code. Work is cut into pieces of a fixed size, so results do not
//! depend on the number of threads.

mod gemm;
mod gram;
mod implicit;
mod pack;
mod product;
mod qr;
mod regrid;
mod score;
mod sparse;
mod stream;
mod stream_gram;
mod survey;
mod svd;

use super::{Buffer, Cpu};
use crate::device::energy::{self, EnergyKernels, Pivoting, SparseMatrix, Stencil, Window, cost};

type Matrix = energy::Matrix<Buffer>;
type Diagonal<'a> = energy::Diagonal<'a, Buffer>;
type Update<'a> = energy::Update<'a, Buffer>;

/// The rows of a tall matrix that make one task.
const TASK_ROWS: usize = 2048;
/// The rows that are worked on at once, within the first-level cache.
const CACHED_ROWS: usize = 96;

impl Matrix {
    fn values(&self) -> &[f32] {
        &self.buffer[..self.len()]
    }

    fn values_mut(&mut self) -> &mut [f32] {
        let len = self.len();
        &mut self.buffer[..len]
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[f32] {
        &self.buffer[row * self.columns..][..self.columns]
    }
}

impl Diagonal<'_> {
    /// The `N` weights of a row.
    #[inline(always)]
    fn at<const N: usize>(&self, row: usize) -> [f32; N] {
        self.table.as_chunks().0[self.classes.buffer[row] as usize]
    }
}

impl Update<'_> {
    /// Turns the product in `out`, which starts at `first_row`, into the result.
    #[inline(always)]
    fn apply(&self, first_row: usize, columns: usize, out: &mut [f32]) {
        match self.base {
            Some(base) => {
                for (value, base) in out.iter_mut().zip(&base.buffer[first_row * columns..]) {
                    *value = self.factor.mul_add(*value, *base);
                }
            }
            None if self.factor != 1.0 => out.iter_mut().for_each(|value| *value *= self.factor),
            None => {}
        }
        if let Some(weights) = self.weights {
            weigh(weights, first_row, columns, out);
        }
    }
}

#[inline(always)]
fn weigh(weights: &Diagonal, first_row: usize, columns: usize, out: &mut [f32]) {
    // Neighbours are mostly of one class, and a run of them is one long loop.
    let classes = &weights.classes.buffer[first_row..][..out.len() / columns];
    let mut row = 0;
    for run in classes.chunk_by(|a, b| a == b) {
        let [weight] = weights.at(first_row + row);
        out[row * columns..][..run.len() * columns].iter_mut().for_each(|value| *value *= weight);
        row += run.len();
    }
}

impl EnergyKernels for Cpu {
    fn gemm(&self, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.run("gemm", cost::gemm(x, update, out), || gemm::gemm(self, x, m, update, out));
    }

    fn gram(&self, x: &Matrix, y: &Matrix, _: &mut Buffer, out: &mut Matrix) {
        self.run("gram", cost::gram(x, y), || gram::gram(self, x, y, out));
    }

    fn pack(&self, parts: [(&Matrix, usize); 2], weights: Option<&Diagonal>, out: &mut Matrix) {
        self.run("pack", cost::pack(&parts, out), || pack::pack(self, parts, weights, out));
    }

    fn stream(&self, stencil: &Stencil, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.run("stream", cost::stream(stencil, x, update, out), || stream::stream(self, stencil, x, m, update, out));
    }

    fn stream_gram(&self, stencil: &Stencil, x: &Matrix, y: &Matrix, _: &mut Buffer, out: &mut Matrix) {
        self.run("stream_gram", cost::stream_gram(stencil, x, y), || {
            stream_gram::stream_gram(self, stencil, x, y, out)
        });
    }

    fn sparse(&self, a: &SparseMatrix<Buffer>, x: &Matrix, out: &mut Matrix) {
        self.run("sparse", cost::sparse(a, x, out), || sparse::sparse(self, a, x, out));
    }

    fn qr(&self, gram: &Matrix, pivoting: Pivoting, lower: &mut Matrix, inverse: &mut Matrix) {
        self.run("qr", cost::qr(gram), || qr::qr(gram, pivoting, lower, inverse));
    }

    fn svd(
        &self,
        core: &Matrix,
        sweeps: usize,
        failed: &mut Buffer,
        _: &mut Buffer,
        values: &mut Matrix,
        vectors: &mut Matrix,
    ) {
        self.run("svd", cost::svd(core), || svd::svd(self, core, sweeps, &mut failed[0], values, vectors));
    }

    fn implicit(&self, b: &Matrix, g: &[f32], _: &mut Buffer, moments: &mut Matrix) {
        self.run("implicit", cost::implicit(moments), || implicit::implicit(self, b, g, moments));
    }

    fn regrid(&self, from: &Matrix, from_window: &Window, to: &mut Matrix, to_window: &Window) {
        let cost = cost::regrid(&from_window.overlap(to_window), to.columns);
        self.run("regrid", cost, || regrid::regrid(from, from_window, to, to_window));
    }

    fn score(&self, k: &Matrix, v: &Matrix, weights: &Diagonal, tally: &mut Matrix) {
        self.run("score", cost::score(k), || score::score(k, v, weights, tally));
    }

    fn survey(&self, shape: [usize; 3], probed: &Matrix, weights: &Diagonal, out: &mut Matrix) {
        self.run("survey", cost::survey(probed), || survey::survey(shape, probed, weights, out));
    }
}
