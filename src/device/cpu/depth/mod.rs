//! The kernels of the march in depth. A task is one line of cells, and SIMD lanes run along the range.

mod collide;
mod drift;
mod gram;
mod mix;
mod span;

use super::{Buffer, Cpu};
use crate::Result;
use crate::device::depth::{CollisionStep, DepthKernels, StateLayout};
use crate::device::{Cost, Memory};

impl DepthKernels for Cpu {
    fn collide(
        &self,
        collision: &CollisionStep,
        tables: &Buffer,
        [state, spare]: &mut [Buffer; 2],
        tally: &mut Buffer,
        _: &mut [Buffer; 2],
    ) -> Result<()> {
        self.reserve(spare, collision.to.len())?;
        self.run("collide", collision.cost(), || collide::run(self.arch, collision, tables, state, spare, tally));
        std::mem::swap(state, spare);
        Ok(())
    }

    fn drift(
        &self,
        layout: StateLayout,
        shifts: &[f32],
        [state, spare]: &mut [Buffer; 2],
        _: &mut [Buffer; 2],
    ) -> Result<Vec<f32>> {
        self.reserve(spare, layout.len())?;
        let cost = Cost::new(2 * layout.len(), layout.len() * (layout.columns / 2 + 9));
        let sums = self.run("drift", cost, || drift::run(self.arch, layout, shifts, state, spare));
        self.meter.read_back(sums.len());
        std::mem::swap(state, spare);
        Ok(sums)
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
