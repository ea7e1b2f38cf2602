//! The block operations as runs of shaders/energy/list.wgsl. Small matrices share a heap and their dispatches;
//! large ones have buffers of their own, and go through in slabs.

mod cores;
mod heap;
mod operation;
mod products;
mod schedule;
mod sparse;

use std::cell::RefCell;

use self::cores::Systems;
use self::heap::Heap;
use self::operation::{Kind, Operand, Operation, Pass, Sizes};
use self::schedule::Schedule;
use super::{Gpu, GpuBuffer, WINDOW_ALIGNMENT, words};
use crate::Result;
use crate::device::energy::{
    self, EnergyDevice, EnergyKernels, Pivoting, Pool, SparseMatrix, Stencil, Triangle, Window, cost,
};
use crate::device::{Cost, Memory};

type Matrix = energy::Matrix<Storage>;
type Diagonal<'a> = energy::Diagonal<'a, Storage>;
type Update<'a> = energy::Update<'a, Storage>;

/// The threads of a workgroup, and the values in its memory, as in shaders/energy/common.wgsl.
const THREADS: usize = 256;
const HELD_LEN: usize = 4096;
/// The loop trips that a thread may take in one dispatch; lavapipe ends loops after 65,535.
const MAX_TRIPS: usize = 50_000;
/// Those in which a workgroup sums over its lanes.
const LANE_TRIPS: usize = 50;
/// The workgroups of a list: about a thread for each row of a coarse grid's window, or for each moment of P_75.
/// With more, summing their partial results would cost more than making them.
const WORKGROUPS: usize = 32;
/// A software driver runs them in turn, and would pay in full for each copy of a core.
const SOFTWARE_WORKGROUPS: usize = 2;
/// The values in the heap: room for all that half a step makes on a coarse grid.
const HEAP_LEN: usize = 16 << 20;
/// A matrix may take this part of the heap. On a larger one, an operation fills a GPU by itself.
const HEAP_PARTS: usize = 16;
/// The most values of a matrix that every workgroup computes for itself: the six terms of a core of 36 × 36.
const COPIED_LEN: usize = 8192;

/// Where a matrix is.
pub enum Storage {
    /// In the heap, once for each workgroup of a list, `step` apart.
    Copies {
        start: usize,
        step: usize,
    },
    /// In the heap, once.
    Shared {
        start: usize,
    },
    Own(GpuBuffer),
}

impl Storage {
    fn has_copies(&self) -> bool {
        matches!(self, Self::Copies { .. })
    }

    fn own(&self) -> Option<&GpuBuffer> {
        if let Self::Own(buffer) = self { Some(buffer) } else { None }
    }
}

struct Kernels<'a> {
    gpu: &'a Gpu,
    workgroups: usize,
    heap: RefCell<Heap>,
    pool: Pool<'a, Gpu>,
    schedule: RefCell<Schedule>,
    /// Fills the binding of an output that is in the heap.
    no_output: GpuBuffer,
}

impl EnergyDevice for Gpu {
    fn energy_kernels(&self) -> Result<impl EnergyKernels> {
        Kernels::new(self, if self.software { SOFTWARE_WORKGROUPS } else { WORKGROUPS })
    }
}

#[cfg(test)]
impl Gpu {
    /// With the work shared out as on hardware, whatever this device is.
    pub fn energy_kernels_of_a_card(&self) -> Result<impl EnergyKernels> {
        Kernels::new(self, WORKGROUPS)
    }
}

impl<'a> Kernels<'a> {
    fn new(gpu: &'a Gpu, workgroups: usize) -> Result<Self> {
        let len = HEAP_LEN.min(gpu.binding_len()) / 4 * 4;
        let heap = if cfg!(test) { gpu.upload(&vec![f32::NAN; len]) } else { gpu.zeros(len) };
        Ok(Self {
            gpu,
            workgroups,
            heap: RefCell::new(Heap::new(heap?, len)),
            pool: Pool::new(gpu),
            schedule: RefCell::default(),
            no_output: gpu.zeros(4)?,
        })
    }

    /// The start of `len` values in the heap, unless they are too many.
    fn place(&self, len: usize) -> Option<usize> {
        if len > self.heap.borrow().len / HEAP_PARTS {
            return None;
        }
        let start = self.heap.borrow_mut().take(len);
        start.or_else(|| {
            self.flush();
            self.heap.borrow_mut().take(len)
        })
    }

