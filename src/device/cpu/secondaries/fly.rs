//! One direction's rays. A task is a row of them, which crosses one line of cells in each plane.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::{Buffer, Secondaries};
use crate::device::cpu::{vectors, vectors_mut};
use crate::device::secondaries::{BINS, Direction, Lattice, MAX_LOSS, PADDED, PADDING, PHASES};

/// The fewest rows that are worth a task.
const TASK_ROWS: usize = 8;

/// A plane, and the scores of the line that a row crosses in it.
type Crossing<'a> = (usize, &'a mut [[f32; 2]]);

pub fn run(arch: Arch, direction: &Direction, arrays: &mut Secondaries) {
    let Secondaries { lattice, thickness, slowing, sources, local, scores, .. } = arrays;
    let (first, count) = direction.rays(lattice);
    let mut rows: Vec<Vec<Crossing>> = (0..count[1]).map(|_| Vec::new()).collect();
    for (line, scores) in scores.chunks_mut(lattice.cells[0]).enumerate() {
        let (plane, y) = (line / lattice.cells[1], line % lattice.cells[1]);
        if let Some(row) = rows.get_mut((y as i32 - direction.offsets[plane][3] - first[1]) as usize) {
            row.push((plane, scores));
        }
    }
    let flight = Flight { direction, lattice: *lattice, thickness, slowing, sources, local };
    rows.into_par_iter().enumerate().with_min_len(TASK_ROWS).for_each_init(
        || (vec![Ray::default(); count[0]], Buffer::zeros(count[0] * PADDED)),
        |(rays, spectra), (row, mut crossings)| {
            if direction.backward {
                crossings.reverse();
            }
            arch.dispatch(Row { flight: &flight, first: [first[0], first[1] + row as i32], crossings, rays, spectra });
        },
    );
}

struct Flight<'a> {
    direction: &'a Direction,
    lattice: Lattice,
    thickness: &'a [f32],
    slowing: &'a [f32],
    sources: &'a [f32],
    local: &'a [[f32; 4]],
}

#[derive(Clone, Copy, Default)]
struct Ray {
    /// The part of a bin that its particles have lost.
    phase: f32,
    /// The whole bins by which its stored spectrum has yet to move down, and those that are in use after that.
    shift: usize,
    bins: usize,
}

struct Row<'a, 'b> {
    flight: &'a Flight<'a>,
    /// Where its first ray is at no offset.
    first: [i32; 2],
    crossings: Vec<Crossing<'b>>,
    rays: &'a mut [Ray],
    /// Outside the bins that a ray has in use, they hold what an earlier row left.
    spectra: &'a mut [f32],
}

/// Those of `rays` that are in `cells`, if the first of all is in cell `first`.
#[inline(always)]
fn within(rays: Range<usize>, first: i32, cells: Range<usize>) -> Range<usize> {
    let ray = |cell: usize| ((cell as i32 - first).max(0) as usize).clamp(rays.start, rays.end);
    ray(cells.start)..ray(cells.end)
}

impl WithSimd for Row<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (flight, mut live) = (self.flight, 0..0);
        let Lattice { cells, corner, footprint, .. } = flight.lattice;
        self.rays.fill(Ray { phase: flight.direction.phase, ..Ray::default() });
        for (plane, scores) in self.crossings {
            let [face_x, face_y, x, y] = [0, 1, 2, 3].map(|i| self.first[i % 2] + flight.direction.offsets[plane][i]);
            let (face, line) = (plane + usize::from(flight.direction.backward), (face_y - corner[1] as i32) as usize);
            let mut fed = 0..0;
            if line < footprint[1] {
                fed = within(0..self.rays.len(), face_x, corner[0]..corner[0] + footprint[0]);
                live = if live.is_empty() { fed.clone() } else { live.start.min(fed.start)..live.end.max(fed.end) };
            }
            let thickness = &flight.thickness[(plane * cells[1] + y as usize) * cells[0]..][..cells[0]];
            for i in within(std::mem::replace(&mut live, 0..0), x, 0..cells[0]) {
                let source = fed
                    .contains(&i)
                    .then(|| (face * footprint[1] + line) * footprint[0] + (face_x + i as i32) as usize - corner[0]);
                let source = source.filter(|&source| flight.local[source][3] > 0.0);
                if source.is_some() || self.rays[i].bins > 0 {
                    let (cell, spectrum) = ((x + i as i32) as usize, &mut self.spectra[i * PADDED..][..PADDED]);
                    let [energy, weighted] = flight.cross(simd, &mut self.rays[i], spectrum, source, thickness[cell]);
                    scores[cell] = [scores[cell][0] + energy, scores[cell][1] + weighted];
                    live = if live.is_empty() { i } else { live.start }..i + 1;
                }
            }
        }
    }
}

impl Flight<'_> {
    /// Adds a source to a ray, takes it through one cell, and returns its scores there.
    #[inline(always)]
    fn cross<S: Simd>(
        &self,
        simd: S,
        ray: &mut Ray,
        spectrum: &mut [f32],
        source: Option<usize>,
        thickness: f32,
    ) -> [f32; 2] {
        let (zero, lanes) = (simd.splat_f32s(0.0), S::F32_LANES);
        let end = ray.phase + (thickness * self.direction.slant).min(MAX_LOSS);
        let before = (ray.phase * PHASES as f32) as u32 as usize;
        let after = ((end * PHASES as f32) as u32 as usize).max(before + 1);
        let tables = [PADDING + before * PADDED, PADDING + after % PHASES * PADDED - after / PHASES];
        // The ray's bins lie a little below the source's, so each of those is shared with the next.
        let upper = before as f32 / PHASES as f32;
        let (held, new) = (ray.bins, source.map_or(0, |source| self.local[source][3] as u32 as usize + 1));
        let (bins, at) = (held.max(new), PADDING + source.unwrap_or(0) * BINS);
        let mut sums = [zero; 2];
        let load = |values: &[f32], at: usize| vectors::<S>(values, at, lanes)[0];
        let mut bin = 0;
        while bin < bins {
            let mut particles = if bin < held { load(spectrum, bin + ray.shift) } else { zero };
            if bin < new {
                particles = simd.mul_add_e_f32s(load(self.sources, at + bin), simd.splat_f32s(1.0 - upper), particles);
                particles = simd.mul_add_e_f32s(load(self.sources, at + bin - 1), simd.splat_f32s(upper), particles);
            }
            vectors_mut::<S>(spectrum, bin, lanes)[0] = particles;
            for (n, sum) in sums.iter_mut().enumerate() {
                let table = n * PHASES * PADDED + bin;
                let fall = simd.sub_f32s(load(self.slowing, table + tables[0]), load(self.slowing, table + tables[1]));
                *sum = simd.mul_add_e_f32s(particles, fall, *sum);
            }
            bin += lanes;
        }
        // The next shifted load reaches less than a vector past the bins in use.
        vectors_mut::<S>(spectrum, bin, lanes)[0] = zero;
        let shift = end as u32;
        *ray = Ray { phase: end - shift as f32, shift: shift as usize, bins: bins.saturating_sub(shift as usize) };
        let scale = self.direction.share * self.direction.slant / (after - before) as f32;
        [simd.reduce_sum_f32s(sums[0]) * scale, simd.reduce_sum_f32s(sums[1]) * scale]
    }
}
