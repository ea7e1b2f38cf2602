//! What the march in depth asks of a device, and what it gives it.
//!
//! A march's state is a tall matrix K whose rows are (tile, y, x, residual range), times a basis V of directions.
//! Marches run in batches, step by step.

mod cone;
pub(super) mod eigen;
mod march;
mod ranges;

pub use self::cone::{Cone, delta};
pub use self::march::{FirstState, LayerImages, March, Marched, MarchedTile, Status, Step, Tiles};
pub use self::ranges::{KERNEL_ROWS, Ranges, RowWindow, kernel};
pub use super::cpu::Basis;
use super::frame::{FrameKernels, Loaded};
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

/// The three parts of a step pass over the marches that have ended. All but [`DepthKernels::status`] may only queue
/// their work.
pub(crate) trait DepthKernels: FrameKernels {
    /// The states of a batch, and all that they have scored.
    type Marching;

    /// Whether [`DepthKernels::status`] stalls the device, and should be asked seldom.
    const QUEUES: bool;

    /// Makes the first states. Each unit of `spare` doubles the room that they have to grow in.
    fn enter(&self, loaded: &Loaded<Self::Medium>, marches: &[March], spare: u32) -> Result<Self::Marching>;

    /// Finds the matter that each cell crosses in a step.
    fn resample(&self, loaded: &Loaded<Self::Medium>, marches: &[March], marching: &mut Self::Marching, step: usize);

    /// Ends the marches that are spent. For the others: truncates, augments, and makes the step's small matrices.
    fn update_basis(&self, marches: &[March], marching: &mut Self::Marching, step: usize) -> Result<()>;

    /// Scores, slows down and scatters, drifts to the middle of the next step, and sums the new state. In a drift, what
    /// would pass a tile's rim stays in it.
    fn transport(&self, marches: &[March], marching: &mut Self::Marching, step: usize) -> Result<()>;

    fn status(&self, marches: &[March], marching: &mut Self::Marching) -> Result<Vec<Status>>;

    /// For marches that have all ended.
    fn scores(&self, marches: &[March], marching: Self::Marching) -> Result<Vec<Marched<Self::Tally>>>;
}
