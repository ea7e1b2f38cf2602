//! The block operations as expressions. Results borrow their buffers from a pool, so a march stops
//! allocating once its sizes have been seen.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

use crate::Result;
use crate::device::energy::{
    DiagonalOn, EnergyKernels, MAX_SWEEPS, Matrix, MatrixOn, Pivoting, SCRATCH_LEN, SparseMatrix, Stencil, TERMS,
    Update, Window,
};

/// The least buffer: every core up to 128 × 128 fits any of them.
const LEAST_LEN: usize = 1 << 14;

pub(crate) struct Algebra<'a, B: EnergyKernels> {
    pub backend: &'a B,
    spare: RefCell<Vec<B::Buffer>>,
    scratch: RefCell<B::Buffer>,
    /// Whether any SVD has failed to converge.
    unconverged: RefCell<B::Buffer>,
}

/// A matrix on the device, whose buffer returns to the pool when it is dropped.
pub(crate) struct Block<'a, B: EnergyKernels> {
    matrix: Option<MatrixOn<B>>,
    pub algebra: &'a Algebra<'a, B>,
}

impl<'a, B: EnergyKernels> Algebra<'a, B> {
    pub fn new(backend: &'a B) -> Result<Self> {
        Ok(Self {
            backend,
            spare: RefCell::default(),
            scratch: RefCell::new(backend.zeros(SCRATCH_LEN)?),
            unconverged: RefCell::new(backend.zeros(4)?),
        })
    }

