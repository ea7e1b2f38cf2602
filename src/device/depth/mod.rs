//! The block operations of the march in depth.
//!
//! The state is a tall matrix whose rows are (y, x, residual range). Each backend stores it in its own way. Here it is
//! in the order of [`StateLayout`]: cell by cell, and within a cell column by column.

#[cfg(test)]
mod tests;

use super::{Cost, Memory};
use crate::Result;

/// Range rows come in multiples of this.
pub const ROW_MULTIPLE: usize = 16;
/// Columns come in multiples of this.
pub const COLUMN_MULTIPLE: usize = 4;
pub const MAX_COLUMNS: usize = 112;
/// The rank of the operator that gives slanted paths their extra length. With the count they fill a quad.
pub const SLANT_MODES: usize = 3;
/// Table positions count in this fraction of a range row.
pub const PHASES: usize = 64;
/// The rows by which the tables reach past either end of any window.
pub const TABLE_MARGIN: usize = 64;
/// The most rows of water that table look-ups allow for in one step.
pub const LOOKUP_REACH: f32 = 48.0;

/// The matter that a cell crosses in one step, each quantity in rows of water. shaders/depth/common.wgsl has its twin.
#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct CellRecord {
    /// The range lost is `stopping + stopping_slope` × [`Table::Shape`].
    pub stopping: f32,
    pub stopping_slope: f32,
    pub scattering: f32,
    pub straggling: f32,
    pub hydrogen: f32,
    pub nuclei: f32,
    /// 1 in the frame's rim, and 0 elsewhere.
    pub rim: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StateLayout {
    /// The outermost cells are a rim, which catches what leaves sideways.
    pub cells: [usize; 2],
    pub columns: usize,
    pub rows: usize,
}

impl StateLayout {
    pub fn cell_count(&self) -> usize {
        self.cells[0] * self.cells[1]
    }

    pub fn cell_len(&self) -> usize {
        self.columns * self.rows
    }

    pub fn line_len(&self) -> usize {
        self.cells[0] * self.cell_len()
    }

    pub fn len(&self) -> usize {
        self.cells[1] * self.line_len()
    }
}

/// Functions of the residual range in water. Rates are for one row of water.
///
/// They are stored by function, then phase, then row, so a window at any position is contiguous.
#[derive(Clone, Copy)]
pub enum Table {
    /// φ, which the slope of a stopping power ratio multiplies.
    Shape,
    OpticalDepth,
    /// The variance of the range lost, in rows², and its third cumulant, in rows³.
    Straggling,
    Skew,
    HydrogenRate,
    NucleiRate,
    Energy,
    /// S, Sφ and S² follow each other.
    Stopping,
}

pub const TABLES: usize = 10;

/// One step's slowing down, scoring, nuclear loss and scattering, and its drifts.
pub struct CollisionStep<'a> {
    pub from: StateLayout,
    pub to: StateLayout,
    /// The table positions of the first row of `from` and of `to`.
    pub origins: [usize; 2],
    /// The rows of one phase of one table.
    pub table_rows: usize,
    pub planes: usize,
    pub records: &'a [CellRecord],
    /// For each cell, the range lost by the end of each plane, in rows.
    pub plane_ends: &'a [f32],
    /// Row-major, `from.columns` by `to.columns + 4`: into the basis where scattering is diagonal; then a
    /// row's proton count; then the slant modes, of which the first is the count times its relative excess path.
    pub enter: &'a [f32],
    /// How fast each column of that basis decays with optical depth.
    pub decay: &'a [f32],
    /// The protons in a unit of each column of that basis.
    pub count: &'a [f32],
    /// Row-major, `to.columns + 4` by `to.columns`: out of that basis; then the angular distribution along
    /// which each row gets back the protons that the projection lost; then those of the slant modes.
    pub leave: &'a [f32],
    /// How far each column then drifts along x and along y, in cells.
    pub shifts: [&'a [f32]; 2],
    /// Row-major and square: the change of basis between the two drifts.
    pub turn: &'a [f32],
    /// Rows with no more protons than this may end here, their energy counted as deposited. Half of a
    /// field's state is that faint, and the kernels spend little on zeros.
    pub faint: f32,
    /// Where the step's scores go: for each cell, for each plane the means of ΣS, ΣSφ, ΣS² and ΣS,
    /// then the energy deposited, lost to nuclei and caught in the rim, and a zero.
    pub tally_start: usize,
}

