//! Counts of the work that a backend has done.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::Serialize;

/// What one run of a kernel needs at the least: each value moved once, and a multiply-add as two flops.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    pub bytes: u64,
    pub flops: u64,
}

impl Cost {
    pub fn new(values_moved: usize, multiply_adds: usize) -> Self {
        Self { bytes: 4 * values_moved as u64, flops: 2 * multiply_adds as u64 }
    }
}

impl std::iter::Sum for Cost {
    fn sum<I: Iterator<Item = Self>>(costs: I) -> Self {
        costs.fold(Self::default(), |a, b| Self { bytes: a.bytes + b.bytes, flops: a.flops + b.flops })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct KernelTotals {
    pub dispatches: u64,
    pub bytes: u64,
    pub flops: u64,
    /// Zero unless profiling is on, and on a GPU without timestamp queries.
    pub seconds: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Counters {
    pub submissions: u64,
    pub readbacks: u64,
    pub bytes_read_back: u64,
    pub bytes_uploaded: u64,
    pub buffers_created: u64,
    pub pipelines_created: u64,
    pub bind_groups_created: u64,
    pub kernels: BTreeMap<&'static str, KernelTotals>,
}

impl Counters {
    pub fn dispatches(&self) -> u64 {
        self.kernels.values().map(|kernel| kernel.dispatches).sum()
    }

    /// The traffic of all kernels within the device.
    pub fn bytes_moved(&self) -> u64 {
        self.kernels.values().map(|kernel| kernel.bytes).sum()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Meter {
    counters: Mutex<Counters>,
    profiling: AtomicBool,
}

impl Meter {
    /// Times each kernel from now on, which slows a GPU a little.
    pub fn set_profiling(&self, on: bool) {
        self.profiling.store(on, Ordering::Relaxed);
    }

    /// The counts since the last call.
    pub fn take(&self) -> Counters {
        std::mem::take(&mut self.counters())
    }

    pub(super) fn profiling(&self) -> bool {
        self.profiling.load(Ordering::Relaxed)
    }

    pub(super) fn counters(&self) -> MutexGuard<'_, Counters> {
        self.counters.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn dispatched(&self, name: &'static str, cost: Cost) {
        self.counters().kernels.entry(name).or_default().dispatches += 1;
        self.counted(name, cost);
    }

    /// Adds work that a kernel has counted itself.
    pub(super) fn counted(&self, name: &'static str, cost: Cost) {
        let mut counters = self.counters();
        let totals = counters.kernels.entry(name).or_default();
        totals.bytes += cost.bytes;
        totals.flops += cost.flops;
    }

    pub(super) fn timed(&self, name: &'static str, seconds: f64) {
        self.counters().kernels.entry(name).or_default().seconds += seconds;
    }

    pub(super) fn read_back(&self, values: usize) {
        let mut counters = self.counters();
        counters.readbacks += 1;
        counters.bytes_read_back += 4 * values as u64;
    }
}
