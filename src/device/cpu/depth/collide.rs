//! Slows down, scores and scatters one cell at a time, and drifts it while it is still in the cache.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::drift::shift;
use super::mix::Mix;
use super::span::{self, Span};
use super::{Buffer, vectors, vectors_mut};
use crate::device::depth::{
    CellRecord, CollisionStep, DriftStencil, LOOKUP_REACH, PHASES, ROW_MULTIPLE, SLANT_MODES, Table, cell_weights,
    face_slopes, face_weights,
};

pub fn run(arch: Arch, collision: &CollisionStep, tables: &[f32], from: &[f32], to: &mut [f32], tally: &mut [f32]) {
    let width = collision.to.cells[0];
    let lines = to[..collision.to.len()]
        .par_chunks_mut(collision.to.line_len())
        .zip(from.par_chunks(collision.from.line_len()))
        .zip(collision.records.par_chunks(width).zip(collision.plane_ends.par_chunks(width * collision.planes)))
        .zip(tally[collision.tally_start..].par_chunks_mut(width * collision.scores_len()));
    let taps = DriftStencil::all(collision.shifts, width);
    let ring = (2 * DriftStencil::reach(&taps) + 1).next_power_of_two();
    lines.for_each_init(
        || (Cell::new(collision, tables), Buffer::zeros((ring + 1) * collision.to.cell_len()), vec![0..0; ring]),
        |(cell, recent, spans), (((to, from), records), scores)| {
            arch.dispatch(Line { cell, taps: &taps, recent, spans, from, records, to, scores });
        },
    );
}

struct Line<'a, 'b> {
    cell: &'a mut Cell<'b>,
    taps: &'a [DriftStencil],
    /// Room for one shifted cell, then a ring of the last cells that collided, a power of two long.
    recent: &'a mut [f32],
    /// Outside these, the cells of that ring are zero.
    spans: &'a mut [Span],
    from: &'a [f32],
    records: (&'a [CellRecord], &'a [f32]),
    to: &'a mut [f32],
    scores: &'a mut [f32],
}

impl WithSimd for Line<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let collision = self.cell.tables.collision;
        let (layout, len, reach) = (collision.to, collision.to.cell_len(), DriftStencil::reach(self.taps));
        let (shifted, ring) = self.recent.split_at_mut(len);
        let mask = ring.len() / len - 1;
        let (columns, rows) = (layout.columns, layout.rows);
        let turn = Mix { matrix: collision.turn, matrix_stride: columns, outputs: columns, rows, to_stride: rows };
        let cells = self.from.chunks_exact(collision.from.cell_len());
        let cells = cells.zip(self.records.0.iter().zip(self.records.1.chunks_exact(collision.planes)));
        let mut cells = cells.zip(self.scores.chunks_exact_mut(collision.scores_len()));
        for x in 0..layout.cells[0] + reach {
            if let Some(((from, record), scores)) = cells.next() {
                let to = &mut ring[(x & mask) * len..][..len];
                let span = self.cell.collide(simd, from, record, to, scores);
                span::clear(to, rows, &self.spans[x & mask], &span);
                self.spans[x & mask] = span;
            }
            if let Some(ready) = x.checked_sub(reach) {
                let sources = ready.saturating_sub(reach)..layout.cells[0].min(x + 1);
                let span = sources.map(|x| &self.spans[x & mask]).fold(0..0, span::union);
                let to = &mut self.to[ready * len..][..len];
                span::clear(to, rows, &(0..rows), &span);
                if !span.is_empty() {
                    shift(simd, self.taps, [ready, layout.cells[0]], &span, ring, |x| (x & mask) * len, shifted);
                    turn.apply(simd, &span, shifted, to);
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Tables<'a> {
    collision: &'a CollisionStep<'a>,
    values: &'a [f32],
}

impl<'a> Tables<'a> {
    #[inline(always)]
    fn window(self, table: usize, position: usize, len: usize) -> &'a [f32] {
        &self.values[(table * PHASES + position % PHASES) * self.collision.table_rows + position / PHASES..][..len]
    }

    #[inline(always)]
    fn vectors<S: Simd>(self, table: usize, position: usize, len: usize) -> &'a [S::f32s] {
        vectors::<S>(self.window(table, position, len), 0, len)
    }

    /// The share of each row that meets no nucleus.
    #[inline(always)]
    fn survival<S: Simd>(self, simd: S, record: &CellRecord, position: usize, out: &mut [f32]) {
        let hydrogen = self.vectors::<S>(Table::HydrogenRate as usize, position, out.len());
        let nuclei = self.vectors::<S>(Table::NucleiRate as usize, position, out.len());
        for (out, (&hydrogen, &nuclei)) in S::as_mut_simd_f32s(out).0.iter_mut().zip(hydrogen.iter().zip(nuclei)) {
            let rate = simd.mul_f32s(hydrogen, simd.splat_f32s(record.hydrogen));
            *out = decay(simd, simd.mul_add_e_f32s(nuclei, simd.splat_f32s(record.nuclei), rate));
        }
    }
}

