//! The twins of the structures in shaders/shared/march.wgsl and shaders/depth, and the sizes of a batch's arrays.
//!
//! Addresses count vec4s, or quads, from the start of the array that all marches of a batch share.

use bytemuck::{Pod, Zeroable};

use crate::device::depth::{MAX_COLUMNS, March, PHASES, ROW_MULTIPLE};
use crate::device::gpu::WINDOW_ALIGNMENT;

/// A tile's cells come in segments of this many. The last is filled up.
pub const SEGMENT: usize = 16;
/// What a uniform holds of [`ShaderMarch`].
pub const MOST_MARCHES: usize = 512;
/// The matrices that `operators` makes for the other kernels: [`Region`].
pub const REGIONS: usize = 6;
/// The quads that a stencil has for each quad of columns.
pub const STENCIL_QUADS: usize = 50;
/// The square matrices that the basis kernels work in, and their tall columns before the old basis.
pub const SQUARES: usize = 12;
pub const OLD_BASIS: usize = 8;
/// The matter of a record, before its planes' ends.
const RECORD_HEAD: usize = 6;
/// The basis kernels keep their vectors in one square, and the sums pass through room for this many columns.
const LEAST_COLUMNS: usize = 20;
/// Two square matrices of this size fit in the 32 KiB of workgroup memory that all GPUs have.
const HELD_COLUMNS: usize = 56;

#[derive(Clone, Copy)]
pub enum Region {
    Enter,
    Leave,
    Turn,
    Columns,
    StencilX,
    StencilY,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Parameters {
    pub step: u32,
    /// Those of this dispatch, with the address and the march that its bindings start at.
    pub first_segment: u32,
    pub segments: u32,
    pub first_address: u32,
    pub first_march: u32,
    pub marches: u32,
    /// As in [`Sizes`].
    pub most_columns: u32,
    pub region_len: u32,
    pub plane_len: u32,
    pub record_len: u32,
    pub partial_quads: u32,
    pub workgroups_a_march: u32,
    /// Whether `survey` is only to tell which marches have ended.
    pub only_checks: u32,
    /// For `loops_ran`.
    pub two: u32,
}

/// What does not change in a march.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct ShaderMarch {
    /// The cells of a tile and of the frame, and a cell's rays, along each axis.
    pub tile: [u32; 2],
    pub frame: [u32; 2],
    pub rays: [u32; 2],
    /// Of its state, and the room that each cell has there.
    pub address: u32,
    pub cell_quads: u32,
    pub first_segment: u32,
    pub segments: u32,
    pub first_record: u32,
    pub first_step: u32,
    pub steps: u32,
    pub most_rows: u32,
    pub tables: u32,
    pub table_rows: u32,
    /// No window has to reach above this table position.
    pub top: u32,
    /// The address of its tall columns, the cone's functions, and the quads in a column.
    pub tall: u32,
    pub functions: u32,
    pub function_quads: u32,
    /// The address of the flux matrices among the tables, and their 4 × 4 blocks in a row.
    pub flux: u32,
    pub flux_blocks: u32,
    pub max_rank: u32,
    pub row_mm: f32,
    pub last_shape: f32,
    pub plateau: f32,
    pub augmentation: f32,
    /// The share of all protons that a cell must hold in each of its rows not to be faint.
    pub faint: f32,
}

/// What does. The host writes it once, and reads only the status, the steps that were made, the rank and the excess.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Progress {
    /// No cell is fed from further away, along each axis.
    pub reach: [u32; 2],
    pub status: u32,
    pub made: u32,
    /// The columns, the rows and the first row's table position before the step in hand, and after it.
    pub before: [u32; 3],
    pub after: [u32; 3],
    pub rank: u32,
    /// The step's scored planes, the first of them in the tally, and whether it is behind the patient.
    pub scored: [u32; 3],
    /// The energy and the protons that entered, the protons that are left, and those in a faint row.
    pub amounts: [f32; 4],
    pub excess: f32,
    /// What one basis kernel leaves for the next.
    pub handed_on: [f32; 5],
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct ShaderStep {
    /// On the upstream face of its first plane.
    pub rays: [[f32; 4]; 6],
    /// One over the finest angle that the basis has to heed, at eight residual ranges.
    pub details: [f32; 8],
    pub cells_per_slope: [f32; 2],
    pub tolerance: f32,
    pub drift: f32,
    pub magnification: f32,
    /// The thickness of a scored plane.
    pub plane_mm: f32,
    /// Cells with no more fluence than this are sampled by one ray.
    pub sampled_fluence: f32,
    pub planes: u32,
    pub first_plane: u32,
    pub behind: u32,
    pub unused: [u32; 2],
}

/// What a segment has done in all steps; shaders/depth/gram.wgsl describes it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Ledger {
    pub entered_mev: f32,
    pub left_mev: f32,
    pub lost_mev: f32,
    pub scored: f32,
    pub moved: [f32; 4],
    pub products: [f32; 4],
}

/// The words in a `Cell`, which only the shaders read.
pub const CELL_LEN: usize = 7;

/// What all marches of a batch have room for.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub columns: usize,
    /// The values in a [`Region`] of one march, and in a cell's record.
    pub region_len: usize,
    pub record_len: usize,
    /// The quads in the sums over a segment.
    pub partial_quads: usize,
    /// All cells, with those that fill up segments.
    pub plane_len: usize,
    spare: u32,
}

impl Sizes {
    pub fn new(marches: &[March], spare: u32) -> Self {
        let most = |of: &dyn Fn(&March) -> usize| marches.iter().map(of).max().unwrap_or(0);
        let columns = most(&|march| (march.expected_columns << spare).max(march.first.basis.columns()));
        let columns = columns.clamp(LEAST_COLUMNS, MAX_COLUMNS);
        let planes = most(&|march| march.steps.iter().map(|step| step.scored_planes()).max().unwrap_or(0));
        let mut sizes = Self {
            columns,
            region_len: (columns + 4).pow(2).max(STENCIL_QUADS * columns).next_multiple_of(WINDOW_ALIGNMENT),
            record_len: RECORD_HEAD + planes,
            partial_quads: 0,
            plane_len: marches.iter().map(|march| SEGMENT * tile_segments(march) * march.tiles.corners.len()).sum(),
            spare,
        };
        sizes.partial_quads = (5 * sizes.gram_tiles()).next_multiple_of(4) + most(&|march| sizes.most_rows(march)) / 4;
        sizes
    }

    /// The 4 × 4 tiles on and below the diagonal of a Gram matrix.
    pub fn gram_tiles(&self) -> usize {
        self.columns / 4 * (self.columns / 4 + 1) / 2
    }

    /// The columns that Jacobi's method keeps in workgroup memory: all, or none.
    pub fn held_columns(&self) -> usize {
        if self.columns <= HELD_COLUMNS { self.columns } else { 0 }
    }

    /// The rows that fill a cell's room if it has the most columns.
    fn full_rows(&self, march: &March) -> usize {
        let all = (march.ranges.top() / PHASES).next_multiple_of(ROW_MULTIPLE);
        (march.expected_rows << self.spare).min(all).max(march.first.window.rows).next_multiple_of(ROW_MULTIPLE)
    }

    /// With fewer columns a cell can have more rows.
    pub fn most_rows(&self, march: &March) -> usize {
        2 * self.full_rows(march)
    }

    pub fn cell_quads(&self, march: &March) -> usize {
        self.full_rows(march) * (self.columns / 4 + 1)
    }
}

pub fn tile_segments(march: &March) -> usize {
    march.tiles.cells().div_ceil(SEGMENT)
}