    /// An unwritten matrix without copies.
    fn shared(&self, rows: usize, columns: usize) -> Result<Matrix> {
        let len = (rows * columns).next_multiple_of(4);
        let buffer = match self.place(len) {
            Some(start) => Storage::Shared { start },
            None => Storage::Own(self.pool.take(len)?),
        };
        Ok(Matrix { buffer, rows, columns })
    }
}

impl EnergyKernels for Kernels<'_> {
    type Buffer = Storage;
    type Sparse = sparse::Sparse;

    fn unwritten(&self, rows: usize, columns: usize) -> Result<Matrix> {
        let step = (rows * columns).next_multiple_of(4);
        match (step <= COPIED_LEN).then(|| self.place(self.workgroups * step)).flatten() {
            Some(start) => Ok(Matrix { buffer: Storage::Copies { start, step }, rows, columns }),
            None => self.shared(rows, columns),
        }
    }

    /// No waiting operation uses a new matrix's memory, so the values may go up ahead of them all.
    fn upload(&self, values: &[f32], columns: usize) -> Result<Matrix> {
        let mut matrix = self.shared(values.len() / columns, columns)?;
        match &mut matrix.buffer {
            Storage::Own(buffer) => self.gpu.write(buffer, 0, values),
            Storage::Shared { start } | Storage::Copies { start, .. } => {
                self.gpu.write(&mut self.heap.borrow_mut().buffer, *start, values);
            }
        }
        Ok(matrix)
    }

    fn upload_sparse(&self, matrix: SparseMatrix) -> Result<Self::Sparse> {
        self.pack_sparse(&matrix.finished())
    }

    fn recycle(&self, matrix: Matrix) {
        match matrix.buffer {
            Storage::Own(buffer) => self.pool.put(buffer),
            Storage::Shared { start } | Storage::Copies { start, .. } => self.heap.borrow_mut().retire(start),
        }
    }

    fn read(&self, matrix: &Matrix) -> Result<Vec<f32>> {
        self.flush();
        match matrix.buffer {
            Storage::Own(ref buffer) => self.gpu.read(buffer, 0..matrix.len()),
            Storage::Shared { start } | Storage::Copies { start, .. } => {
                self.gpu.read(&self.heap.borrow().buffer, start..start + matrix.len())
            }
        }
    }

    /// A `pack` of nothing.
    fn clear(&self, out: &mut Matrix) {
        for slab in self.gpu.slabs(out.rows, out.columns, 0) {
            let (rows, pass) = (slab.rows.len(), Pass::of_items(out.groups(), 0));
            self.run(&Operation {
                sizes: Sizes { out_groups: out.groups() as u32, ..Sizes::default() },
                ..Operation::new(Kind::Pack, rows, pass, out.by_rows(&slab.rows), Cost::new(rows * out.columns, 0))
            });
        }
    }

    fn gemm(&self, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.multiply(None, x, m, update, out);
    }

    fn gram(&self, x: &Matrix, y: &Matrix, out: &mut Matrix) -> Result<()> {
        self.project(None, x, y, out)
    }

    fn pack(&self, parts: [(&Matrix, usize); 2], weights: Option<&Diagonal>, out: &mut Matrix) {
        let [(left, left_count), (right, right_count)] = parts;
        let details = words([left.columns, left_count, right.columns, right_count]);
        for slab in self.gpu.slabs(out.rows, out.columns.max(left.columns).max(right.columns), 0) {
            let (rows, pass) = (slab.rows.len(), Pass::of_items(out.groups(), 0));
            let cost = cost::pack(&parts, out).share(rows, out.rows);
            let [x, y] = parts.map(|(part, count)| (count > 0).then(|| part.by_rows(&slab.rows)));
            let operation = Operation {
                x,
                y,
                sizes: Sizes { out_groups: out.groups() as u32, details, ..Sizes::default() },
                ..Operation::new(Kind::Pack, rows, pass, out.by_rows(&slab.rows), cost)
            };
            self.run(&operation.weighted(weights, &slab.rows));
        }
    }

    fn stream(&self, stencil: &Stencil, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.multiply(Some(stencil), x, m, update, out);
    }

    fn stream_gram(&self, stencil: &Stencil, x: &Matrix, y: &Matrix, out: &mut Matrix) -> Result<()> {
        self.project(Some(stencil), x, y, out)
    }

    fn sparse(&self, a: &Self::Sparse, x: &Matrix, out: &mut Matrix) {
        self.apply(a, x, out);
    }

    fn qr(&self, gram: &Matrix, pivoting: Pivoting, triangle: Triangle, out: &mut Matrix) {
        self.factor(&Systems { diagonal: 0.0, b: gram, g: &[1.0] }, pivoting, triangle, out);
    }

    fn svd(
        &self,
        core: &Matrix,
        sweeps: usize,
        failed: &mut Matrix,
        values: &mut Matrix,
        vectors: &mut Matrix,
    ) -> Result<()> {
        self.decompose(core, sweeps, failed, [values, vectors])
    }

    fn implicit(&self, b: &Matrix, g: &[f32], moments: &mut Matrix) -> Result<()> {
        self.solve_by_degree(b, g, moments)
    }

    fn regrid(&self, from: &Matrix, from_window: &Window, adds: bool, to: &mut Matrix, to_window: &Window) {
        let (shared, columns) = (from_window.overlap(to_window), to.columns);
        let [from_plane, to_plane] = [from_window, to_window].map(|window| window.shape[0] * window.shape[1] * columns);
        let offset = [0, 1, 2].map(|axis| to_window.start[axis] as f32 - from_window.start[axis] as f32);
        let table = [to_window.shape.map(|count| count as f32), from_window.shape.map(|count| count as f32), offset];
        // The values in one of the operation's rows.
        let row_len = columns.max(4);
        let first_plane = shared.start[2].saturating_sub(to_window.start[2]);
        let planes = if adds { first_plane..first_plane + shared.shape[2] } else { 0..to_window.shape[2] };
        let rows = planes.start * to_plane / row_len..(planes.end * to_plane).div_ceil(row_len);
        // A slab may reach into one more plane at each end.
        let fitting = ((self.gpu.binding_len() - WINDOW_ALIGNMENT) / from_plane.max(to_plane)).saturating_sub(2).max(1);
        let slab_rows = (fitting * to_plane / row_len).max(1);
        for first in rows.clone().step_by(slab_rows).filter(|_| !planes.is_empty()) {
            let count = slab_rows.min(rows.end - first);
            let window = first * row_len..(first + count) * row_len;
            let [start, end] = [window.start / to_plane, window.end.div_ceil(to_plane)].map(|plane| {
                (plane + to_window.start[2]).saturating_sub(from_window.start[2]).min(from_window.shape[2]) * from_plane
            });
            let [first_row, first_bound, out_groups] = words([first, start / 4, row_len / 4]);
            let details = [(columns == 1).into(), adds.into(), 0, 0];
            let out = Operand { is_by_rows: true, ..to.values(window) };
            let cost = cost::regrid(&shared, adds, to).share(count, rows.len());
            self.run(&Operation {
                x: (start < end).then(|| from.values(start - start % 4..end)),
                table: &table.map(|[x, y, z]| [x, y, z, 0.0]),
                sizes: Sizes { first_row, first_bound, out_groups, details, ..Sizes::default() },
                ..Operation::new(Kind::Regrid, count, Pass::of_items(row_len / 4, 5), out, cost)
            });
        }
    }

    fn score(&self, k: &Matrix, v: &Matrix, weights: &Diagonal, tally: &mut Matrix) {
        for slab in self.gpu.slabs(k.rows, k.columns, 0) {
            let (rows, pass) = (slab.rows.len(), Pass::of_items(1, k.groups() + 1));
            let operation = Operation {
                x: Some(k.by_rows(&slab.rows)),
                y: Some(v.values(0..v.columns)),
                sizes: Sizes { x_groups: k.groups() as u32, ..Sizes::default() },
                ..Operation::new(Kind::Score, rows, pass, tally.by_rows(&slab.rows), cost::score(k).share(rows, k.rows))
            };
            self.run(&operation.weighted(Some(weights), &slab.rows));
        }
    }

    fn survey(&self, shape: [usize; 3], probed: &Matrix, weights: &Diagonal, out: &mut Matrix) -> Result<()> {
        self.sum_planes(shape, probed, weights, out)
    }
}
