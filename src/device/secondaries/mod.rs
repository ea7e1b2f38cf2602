//! The kernels that make nuclear secondaries and fly them through a lattice, in straight lines.
//!
//! A spectrum is [`BINS`] numbers: bin i counts the particles with i + 1 bins of residual range. Nuclei take some on
//! the way, so it counts only those that will come to rest, and the tables make up for the others.

use super::Cost;
use super::frame::{Frame, FrameKernels, Loaded};
use crate::Result;
use crate::physics::Equivalent;

pub const BINS: usize = 64;
/// The zeros that follow a spectrum or precede a table, so that it can be read with a shift.
pub const PADDING: usize = 16;
pub const PADDED: usize = BINS + PADDING;
/// The tables of slowing down have this many entries in a bin.
pub const PHASES: usize = 16;
/// The most bins that a ray loses in one plane.
pub const MAX_LOSS: f32 = 14.0;
/// Primaries in this many neighbouring bins share a spectrum of secondaries.
pub const GROUP: usize = 4;

/// Planes of cells. Secondaries start on the faces between planes, in the cells of the field's footprint.
#[derive(Clone, Copy, Debug)]
pub struct Lattice {
    pub cells: [usize; 2],
    pub planes: usize,
    /// The footprint's first cell, and its cells along each axis.
    pub corner: [usize; 2],
    pub footprint: [usize; 2],
}

impl Lattice {
    pub fn len(&self) -> usize {
        self.cells[0] * self.cells[1] * self.planes
    }

    pub fn footprint_len(&self) -> usize {
        self.footprint[0] * self.footprint[1]
    }

    /// The place in a plane of one of the footprint's cells.
    pub fn cell_of(&self, cell: usize) -> usize {
        (self.corner[1] + cell / self.footprint[0]) * self.cells[0] + self.corner[0] + cell % self.footprint[0]
    }

    pub fn sources(&self) -> usize {
        self.footprint_len() * (self.planes + 1)
    }

    pub fn emit_cost(&self) -> Cost {
        Cost::new(3 * BINS * self.sources(), BINS * BINS / GROUP * self.sources())
    }

    pub fn fly_cost(&self) -> Cost {
        Cost::new(BINS * self.sources() + 5 * self.len(), 4 * BINS * self.len())
    }
}

/// What the primaries emit at one polar angle. shaders/secondaries/emit.wgsl has its twin.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Emission {
    /// For each bin of primaries, the energy that a millimetre of each target gives to new particles, at all angles.
    pub on_hydrogen: [f32; BINS],
    pub on_nuclei: [f32; BINS],
    /// For each bin, the share that a millimetre of nuclei deflects to this angle. They keep their bin.
    pub deflected: [f32; BINS],
    /// For each [`GROUP`] of bins, the spectrum that a unit of that energy gives at this angle. The last bin is empty.
    pub spectra: [[f32; BINS]; BINS / GROUP],
    /// For each group, what that unit leaves on the spot: all of it, protons' energy times their stopping power, and
    /// protons' energy. Then the bins that this group and lower ones can fill.
    pub local: [[f32; 4]; BINS / GROUP],
}

/// By [`PHASES`] and then by bin, after [`PADDING`]: what a particle has yet to deposit, and that times the stopping power.
pub const SLOWING_LEN: usize = 2 * PHASES * PADDED;

/// Parallel rays, one through every cell.
pub struct Direction {
    /// For each plane, by how many cells the rays are displaced in x and y where they enter it, and then in its middle.
    pub offsets: Vec<[i32; 4]>,
    /// Whether the rays go from the last plane to the first.
    pub backward: bool,
    /// The path length in a unit of depth.
    pub slant: f32,
    /// This direction's share of the emission.
    pub share: f32,
    /// Where in a bin the rays begin. Different phases keep the bins from showing in the sum.
    pub phase: f32,
}

impl Direction {
    /// The first of the rays that meet the footprint, and their number along each axis.
    pub fn rays(&self, lattice: &Lattice) -> ([i32; 2], [usize; 2]) {
        let along = |a: usize| self.offsets.iter().map(move |offset| offset[a]);
        let [least, most] = [[0, 1].map(|a| along(a).min().unwrap_or(0)), [0, 1].map(|a| along(a).max().unwrap_or(0))];
        (
            [0, 1].map(|a| lattice.corner[a] as i32 - most[a]),
            [0, 1].map(|a| lattice.footprint[a] + (most[a] - least[a]) as usize),
        )
    }
}

/// What all sources of a field's secondaries share.
pub struct HaloGrid<'a> {
    pub frame: Frame<'a>,
    /// The matter in the planes before the frame's. They are uniform, and score nothing.
    pub upstream: Vec<Equivalent>,
    pub bin_mm: f64,
    /// For each face between planes, and the two outer ones.
    pub faces: Vec<Face>,
    /// [`SLOWING_LEN`] values.
    pub slowing: Vec<f32>,
}

impl HaloGrid<'_> {
    pub fn planes(&self) -> usize {
        self.upstream.len() + self.frame.planes
    }
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Face {
    /// Which of the primaries' spectra hold here; a fraction blends two.
    pub station: f32,
    /// The share of a difference in depth that passes between neighbouring cells along each axis, on the way to the
    /// next face. Primaries that stray have crossed their neighbours' matter.
    pub straying: [f32; 2],
}

/// The primaries of a field or of a beamlet, on a window of the frame.
pub struct Source {
    /// The window's first cell.
    pub window: [usize; 2],
    pub lattice: Lattice,
    /// For each station and each cell of the footprint, their spectrum at zero depth, [`PADDED`].
    pub primaries: Vec<f32>,
    /// For the same, the depth in bins up to which they make secondaries; zero where they are too faint.
    pub ranges: Vec<f32>,
}

/// What the transport of secondaries asks of a device.
pub(crate) trait SecondaryKernels: FrameKernels {
    /// The matter in each cell and plane of a [`HaloGrid`].
    type HaloMatter: Sync;
    /// The working arrays of some sources.
    type Secondaries;

    /// How many of `sources`, from the first on, are best followed together; at least one.
    fn sources_at_once(&self, sources: &[Source]) -> usize;

    fn halo_matter(&self, loaded: &Loaded<Self::Medium>, grid: &HaloGrid) -> Result<Self::HaloMatter>;

    /// Finds the depth that the primaries have reached on each face, and the nuclei that they meet there.
    fn locate(&self, grid: &HaloGrid, matter: &Self::HaloMatter, sources: &[Source]) -> Result<Self::Secondaries>;

    /// Makes the secondaries of one polar angle.
    fn emit(&self, emission: &Emission, arrays: &mut Self::Secondaries);

    /// Adds one direction to the scores. Each ray collects the secondaries that it passes, and slows them down.
    fn fly(&self, direction: &Direction, arrays: &mut Self::Secondaries);

    /// For each source: what the rays scored in the frame's planes together with what was left on the faces, and the
    /// energy that this deposits in the grid's own matter.
    fn tally(
        &self,
        grid: &HaloGrid,
        matter: &Self::HaloMatter,
        arrays: Self::Secondaries,
    ) -> Result<Vec<(Self::Tally, f64)>>;
}
