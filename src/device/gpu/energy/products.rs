//! Products of a tall matrix with a small or another tall one, each with or without a stencil.

use bytemuck::{Pod, Zeroable, bytes_of};

use super::{Matrix, THREADS, Update, bind_weights, tile, words};
use crate::device::Cost;
use crate::device::energy::{SCRATCH_LEN, Stencil, TAPS, cost};
use crate::device::gpu::{Binding, Dispatch, Gpu, GpuBuffer, UNIFORM_LEN, WINDOW_ALIGNMENT, kernel};

/// As in shaders/energy/common.wgsl.
const MAX_TILE: usize = 8;
/// The rows that a thread of a reduction sums: at the least, and at the most in one dispatch.
const LANE_ROWS: [usize; 2] = [32, 1024];
const MAX_LANES: usize = 4096;

#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct StencilUniform {
    shape: [u32; 4],
    weights: [[[[f32; TAPS + 1]; 2]; TAPS]; 3],
}

/// The stencil's uniform, its reach in cells, and its halo in rows.
fn describe(stencil: Option<&Stencil>) -> (StencilUniform, u32, usize) {
    stencil.map_or((StencilUniform::zeroed(), 0, 0), |&Stencil { shape: [nx, ny, nz], reach, weights }| {
        (StencilUniform { shape: words([nx, ny, nz, 0]), weights }, reach as u32, reach * nx * ny)
    })
}

impl Gpu {
    /// `gemm`, or with a stencil `stream`.
    pub(super) fn multiply(&self, stencil: Option<&Stencil>, x: &Matrix, m: &Matrix, update: &Update, out: &Matrix) {
        let (uniform, reach, halo) = describe(stencil);
        let (x_groups, terms, tile) = (m.rows / 4, m.columns / out.columns, tile(out.groups(), MAX_TILE));
        let constants = [("TILE", tile as u32), ("REACH", reach)];
        let (kernel, cost) = match stencil {
            Some(stencil) => (kernel!("energy", "stream"), cost::stream(stencil, x, update, out)),
            None => (kernel!("energy", "gemm"), cost::gemm(x, update, out)),
        };
        let extra = usize::from(stencil.is_some());
        let groups_a_pass = (UNIFORM_LEN - WINDOW_ALIGNMENT) / (4 * m.columns);
        for slab in self.slabs(out.rows, x.columns.max(out.columns), halo) {
            for first in (0..x_groups).step_by(groups_a_pass) {
                let (end, m_start) = (x_groups.min(first + groups_a_pass), 4 * first * m.columns);
                let (rows, skipped) = (slab.rows.len(), m_start % WINDOW_ALIGNMENT);
                let [has_base, has_weights] = [update.base.is_some(), update.weights.is_some()].map(usize::from);
                let [classes, table] = bind_weights(update.weights, &slab);
                let bindings = [
                    Binding::Read(&x.buffer, slab.halo_window(x.columns)),
                    Binding::Uniform(&m.buffer, m_start - skipped),
                    update.base.map_or(Binding::Data(&[]), |base| base.read_rows(&slab)),
                    classes,
                    table,
                    out.write_rows(&slab),
                    Binding::UniformData(bytes_of(&uniform)),
                ];
                let parameters = [
                    words([rows, x_groups, out.groups(), terms]),
                    words([first, end, skipped / 4, has_base]),
                    words([has_weights, update.factor.to_bits() as usize, slab.rows.start, slab.reach.start]),
                ];
                self.dispatch(Dispatch {
                    kernel: &kernel,
                    constants: &constants[..1 + extra],
                    parameters: bytes_of(&parameters),
                    bindings: &bindings[..6 + extra],
                    workgroups: rows.div_ceil(THREADS) * out.groups().div_ceil(tile),
                    cost: cost.share(rows * (end - first), out.rows * x_groups),
                });
            }
        }
    }

    /// `gram`, or with a stencil `stream_gram`.
    pub(super) fn reduce(&self, stencil: Option<&Stencil>, x: &Matrix, y: &Matrix, scratch: &GpuBuffer, out: &Matrix) {
        let (uniform, reach, halo) = describe(stencil);
        let (kernel, cost, constants, threads_a_lane) = if let Some(stencil) = stencil {
            let y_tile = tile(y.groups(), 2);
            let constants = [("Y_TILE", y_tile as u32), ("REACH", reach)];
            let threads = 3 * x.groups() * y.groups().div_ceil(y_tile);
            (kernel!("energy", "stream_gram"), cost::stream_gram(stencil, x, y), constants, threads)
        } else {
            let [x_tile, y_tile] = [x, y].map(|matrix| tile(matrix.groups(), 2));
            let threads = x.groups().div_ceil(x_tile) * y.groups().div_ceil(y_tile);
            (
                kernel!("energy", "gram"),
                cost::gram(x, y),
                [("X_TILE", x_tile as u32), ("Y_TILE", y_tile as u32)],
                threads,
            )
        };
        let most_lanes = (SCRATCH_LEN.min(self.binding_len()) / out.len()).clamp(1, MAX_LANES);
        let slabs = self.slabs(x.rows, x.columns.max(y.columns), halo);
        for slab in slabs.flat_map(|slab| slab.split(most_lanes * LANE_ROWS[1], halo)) {
            let rows = slab.rows.len();
            let lanes = (rows / LANE_ROWS[0]).clamp(1, most_lanes);
            let direct = lanes == 1 && rows == x.rows;
            let bindings = [
                Binding::Read(&x.buffer, slab.halo_window(x.columns)),
                y.read_rows(&slab),
                if direct { out.write() } else { Binding::Write(scratch, 0..lanes * out.len()) },
                Binding::UniformData(bytes_of(&uniform)),
            ];
            self.dispatch(Dispatch {
                kernel: &kernel,
                constants: &constants,
                parameters: bytes_of(&words([rows, x.groups(), y.groups(), lanes, slab.rows.start, slab.reach.start])),
                bindings: &bindings[..3 + usize::from(stencil.is_some())],
                workgroups: (lanes * threads_a_lane).div_ceil(THREADS),
                cost: cost.share(rows, x.rows),
            });
            if !direct {
                self.dispatch(Dispatch {
                    kernel: &kernel!("energy", "gram_sum"),
                    constants: &[],
                    parameters: bytes_of(&words([out.len() / 4, lanes, usize::from(slab.rows.start > 0)])),
                    bindings: &[Binding::Read(scratch, 0..lanes * out.len()), out.write()],
                    workgroups: out.len().div_ceil(32),
                    cost: Cost::new((lanes + 1) * out.len(), lanes * out.len() / 2),
                });
            }
        }
    }
}
