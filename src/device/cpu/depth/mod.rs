//! The kernels of the march in depth. A task is one line of cells, and SIMD lanes run along the range.

mod census;
mod collide;
mod drift;
mod mix;

use super::Cpu;
use crate::Result;
use crate::device::Memory;
use crate::device::depth::{Collision, DepthKernels, Drift, Layout};

type Buffer = <Cpu as Memory>::Buffer;

impl DepthKernels for Cpu {
    fn collide(
        &self,
        collision: &Collision,
        tables: &Buffer,
        from: &Buffer,
        to: &mut Buffer,
        tally: &mut Buffer,
        _: &mut [Buffer; 2],
    ) -> Result<()> {
        self.run("collide", collision.cost(), || collide::run(self.arch, collision, tables, from, to, tally));
        Ok(())
    }

    fn drift(&self, drift: &Drift, from: &Buffer, to: &mut Buffer) {
        self.run("drift", drift.cost(drift.layout.cell_count()), || drift::run(self.arch, drift, from, to));
    }

    fn census(&self, layout: Layout, state: &Buffer, _: &mut [Buffer; 2]) -> Result<Vec<f32>> {
        let sums =
            self.run("census", layout.census_cost(layout.cell_count()), || census::run(self.arch, layout, state));
        self.meter.read_back(sums.len());
        Ok(sums)
    }
}

/// Zeroed working memory that starts on a cache line.
struct Scratch(Vec<CacheLine>);

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f32; 16]);

impl Scratch {
    fn new(len: usize) -> Self {
        Self(vec![CacheLine([0.0; 16]); len.div_ceil(16)])
    }

    #[inline(always)]
    fn values(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

/// `len` values from `start`, as vectors.
#[inline(always)]
fn vectors<S: pulp::Simd>(values: &[f32], start: usize, len: usize) -> &[S::f32s] {
    S::as_simd_f32s(&values[start..start + len]).0
}

#[inline(always)]
fn vectors_mut<S: pulp::Simd>(values: &mut [f32], start: usize, len: usize) -> &mut [S::f32s] {
    S::as_mut_simd_f32s(&mut values[start..start + len]).0
}
