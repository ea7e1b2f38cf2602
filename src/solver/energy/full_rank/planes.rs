//! How the flux is stored: one array for each plane across z, with one row of cells for each moment.
//! Every operation then runs along rows, many cells at a time.

use bytemuck::{Pod, Zeroable};
use pulp::Simd;

use crate::angular;
use crate::device::energy::TAPS;
use crate::model::Grid;

pub const LANES: usize = 16;

/// A cache line of neighbouring cells.
#[repr(C, align(64))]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Line(pub [f32; LANES]);

impl Line {
    #[inline(always)]
    pub fn add_product<S: Simd>(&mut self, simd: S, a: &[f32; LANES], b: &[f32; LANES]) {
        let factors = S::as_simd_f32s(a).0.iter().zip(S::as_simd_f32s(b).0);
        for (sum, (&a, &b)) in S::as_mut_simd_f32s(&mut self.0).0.iter_mut().zip(factors) {
            *sum = simd.mul_add_e_f32s(a, b, *sum);
        }
    }
}

pub type Plane = Vec<Line>;

#[derive(Clone, Copy)]
pub struct Layout {
    /// In a plane.
    pub cells: usize,
    pub moments: usize,
    /// The lines of a row.
    pub pitch: usize,
    /// Empty lines before the first row and after the last, for the stencils to reach into.
    pub border: usize,
}

impl Layout {
    pub fn new(grid: &Grid, order: usize) -> Self {
        let [nx, ny, _] = grid.shape;
        let (cells, moments) = (nx * ny, angular::moment_count(order));
        Self { cells, moments, pitch: cells.div_ceil(LANES), border: (TAPS / 2 * nx).div_ceil(LANES) }
    }

    pub fn bytes(&self) -> u64 {
        (self.moments as u64 * self.pitch as u64 + 2 * self.border as u64) * size_of::<Line>() as u64
    }

    pub fn zeros(&self) -> Plane {
        vec![Line::default(); self.moments * self.pitch + 2 * self.border]
    }

    /// Moment 0.
    pub fn protons<'a>(&self, plane: &'a Plane) -> &'a [f32] {
        &bytemuck::cast_slice(&plane[self.border..])[..self.cells]
    }

    pub fn row_mut<'a>(&self, plane: &'a mut Plane, moment: usize) -> &'a mut [f32] {
        &mut bytemuck::cast_slice_mut(&mut plane[self.border + moment * self.pitch..])[..self.cells]
    }
}
