//! Arrays that are longer than a binding or a buffer may be. Shaders address them by the vec4, or quad.

use std::ops::Range;

use super::{Binding, Gpu, GpuBuffer};
use crate::Result;
use crate::device::Memory;
use crate::device::cpu::out_of_memory;

/// The most pages of an array that a dispatch sees. A GPU with few bindings sees fewer.
pub const BOUND_PAGES: usize = 4;

/// A shader that leaves the bindings of all but so many pages unused. No address leads to the others.
pub fn with_bound_pages(source: &str, pages: usize) -> String {
    let unbound = (pages..BOUND_PAGES).flat_map(|page| ["out", "source", "medium"].map(|array| (array, page)));
    unbound
        .fold(source.into(), |source, (array, page)| source.replace(&format!("{array}{page}["), &format!("{array}0[")))
}

pub struct Paged {
    /// All but the last are full.
    pages: Vec<GpuBuffer>,
    page_quads: usize,
    bound: usize,
}

impl Paged {
    /// Zeros, of which a dispatch sees only a part.
    pub fn long(gpu: &Gpu, quads: usize) -> Result<Self> {
        let page_quads = gpu.page_quads();
        if quads > u32::MAX as usize || gpu.free_bytes().is_some_and(|free| 16 * quads as u64 > free) {
            return Err(out_of_memory(4 * quads));
        }
        let page = |first: usize| gpu.zeros(4 * (quads - first).clamp(1, page_quads));
        Ok(Self {
            pages: (0..quads.max(1)).step_by(page_quads).map(page).collect::<Result<_>>()?,
            page_quads,
            bound: gpu.bound_pages,
        })
    }

    /// Zeros that a dispatch sees whole.
    pub fn new(gpu: &Gpu, quads: usize) -> Result<Self> {
        if quads > gpu.bound_pages * gpu.page_quads() {
            return Err(out_of_memory(4 * quads));
        }
        Self::long(gpu, quads)
    }

    /// An array that a kernel has filled through one binding. It must be no longer than a page.
    pub fn of_buffer(gpu: &Gpu, buffer: GpuBuffer) -> Self {
        Self { page_quads: gpu.page_quads(), pages: vec![buffer], bound: gpu.bound_pages }
    }

    /// Fills a part of an array that no queued work has touched. `bytes` are whole words.
    pub fn fill(&self, gpu: &Gpu, mut first_byte: usize, mut bytes: &[u8]) {
        let page_bytes = 16 * self.page_quads;
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min(page_bytes - first_byte % page_bytes));
            gpu.fill(&self.pages[first_byte / page_bytes], first_byte % page_bytes, &[piece]);
            (first_byte, bytes) = (first_byte + piece.len(), rest);
        }
    }

    /// A longer array that begins as this one does.
    pub fn grown(&self, gpu: &Gpu, quads: usize) -> Result<Self> {
        let mut longer = Self::new(gpu, quads)?;
        self.pages.iter().zip(&mut longer.pages).for_each(|(from, to)| gpu.copy(from, 0..gpu.len(from), to, 0));
        Ok(longer)
    }

    pub fn all(&self) -> Range<usize> {
        0..self.pages.len()
    }

    pub fn read(&self, pages: Range<usize>) -> [Binding<'_>; BOUND_PAGES] {
        self.bindings(|i| self.pages[(pages.start + i).min(pages.end - 1)].read())
    }

    pub fn write(&self, pages: Range<usize>) -> [Binding<'_>; BOUND_PAGES] {
        self.bindings(|i| self.pages[pages.clone()].get(i).map_or(Binding::Unwritten, GpuBuffer::write))
    }

    fn bindings<'a>(&self, page: impl Fn(usize) -> Binding<'a>) -> [Binding<'a>; BOUND_PAGES] {
        std::array::from_fn(|i| if i < self.bound { page(i) } else { Binding::Absent })
    }
}

impl Gpu {
    /// The overrides of shaders/shared/pages.wgsl, for a dispatch that sees these pages of its arrays.
    pub(super) fn paging(&self, seen: &[Range<usize>]) -> [(&'static str, u32); 2] {
        [("PAGED", seen.iter().any(|pages| pages.len() > 1).into()), ("PAGE_BITS", self.page_quads().ilog2())]
    }
}
