//! The block operations as dispatches of shaders/energy. Tall matrices go through in slabs.

mod products;

use bytemuck::{bytes_of, cast_slice};

use super::{Binding, Dispatch, Gpu, GpuBuffer, RowSlab, WINDOW_ALIGNMENT, kernel};
use crate::device::Memory;
use crate::device::energy::{self, EnergyKernels, LEAST_SQUARE, Pivoting, SparseMatrix, Stencil, Window, cost};

type Matrix = energy::Matrix<GpuBuffer>;
type Diagonal<'a> = energy::Diagonal<'a, GpuBuffer>;
type Update<'a> = energy::Update<'a, GpuBuffer>;

/// The threads in a workgroup of the kernels that have no barrier.
const THREADS: usize = 64;
/// The loop trips that one dispatch of `svd` may take; lavapipe ends loops after 65,535.
const MAX_TRIPS: usize = 50_000;
/// The values that `qr` and `svd` have room for in workgroup memory.
const QR_HELD: usize = 3600;
const SVD_HELD: usize = 4 * 800;

impl Matrix {
    fn read(&self) -> Binding<'_> {
        Binding::Read(&self.buffer, 0..self.len())
    }

    fn write(&self) -> Binding<'_> {
        Binding::Write(&self.buffer, 0..self.len())
    }

    fn read_rows(&self, slab: &RowSlab) -> Binding<'_> {
        Binding::Read(&self.buffer, slab.window(self.columns))
    }

    fn write_rows(&self, slab: &RowSlab) -> Binding<'_> {
        Binding::Write(&self.buffer, slab.window(self.columns))
    }

    fn groups(&self) -> usize {
        self.columns / 4
    }
}

/// The classes and the table.
fn bind_weights<'a>(weights: Option<&'a Diagonal>, slab: &RowSlab) -> [Binding<'a>; 2] {
    match weights {
        Some(weights) => [weights.classes.read_rows(slab), Binding::Data(cast_slice(weights.table))],
        None => [Binding::Data(&[]), Binding::Data(&[])],
    }
}

fn words<const N: usize>(values: [usize; N]) -> [u32; N] {
    values.map(|value| value as u32)
}

/// The size of the fewest equal tiles of at most `most` groups that cover a row.
fn tile(groups: usize, most: usize) -> usize {
    groups.div_ceil(groups.div_ceil(most))
}

/// A workgroup with a thread for each of `count` things, in few sizes, since each is compiled.
fn threads_for(count: usize) -> (&'static str, u32) {
    ("THREADS", count.next_power_of_two().max(32) as u32)
}

impl EnergyKernels for Gpu {
    fn gemm(&self, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.multiply(None, x, m, update, out);
    }

    fn gram(&self, x: &Matrix, y: &Matrix, scratch: &mut GpuBuffer, out: &mut Matrix) {
        self.reduce(None, x, y, scratch, out);
    }

    fn pack(&self, parts: [(&Matrix, usize); 2], weights: Option<&Diagonal>, out: &mut Matrix) {
        let [(left, left_count), (right, right_count)] = parts;
        for slab in self.slabs(out.rows, out.columns.max(left.columns).max(right.columns), 0) {
            let (rows, has_weights) = (slab.rows.len(), usize::from(weights.is_some()));
            let [classes, table] = bind_weights(weights, &slab);
            self.dispatch(Dispatch {
                kernel: &kernel!("energy", "pack"),
                constants: &[],
                parameters: bytes_of(&words([
                    rows,
                    out.groups(),
                    left.columns,
                    left_count,
                    right.columns,
                    right_count,
                    has_weights,
                ])),
                bindings: &[left.read_rows(&slab), right.read_rows(&slab), classes, table, out.write_rows(&slab)],
                workgroups: (rows * out.groups()).div_ceil(THREADS),
                cost: cost::pack(&parts, out).share(rows, out.rows),
            });
        }
    }

    fn stream(&self, stencil: &Stencil, x: &Matrix, m: &Matrix, update: &Update, out: &mut Matrix) {
        self.multiply(Some(stencil), x, m, update, out);
    }

    fn stream_gram(&self, stencil: &Stencil, x: &Matrix, y: &Matrix, scratch: &mut GpuBuffer, out: &mut Matrix) {
        self.reduce(Some(stencil), x, y, scratch, out);
    }

    fn sparse(&self, a: &SparseMatrix<GpuBuffer>, x: &Matrix, out: &mut Matrix) {
        let [tiles, columns, values] =
            [&a.tiles, &a.columns, &a.values].map(|all| Binding::Read(all, 0..self.len(all)));
        let tile = tile(x.groups(), 2);
        self.dispatch(Dispatch {
            kernel: &kernel!("energy", "sparse"),
            constants: &[("TILE", tile as u32)],
            parameters: bytes_of(&words([a.tile_count, x.groups()])),
            bindings: &[tiles, columns, values, x.read(), out.write()],
            workgroups: (a.tile_count * x.groups().div_ceil(tile)).div_ceil(THREADS),
            cost: cost::sparse(a, x, out),
        });
    }

