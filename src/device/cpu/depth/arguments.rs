//! What a step takes.
//!
//! The state of a tile is a tall matrix whose rows are (y, x, residual range). Written out, it is in the order of
//! [`StateLayout`]: cell by cell, and within a cell column by column.

use crate::device::Cost;

/// The matter that a cell crosses in one step, each quantity in rows of water.
#[derive(Clone, Copy, Debug, Default)]
pub struct CellRecord {
    /// The range lost is `stopping + stopping_slope` × φ.
    pub stopping: f32,
    pub stopping_slope: f32,
    pub scattering: f32,
    pub straggling: f32,
    pub hydrogen: f32,
    pub nuclei: f32,
    /// 1 in a tile's rim and outside all tiles, and 0 elsewhere.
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

/// One step's slowing down, scoring, nuclear loss and scattering, and its drifts.
#[derive(Clone, Copy)]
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
}

impl CollisionStep<'_> {
    /// A cell's scores: for each plane the means of ΣS, ΣSφ, ΣS² and ΣS, then the energy deposited, lost to nuclei and
    /// caught in the rim, and a zero.
    pub fn scores_len(&self) -> usize {
        4 * (self.planes + 1)
    }

    pub fn cost(&self) -> Cost {
        let per_row = (self.from.columns + 5 * self.to.columns / 2 + 39) * self.to.columns;
        Cost::new(self.from.len() + self.to.len(), self.to.cell_count() * self.to.rows * per_row)
    }
}
