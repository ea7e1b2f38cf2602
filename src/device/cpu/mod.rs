//! The native backend: rayon's threads, and SIMD chosen at run time.

mod buffer;
mod depth;
mod energy;
mod frame;
mod secondaries;

use std::ops::Range;
use std::time::Instant;

use rayon::prelude::*;

use self::buffer::Buffer;
pub use self::depth::Basis;
pub use self::frame::Walk;
use super::{Cost, Memory, Meter, host_free_bytes};
use crate::{Error, Result};

/// `len` values from `start`, as vectors.
#[inline(always)]
fn vectors<S: pulp::Simd>(values: &[f32], start: usize, len: usize) -> &[S::f32s] {
    S::as_simd_f32s(&values[start..start + len]).0
}

#[inline(always)]
fn vectors_mut<S: pulp::Simd>(values: &mut [f32], start: usize, len: usize) -> &mut [S::f32s] {
    S::as_mut_simd_f32s(&mut values[start..start + len]).0
}

/// The least range that holds both.
#[inline(always)]
fn union(a: Range<usize>, b: Range<usize>) -> Range<usize> {
    match (a.is_empty(), b.is_empty()) {
        (true, _) => b,
        (_, true) => a,
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

/// The values that one thread copies at a time.
const COPY_PIECE: usize = 1 << 20;

#[derive(Debug, Default)]
pub(crate) struct Cpu {
    arch: pulp::Arch,
    meter: Meter,
}

impl Cpu {
    pub fn new() -> Self {
        Self::default()
    }

    pub(super) fn name(&self) -> String {
        let instructions = match self.arch {
            pulp::Arch::Scalar => "no SIMD",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            pulp::Arch::V4(_) => "AVX-512",
            _ if cfg!(target_arch = "aarch64") => "NEON",
            _ => "AVX2 and FMA",
        };
        let threads = rayon::current_num_threads();
        format!("{threads} thread{}, {instructions}", if threads == 1 { "" } else { "s" })
    }

    /// `vec!` gets untouched zero pages but aborts on failure, so ask first.
    fn check_room(&self, len: usize) -> Result<()> {
        let is_short = len > 1 << 24 && host_free_bytes().is_some_and(|free| 4 * len as u64 > free);
        if is_short || Vec::<f32>::new().try_reserve_exact(len).is_err() {
            return Err(out_of_memory(len));
        }
        Ok(())
    }

    /// Runs a kernel under the meter.
    pub(super) fn run<T>(&self, name: &'static str, cost: Cost, kernel: impl FnOnce() -> T) -> T {
        self.meter.dispatched(name, cost);
        let start = self.meter.profiling().then(Instant::now);
        let result = kernel();
        if let Some(start) = start {
            self.meter.timed(name, start.elapsed().as_secs_f64());
        }
        result
    }

    /// Compiles `work` once for each instruction set, and runs the best. Call it inside each thread's task,
    /// and mark the closure and all that it calls `#[inline(always)]`: what is not inlined stays scalar.
    #[inline(always)]
    pub(super) fn simd<T>(&self, work: impl FnOnce() -> T) -> T {
        self.arch.dispatch(work)
    }
}

impl Memory for Cpu {
    type Buffer = Buffer;

    fn zeros(&self, len: usize) -> Result<Buffer> {
        self.check_room(len)?;
        self.meter.counters().buffers_created += 1;
        Ok(Buffer::zeros(len))
    }

    fn len(&self, buffer: &Buffer) -> usize {
        buffer.len()
    }

    fn write(&self, buffer: &mut Buffer, start: usize, values: &[f32]) {
        self.meter.counters().bytes_uploaded += 4 * values.len() as u64;
        buffer[start..][..values.len()].copy_from_slice(values);
    }

    fn read(&self, buffer: &Buffer, range: Range<usize>) -> Result<Vec<f32>> {
        self.meter.read_back(range.len());
        Ok(buffer[range].to_vec())
    }

    fn copy(&self, from: &Buffer, range: Range<usize>, to: &mut Buffer, start: usize) {
        self.run("copy", Cost::new(2 * range.len(), 0), || {
            let pieces = to[start..][..range.len()].par_chunks_mut(COPY_PIECE).zip(from[range].par_chunks(COPY_PIECE));
            pieces.for_each(|(to, from)| to.copy_from_slice(from));
        });
    }

    fn clear(&self, buffer: &mut Buffer, range: Range<usize>) {
        self.run("clear", Cost::new(range.len(), 0), || buffer[range].fill(0.0));
    }

    fn finish(&self) -> Result<()> {
        Ok(())
    }

    fn free_bytes(&self) -> Option<u64> {
        host_free_bytes()
    }

    fn meter(&self) -> &Meter {
        &self.meter
    }
}

pub(super) fn out_of_memory(len: usize) -> Error {
    Error::device(format!(
        "out of memory: the device has no room for an array of {:.0} MB. Use larger voxels or a lower solver.max_rank",
        len as f64 * 4e-6
    ))
}
