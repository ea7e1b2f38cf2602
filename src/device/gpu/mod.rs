//! The WGSL backend. `adapter`, `engine` and `batch` make every call to wgpu; the other files only
//! describe dispatches.

mod adapter;
mod batch;
mod depth;
mod dispatch;
mod energy;
mod engine;
mod secondaries;
#[cfg(test)]
mod tests;

pub(super) use adapter::adapters;
use dispatch::{Binding, DATA_BYTES, Dispatch, Kernel, RowSlab, UNIFORM_LEN, WINDOW_ALIGNMENT, kernel};
pub(crate) use engine::{Gpu, GpuBuffer};
