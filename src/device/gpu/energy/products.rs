//! Products of a tall matrix with a small or another tall one, each with or without a stencil; and other reductions.

use super::operation::{Kind, Operand, Operation, Pass, Sizes};
use super::{Diagonal, Kernels, LANE_TRIPS, MAX_TRIPS, Matrix, THREADS, Update, words};
use crate::Result;
use crate::device::Cost;
use crate::device::energy::{EnergyKernels, Stencil, TERMS, cost};
use crate::device::gpu::{RowSlab, WINDOW_ALIGNMENT};

/// The most partial results of a reduction: about as many workgroups as a large card runs at once.
const MAX_PARTIALS: usize = 256;
/// The most values in all of them together.
const PARTIALS_LEN: usize = 4 << 20;
/// A workgroup of a reduction makes at least this many passes, since summing its lanes costs several.
const LEAST_PASSES: usize = 8;

/// What `differences` in stream.wgsl needs to know. Without a stencil, all is empty.
#[derive(Default)]
struct Taps {
    table: Vec<[f32; 4]>,
    details: [u32; 4],
    reach: usize,
    /// In rows.
    halo: usize,
}

impl Taps {
    fn new(&Stencil { shape: [nx, ny, nz], reach, ref weights }: &Stencil) -> Self {
        let distances = weights.as_flattened().iter().flat_map(|[central, dissipative]| {
            [0, 1, 2, 3].map(|far| [central[3 - far], central[3 + far], dissipative[3 - far], dissipative[3 + far]])
        });
        Self { table: distances.collect(), details: words([nx, ny, nz, reach]), reach, halo: reach * nx * ny }
    }

    /// What the operation reads of X for a slab.
    fn operand<'a>(&self, x: &'a Matrix, slab: &RowSlab) -> Operand<'a> {
        if self.halo == 0 { x.by_rows(&slab.rows) } else { x.values(slab.halo_window(x.columns)) }
    }

    fn sizes(&self, slab: &RowSlab) -> Sizes {
        let [first_row, first_bound] = words([slab.rows.start, slab.reach.start]);
        Sizes { first_row, first_bound, details: self.details, ..Sizes::default() }
    }
}