    /// A matrix for an operation to write.
    pub fn unwritten(&'a self, rows: usize, columns: usize) -> Result<Block<'a, B>> {
        let len = (rows * columns).max(LEAST_LEN);
        let mut spare = self.spare.borrow_mut();
        let sizes = || spare.iter().map(|buffer| self.backend.len(buffer)).zip(0..);
        let buffer = if let Some((_, index)) = sizes().filter(|(size, _)| (len..8 * len).contains(size)).min() {
            spare.swap_remove(index)
        } else {
            // The new buffer replaces one that the march has outgrown.
            if let Some((_, index)) = sizes().filter(|(size, _)| (len / 4..len).contains(size)).max() {
                spare.swap_remove(index);
            }
            let mut buffer = self.backend.zeros(len + len / 2).or_else(|_| self.backend.zeros(len))?;
            if cfg!(test) {
                self.backend.write(&mut buffer, 0, &vec![f32::NAN; len]);
            }
            buffer
        };
        Ok(Block { matrix: Some(Matrix { buffer, rows, columns }), algebra: self })
    }

    pub fn zeros(&'a self, rows: usize, columns: usize) -> Result<Block<'a, B>> {
        let mut block = self.unwritten(rows, columns)?;
        self.backend.clear(&mut block.buffer, 0..rows * columns);
        Ok(block)
    }

    pub fn upload(&'a self, values: &[f32], columns: usize) -> Result<Block<'a, B>> {
        let mut block = self.unwritten(values.len() / columns, columns)?;
        self.backend.write(&mut block.buffer, 0, values);
        Ok(block)
    }

    /// The values of several matrices, one after another, in one readback.
    pub fn read(&'a self, blocks: &[&Block<'a, B>]) -> Result<Vec<f32>> {
        if let [block] = blocks {
            return self.backend.read(&block.buffer, 0..block.len());
        }
        let mut all = self.unwritten(1, blocks.iter().map(|block| block.len()).sum())?;
        let mut end = 0;
        for block in blocks {
            self.backend.copy(&block.buffer, 0..block.len(), &mut all.buffer, end);
            end += block.len();
        }
        self.backend.read(&all.buffer, 0..end)
    }
}

impl<B: EnergyKernels> Block<'_, B> {
    fn make(&self, rows: usize, columns: usize, write: impl FnOnce(&B, &mut MatrixOn<B>)) -> Result<Self> {
        let mut out = self.algebra.unwritten(rows, columns)?;
        write(self.algebra.backend, &mut out);
        Ok(out)
    }

    /// The same values in rows of another length.
    pub fn reshaped(mut self, columns: usize) -> Self {
        (self.rows, self.columns) = (self.len() / columns, columns);
        self
    }

    /// X M.
    pub fn times(&self, m: &Self) -> Result<Self> {
        self.times_each(m, &Update::new(None, 1.0))
    }

    /// An update by Σ_t X_t M_t, where this is [X_1 X_2 …] and `m` is [M_1 M_2 …].
    pub fn times_each(&self, m: &Self, update: &Update<B::Buffer>) -> Result<Self> {
        let terms = self.columns / m.rows;
        self.make(self.rows, m.columns / terms, |backend, out| backend.gemm(self, m, update, out))
    }

    /// Xᵀ Y.
    pub fn dot(&self, y: &Self) -> Result<Self> {
        let scratch = &mut self.algebra.scratch.borrow_mut();
        self.make(self.columns, y.columns, |backend, out| backend.gram(self, y, scratch, out))
    }

    /// The first `count` columns of this, then the first `other_count` of `other`.
    pub fn beside(&self, count: usize, other: &Self, other_count: usize) -> Result<Self> {
        let columns = (count + other_count).max(1).next_multiple_of(4);
        self.make(self.rows, columns, |backend, out| backend.pack([(self, count), (other, other_count)], None, out))
    }

    /// The first `count` columns.
    pub fn leading(&self, count: usize) -> Result<Self> {
        self.beside(count, self, 0)
    }

    /// The first `rows` rows.
    pub fn top(mut self, rows: usize) -> Self {
        self.rows = rows;
        self
    }

    /// diag(w) X.
    pub fn weighted(&self, weights: &DiagonalOn<B>) -> Result<Self> {
        let parts = [(&**self, self.columns), (&**self, 0)];
        self.make(self.rows, self.columns, |backend, out| backend.pack(parts, Some(weights), out))
    }

    /// A X.
    pub fn under(&self, a: &SparseMatrix<B::Buffer>) -> Result<Self> {
        self.make(a.rows, self.columns, |backend, out| backend.sparse(a, self, out))
    }

    /// An update by Σ_t (D_t X) M_t.
    pub fn streamed(&self, stencil: &Stencil, m: &Self, update: &Update<B::Buffer>) -> Result<Self> {
        self.make(self.rows, m.columns / TERMS, |backend, out| backend.stream(stencil, self, m, update, out))
    }

    /// [(D_1 X)ᵀ Y … (D_6 X)ᵀ Y].
    pub fn streamed_dot(&self, stencil: &Stencil, y: &Self) -> Result<Self> {
        let scratch = &mut self.algebra.scratch.borrow_mut();
        self.make(self.columns, TERMS * y.columns, |backend, out| backend.stream_gram(stencil, self, y, scratch, out))
    }

    /// Multiplies each row of degree ℓ by (I + Σ_j g_ℓj B_j)⁻¹.
    pub fn divide_by_degree(&mut self, b: &Self, g: &[f32]) {
        let algebra = self.algebra;
        algebra.backend.implicit(b, g, &mut algebra.scratch.borrow_mut(), self);
    }

    /// The rows of the cells in `to`; those that were not in `from` are zero.
    pub fn moved(&self, from: &Window, to: &Window) -> Result<Self> {
        let mut out = self.algebra.zeros(to.cells(), self.columns)?;
        self.algebra.backend.regrid(self, from, &mut out, to);
        Ok(out)
    }

    /// Rᵀ and R⁻¹ of X = Q R.
    fn qr(&self, pivoting: Pivoting) -> Result<(Self, Self)> {
        let (gram, size) = (self.dot(self)?, self.columns);
        let mut lower = self.algebra.unwritten(size, size)?;
        let inverse = self.make(size, size, |backend, out| backend.qr(&gram, pivoting, &mut lower, out))?;
        Ok((lower, inverse))
    }

    /// Q of X = Q R, with a zero for each column that depends on those before it.
    ///
    /// A Gram matrix in f32 cannot tell a column from its neighbours' span closer than 3e-4. The first,
    /// shifted pass magnifies what is left of such a column, and the second keeps or drops that.
    pub fn orthonormal(self) -> Result<Self> {
        let rough = self.times(&self.qr(Pivoting { shift: 1e-5, floor: 0.0 })?.1)?;
        drop(self);
        rough.times(&rough.qr(Pivoting { shift: 0.0, floor: 1e-2 })?.1)
    }

    /// A core whose singular values are those of this tall matrix, and whose left vectors are its right ones.
    pub fn core(&self) -> Result<Self> {
        Ok(self.qr(Pivoting { shift: 0.0, floor: 1e-6 })?.0)
    }

    /// The singular values of a core, falling, and its left singular vectors.
    pub fn svd(&self) -> Result<(Self, Self)> {
        let scratch = &mut self.algebra.scratch.borrow_mut();
        let failed = &mut self.algebra.unconverged.borrow_mut();
        let mut values = self.algebra.unwritten(1, self.rows)?;
        let vectors = self.make(self.rows, self.rows, |backend, out| {
            backend.svd(self, MAX_SWEEPS, failed, scratch, &mut values, out)
        })?;
        Ok((values, vectors))
    }
}

impl<B: EnergyKernels> Deref for Block<'_, B> {
    type Target = MatrixOn<B>;

    fn deref(&self) -> &MatrixOn<B> {
        self.matrix.as_ref().expect("only `drop` takes the matrix")
    }
}

impl<B: EnergyKernels> DerefMut for Block<'_, B> {
    fn deref_mut(&mut self) -> &mut MatrixOn<B> {
        self.matrix.as_mut().expect("only `drop` takes the matrix")
    }
}

impl<B: EnergyKernels> Drop for Block<'_, B> {
    fn drop(&mut self) {
        self.algebra.spare.borrow_mut().extend(self.matrix.take().map(|matrix| matrix.buffer));
    }
}
