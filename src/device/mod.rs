//! Where the arithmetic runs: the [`Backend`] trait, and its CPU and WGSL implementations.

mod choice;
mod cpu;
pub(crate) mod depth;
pub(crate) mod energy;
pub(crate) mod frame;
mod gpu;
mod host;
mod meter;
pub(crate) mod secondaries;
#[cfg(test)]
pub(crate) mod testing;

use std::ops::Range;

use crate::Result;
pub use choice::{Device, DeviceChoice, DeviceInfo, DeviceKind};
pub(crate) use choice::{Opened, on_backend};
pub(crate) use cpu::Cpu;
pub(crate) use gpu::Gpu;
pub(crate) use host::host_free_bytes;
pub(crate) use meter::{Cost, Counters, Meter};

/// Flat `f32` buffers that live on a device. Lengths, starts and ranges count values, not bytes.
///
/// Work is queued in order, and may run later. A failure of queued work is returned by the next
/// [`Memory::read`] or [`Memory::finish`].
pub(crate) trait Memory: Sync {
    type Buffer: Send + Sync;

    fn zeros(&self, len: usize) -> Result<Self::Buffer>;

    fn len(&self, buffer: &Self::Buffer) -> usize;

    fn write(&self, buffer: &mut Self::Buffer, start: usize, values: &[f32]);

    /// Waits for the queued work, and counts as one readback.
    fn read(&self, buffer: &Self::Buffer, range: Range<usize>) -> Result<Vec<f32>>;

    fn copy(&self, from: &Self::Buffer, range: Range<usize>, to: &mut Self::Buffer, start: usize);

    fn clear(&self, buffer: &mut Self::Buffer, range: Range<usize>);

    /// Waits for the queued work.
    fn finish(&self) -> Result<()>;

    /// The memory that is left for buffers, where the platform tells.
    fn free_bytes(&self) -> Option<u64>;

    fn meter(&self) -> &Meter;

    fn upload(&self, values: &[f32]) -> Result<Self::Buffer> {
        let mut buffer = self.zeros(values.len())?;
        self.write(&mut buffer, 0, values);
        Ok(buffer)
    }
}

/// All that a solver may ask of a device.
pub(crate) trait Backend:
    Memory + energy::EnergyDevice + depth::DepthKernels + secondaries::SecondaryKernels
{
}

impl Backend for Cpu {}
impl Backend for Gpu {}
