//! The WGSL backend. `adapter`, `engine`, `memory`, `pipelines` and `batch` make every call to wgpu; the other files
//! only describe dispatches.

mod adapter;
mod batch;
mod constants;
mod depth;
mod dispatch;
mod energy;
mod engine;
mod frame;
mod memory;
mod pages;
mod pipelines;
mod secondaries;
#[cfg(test)]
mod tests;

pub(super) use adapter::adapters;
use dispatch::{
    Binding, DATA_BYTES, Dispatch, Kernel, RowSlab, UNIFORM_LEN, WINDOW_ALIGNMENT, cut_short, joined, kernel, words,
};
pub(crate) use engine::Gpu;
pub(crate) use memory::GpuBuffer;
use pages::{BOUND_PAGES, Paged};
