//! The dispatches of the march in depth: seven a step, and more only where a binding is outgrown.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use rayon::prelude::*;

use super::Binding::{Data, Read, UniformData, Write};
use super::{Binding, Dispatch, Gpu, GpuBuffer, Kernel, RowSlab, kernel};
use crate::Result;
use crate::device::depth::{CollisionStep, DepthKernels, DriftStencil, FillLine, StateLayout};
use crate::device::{Cost, Memory};

const MIX: Kernel = kernel!("depth", "mix");
const COLLIDE: Kernel = kernel!("depth", "collide");
const SCORE: Kernel = kernel!("depth", "score");
const DRIFT: Kernel = kernel!("depth", "drift");
const GRAM: Kernel = kernel!("depth", "gram");
const TOTAL: Kernel = kernel!("depth", "total");

const THREADS: usize = 64;
/// The most quads of columns that a thread sums at once: 96 registers.
const MAX_TILE: usize = 6;
/// The most partial sums of a Gram matrix, and the rows that are worth one.
const MAX_CHUNKS: usize = 256;
const CHUNK_ROWS: usize = 8192;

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
        for slab in self.slabs(to.cell_count(), longest.unwrap_or(0), 0) {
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
            let cost = Cost::new(cells * from.cell_len() + mixed_len, mixed_len * from.columns);
            self.launch(&MIX, &[p.tile()], &p, &bindings, p.workgroups(), cost);

            let p = Parameters {
                source_origin: collision.origins[0] as u32,
                origin: collision.origins[1] as u32,
                table_rows: collision.table_rows as u32,
                planes: planes as u32,
                faint: collision.faint,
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
            let cost = Cost::new(mixed_len + cells * to.cell_len(), cells * to.cell_len() * (to.columns + 11));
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

    fn shift(
        &self,
        layout: StateLayout,
        axis: usize,
        shifts: &[f32],
        turn: Option<&[f32]>,
        [from, to]: &mut [GpuBuffer; 2],
    ) -> Result<()> {
        self.reserve(to, layout.len())?;
        let taps = DriftStencil::all(shifts, layout.cells[axis]);
        let stride = [1, layout.cells[0]][axis];
        for slab in self.slabs(layout.cell_count(), layout.cell_len(), DriftStencil::reach(&taps) * stride) {
            let mut p = Parameters {
                axis_cells: layout.cells[axis] as u32,
                axis_stride: stride as u32,
                ..Parameters::new(&slab, layout, layout)
            };
            let constants = if turn.is_some() { [("TURN", 1), p.tile()] } else { [("TURN", 0), ("TILE", 1)] };
            if turn.is_none() {
                p.passes = 1;
            }
            let bindings = [
                Read(from, slab.halo_window(layout.cell_len())),
                Write(to, slab.window(layout.cell_len())),
                UniformData(cast_slice(turn.unwrap_or_default())),
                UniformData(cast_slice(&taps)),
            ];
            let len = slab.rows.len() * layout.cell_len();
            let cost = Cost::new(2 * len, len * (6 + turn.map_or(0, |_| layout.columns)));
            self.launch(&DRIFT, &constants, &p, &bindings, p.workgroups(), cost);
        }
        std::mem::swap(from, to);
        Ok(())
    }

    fn gram(&self, layout: StateLayout, state: &GpuBuffer, [partial, total]: &mut [GpuBuffer; 2]) -> Result<Vec<f32>> {
        let len = layout.columns.pow(2) + layout.cell_len();
        let wanted = (layout.cell_count() * layout.rows).div_ceil(CHUNK_ROWS);
        let chunks = wanted.min(MAX_CHUNKS).min(self.binding_len() / len).max(1);
        self.reserve(partial, chunks * len)?;
        self.reserve(total, len)?;
        let side = layout.columns / 4;
        let jobs = side * (side + 1) / 2 + (layout.cell_len() / 4).div_ceil(THREADS);
        let mut p = Parameters::default();
        for (index, slab) in self.slabs(layout.cell_count(), layout.cell_len(), 0).enumerate() {
            p = Parameters {
                chunks: chunks as u32,
                begun: u32::from(index > 0),
                ..Parameters::new(&slab, layout, layout)
            };
            let bindings = [Read(state, slab.window(layout.cell_len())), Write(partial, 0..chunks * len)];
            let values = slab.rows.len() * layout.cell_len();
            self.launch(&GRAM, &[], &p, &bindings, chunks * jobs, Cost::new(values, values * (layout.columns / 2 + 3)));
        }
        let bindings = [Read(partial, 0..chunks * len), Write(total, 0..len)];
        self.launch(
            &TOTAL,
            &[],
            &p,
            &bindings,
            (len / 4).div_ceil(THREADS),
            Cost::new((chunks + 1) * len, chunks * len),
        );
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
        let sums = self.gram(layout, &values, &mut scratch)?;
        Ok((State { values: [values, self.zeros(0)?], scratch }, sums))
    }

    fn step(
        &self,
        collision: &CollisionStep,
        tables: &GpuBuffer,
        State { values, scratch }: &mut State,
        tally: &mut GpuBuffer,
    ) -> Result<Vec<f32>> {
        let [from, to] = values;
        self.reserve(to, collision.to.len())?;
        self.slow_and_scatter(collision, tables, from, to, tally, scratch)?;
        values.swap(0, 1);
        self.shift(collision.to, 0, collision.shifts[0], Some(collision.turn), values)?;
        self.shift(collision.to, 1, collision.shifts[1], None, values)?;
        self.gram(collision.to, &values[0], scratch)
    }

    #[cfg(test)]
    fn values(&self, state: &State, layout: StateLayout) -> Vec<f32> {
        self.read(&state.values[0], 0..layout.len()).unwrap()
    }
}