impl CollisionStep<'_> {
    pub fn scores_len(&self) -> usize {
        4 * (self.planes + 1)
    }

    pub fn cost(&self) -> Cost {
        let per_row = (self.from.columns + 5 * self.to.columns / 2 + 39) * self.to.columns;
        Cost::new(self.from.len() + self.to.len(), self.to.cell_count() * self.to.rows * per_row)
    }
}

/// Cell i of a column gets Σ `weights[t]` × cell (i + `first` + t).
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct DriftStencil {
    pub weights: [f32; 6],
    pub first: i32,
    /// No cell is fed from further away than this.
    pub reach: i32,
}

impl DriftStencil {
    /// Six-point Lagrange interpolation for each column's shift along an axis of `cells`.
    pub fn all(shifts: &[f32], cells: usize) -> Vec<Self> {
        let taps = |shift: &f32| {
            let source = -shift.clamp(-(cells as f32), cells as f32);
            let passed = face_weights(source - source.floor(), 0.0, 0.0);
            let first = source.floor() as i32 - 2;
            Self { weights: cell_weights(passed, passed, 1.0), first, reach: (-first).max(first + 5) }
        };
        shifts.iter().map(taps).collect()
    }

    pub fn reach(all: &[Self]) -> usize {
        all.iter().map(|taps| taps.reach as usize).max().unwrap_or(0)
    }
}

/// A cumulative sum, interpolated through six faces, gains Σ ω_t × cell t − 2 between face 0 and f.
/// These are the coefficients of f to f⁵ in 120 ω_t.
const FACE_POLYNOMIALS: [[f32; 5]; 5] = [
    [-6.0, 5.0, 5.0, -5.0, 1.0],
    [54.0, -75.0, 10.0, 15.0, -4.0],
    [94.0, 75.0, -40.0, -15.0, 6.0],
    [-26.0, -5.0, 30.0, 5.0, -4.0],
    [4.0, 0.0, -5.0, 0.0, 1.0],
];

#[inline(always)]
fn polynomials([p1, p2, p3, p4, p5]: [f32; 5]) -> [f32; 5] {
    let mut weights = [0.0; 5];
    for (weight, c) in weights.iter_mut().zip(&FACE_POLYNOMIALS) {
        *weight = (c[0] * p1 + c[1] * p2 + c[2] * p3 + c[3] * p4 + c[4] * p5) * (1.0 / 120.0);
    }
    weights
}

/// ω averaged over shifts with the mean `f` and these cumulants: slowing down and straggling in one stencil.
#[inline(always)]
pub fn face_weights(f: f32, variance: f32, skew: f32) -> [f32; 5] {
    let m2 = f * f + variance;
    let m3 = f * m2 + 2.0 * variance * f + skew;
    let m4 = f * m3 + 3.0 * (variance * m2 + skew * f);
    polynomials([f, m2, m3, m4, f * m4 + 4.0 * variance * m3 + 6.0 * skew * m2])
}

/// dω/df.
#[inline(always)]
pub fn face_slopes(f: f32) -> [f32; 5] {
    polynomials([1.0, 2.0 * f, 3.0 * f * f, 4.0 * f * f * f, 5.0 * f * f * f * f])
}

/// What lies between two shifted faces, as weights of cells −2 to 3. `own` is the weight of cell 0 itself.
#[inline(always)]
pub fn cell_weights(low: [f32; 5], high: [f32; 5], own: f32) -> [f32; 6] {
    [-low[0], high[0] - low[1], own + high[1] - low[2], high[2] - low[3], high[3] - low[4], high[4]]
}

/// Adds line y of the first state to zeros.
pub type FillLine<'a> = &'a (dyn Fn(usize, &mut [f32]) + Sync);

/// What the march in depth asks of a device.
///
/// Both operations read back sums over the new state: the Gram matrix of the columns, then each column's rows summed
/// over the cells. In a drift, what would pass the rim stays in it.
pub(crate) trait DepthKernels: Memory {
    type State: Send;

    fn enter(&self, layout: StateLayout, fill: FillLine) -> Result<(Self::State, Vec<f32>)>;

    fn step(
        &self,
        collision: &CollisionStep,
        tables: &Self::Buffer,
        state: &mut Self::State,
        tally: &mut Self::Buffer,
    ) -> Result<Vec<f32>>;

    #[cfg(test)]
    fn values(&self, state: &Self::State, layout: StateLayout) -> Vec<f32>;
}
