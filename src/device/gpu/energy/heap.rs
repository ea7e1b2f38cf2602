//! One buffer for all small matrices, so that a single dispatch can reach any number of them.

use std::collections::BTreeMap;

use crate::device::gpu::{GpuBuffer, WINDOW_ALIGNMENT};

pub struct Heap {
    pub buffer: GpuBuffer,
    pub len: usize,
    /// The end of each range in use, by its start.
    used: BTreeMap<usize, usize>,
    /// The starts of ranges that only waiting operations still need.
    retired: Vec<usize>,
}

impl Heap {
    pub fn new(buffer: GpuBuffer, len: usize) -> Self {
        Self { buffer, len, used: BTreeMap::new(), retired: Vec::new() }
    }

    /// The start of the first gap that holds `len` values.
    pub fn take(&mut self, len: usize) -> Option<usize> {
        let len = len.max(1).next_multiple_of(WINDOW_ALIGNMENT);
        let starts = [0].into_iter().chain(self.used.values().copied());
        let ends = self.used.keys().copied().chain([self.len]);
        let (start, _) = starts.zip(ends).find(|(start, end)| start + len <= *end)?;
        self.used.insert(start, start + len);
        Some(start)
    }

    /// The range stays taken until [`Heap::release`], so that its next user need not wait for its last.
    pub fn retire(&mut self, start: usize) {
        self.retired.push(start);
    }

    /// For when no operation is waiting.
    pub fn release(&mut self) {
        for start in self.retired.drain(..) {
            self.used.remove(&start);
        }
    }
}
