//! Cuts a batch's state into the parts that one dispatch can see and can finish in good time.

use std::ops::Range;

use super::description::Description;
use super::layout::{SEGMENT, Sizes};
use crate::Result;
use crate::device::cpu::out_of_memory;
use crate::device::depth::March;
use crate::device::gpu::{Gpu, UNIFORM_LEN};

/// The most room for the state in a slab. Even if it is all in use and has the most columns, an integrated GPU ends a
/// dispatch well before the 2 s at which Windows resets it.
const SLAB_QUADS: usize = 1 << 25;

#[derive(Clone, Debug)]
pub struct Slab {
    pub segments: Range<usize>,
    /// They also hold the cells that drift into those.
    pub pages: Range<usize>,
    pub first_march: usize,
    /// The room that its segments have.
    pub quads: usize,
}

/// No cell of a march is ever fed from more lines away.
fn reach(march: &March) -> usize {
    let cells_per_slope = march.steps.iter().map(|step| step.cells_per_slope[1].abs()).fold(0.0, f64::max);
    (cells_per_slope * march.cone.widest_rad).min(march.tiles.shape[1] as f64) as usize + 4
}

pub fn slabs(marches: &[March], description: &Description, sizes: &Sizes, gpu: &Gpu) -> Result<Vec<Slab>> {
    let page_quads = gpu.page_quads();
    let (mut slabs, reaches) = (Vec::<Slab>::new(), marches.iter().map(reach).collect::<Vec<_>>());
    for (segment, &[index, first, ..]) in description.segments.iter().enumerate() {
        let (index, first) = (index as usize, first as usize);
        let (march, own) = (&marches[index], &description.marches[index]);
        let (halo, cell_quads) = (reaches[index] * march.tiles.shape[0], own.cell_quads as usize);
        let tile = own.address as usize + ((segment - own.first_segment as usize) * SEGMENT - first) * cell_quads;
        let cells = [first.saturating_sub(halo), march.tiles.cells().min(first + SEGMENT + halo)];
        let [start, end] = cells.map(|cell| tile + cell * cell_quads);
        let (pages, quads) = (start / page_quads..end.div_ceil(page_quads), SEGMENT * cell_quads);
        let has_room = |slab: &Slab| {
            pages.end - slab.pages.start <= gpu.bound_pages
                && (index + 1 - slab.first_march) * sizes.region_len <= UNIFORM_LEN
                && slab.quads + quads <= SLAB_QUADS
        };
        match slabs.last_mut() {
            Some(slab) if has_room(slab) => {
                (slab.segments.end, slab.pages.end, slab.quads) = (segment + 1, pages.end, slab.quads + quads)
            }
            _ if pages.len() > gpu.bound_pages => return Err(out_of_memory(4 * (end - start))),
            _ => slabs.push(Slab { segments: segment..segment + 1, pages, first_march: index, quads }),
        }
    }
    Ok(slabs)
}
