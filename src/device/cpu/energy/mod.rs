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
use crate::Result;
use crate::device::Memory;
use crate::device::energy::{
    self, EnergyDevice, EnergyKernels, Pivoting, Pool, SparseMatrix, Stencil, Triangle, Window, cost,
};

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

struct Kernels<'a> {
    cpu: &'a Cpu,
    pool: Pool<'a, Cpu>,
}

impl EnergyDevice for Cpu {
    fn energy_kernels(&self) -> Result<impl EnergyKernels> {
        Ok(Kernels { cpu: self, pool: Pool::new(self) })
    }
}

impl EnergyKernels for Kernels<'_> {
    type Buffer = Buffer;
    type Sparse = SparseMatrix;

    fn unwritten(&self, rows: usize, columns: usize) -> Result<Matrix> {
        Ok(Matrix { buffer: self.pool.take(rows * columns)?, rows, columns })
    }

    fn upload(&self, values: &[f32], columns: usize) -> Result<Matrix> {
        let mut matrix = self.unwritten(values.len() / columns, columns)?;
        self.cpu.write(&mut matrix.buffer, 0, values);
        Ok(matrix)
    }

    fn upload_sparse(&self, matrix: SparseMatrix) -> Result<SparseMatrix> {
        Ok(matrix.finished())
    }

    fn recycle(&self, matrix: Matrix) {
        self.pool.put(matrix.buffer);
    }

    fn read(&self, matrix: &Matrix) -> Result<Vec<f32>> {
        self.cpu.read(&matrix.buffer, 0..matrix.len())
    }

    fn clear(&self, out: &mut Matrix) {
        let len = out.len();
        self.cpu.clear(&mut out.buffer, 0..len);
    }

    fn gemm(&self, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.cpu.run("gemm", cost::gemm(x, update, out), || gemm::gemm(self.cpu, x, m, update, out));
    }

    fn gram(&self, x: &Matrix, y: &Matrix, out: &mut Matrix) -> Result<()> {
        self.cpu.run("gram", cost::gram(x, y), || gram::gram(self.cpu, x, y, out));
        Ok(())
    }

    fn pack(&self, parts: [(&Matrix, usize); 2], weights: Option<&Diagonal>, out: &mut Matrix) {
        self.cpu.run("pack", cost::pack(&parts, out), || pack::pack(self.cpu, parts, weights, out));
    }

    fn stream(&self, stencil: &Stencil, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        let cost = cost::stream(stencil, x, update, out);
        self.cpu.run("stream", cost, || stream::stream(self.cpu, stencil, x, m, update, out));
    }

    fn stream_gram(&self, stencil: &Stencil, x: &Matrix, y: &Matrix, out: &mut Matrix) -> Result<()> {
        let cost = cost::stream_gram(stencil, x, y);
        self.cpu.run("stream_gram", cost, || stream_gram::stream_gram(self.cpu, stencil, x, y, out));
        Ok(())
    }

    fn sparse(&self, a: &SparseMatrix, x: &Matrix, out: &mut Matrix) {
        let cost = cost::sparse(a.columns.len(), x.columns / a.inputs, x, out);
        self.cpu.run("sparse", cost, || sparse::sparse(self.cpu, a, x, out));
    }

    fn qr(&self, gram: &Matrix, pivoting: Pivoting, triangle: Triangle, out: &mut Matrix) {
        self.cpu.run("qr", cost::qr(gram), || qr::qr(gram, pivoting, triangle, out));
    }

    fn svd(
        &self,
        core: &Matrix,
        sweeps: usize,
        failed: &mut Matrix,
        values: &mut Matrix,
        vectors: &mut Matrix,
    ) -> Result<()> {
        self.cpu
            .run("svd", cost::svd(core), || svd::svd(self.cpu, core, sweeps, &mut failed.buffer[0], values, vectors));
        Ok(())
    }

    fn implicit(&self, b: &Matrix, g: &[f32], moments: &mut Matrix) -> Result<()> {
        self.cpu.run("implicit", cost::implicit(moments), || implicit::implicit(self.cpu, b, g, moments));
        Ok(())
    }

    fn regrid(&self, from: &Matrix, from_window: &Window, adds: bool, to: &mut Matrix, to_window: &Window) {
        self.cpu.run("regrid", cost::regrid(&from_window.overlap(to_window), adds, to), || {
            if !adds {
                to.values_mut().fill(0.0);
            }
            regrid::regrid(from, from_window, to, to_window);
        });
    }

    fn score(&self, k: &Matrix, v: &Matrix, weights: &Diagonal, tally: &mut Matrix) {
        self.cpu.run("score", cost::score(k), || score::score(k, v, weights, tally));
    }

    fn survey(&self, shape: [usize; 3], probed: &Matrix, weights: &Diagonal, out: &mut Matrix) -> Result<()> {
        self.cpu.run("survey", cost::survey(probed), || survey::survey(shape, probed, weights, out));
        Ok(())
    }
}