/// A range lost, in table positions.
#[inline(always)]
fn positions(rows: f32) -> usize {
    (rows.min(LOOKUP_REACH) * PHASES as f32 + 0.5) as usize
}

/// exp(−x) for x ≥ 0, as a series for x/16 squared four times.
#[inline(always)]
fn decay<S: Simd>(simd: S, x: S::f32s) -> S::f32s {
    let x = simd.min_f32s(x, simd.splat_f32s(16.0));
    let mut y = simd.splat_f32s(1.0 / (24.0 * 65_536.0));
    for coefficient in [-1.0 / (6.0 * 4096.0), 1.0 / 512.0, -1.0 / 16.0, 1.0] {
        y = simd.mul_add_e_f32s(y, x, simd.splat_f32s(coefficient));
    }
    for _ in 0..4 {
        y = simd.mul_f32s(y, y);
    }
    y
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let mut sum = simd.splat_f32s(0.0);
    for (&a, &b) in S::as_simd_f32s(a).0.iter().zip(S::as_simd_f32s(b).0) {
        sum = simd.mul_add_e_f32s(a, b, sum);
    }
    simd.reduce_sum_f32s(sum)
}

/// One thread's working memory.
struct Cell<'a> {
    tables: Tables<'a>,
    /// The columns after `enter`, `stride` apart, with `margin` zeros on both sides of each.
    entered: Buffer,
    /// Outside it, all of those but the last four are zero.
    span: Span,
    margin: usize,
    stride: usize,
    /// The columns after scattering, then the protons to give back, then the slant modes.
    scattered: Buffer,
    faces: Buffer,
    survival: Buffer,
}

impl<'a> Cell<'a> {
    fn new(collision: &'a CollisionStep<'a>, values: &'a [f32]) -> Self {
        let (from, to) = (collision.from, collision.to);
        let margin = to.rows + ROW_MULTIPLE;
        // An odd number of cache lines keeps the columns from competing for the same cache sets.
        let stride = (from.rows + margin) | ROW_MULTIPLE;
        Self {
            tables: Tables { collision, values },
            entered: Buffer::zeros((to.columns + 4) * stride + margin),
            span: 0..0,
            margin,
            stride,
            scattered: Buffer::zeros((to.columns + 4) * to.rows),
            faces: Buffer::zeros(5 * margin),
            survival: Buffer::zeros(from.rows.max(to.rows)),
        }
    }

