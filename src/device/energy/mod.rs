//! The block operations of the energy method.
//!
//! Each is a file in cpu/energy and one of the same name in shaders/energy/operations, where `gram` has `stream_gram`
//! too. The caller gives every output its shape, and the operation writes all of it.

pub(super) mod cost;
mod pool;
mod sparse;
#[cfg(test)]
mod tests;

use crate::Result;
pub(super) use pool::Pool;
pub use sparse::{SparseMatrix, Tile};

/// The most rows or columns of a core: a matrix that `qr`, `svd` or `implicit` works on.
pub const MAX_CORE: usize = 256;
/// The terms of the upwind derivative: a central and a dissipative stencil for each axis.
pub const TERMS: usize = 6;
/// The cells in a stencil, which is centred on the fourth.
pub const TAPS: usize = 7;

/// A row-major matrix at the start of a buffer. Unless an operation says otherwise, columns come in
/// fours, and those beyond the rank are zero.
pub struct Matrix<Buffer> {
    pub buffer: Buffer,
    pub rows: usize,
    pub columns: usize,
}

impl<Buffer> Matrix<Buffer> {
    pub fn len(&self) -> usize {
        self.rows * self.columns
    }
}

pub type MatrixOn<B> = Matrix<<B as EnergyKernels>::Buffer>;

/// A weight for each row, looked up by the row's class: the material of a cell, or the degree of a moment.
pub struct Diagonal<'a, Buffer> {
    /// One column of whole numbers.
    pub classes: &'a Matrix<Buffer>,
    pub table: &'a [f32],
}

pub type DiagonalOn<'a, B> = Diagonal<'a, <B as EnergyKernels>::Buffer>;

/// What becomes of a product P: `weights · (base + factor · P)`.
pub struct Update<'a, Buffer> {
    pub base: Option<&'a Matrix<Buffer>>,
    pub factor: f32,
    pub weights: Option<&'a Diagonal<'a, Buffer>>,
}

impl<'a, Buffer> Update<'a, Buffer> {
    pub fn new(base: Option<&'a Matrix<Buffer>>, factor: f32) -> Self {
        Self { base, factor, weights: None }
    }
}

/// The difference operators D_t on a box of cells, x running fastest.
#[derive(Clone, Debug)]
pub struct Stencil {
    pub shape: [usize; 3],
    /// The cells to each side that have weight: 2 or 3.
    pub reach: usize,
    /// By axis and [`Stencil::place`]: the central and the dissipative weights, zero outside the box.
    pub weights: [[[[f32; TAPS + 1]; 2]; TAPS]; 3],
}

impl Stencil {
    /// Which cell of a row of at most seven has the same weights as cell `index` of `count`.
    pub fn place(index: usize, count: usize) -> usize {
        index.min(3).max((index + count.min(TAPS)).saturating_sub(count))
    }
}

/// A box of cells within a grid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub start: [usize; 3],
    pub shape: [usize; 3],
}

impl Window {
    pub fn cells(&self) -> usize {
        self.shape.iter().product()
    }

    /// The row of a cell of the grid that lies in this window.
    pub fn row(&self, cell: [usize; 3]) -> usize {
        let [x, y, z] = [0, 1, 2].map(|a| cell[a] - self.start[a]);
        (z * self.shape[1] + y) * self.shape[0] + x
    }

    pub fn overlap(&self, other: &Self) -> Self {
        let start = [0, 1, 2].map(|a| self.start[a].max(other.start[a]));
        let end = |window: &Self, a: usize| window.start[a] + window.shape[a];
        Self { start, shape: [0, 1, 2].map(|a| end(self, a).min(end(other, a)).saturating_sub(start[a])) }
    }
}

/// How [`EnergyKernels::qr`] treats a column that nearly depends on those before it. Both are shares of
/// the column's squared norm.
#[derive(Clone, Copy, Debug)]
pub struct Pivoting {
    /// Added to what is left of the column, so that the factorisation cannot break down.
    pub shift: f32,
    /// With no more than this left, the column becomes zero.
    pub floor: f32,
}

/// A factor of X = Q R.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Triangle {
    /// Rᵀ.
    Lower,
    /// R⁻¹, which turns X into Q.
    Inverse,
}

/// A column with a smaller squared norm is zero.
pub const LEAST_SQUARE: f32 = 1e-32;
/// Jacobi's method mostly needs about eight, but over sixteen where singular values span many decades.
pub const MAX_SWEEPS: usize = 32;
/// What [`EnergyKernels::svd`] gives for each singular value once it has failed.
pub const UNCONVERGED: f32 = -1.0;
/// It has failed if its last sweep met two rows whose angle had a larger cosine than this. Below it, that sweep's
/// rotations leave errors of its square.
pub const CONVERGED_COSINE: f32 = 1e-2;
/// Rows with a smaller square, over that of the largest entry, do not count in that. They are rounding errors,
/// which every rotation stirs again.
pub const RESOLVED_SQUARE: f32 = 1e-9;
/// Rows with a smaller square, on the same scale, are not rotated: the product of two would near the end of f32.
pub const ROTATED_SQUARE: f32 = 1e-15;
/// Nor are two rows whose angle has a smaller cosine, which is about what rounding leaves of a right angle.
pub const ROTATED_COSINE: f32 = 2e-6;

