//! How a kernel is described to the engine.

use std::ops::Range;

use super::{Gpu, GpuBuffer};
use crate::Error;
use crate::device::Cost;

/// Windows start at a multiple of this many values: 256 bytes, which every API accepts.
pub const WINDOW_ALIGNMENT: usize = 64;

/// The values in a [`Binding::Uniform`]: 64 KiB, declared as `array<vec4f, 4096>`.
pub const UNIFORM_LEN: usize = 16_384;

/// The most [`Binding::Data`] that a dispatch should take. It leaves room for the other host data.
pub const DATA_BYTES: usize = super::batch::RING_BYTES / 2;

/// The most values in a slab, however large a binding may be. At the most columns that is 7 GFLOP, so that even an
/// integrated GPU ends a dispatch long before the 2 s at which Windows resets it.
const SLAB_LEN: usize = 1 << 25;

/// A compute shader whose entry point is `main`. Every override constant has a default.
pub struct Kernel {
    /// What the meter calls it.
    pub name: &'static str,
    /// Within shaders/. No two kernels share it.
    pub path: &'static str,
    pub source: &'static str,
}

/// `joined!("depth", "mix", ["shared/pages"])` joins shaders/common.wgsl, shaders/shared/pages.wgsl and
/// shaders/depth/mix.wgsl.
macro_rules! joined {
    ($folder:literal, $name:literal, [$($needed:expr),*]) => {
        $crate::device::gpu::Kernel {
            name: $name,
            path: concat!($folder, "/", $name, ".wgsl"),
            source: concat!(
                include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/common.wgsl")),
                $(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $needed, ".wgsl")),)*
                include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $folder, "/", $name, ".wgsl")),
            ),
        }
    };
}

/// The same for a kernel that needs only its folder's common.wgsl.
macro_rules! kernel {
    ($folder:literal, $name:literal) => {
        $crate::device::gpu::joined!($folder, $name, [concat!($folder, "/common")])
    };
}
pub(super) use {joined, kernel};

/// Counts as shaders take them.
pub fn words<const N: usize>(counts: [usize; N]) -> [u32; N] {
    counts.map(|count| count as u32)
}

/// For a kernel that has found, by `loops_ran` of shaders/common.wgsl, that its work was left undone.
pub fn cut_short() -> Error {
    Error::device("the driver ended a shader's loops early, as lavapipe does with long ones. Use the device `cpu`")
}

/// What a shader sees at one binding. Windows count values and start at a multiple of [`WINDOW_ALIGNMENT`].
/// A buffer that a dispatch writes cannot be bound a second time in it.
#[derive(Clone)]
pub enum Binding<'a> {
    /// `var<storage, read>`
    Read(&'a GpuBuffer, Range<usize>),
    /// `var<storage, read_write>`
    Write(&'a GpuBuffer, Range<usize>),
    /// `var<storage, read_write>` that this dispatch does not use.
    Unwritten,
    /// Keeps the number of a page that this GPU has no binding for.
    Absent,
    /// `var<uniform>`: [`UNIFORM_LEN`] values from this start. They may reach past the buffer's end.
    Uniform(&'a GpuBuffer, usize),
    /// `var<storage, read>`, from the host. Empty data fills a binding that this dispatch does not use.
    Data(&'a [u8]),
    /// `var<uniform>`, from the host: at most 64 KiB, and the shader may declare up to that much.
    UniformData(&'a [u8]),
}

impl<'a> Binding<'a> {
    pub fn host_data(&self) -> Option<&'a [u8]> {
        if let Self::Data(data) | Self::UniformData(data) = self { Some(data) } else { None }
    }
}

pub struct Dispatch<'a> {
    pub kernel: &'a Kernel,
    /// Override constants; a bool is 0 or 1. Each set of values is compiled on first use.
    pub constants: &'a [(&'static str, u32)],
    /// The `var<uniform>` at binding 0 of group 0.
    pub parameters: &'a [u8],
    /// Bindings 1, 2 and so on, of the same kinds in every dispatch of a kernel.
    pub bindings: &'a [Binding<'a>],
    /// Any number; the shader finds its own with `workgroup_index`.
    pub workgroups: usize,
    pub cost: Cost,
}

/// The rows of a tall array that one dispatch handles.
#[derive(Clone, Debug, PartialEq)]
pub struct RowSlab {
    pub rows: Range<usize>,
    /// `rows` with the halo on both sides.
    pub reach: Range<usize>,
}

impl RowSlab {
    /// Cuts it into parts of at most `rows`, a multiple of 64, each with the same `halo`.
    pub fn split(self, rows: usize, halo: usize) -> impl Iterator<Item = Self> {
        let halo = halo.next_multiple_of(WINDOW_ALIGNMENT);
        self.rows.clone().step_by(rows).map(move |start| {
            let end = self.rows.end.min(start + rows);
            Self { rows: start..end, reach: start.saturating_sub(halo)..self.reach.end.min(end + halo) }
        })
    }

    /// The values of `reach` in an array with rows of `row_len`.
    pub fn halo_window(&self, row_len: usize) -> Range<usize> {
        self.reach.start * row_len..self.reach.end * row_len
    }
}

impl Gpu {
    /// Splits `rows` so that each part, with `halo` rows on both sides, fits one binding at the longest
    /// `row_len` in use. Both ranges start at multiples of 64 rows, which aligns windows of any row length.
    pub(super) fn slabs(&self, rows: usize, row_len: usize, halo: usize) -> impl Iterator<Item = RowSlab> + use<> {
        let halo = halo.next_multiple_of(WINDOW_ALIGNMENT);
        let fitting = (self.binding_len() / row_len.max(1)).min((SLAB_LEN / row_len.max(1)).max(4 * halo));
        // If even the least slab is too large, `dispatch` reports it.
        let aligned = (fitting.saturating_sub(2 * halo) / WINDOW_ALIGNMENT).max(1) * WINDOW_ALIGNMENT;
        let size = if rows <= fitting { rows.max(1) } else { aligned };
        RowSlab { rows: 0..rows, reach: 0..rows }.split(size, halo)
    }
}
