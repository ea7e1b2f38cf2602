//! The streaming operator, F y = −Σ_d (C_d φ A_d + H_d φ |A_d|) with φ = path · y.

use std::ops::Range;
use std::sync::Mutex;

use pulp::{Simd, WithSimd};

use super::planes::{LANES, Layout, Line, Plane};
use crate::angular::{self, Blocks, Sparse};
use crate::device::energy::TAPS;
use crate::solver::energy::plan::Plan;
use crate::solver::energy::stencil;

/// A plane is worked on in strips of at most this many lines, whose moments stay in the cache.
const STRIP: usize = 13;

pub struct Streaming {
    layout: Layout,
    shape: [usize; 3],
    /// By axis: A_d, the factors of |A_d|, and the weights of C_d and H_d.
    flux: [Sparse; 3],
    absolute: [Vec<Blocks>; 3],
    weights: [Vec<[[f64; TAPS]; 2]>; 3],
    /// Large enough that taking them from the system each time would show.
    spare_buffers: Mutex<Vec<[Vec<Line>; 2]>>,
}

/// One neighbour in a stencil, for all the cells of a strip.
struct Tap<'a> {
    /// From the neighbour of the strip's first cell on, in moment 0.
    values: &'a [f32],
    /// Of C and H, times minus the neighbour's path; zero where there is no neighbour.
    weights: Vec<[Line; 2]>,
}

/// Rows of `width` lines that begin `pitch` lines apart.
struct Rows<'a> {
    lines: &'a mut [Line],
    pitch: usize,
    width: usize,
}

impl Rows<'_> {
    #[inline(always)]
    fn row(&mut self, moment: usize) -> &mut [Line] {
        &mut self.lines[moment * self.pitch..][..self.width]
    }
}

impl Streaming {
    pub fn new(plan: &Plan, layout: Layout) -> Self {
        let grid = &plan.problem.medium.grid;
        Self {
            layout,
            shape: grid.shape,
            flux: [0, 1, 2].map(|axis| angular::flux_matrix(plan.order, axis)),
            absolute: angular::absolute_flux_matrices(plan.order),
            weights: [0, 1, 2].map(|axis| stencil::weights(plan.scheme(), grid.shape[axis], grid.spacing_mm[axis])),
            spare_buffers: Mutex::default(),
        }
    }

    /// Adds plane `z` of F y to `sum`.
    pub fn add(&self, y: &[Plane], z: usize, path_mm: impl Fn(usize) -> f32, sum: &mut Plane) {
        let Layout { moments, pitch, border, .. } = self.layout;
        let width = pitch.div_ceil(pitch.div_ceil(STRIP));
        let spare = self.spare_buffers.lock().ok().and_then(|mut spare| spare.pop());
        let mut buffers = spare.unwrap_or_else(|| [(); 2].map(|()| vec![Line::default(); moments * width]));
        for strip in (0..pitch).step_by(width).map(|first| first..pitch.min(first + width)) {
            let width = strip.len();
            let mut sum = Rows { lines: &mut sum[border + strip.start..], pitch, width };
            for axis in 0..3 {
                let taps = self.taps(y, z, axis, strip.clone(), &path_mm);
                pulp::Arch::new().dispatch(AlongAxis {
                    streaming: self,
                    axis,
                    taps: &taps,
                    sum: &mut sum,
                    buffers: &mut buffers,
                });
            }
        }
        if let Ok(mut spare) = self.spare_buffers.lock() {
            spare.push(buffers);
        }
    }

    fn taps<'a>(
        &self,
        y: &'a [Plane],
        z: usize,
        axis: usize,
        strip: Range<usize>,
        path_mm: impl Fn(usize) -> f32,
    ) -> Vec<Tap<'a>> {
        let (Layout { cells, border, .. }, [nx, ..]) = (self.layout, self.shape);
        let tap = |tap: usize| {
            let offset = tap as isize - (TAPS / 2) as isize;
            let (shift, plane_shift) = [(offset, 0), (offset * nx as isize, 0), (0, offset)][axis];
            let other_z = z.checked_add_signed(plane_shift)?;
            let plane = y.get(other_z).filter(|plane| !plane.is_empty())?;
            let mut weights = vec![[Line::default(); 2]; strip.len()];
            let mut used = false;
            for cell in strip.start * LANES..cells.min(strip.end * LANES) {
                let row = &self.weights[axis][[cell % nx, cell / nx, z][axis]];
                for (line, row) in
                    weights[cell / LANES - strip.start].iter_mut().zip(row).filter(|(_, row)| row[tap] != 0.0)
                {
                    line.0[cell % LANES] =
                        -row[tap] as f32 * path_mm(other_z * cells + cell.wrapping_add_signed(shift));
                    used = true;
                }
            }
            let first = ((border + strip.start) * LANES).wrapping_add_signed(shift);
            used.then(|| Tap { values: &bytemuck::cast_slice(plane)[first..], weights })
        };
        (0..TAPS).filter_map(tap).collect()
    }
}