    /// Returns the span of `to` that it wrote.
    #[inline(always)]
    fn collide<S: Simd>(
        &mut self,
        simd: S,
        from: &[f32],
        (record, ends): (&CellRecord, &[f32]),
        to: &mut [f32],
        scores: &mut [f32],
    ) -> Span {
        let CollisionStep { from: before, to: after, origins, enter, leave, faint, .. } = *self.tables.collision;
        let (columns, rows) = (after.columns, before.rows);
        let entering =
            |matrix, outputs| Mix { matrix, matrix_stride: columns + 4, outputs, rows, to_stride: self.stride };
        let [own, counts] = [entering(enter, columns), entering(&enter[columns..], 4)];
        let (entered, count) = self.entered[self.margin..].split_at_mut(columns * self.stride);
        counts.apply(simd, &(0..rows), from, count);
        let count = &count[..rows];
        let arrived = dot(simd, count, self.tables.window(Table::Energy as usize, origins[0], rows));
        let (planes, ledger) = scores.split_at_mut(scores.len() - 4);
        let (rim, counted) = (record.rim > 0.0, |protons: &f32| protons.abs() > faint);
        let Some(first) = count.iter().position(counted).filter(|_| !rim) else {
            planes.fill(0.0);
            ledger.fill(0.0);
            ledger[if rim { 2 } else { 0 }] = arrived;
            return 0..0;
        };
        let held = [first, count.iter().rposition(counted).unwrap_or(first)].map(|row| row as isize);
        let span = span::around(held[0], held[1], rows);
        span::clear(entered, self.stride, &self.span, &span);
        own.apply(simd, &span, from, entered);
        self.span = span;

        let nuclear = self.score(simd, record, ends, planes);
        let (span, left) = self.slow_and_scatter(simd, record, held);
        ledger.copy_from_slice(&[arrived - left - nuclear, nuclear, 0.0, 0.0]);
        let mix =
            Mix { matrix: leave, matrix_stride: columns, outputs: columns, rows: after.rows, to_stride: after.rows };
        mix.apply(simd, &span, &self.scattered, to);
        span
    }

    /// Scores each plane by a two-point Gauss rule, and returns the energy that nuclei take.
    #[inline(always)]
    fn score<S: Simd>(&mut self, simd: S, record: &CellRecord, ends: &[f32], planes: &mut [f32]) -> f32 {
        let (tables, collision) = (self.tables, self.tables.collision);
        let (rows, origin) = (self.span.len(), collision.origins[0] + self.span.start * PHASES);
        let middle = origin - positions(record.stopping / 2.0);
        let lost = &mut self.survival[..rows];
        tables.survival(simd, record, middle, lost);
        let first = self.margin + collision.to.columns * self.stride + self.span.start;
        let (count, path) = self.entered[first..].split_at(self.stride);
        for (lost, count) in lost.iter_mut().zip(count) {
            *lost = count * (1.0 - *lost);
        }
        let nuclear = dot(simd, lost, tables.window(Table::Energy as usize, middle, rows));

        let (count, path, lost) =
            (vectors::<S>(count, 0, rows), vectors::<S>(path, 0, rows), vectors::<S>(lost, 0, rows));
        let mut start = 0.0;
        let whole = ends[ends.len() - 1].max(1e-20);
        for (scores, &end) in planes.chunks_exact_mut(4).zip(ends) {
            let gone = simd.splat_f32s(-(start + end) / (2.0 * whole));
            let near = origin - positions(start + 0.211_324_9 * (end - start));
            let far = origin - positions(start + 0.788_675_1 * (end - start));
            let near = [0, 1, 2].map(|c| tables.vectors::<S>(Table::Stopping as usize + c, near, rows));
            let far = [0, 1, 2].map(|c| tables.vectors::<S>(Table::Stopping as usize + c, far, rows));
            let mut sums = [simd.splat_f32s(0.0); 3];
            for v in 0..rows / S::F32_LANES {
                let protons = simd.mul_add_e_f32s(lost[v], gone, simd.add_f32s(count[v], path[v]));
                for c in 0..3 {
                    sums[c] = simd.mul_add_e_f32s(protons, simd.add_f32s(near[c][v], far[c][v]), sums[c]);
                }
            }
            for c in 0..3 {
                scores[c] = simd.reduce_sum_f32s(sums[c]) / 2.0;
            }
            (scores[3], start) = (scores[0], end);
        }
        nuclear
    }