    fn qr(&self, gram: &Matrix, pivoting: Pivoting, lower: &mut Matrix, inverse: &mut Matrix) {
        let [shift, floor, least_square] = [pivoting.shift, pivoting.floor, LEAST_SQUARE].map(f32::to_bits);
        self.dispatch(Dispatch {
            kernel: &kernel!("energy", "qr"),
            constants: &[threads_for(gram.rows), ("HELD", u32::from(gram.len() <= QR_HELD))],
            parameters: bytes_of(&[gram.rows as u32, shift, floor, least_square]),
            bindings: &[gram.read(), lower.write(), inverse.write()],
            workgroups: 1,
            cost: cost::qr(gram),
        });
    }

    fn svd(
        &self,
        core: &Matrix,
        most_sweeps: usize,
        failed: &mut GpuBuffer,
        scratch: &mut GpuBuffer,
        values: &mut Matrix,
        vectors: &mut Matrix,
    ) {
        let trips_a_sweep = core.rows * (2 * core.groups() + core.rows / 4 + 3);
        let sweeps = (MAX_TRIPS / trips_a_sweep).clamp(1, most_sweeps);
        let dispatches = most_sweeps.div_ceil(sweeps);
        let is_held = dispatches == 1 && core.rows * (core.columns + core.rows) <= SVD_HELD;
        let rows = Binding::Write(scratch, 0..core.rows * (core.columns + core.rows));
        for index in 0..dispatches {
            let [is_first, is_last] = [index == 0, index + 1 == dispatches].map(usize::from);
            self.dispatch(Dispatch {
                kernel: &kernel!("energy", "svd"),
                constants: &[threads_for(core.rows / 2), ("HELD", u32::from(is_held))],
                parameters: bytes_of(&words([core.rows, core.groups(), sweeps, is_first, is_last])),
                bindings: &[core.read(), rows.clone(), values.write(), vectors.write(), Binding::Write(failed, 0..4)],
                workgroups: 1,
                cost: cost::svd(core).share(1, dispatches),
            });
        }
    }

    fn implicit(&self, b: &Matrix, g: &[f32], scratch: &mut GpuBuffer, moments: &mut Matrix) {
        let (size, terms) = (moments.columns, b.columns / moments.columns);
        let degrees = g.len() / terms;
        let factors = Binding::Write(scratch, 0..degrees * size * size);
        self.dispatch(Dispatch {
            kernel: &kernel!("energy", "implicit"),
            constants: &[],
            parameters: bytes_of(&words([size, terms])),
            bindings: &[b.read(), Binding::Data(cast_slice(g)), factors, moments.write()],
            workgroups: degrees,
            cost: cost::implicit(moments),
        });
    }

    fn regrid(&self, from: &Matrix, from_window: &Window, to: &mut Matrix, to_window: &Window) {
        let (shared, columns) = (from_window.overlap(to_window), to.columns);
        if shared.cells() == 0 {
            return;
        }
        let plane_len = |window: &Window| window.shape[0] * window.shape[1] * columns;
        let fitting = (self.binding_len() - WINDOW_ALIGNMENT) / plane_len(from_window).max(plane_len(to_window));
        let ([x, y, first_z], [nx, ny, nz]) = (shared.start, shared.shape);
        for z in (0..nz).step_by(fitting.max(1)) {
            let planes = fitting.clamp(1, nz - z);
            let [(source, from_range), (destination, to_range)] = [from_window, to_window].map(|window| {
                let start = window.row([x, y, first_z + z]) * columns;
                let end = (window.row([x + nx - 1, y + ny - 1, first_z + z + planes - 1]) + 1) * columns;
                let skipped = start % WINDOW_ALIGNMENT;
                (words([skipped, window.shape[0] * columns, plane_len(window), 0]), start - skipped..end)
            });
            self.dispatch(Dispatch {
                kernel: &kernel!("energy", "regrid"),
                constants: &[],
                parameters: bytes_of(&[words([nx * columns, ny, planes, 0]), source, destination]),
                bindings: &[Binding::Read(&from.buffer, from_range), Binding::Write(&to.buffer, to_range)],
                workgroups: (nx * columns * ny * planes).div_ceil(THREADS),
                cost: cost::regrid(&shared, columns).share(planes, nz),
            });
        }
    }

    fn score(&self, k: &Matrix, v: &Matrix, weights: &Diagonal, tally: &mut Matrix) {
        for slab in self.slabs(k.rows, k.columns, 0) {
            let [classes, table] = bind_weights(Some(weights), &slab);
            self.dispatch(Dispatch {
                kernel: &kernel!("energy", "score"),
                constants: &[],
                parameters: bytes_of(&words([slab.rows.len(), k.groups()])),
                bindings: &[
                    k.read_rows(&slab),
                    Binding::Uniform(&v.buffer, 0),
                    classes,
                    table,
                    tally.write_rows(&slab),
                ],
                workgroups: slab.rows.len().div_ceil(THREADS),
                cost: cost::score(k).share(slab.rows.len(), k.rows),
            });
        }
    }

    fn survey(&self, [nx, ny, nz]: [usize; 3], probed: &Matrix, weights: &Diagonal, out: &mut Matrix) {
        for slab in self.slabs(probed.rows, probed.columns, 0) {
            let [classes, table] = bind_weights(Some(weights), &slab);
            self.dispatch(Dispatch {
                kernel: &kernel!("energy", "survey"),
                constants: &[],
                parameters: bytes_of(&words([nx, ny, nz, 0, slab.rows.start, slab.rows.len()])),
                bindings: &[probed.read_rows(&slab), classes, table, out.write()],
                workgroups: out.rows,
                cost: cost::survey(probed).share(slab.rows.len(), probed.rows),
            });
        }
    }
}
