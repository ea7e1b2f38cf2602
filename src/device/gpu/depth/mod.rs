//! The dispatches of the march in depth: six a step, and more only where a binding is outgrown.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use rayon::prelude::*;

use super::Binding::{Data, Read, UniformData, Write};
use super::{Binding, DATA_BYTES, Dispatch, Gpu, GpuBuffer, Kernel, RowSlab, WINDOW_ALIGNMENT, kernel};
use crate::Result;
use crate::device::depth::{
    CellRecord, CollisionStep, DepthKernels, DriftStencil, FillLine, ROW_MULTIPLE, StateLayout,
};
use crate::device::{Cost, Memory};

const MIX: Kernel = kernel!("depth", "mix");
const COLLIDE: Kernel = kernel!("depth", "collide");
const SCORE: Kernel = kernel!("depth", "score");
const DRIFT: Kernel = kernel!("depth", "drift");
const GRAM: Kernel = kernel!("depth", "gram");
const TOTAL: Kernel = kernel!("depth", "total");

const THREADS: usize = 64;
/// The most quads of columns that a thread sums at once: 64 registers, of the 128 that leave a GPU enough waves.
const MAX_TILE: usize = 4;
/// The same beside the weights of slowing down.
const COLLIDE_TILE: usize = 3;
/// As in shaders/depth/gram.wgsl and total.wgsl: a workgroup's threads and the values that it holds, and the values
/// that one of the total's makes.
const GRAM_THREADS: usize = 256;
const GRAM_HELD: usize = 4 * 1024;
const TOTAL_VALUES: usize = 32;
/// The workgroups of a Gram matrix that fill a GPU, and the least times that each fills its memory.
const GRAM_WORKGROUPS: usize = 1024;
const GRAM_TURNS: usize = 8;

/// As in shaders/depth/common.wgsl.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Parameters {
    first_cell: u32,
    cells: u32,
    bound_cell: u32,
    passes: u32,
    source_columns: u32,
    source_quads: u32,
    columns: u32,
    quads: u32,
    source_origin: u32,
    origin: u32,
    table_rows: u32,
    planes: u32,
    axis_cells: u32,
    axis_stride: u32,
    reach: u32,
    chunks: u32,
    begun: u32,
    faint: f32,
}

impl Parameters {
    fn new(slab: &RowSlab, from: StateLayout, to: StateLayout) -> Self {
        Self {
            first_cell: slab.rows.start as u32,
            cells: slab.rows.len() as u32,
            bound_cell: slab.reach.start as u32,
            passes: (to.columns / 4).div_ceil(MAX_TILE) as u32,
            source_columns: from.columns as u32,
            source_quads: (from.rows / 4) as u32,
            columns: to.columns as u32,
            quads: (to.rows / 4) as u32,
            ..Self::default()
        }
    }

    fn tile(&self) -> (&'static str, u32) {
        ("TILE", (self.columns / 4).div_ceil(self.passes))
    }

    /// For a thread to each quad of rows and each pass.
    fn workgroups(&self) -> usize {
        (self.cells as usize * self.quads as usize).div_ceil(THREADS) * self.passes as usize
    }
}

