//! Slows down, scores and scatters one cell.

use pulp::Simd;

use super::Buffer;
use super::arguments::{CellRecord, CollisionStep};
use super::line::{self, PackedCell, PackedLine, Span};
use super::mix::Mix;
use super::stencils::{cell_weights, face_slopes, face_weights};
use crate::device::cpu::{vectors, vectors_mut};
use crate::device::depth::{LOOKUP_REACH, PHASES, ROW_MULTIPLE, SLANT_MODES, Table};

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

/// The first and the last of `counts` that are larger than `faint`.
#[inline(always)]
fn above(counts: &[f32], faint: f32) -> Option<[usize; 2]> {
    let mut found = None;
    for (block, counts) in counts.as_chunks::<ROW_MULTIPLE>().0.iter().enumerate() {
        let mask = (0..ROW_MULTIPLE).fold(0_u32, |mask, row| mask | u32::from(counts[row].abs() > faint) << row);
        if mask != 0 {
            let [first, last] = [mask.trailing_zeros(), mask.ilog2()].map(|row| block * ROW_MULTIPLE + row as usize);
            found = Some([found.map_or(first, |[first, _]: [usize; 2]| first), last]);
        }
    }
    found
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let mut sum = simd.splat_f32s(0.0);
    for (&a, &b) in S::as_simd_f32s(a).0.iter().zip(S::as_simd_f32s(b).0) {
        sum = simd.mul_add_e_f32s(a, b, sum);
    }
    simd.reduce_sum_f32s(sum)
}

/// The rows of some blocks.
#[inline(always)]
fn rows_of(span: &Span) -> Span {
    span.start * ROW_MULTIPLE..span.end * ROW_MULTIPLE
}

/// One thread's working memory.
pub struct Collider<'a> {
    tables: Tables<'a>,
    /// The last four columns of `enter`, its others, and `leave`.
    mixes: [Mix; 3],
    /// The columns after `enter`, `stride` apart, with `margin` zeros on both sides of each.
    entered: Buffer,
    /// Outside these rows, all of those are zero.
    rows: Span,
    margin: usize,
    stride: usize,
    /// In blocks: the columns after scattering, then the protons to give back, then the slant modes.
    scattered: Buffer,
    faces: Buffer,
    survival: Buffer,
}

impl<'a> Collider<'a> {
    pub fn new(collision: &'a CollisionStep<'a>, values: &'a [f32]) -> Self {
        let (from, to) = (collision.from, collision.to);
        let margin = to.rows + ROW_MULTIPLE;
        // An odd number of cache lines keeps the columns from competing for the same cache sets.
        let stride = (from.rows + margin) | ROW_MULTIPLE;
        let entering = |outputs| Mix::new(collision.enter, to.columns + 4, outputs).into_columns(stride);
        let leaving = Mix::new(collision.leave, to.columns, 0..to.columns);
        Self {
            tables: Tables { collision, values },
            mixes: [entering(to.columns..to.columns + 4), entering(0..to.columns), leaving],
            entered: Buffer::zeros((to.columns + 4) * stride + margin),
            rows: 0..0,
            margin,
            stride,
            scattered: Buffer::zeros((to.columns + 4) * to.rows),
            faces: Buffer::zeros(5 * margin),
            survival: Buffer::zeros(from.rows.max(to.rows)),
        }
    }