    /// Fills the span of `scattered` that the rows from `held[0]` to `held[1]` reach. Returns it, and its energy.
    #[inline(always)]
    fn slow_and_scatter<S: Simd>(&mut self, simd: S, record: &CellRecord, held: [isize; 2]) -> (Span, f32) {
        let (tables, collision) = (self.tables, self.tables.collision);
        let (rows, columns, margin) = (collision.to.rows, collision.to.columns, self.margin);
        let middle = collision.origins[1] + positions(record.stopping / 2.0);
        let shape = tables.window(Table::Shape as usize, middle - PHASES / 2, margin);
        let straggling = tables.window(Table::Straggling as usize, middle - PHASES / 2, margin);
        let skew = tables.window(Table::Skew as usize, middle - PHASES / 2, margin);
        let shift = record.stopping + (collision.origins[1] as f32 - collision.origins[0] as f32) / PHASES as f32;
        let central = shift + record.stopping_slope * shape[rows / 2];
        let whole = central.floor();
        let first = (whole as isize - 2).clamp(-(margin as isize), collision.from.rows as isize);
        let span = span::around(held[0] - first - 5, held[1] - first, rows);
        let (f0, rest) = self.faces.split_at_mut(margin);
        let (f1, rest) = rest.split_at_mut(margin);
        let (f2, rest) = rest.split_at_mut(margin);
        let (f3, rest) = rest.split_at_mut(margin);
        let f4 = &mut rest[..margin];
        for j in span.start..(span.end + ROW_MULTIPLE).min(margin) {
            let fraction = (shift - whole + record.stopping_slope * shape[j]).clamp(-0.5, 1.5);
            [f0[j], f1[j], f2[j], f3[j], f4[j]] = face_weights(
                fraction,
                (record.straggling * straggling[j]).min(0.8),
                (record.straggling * skew[j]).min(0.4),
            );
        }
        let slopes = face_slopes(central - whole);
        let slant_weights = cell_weights(slopes, slopes, 0.0).map(|weight| weight * record.stopping);
        let survival = &mut self.survival[..rows];
        tables.survival(simd, record, middle, survival);

        let entered = &self.entered[(margin as isize + first) as usize..];
        let (faces, scattered, lanes) = (&*self.faces, &mut *self.scattered, S::F32_LANES);
        let load = |values: &[f32], at: usize| vectors::<S>(values, at, lanes)[0];
        let zero = simd.splat_f32s(0.0);
        let mut energy = zero;
        for row in span.clone().step_by(lanes) {
            let survival = load(survival, row);
            let mut weights = [zero, zero, simd.splat_f32s(1.0), zero, zero, zero];
            for t in 0..5 {
                weights[t] = simd.sub_f32s(weights[t], load(faces, t * margin + row));
                weights[t + 1] = simd.add_f32s(weights[t + 1], load(faces, t * margin + row + 1));
            }
            for weight in &mut weights {
                *weight = simd.mul_f32s(*weight, survival);
            }
            // Slanted paths lose more range: to first order, the derivative of the shift.
            let mut slanted = [zero; SLANT_MODES];
            for (mode, sum) in (columns + 1..).zip(&mut slanted) {
                let column = &entered[mode * self.stride + row..][..lanes + 5];
                for (t, &weight) in slant_weights.iter().enumerate() {
                    *sum = simd.mul_add_e_f32s(load(column, t), simd.splat_f32s(weight), *sum);
                }
                *sum = simd.mul_f32s(*sum, survival);
                vectors_mut::<S>(scattered, mode * rows + row, lanes)[0] = *sum;
            }
            let depth = load(tables.window(Table::OpticalDepth as usize, middle, rows), row);
            let depth = simd.mul_f32s(depth, simd.splat_f32s(record.scattering));
            let (mut before_scattering, mut after_scattering) = (zero, zero);
            for (k, (&rate, &count)) in collision.decay.iter().zip(collision.count).enumerate() {
                let column = &entered[k * self.stride + row..][..lanes + 5];
                let mut value = zero;
                for (t, &weight) in weights.iter().enumerate() {
                    value = simd.mul_add_e_f32s(load(column, t), weight, value);
                }
                before_scattering = simd.mul_add_e_f32s(value, simd.splat_f32s(count), before_scattering);
                value = simd.mul_f32s(value, decay(simd, simd.mul_f32s(depth, simd.splat_f32s(rate))));
                after_scattering = simd.mul_add_e_f32s(value, simd.splat_f32s(count), after_scattering);
                vectors_mut::<S>(scattered, k * rows + row, lanes)[0] = value;
            }
            vectors_mut::<S>(scattered, columns * rows + row, lanes)[0] =
                simd.sub_f32s(before_scattering, after_scattering);
            let each = load(tables.window(Table::Energy as usize, collision.origins[1], rows), row);
            energy = simd.mul_add_e_f32s(simd.add_f32s(before_scattering, slanted[0]), each, energy);
        }
        (span, simd.reduce_sum_f32s(energy))
    }
}