impl Gpu {
    fn launch(
        &self,
        kernel: &Kernel,
        constants: &[(&'static str, u32)],
        parameters: &Parameters,
        bindings: &[Binding],
        workgroups: usize,
        cost: Cost,
    ) {
        self.dispatch(Dispatch { kernel, constants, parameters: bytes_of(parameters), bindings, workgroups, cost });
    }

    fn slow_and_scatter(
        &self,
        collision: &CollisionStep,
        tables: &GpuBuffer,
        state: &GpuBuffer,
        out: &mut GpuBuffer,
        tally: &mut GpuBuffer,
        [mixed, onward]: &mut [GpuBuffer; 2],
    ) -> Result<()> {
        let CollisionStep { from, to, planes, .. } = *collision;
        let entered = StateLayout { columns: to.columns + 4, ..from };
        let longest = [from.cell_len(), entered.cell_len(), to.cell_len(), collision.scores_len()].into_iter().max();
        let columns: Vec<[f32; 4]> =
            collision.decay.iter().zip(collision.count).map(|(&d, &c)| [d, c, 0.0, 0.0]).collect();
        let tables = Read(tables, 0..self.len(tables));
        // A slab's records go up with its dispatches.
        let most_cells = DATA_BYTES / (size_of::<CellRecord>() + 4 * planes) / WINDOW_ALIGNMENT * WINDOW_ALIGNMENT;
        for slab in self.slabs(to.cell_count(), longest.unwrap_or(0), 0).flat_map(|slab| slab.split(most_cells, 0)) {
            let cells = slab.rows.len();
            let (mixed_len, onward_len) = (cells * entered.cell_len(), cells * to.rows / 4);
            self.reserve(mixed, mixed_len)?;
            self.reserve(onward, onward_len)?;
            let records = Data(cast_slice(&collision.records[slab.rows.clone()]));

            let p = Parameters::new(&slab, from, entered);
            let bindings = [
                Read(state, slab.window(from.cell_len())),
                Write(mixed, 0..mixed_len),
                UniformData(cast_slice(collision.enter)),
            ];
            let cost = Cost::new(p.passes as usize * cells * from.cell_len() + mixed_len, mixed_len * from.columns);
            self.launch(&MIX, &[p.tile()], &p, &bindings, p.workgroups(), cost);

            let p = Parameters {
                source_origin: collision.origins[0] as u32,
                origin: collision.origins[1] as u32,
                table_rows: collision.table_rows as u32,
                planes: planes as u32,
                faint: collision.faint,
                passes: (to.columns / 4).div_ceil(COLLIDE_TILE) as u32,
                ..Parameters::new(&slab, entered, to)
            };
            let bindings = [
                Read(mixed, 0..mixed_len),
                Write(out, slab.window(to.cell_len())),
                UniformData(cast_slice(collision.leave)),
                tables.clone(),
                records.clone(),
                UniformData(cast_slice(&columns)),
                Write(onward, 0..onward_len),
            ];
            let cost = Cost::new(
                p.passes as usize * mixed_len + cells * to.cell_len(),
                cells * to.cell_len() * (to.columns + 11),
            );
            self.launch(&COLLIDE, &[p.tile()], &p, &bindings, p.workgroups(), cost);

            let scores = slab.window(collision.scores_len());
            let bindings = [
                Read(mixed, 0..mixed_len),
                Write(tally, collision.tally_start + scores.start..collision.tally_start + scores.end),
                UniformData(&[]),
                tables.clone(),
                records,
                Read(onward, 0..onward_len),
                Data(cast_slice(&collision.plane_ends[slab.window(planes)])),
            ];
            let cost = Cost::new(2 * cells * from.rows + scores.len(), 8 * cells * from.rows * (planes + 1));
            self.launch(&SCORE, &[], &p, &bindings, (cells * (planes + 1)).div_ceil(THREADS), cost);
        }
        Ok(())
    }

    /// The slabs of a drift along `axis`, each with its parameters.
    fn drift_slabs(
        &self,
        layout: StateLayout,
        axis: usize,
        taps: &[DriftStencil],
    ) -> impl Iterator<Item = (RowSlab, Parameters)> {
        let (stride, reach) = ([1, layout.cells[0]][axis], DriftStencil::reach(taps));
        self.slabs(layout.cell_count(), layout.cell_len(), reach * stride).map(move |slab| {
            let [axis_cells, axis_stride, reach] = [layout.cells[axis], stride, reach].map(|n| n as u32);
            let p = Parameters { axis_cells, axis_stride, reach, ..Parameters::new(&slab, layout, layout) };
            (slab, p)
        })
    }

    fn drift_and_turn(&self, collision: &CollisionStep, from: &GpuBuffer, to: &mut GpuBuffer) {
        let (layout, taps) = (collision.to, DriftStencil::all(collision.shifts[0], collision.to.cells[0]));
        for (slab, p) in self.drift_slabs(layout, 0, &taps) {
            let bindings = [
                Read(from, slab.halo_window(layout.cell_len())),
                Write(to, slab.window(layout.cell_len())),
                UniformData(cast_slice(collision.turn)),
                UniformData(cast_slice(&taps)),
            ];
            let len = slab.rows.len() * layout.cell_len();
            let cost = Cost::new((p.passes as usize + 1) * len, len * (6 + layout.columns));
            self.launch(&DRIFT, &[p.tile()], &p, &bindings, p.workgroups(), cost);
        }
    }

    /// Reads back the sums over `from`; with `shifts`, over what their drift along y makes of it in `to`.
    fn gram(
        &self,
        layout: StateLayout,
        shifts: Option<&[f32]>,
        [from, to]: [&GpuBuffer; 2],
        [partial, total]: &mut [GpuBuffer; 2],
    ) -> Result<Vec<f32>> {
        let (blocks, side) = (layout.rows / ROW_MULTIPLE, layout.columns / 4);
        let [len, chunk_len] = [1, blocks].map(|grams| grams * layout.columns.pow(2) + layout.cell_len());
        let worthwhile = (layout.len() / blocks).div_ceil(GRAM_HELD * GRAM_TURNS);
        let chunks = worthwhile.min(GRAM_WORKGROUPS / blocks).min(self.binding_len() / chunk_len).max(1);
        self.reserve(partial, chunks * chunk_len)?;
        self.reserve(total, len)?;
        let share = (side * (side + 1) / 2).max(4 * layout.columns).div_ceil(GRAM_THREADS);
        let constants = [("DRIFT", u32::from(shifts.is_some())), ("SHARE", share as u32)];
        let (taps, mut p) = (DriftStencil::all(shifts.unwrap_or_default(), layout.cells[1]), Parameters::default());
        for (slab, own) in self.drift_slabs(layout, 1, &taps) {
            p = Parameters { chunks: chunks as u32, begun: u32::from(slab.rows.start > 0), ..own };
            let bindings = [
                Read(from, slab.halo_window(layout.cell_len())),
                Write(to, if shifts.is_some() { slab.window(layout.cell_len()) } else { 0..0 }),
                Write(partial, 0..chunks * chunk_len),
                UniformData(cast_slice(&taps)),
            ];
            let values = slab.rows.len() * layout.cell_len();
            let cost = Cost::new(2 * values + chunks * chunk_len, values * (layout.columns / 2 + 9));
            self.launch(&GRAM, &constants, &p, &bindings, chunks * blocks, cost);
        }
        let bindings = [Read(partial, 0..chunks * chunk_len), Write(total, 0..len)];
        let cost = Cost::new(chunks * chunk_len + len, chunks * chunk_len);
        self.launch(&TOTAL, &[], &p, &bindings, len.div_ceil(TOTAL_VALUES), cost);
        self.read(total, 0..len)
    }
}

/// The state is in the first of `values`, in the order of [`StateLayout`]. The rest is working memory.
pub struct State {
    values: [GpuBuffer; 2],
    scratch: [GpuBuffer; 2],
}

impl DepthKernels for Gpu {
    type State = State;

    fn enter(&self, layout: StateLayout, fill: FillLine) -> Result<(State, Vec<f32>)> {
        let (mut values, mut scratch) = (self.zeros(layout.len())?, [self.zeros(0)?, self.zeros(0)?]);
        let at_once = rayon::current_num_threads();
        let mut lines = Vec::new();
        for first in (0..layout.cells[1]).step_by(at_once) {
            lines.clear();
            lines.resize(at_once.min(layout.cells[1] - first) * layout.line_len(), 0.0);
            lines.par_chunks_mut(layout.line_len()).enumerate().for_each(|(y, line)| fill(first + y, line));
            self.write(&mut values, first * layout.line_len(), &lines);
        }
        let values = [values, self.zeros(0)?];
        let sums = self.gram(layout, None, values.each_ref(), &mut scratch)?;
        Ok((State { values, scratch }, sums))
    }

    fn step(
        &self,
        collision: &CollisionStep,
        tables: &GpuBuffer,
        State { values, scratch }: &mut State,
        tally: &mut GpuBuffer,
    ) -> Result<Vec<f32>> {
        let ([state, spare], len) = (values, collision.to.len());
        self.reserve(spare, len)?;
        self.slow_and_scatter(collision, tables, state, spare, tally, scratch)?;
        self.reserve(state, len)?;
        self.drift_and_turn(collision, spare, state);
        std::mem::swap(state, spare);
        self.gram(collision.to, Some(collision.shifts[1]), [spare, state], scratch)
    }

    #[cfg(test)]
    fn values(&self, state: &State, layout: StateLayout) -> Vec<f32> {
        self.read(&state.values[0], 0..layout.len()).unwrap()
    }
}