    /// Appends the outcome to `to`.
    #[inline(always)]
    pub fn collide<S: Simd>(
        &mut self,
        simd: S,
        cell: usize,
        from: PackedCell,
        to: &mut PackedLine,
        scores: &mut [f32],
    ) {
        let CollisionStep { from: before, to: after, origins, faint, records, planes, plane_ends, .. } =
            *self.tables.collision;
        let (record, stored, counts) = (&records[cell], rows_of(&from.span), self.margin + after.columns * self.stride);
        self.mixes[0].apply(simd, from.values, &mut self.entered[counts + stored.start..]);
        let count = &self.entered[counts..][stored.clone()];
        let energies = self.tables.window(Table::Energy as usize, origins[0] + stored.start * PHASES, stored.len());
        let (arrived, rim) = (dot(simd, count, energies), record.rim > 0.0);
        let held =
            if rim { None } else { above(count, faint).map(|held| held.map(|row| (stored.start + row) as isize)) };
        let span = held.map_or(0..0, |[first, last]| line::around(first, last, before.rows));
        self.keep(simd, rows_of(&span), stored);
        let (scored, ledger) = scores.split_at_mut(4 * planes);
        let Some(held) = held else {
            scored.fill(0.0);
            ledger.copy_from_slice(&if rim { [0.0, 0.0, arrived, 0.0] } else { [arrived, 0.0, 0.0, 0.0] });
            to.push(0..0);
            return;
        };
        let block_len = before.columns * ROW_MULTIPLE;
        let values = &from.values[(span.start - from.span.start) * block_len..][..span.len() * block_len];
        self.mixes[1].apply(simd, values, &mut self.entered[self.margin + self.rows.start..]);

        let nuclear = self.score(simd, record, &plane_ends[cell * planes..][..planes], scored);
        let (span, left) = self.slow_and_scatter(simd, record, held);
        ledger.copy_from_slice(&[arrived - left - nuclear, nuclear, 0.0, 0.0]);
        let scattered = &self.scattered[..span.len() * (after.columns + 4) * ROW_MULTIPLE];
        self.mixes[2].apply(simd, scattered, to.push(span));
    }

    /// Zeroes all but these `rows` of `entered`. Its last four columns have just got the rows `stored`.
    #[inline(always)]
    fn keep<S: Simd>(&mut self, simd: S, rows: Span, stored: Span) {
        let (columns, before) = (self.tables.collision.to.columns, std::mem::replace(&mut self.rows, rows));
        for (dirty, columns) in [(before, 0..columns + 4), (stored, columns..columns + 4)] {
            for row in dirty.step_by(ROW_MULTIPLE).filter(|row| !self.rows.contains(row)) {
                for start in columns.clone().map(|column| self.margin + column * self.stride + row) {
                    vectors_mut::<S>(&mut self.entered, start, ROW_MULTIPLE).fill(simd.splat_f32s(0.0));
                }
            }
        }
    }

    /// Scores each plane by a two-point Gauss rule, and returns the energy that nuclei take.
    #[inline(always)]
    fn score<S: Simd>(&mut self, simd: S, record: &CellRecord, ends: &[f32], planes: &mut [f32]) -> f32 {
        let (tables, collision) = (self.tables, self.tables.collision);
        let (rows, origin) = (self.rows.len(), collision.origins[0] + self.rows.start * PHASES);
        let middle = origin - positions(record.stopping / 2.0);
        let lost = &mut self.survival[..rows];
        tables.survival(simd, record, middle, lost);
        let first = self.margin + collision.to.columns * self.stride + self.rows.start;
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

    /// Fills `scattered` with the blocks that the rows from `held[0]` to `held[1]` reach. Returns those, and their energy.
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
        let blocks = line::around(held[0] - first - 5, held[1] - first, rows);
        let span = rows_of(&blocks);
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
        tables.survival(simd, record, middle + span.start * PHASES, &mut survival[span.clone()]);

        let entered = &self.entered[(margin as isize + first) as usize..];
        let (faces, scattered, lanes) = (&*self.faces, &mut *self.scattered, S::F32_LANES);
        let load = |values: &[f32], at: usize| vectors::<S>(values, at, lanes)[0];
        let zero = simd.splat_f32s(0.0);
        let mut energy = zero;
        for row in span.clone().step_by(lanes) {
            let survival = load(survival, row);
            let within = (row - span.start) / ROW_MULTIPLE * (columns + 4) * ROW_MULTIPLE + row % ROW_MULTIPLE;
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
                vectors_mut::<S>(scattered, within + mode * ROW_MULTIPLE, lanes)[0] = *sum;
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
                vectors_mut::<S>(scattered, within + k * ROW_MULTIPLE, lanes)[0] = value;
            }
            vectors_mut::<S>(scattered, within + columns * ROW_MULTIPLE, lanes)[0] =
                simd.sub_f32s(before_scattering, after_scattering);
            let each = load(tables.window(Table::Energy as usize, collision.origins[1], rows), row);
            energy = simd.mul_add_e_f32s(simd.add_f32s(before_scattering, slanted[0]), each, energy);
        }
        (blocks, simd.reduce_sum_f32s(energy))
    }
}
