//! A field's frame, and what takes the medium into it and the dose out of it.
//!
//! A frame's cells run along lines that fan out from the field's virtual sources; its planes lie across
//! the field's axis. Lateral positions are those where a line crosses the reference plane.

mod dose_box;
mod lattice;
mod rays;
mod reading;
mod target;

pub use self::dose_box::{DoseBox, DoseLine, Quantities};
pub use self::lattice::{Frame, bounds, grid_axis, turned};
pub use self::rays::{Ray, Rays};
pub use self::reading::{Reading, Reconstruction, Sampler, Sampling, Sparse};
pub use self::target::{Matter, Target};
use super::Memory;
pub use super::cpu::Walk;
use crate::Result;

/// What a frame scored, on the host.
pub struct Tally {
    /// For each cell, for each of `planes`, means over the plane's thickness of sums over particles:
    /// the stopping power of water S in MeV/mm, S φ, and for protons alone S² and S.
    pub values: Vec<[f32; 4]>,
    pub planes: usize,
}

/// A target, and a device's own copy of its medium.
pub struct Loaded<'a, Medium> {
    pub target: &'a Target<'a>,
    pub medium: Medium,
}

/// What every use of frames asks of a device.
pub(crate) trait FrameKernels: Memory {
    type Medium: Sync;
    /// A [`Tally`] that stays on the device.
    type Tally: Send;

    fn load<'a>(&self, target: &'a Target<'a>) -> Result<Loaded<'a, Self::Medium>>;

    fn upload_tallies(&self, tallies: Vec<Tally>) -> Result<Vec<Self::Tally>>;

    /// Averages each tally over the dose voxels that it reaches, and leaves out what is negative.
    ///
    /// Deposited energy jumps with the density; fluence times the stopping power of water does not. So the
    /// second is what a frame scores and what is interpolated, and each voxel multiplies it by its own matter.
    fn gather(&self, loaded: &Loaded<Self::Medium>, readings: Vec<Reading<Self::Tally>>) -> Result<Vec<DoseBox>>;
}