pub trait EnergyDevice {
    /// The operations, with memory of their own for one solve.
    fn energy_kernels(&self) -> Result<impl EnergyKernels>;
}

/// Operations may run later, and in any order that gives the same result. If one fails, the next `read` says so.
pub trait EnergyKernels: Sized {
    type Buffer;
    /// A [`SparseMatrix`] on the device.
    type Sparse;

    /// A matrix for an operation to write.
    fn unwritten(&self, rows: usize, columns: usize) -> Result<MatrixOn<Self>>;

    fn upload(&self, values: &[f32], columns: usize) -> Result<MatrixOn<Self>>;

    fn upload_sparse(&self, matrix: SparseMatrix) -> Result<Self::Sparse>;

    /// Lets a later matrix have its memory.
    fn recycle(&self, matrix: MatrixOn<Self>);

    /// Waits for the queued work, and counts as one readback.
    fn read(&self, matrix: &MatrixOn<Self>) -> Result<Vec<f32>>;

    fn clear(&self, out: &mut MatrixOn<Self>);

    /// P = Σ_t X_t M_t, where `x` is [X_1 X_2 …] and `m` is [M_1 M_2 …], each M_t as wide as `out`.
    fn gemm(&self, x: &MatrixOn<Self>, m: &MatrixOn<Self>, update: &Update<Self::Buffer>, out: &mut MatrixOn<Self>);

    /// Xᵀ Y, summed in a fixed order.
    fn gram(&self, x: &MatrixOn<Self>, y: &MatrixOn<Self>, out: &mut MatrixOn<Self>) -> Result<()>;

    /// The leading columns of two matrices of any width side by side, then zeros; rows times `weights`.
    /// Weighting moments by their degree is the diagonal scattering operator.
    fn pack(&self, parts: [(&MatrixOn<Self>, usize); 2], weights: Option<&DiagonalOn<Self>>, out: &mut MatrixOn<Self>);

    /// P = Σ_t (D_t X) M_t, where `m` is [M_1 … M_6].
    fn stream(
        &self,
        stencil: &Stencil,
        x: &MatrixOn<Self>,
        m: &MatrixOn<Self>,
        update: &Update<Self::Buffer>,
        out: &mut MatrixOn<Self>,
    );

    /// [(D_1 X)ᵀ Y … (D_6 X)ᵀ Y].
    fn stream_gram(
        &self,
        stencil: &Stencil,
        x: &MatrixOn<Self>,
        y: &MatrixOn<Self>,
        out: &mut MatrixOn<Self>,
    ) -> Result<()>;

    /// A X. Both have a row for each moment, with their parts side by side.
    fn sparse(&self, a: &Self::Sparse, x: &MatrixOn<Self>, out: &mut MatrixOn<Self>);

    /// A factor of X = Q R, by Cholesky's method on `gram` = Xᵀ X.
    fn qr(&self, gram: &MatrixOn<Self>, pivoting: Pivoting, triangle: Triangle, out: &mut MatrixOn<Self>);

    /// The singular values of `core`, falling, and its left singular vectors, by one-sided Jacobi rotations.
    ///
    /// If `sweeps` are too few, it adds 1 to the first of the four values of `failed`. Unless that is 0, all singular
    /// values are [`UNCONVERGED`], so the next readback shows it even if nobody reads these.
    fn svd(
        &self,
        core: &MatrixOn<Self>,
        sweeps: usize,
        failed: &mut MatrixOn<Self>,
        values: &mut MatrixOn<Self>,
        vectors: &mut MatrixOn<Self>,
    ) -> Result<()>;

    /// Multiplies each row of degree ℓ by (I + Σ_j g_ℓj B_j)⁻¹, in place. `b` is [B_1 B_2 …], and `g` has
    /// a row for each degree; the sum is symmetric and positive definite.
    fn implicit(&self, b: &MatrixOn<Self>, g: &[f32], moments: &mut MatrixOn<Self>) -> Result<()>;

    /// Gives `to` the rows of `from` in the cells that their windows share, and zeros in the others; or with `adds`,
    /// adds those to it. They may have a single column.
    fn regrid(
        &self,
        from: &MatrixOn<Self>,
        from_window: &Window,
        adds: bool,
        to: &mut MatrixOn<Self>,
        to_window: &Window,
    );

    /// Adds to the four columns of `tally` the first column of K Vᵀ times `weights`, which has four for each class.
    fn score(&self, k: &MatrixOn<Self>, v: &MatrixOn<Self>, weights: &DiagonalOn<Self>, tally: &mut MatrixOn<Self>);

    /// Sums over each plane of a box: the planes across x, then y, then z, one row each. With p the eight
    /// columns of `probed`, a and b the two `weights` of a class and d the axis, the row is the sums of
    /// |p_0|, a p_0, b p_(2+2d) and b p_(3+2d).
    fn survey(
        &self,
        shape: [usize; 3],
        probed: &MatrixOn<Self>,
        weights: &DiagonalOn<Self>,
        out: &mut MatrixOn<Self>,
    ) -> Result<()>;
}