impl Kernels<'_> {
    /// `gemm`, or with a stencil `stream`.
    pub(super) fn multiply(&self, stencil: Option<&Stencil>, x: &Matrix, m: &Matrix, update: &Update, out: &Matrix) {
        let (taps, terms) = (stencil.map_or_else(Taps::default, Taps::new), m.columns / out.columns);
        let (kind, cost) = match stencil {
            Some(stencil) => (Kind::Stream, cost::stream(stencil, x, update, out)),
            None => (Kind::Gemm, cost::gemm(x, update, out)),
        };
        let lanes = THREADS / out.groups().max(m.rows / 4);
        let pass = Pass { rows: 4 * lanes, trips: 8 + terms * (m.rows / 4 + 9 + 2 * taps.reach) };
        let [lanes, x_groups, out_groups, terms] = words([lanes, m.rows / 4, out.groups(), terms]);
        for slab in self.gpu.slabs(out.rows, x.columns.max(out.columns), taps.halo) {
            let rows = slab.rows.len();
            let operation = Operation {
                x: Some(taps.operand(x, &slab)),
                y: Some(m.whole()),
                base: update.base.map(|base| base.by_rows(&slab.rows)),
                table: &taps.table,
                sizes: Sizes { factor: update.factor, lanes, x_groups, out_groups, terms, ..taps.sizes(&slab) },
                ..Operation::new(kind, rows, pass, out.by_rows(&slab.rows), cost.share(rows, out.rows))
            };
            self.run(&operation.weighted(update.weights, &slab.rows));
        }
    }

    /// `gram`, or with a stencil `stream_gram`.
    pub(super) fn project(&self, stencil: Option<&Stencil>, x: &Matrix, y: &Matrix, out: &Matrix) -> Result<()> {
        let taps = stencil.map_or_else(Taps::default, Taps::new);
        let (kind, cost, terms, pairs) = match stencil {
            Some(stencil) => (Kind::StreamGram, cost::stream_gram(stencil, x, y), TERMS, 3 * x.groups()),
            None => (Kind::Gram, cost::gram(x, y), 1, x.groups().div_ceil(2)),
        };
        let tiles = pairs * y.groups().div_ceil(2);
        let pass = Pass { rows: (THREADS / tiles).clamp(1, x.rows), trips: 2 + taps.reach };
        let [lanes, x_groups, y_groups, terms] = words([pass.rows, x.groups(), y.groups(), terms]);
        for slab in self.reduced_slabs(x.rows, x.columns.max(y.columns), taps.halo, pass, out) {
            let rows = slab.rows.len();
            let operation = Operation {
                parts: tiles.div_ceil(THREADS),
                x: Some(taps.operand(x, &slab)),
                y: Some(y.by_rows(&slab.rows)),
                table: &taps.table,
                sizes: Sizes { lanes, x_groups, y_groups, terms, ..taps.sizes(&slab) },
                ..Operation::new(kind, rows, pass, out.whole(), cost.share(rows, x.rows))
            };
            self.reduce(operation, slab.rows.start > 0, out)?;
        }
        Ok(())
    }

    pub(super) fn sum_planes(
        &self,
        [nx, ny, nz]: [usize; 3],
        probed: &Matrix,
        weights: &Diagonal,
        out: &Matrix,
    ) -> Result<()> {
        let pass = Pass { rows: (THREADS / out.rows).max(1), trips: 1 };
        for slab in self.reduced_slabs(probed.rows, probed.columns, 0, pass, out) {
            let rows = slab.rows.len();
            let [first_row, lanes] = words([slab.rows.start, pass.rows]);
            let operation = Operation {
                parts: out.rows.div_ceil(THREADS / pass.rows),
                x: Some(probed.by_rows(&slab.rows)),
                sizes: Sizes { first_row, lanes, details: words([nx, ny, nz, 0]), ..Sizes::default() },
                ..Operation::new(Kind::Survey, rows, pass, out.whole(), cost::survey(probed).share(rows, probed.rows))
            };
            self.reduce(operation.weighted(Some(weights), &slab.rows), slab.rows.start > 0, out)?;
        }
        Ok(())
    }

    fn most_partials(&self, out: &Matrix) -> usize {
        (PARTIALS_LEN.min(self.gpu.binding_len()) / out.len()).clamp(1, MAX_PARTIALS)
    }

    /// Slabs that also keep a reduction within its loop trips.
    fn reduced_slabs(&self, rows: usize, row_len: usize, halo: usize, pass: Pass, out: &Matrix) -> Vec<RowSlab> {
        let most_rows =
            (self.most_partials(out) * pass.rows * (MAX_TRIPS / pass.trips)).next_multiple_of(WINDOW_ALIGNMENT);
        self.gpu.slabs(rows, row_len, halo).flat_map(|slab| slab.split(most_rows, halo)).collect()
    }

    /// Runs a reduction in shares of its rows, and writes or `adds` the sum of their results to `out`.
    fn reduce(&self, mut operation: Operation, adds: bool, out: &Matrix) -> Result<()> {
        let has_copies = |operand: &Operand| operand.storage.has_copies();
        let is_of_cores = [&operation.x, &operation.y].into_iter().flatten().all(has_copies);
        if is_of_cores && has_copies(&operation.out) && !adds {
            self.run(&operation);
            return Ok(());
        }
        operation.partials = Some(self.workgroups);
        let is_listed = self.trips_in_list(&operation).is_some() && self.workgroups <= self.most_partials(out);
        let count = if is_listed {
            self.workgroups
        } else {
            operation.rows.div_ceil(LEAST_PASSES * operation.pass.rows).min(self.most_partials(out))
        };
        let partials = self.shared(count, out.len())?;
        self.run(&Operation { out: partials.whole(), partials: Some(count), ..operation });
        self.sum(&partials, adds, out);
        self.recycle(partials);
        Ok(())
    }

    /// Writes or `adds` to `out` the sum of the rows of `partials`, which may be longer.
    pub(super) fn sum(&self, partials: &Matrix, adds: bool, out: &Matrix) {
        let len = out.len();
        let lanes = (4 * THREADS / len).clamp(1, partials.rows);
        let pass = Pass {
            rows: THREADS / lanes,
            trips: partials.rows.div_ceil(lanes) + if lanes > 1 { LANE_TRIPS } else { 4 },
        };
        let [lanes, x_groups, terms] = words([lanes, partials.groups(), partials.rows]);
        let cost = Cost::new((partials.rows + 1) * len, partials.rows * len / 2);
        self.run(&Operation {
            x: Some(partials.whole()),
            sizes: Sizes { lanes, x_groups, terms, details: [adds.into(), 0, 0, 0], ..Sizes::default() },
            ..Operation::new(Kind::Sum, len / 4, pass, Operand { is_by_rows: true, ..out.whole() }, cost)
        });
    }
}