/// One axis's part of F y on one strip.
struct AlongAxis<'a, 'b> {
    streaming: &'a Streaming,
    axis: usize,
    taps: &'a [Tap<'a>],
    sum: &'a mut Rows<'b>,
    buffers: &'a mut [Vec<Line>; 2],
}

impl WithSimd for AlongAxis<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let width = self.sum.width;
        let [mut from, mut to] = self.buffers.each_mut().map(|lines| Rows { lines, pitch: width, width });
        differentiate(simd, self.taps, &self.streaming.flux[self.axis], self.sum, &mut from);
        let (last, others) = self.streaming.absolute[self.axis].split_last().expect("|A_d| has a factor");
        for factor in others {
            multiply::<S, false>(simd, factor, &mut from, &mut to);
            std::mem::swap(&mut from, &mut to);
        }
        multiply::<S, true>(simd, last, &mut from, self.sum);
    }
}

/// Adds −C φ A to `sum`, and sets `dissipation` to −H φ.
#[inline(always)]
fn differentiate<S: Simd>(simd: S, taps: &[Tap], flux: &Sparse, sum: &mut Rows, dissipation: &mut Rows) {
    let mut central = [Line::default(); STRIP];
    for (moment, (columns, values)) in flux.columns.iter().zip(&flux.values).enumerate() {
        for (line, (central, dissipation)) in central.iter_mut().zip(dissipation.row(moment)).enumerate() {
            let first = (moment * sum.pitch + line) * LANES;
            let mut sums = [Line::default(); 2];
            for tap in taps {
                let neighbours = tap.values[first..].first_chunk().expect("the border keeps neighbours inside");
                sums[0].add_product(simd, &tap.weights[line][0].0, neighbours);
                sums[1].add_product(simd, &tap.weights[line][1].0, neighbours);
            }
            [*central, *dissipation] = sums;
        }
        // A is symmetric, so this moment's row says where it goes.
        for (&column, &value) in columns.iter().zip(values) {
            if value != 0.0 {
                for (sum, central) in sum.row(column as usize).iter_mut().zip(&central) {
                    sum.add_product(simd, &[value; LANES], &central.0);
                }
            }
        }
    }
}

/// Sets `to` to `matrix` times `from`, or adds that product to it.
#[inline(always)]
fn multiply<S: Simd, const ADD: bool>(simd: S, matrix: &Blocks, from: &mut Rows, to: &mut Rows) {
    let mut panel = Vec::new();
    for block in &matrix.blocks {
        let (rows, columns, values) = matrix.parts(block);
        // The block's inputs, line by line.
        let size = rows.len();
        panel.resize(panel.len().max(size * from.width), Line::default());
        for (j, &column) in columns.iter().enumerate() {
            for (line, value) in from.row(column as usize).iter().enumerate() {
                panel[line * size + j] = *value;
            }
        }
        let mut done = 0;
        while done < size {
            let (rows, values) = (&rows[done..], &values[done * size..]);
            // Six rows of sums fill the registers of AVX2.
            done += match rows.len() {
                1 => multiply_rows::<S, 1, ADD>(simd, rows, values, &panel, size, to),
                2 => multiply_rows::<S, 2, ADD>(simd, rows, values, &panel, size, to),
                3 => multiply_rows::<S, 3, ADD>(simd, rows, values, &panel, size, to),
                4 | 7 | 8 => multiply_rows::<S, 4, ADD>(simd, rows, values, &panel, size, to),
                5 | 9 => multiply_rows::<S, 5, ADD>(simd, rows, values, &panel, size, to),
                _ => multiply_rows::<S, 6, ADD>(simd, rows, values, &panel, size, to),
            };
        }
    }
}

/// Does the first `COUNT` of `rows`, and returns that number.
#[inline(always)]
fn multiply_rows<S: Simd, const COUNT: usize, const ADD: bool>(
    simd: S,
    rows: &[u32],
    values: &[f32],
    panel: &[Line],
    size: usize,
    to: &mut Rows,
) -> usize {
    let values: [&[f32]; COUNT] = std::array::from_fn(|i| &values[i * size..][..size]);
    for line in 0..to.width {
        let inputs = &panel[line * size..][..size];
        let mut sums = [Line::default(); COUNT];
        if ADD {
            for i in 0..COUNT {
                sums[i] = to.row(rows[i] as usize)[line];
            }
        }
        for (j, input) in inputs.iter().enumerate() {
            for i in 0..COUNT {
                sums[i].add_product(simd, &[values[i][j]; LANES], &input.0);
            }
        }
        for i in 0..COUNT {
            to.row(rows[i] as usize)[line] = sums[i];
        }
    }
    COUNT
}
