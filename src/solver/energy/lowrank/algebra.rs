//! The block operations as expressions. A result gives its memory back when it is dropped.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

use crate::Result;
use crate::device::energy::{
    DiagonalOn, EnergyKernels, MAX_SWEEPS, MatrixOn, Pivoting, Stencil, TERMS, Triangle, Update, Window,
};

pub(crate) struct Algebra<'a, B: EnergyKernels> {
    pub backend: &'a B,
    /// Whether any SVD has failed to converge.
    unconverged: RefCell<MatrixOn<B>>,
}

/// A matrix on the device, which is recycled when it is dropped.
pub(crate) struct Block<'a, B: EnergyKernels> {
    matrix: Option<MatrixOn<B>>,
    pub algebra: &'a Algebra<'a, B>,
}

impl<'a, B: EnergyKernels> Algebra<'a, B> {
    pub fn new(backend: &'a B) -> Result<Self> {
        let mut unconverged = backend.unwritten(1, 4)?;
        backend.clear(&mut unconverged);
        Ok(Self { backend, unconverged: RefCell::new(unconverged) })
    }

    /// A matrix for an operation to write.
    pub fn unwritten(&'a self, rows: usize, columns: usize) -> Result<Block<'a, B>> {
        Ok(Block { matrix: Some(self.backend.unwritten(rows, columns)?), algebra: self })
    }

    pub fn zeros(&'a self, rows: usize, columns: usize) -> Result<Block<'a, B>> {
        let mut block = self.unwritten(rows, columns)?;
        self.backend.clear(&mut block);
        Ok(block)
    }

    pub fn upload(&'a self, values: &[f32], columns: usize) -> Result<Block<'a, B>> {
        Ok(Block { matrix: Some(self.backend.upload(values, columns)?), algebra: self })
    }
}

impl<B: EnergyKernels> Block<'_, B> {
    fn make(&self, rows: usize, columns: usize, write: impl FnOnce(&B, &mut MatrixOn<B>)) -> Result<Self> {
        let mut out = self.algebra.unwritten(rows, columns)?;
        write(self.algebra.backend, &mut out);
        Ok(out)
    }

    /// The values, in one readback.
    pub fn read(&self) -> Result<Vec<f32>> {
        self.algebra.backend.read(self)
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
        let mut out = self.algebra.unwritten(self.columns, y.columns)?;
        self.algebra.backend.gram(self, y, &mut out).map(|()| out)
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

    /// A X, which has `columns`.
    pub fn under(&self, a: &B::Sparse, columns: usize) -> Result<Self> {
        self.make(self.rows, columns, |backend, out| backend.sparse(a, self, out))
    }

    /// An update by Σ_t (D_t X) M_t.
    pub fn streamed(&self, stencil: &Stencil, m: &Self, update: &Update<B::Buffer>) -> Result<Self> {
        self.make(self.rows, m.columns / TERMS, |backend, out| backend.stream(stencil, self, m, update, out))
    }

    /// [(D_1 X)ᵀ Y … (D_6 X)ᵀ Y].
    pub fn streamed_dot(&self, stencil: &Stencil, y: &Self) -> Result<Self> {
        let mut out = self.algebra.unwritten(self.columns, TERMS * y.columns)?;
        self.algebra.backend.stream_gram(stencil, self, y, &mut out).map(|()| out)
    }

    /// Multiplies each row of degree ℓ by (I + Σ_j g_ℓj B_j)⁻¹.
    pub fn divide_by_degree(&mut self, b: &Self, g: &[f32]) -> Result<()> {
        self.algebra.backend.implicit(b, g, self)
    }

    /// The rows of the cells in `to`; those that were not in `from` are zero.
    pub fn moved(&self, from: &Window, to: &Window) -> Result<Self> {
        self.make(to.cells(), self.columns, |backend, out| backend.regrid(self, from, false, out, to))
    }

    /// A factor of X = Q R.
    fn qr(&self, pivoting: Pivoting, triangle: Triangle) -> Result<Self> {
        let gram = self.dot(self)?;
        self.make(gram.rows, gram.rows, |backend, out| backend.qr(&gram, pivoting, triangle, out))
    }

    /// Q of X = Q R, with a zero for each column that depends on those before it.
    ///
    /// A Gram matrix in f32 cannot tell a column from its neighbours' span closer than 3e-4. The first,
    /// shifted pass magnifies what is left of such a column, and the second keeps or drops that.
    pub fn orthonormal(self) -> Result<Self> {
        let rough = self.times(&self.qr(Pivoting { shift: 1e-5, floor: 0.0 }, Triangle::Inverse)?)?;
        drop(self);
        rough.times(&rough.qr(Pivoting { shift: 0.0, floor: 1e-2 }, Triangle::Inverse)?)
    }

    /// A core whose singular values are those of this tall matrix, and whose left vectors are its right ones.
    pub fn core(&self) -> Result<Self> {
        self.qr(Pivoting { shift: 0.0, floor: 1e-6 }, Triangle::Lower)
    }

    /// The singular values of a core, falling, and its left singular vectors.
    pub fn svd(&self) -> Result<(Self, Self)> {
        let failed = &mut self.algebra.unconverged.borrow_mut();
        let mut values = self.algebra.unwritten(1, self.rows)?;
        let mut vectors = self.algebra.unwritten(self.rows, self.rows)?;
        self.algebra.backend.svd(self, MAX_SWEEPS, failed, &mut values, &mut vectors)?;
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
        if let Some(matrix) = self.matrix.take() {
            self.algebra.backend.recycle(matrix);
        }
    }
}
