//! Shifts each column sideways.

use pulp::Simd;

use super::Buffer;
use super::line::{PackedCell, Span};
use super::stencils::DriftStencil;
use crate::device::cpu::union;
use crate::device::depth::ROW_MULTIPLE;

/// The columns whose stencils start at the same cell.
struct Group {
    first: isize,
    columns: Vec<(usize, [f32; 6])>,
}

/// The drift along one axis.
pub struct Drift {
    groups: Vec<Group>,
    cells: usize,
    /// No cell is fed from further away than this.
    pub reach: usize,
    /// Stands in for a block that a cell does not have.
    zeros: Buffer,
}

impl Drift {
    pub fn new(shifts: &[f32], cells: usize) -> Self {
        let (stencils, mut groups) = (DriftStencil::all(shifts, cells), Vec::<Group>::new());
        for (column, stencil) in stencils.iter().enumerate() {
            let (first, entry) = (stencil.first as isize, (column, stencil.weights));
            match groups.iter_mut().find(|group| group.first == first) {
                Some(group) => group.columns.push(entry),
                None => groups.push(Group { first, columns: vec![entry] }),
            }
        }
        Self { groups, cells, reach: DriftStencil::reach(&stencils), zeros: Buffer::zeros(shifts.len() * ROW_MULTIPLE) }
    }

    /// The cells that feed the one at `place`.
    #[inline(always)]
    pub fn sources(&self, place: usize) -> Span {
        place.saturating_sub(self.reach)..self.cells.min(place + self.reach + 1)
    }

    /// The blocks that a cell gets from its `sources`.
    #[inline(always)]
    pub fn span(sources: &[PackedCell]) -> Span {
        sources.iter().map(|cell| cell.span.clone()).fold(0..0, union)
    }

    /// Makes those blocks of the cell at `place`.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, place: usize, sources: &[PackedCell], span: Span, to: &mut [f32]) {
        let own = (place - self.sources(place).start) as isize;
        // A rim cell also stands for all the cells beyond it.
        let outward = isize::from(place + 1 == self.cells) - isize::from(place == 0);
        for (block, to) in span.zip(to.chunks_exact_mut(self.zeros.len())) {
            for group in &self.groups {
                self.shift::<S, false>(simd, group, sources, own + group.first, block, to);
                for beyond in 1..=outward.abs() * self.reach as isize {
                    self.shift::<S, true>(simd, group, sources, own + group.first + outward * beyond, block, to);
                }
            }
        }
    }

    /// One block of a group's columns, from the six `sources` from the `first` on.
    #[inline(always)]
    fn shift<S: Simd, const ADD: bool>(
        &self,
        simd: S,
        group: &Group,
        sources: &[PackedCell],
        first: isize,
        block: usize,
        to: &mut [f32],
    ) {
        let (len, each, to) = (to.len(), ROW_MULTIPLE / S::F32_LANES, S::as_mut_simd_f32s(to).0);
        let mut taps = [&[][..]; 6];
        for (t, tap) in taps.iter_mut().enumerate() {
            let values = match sources.get((first + t as isize) as usize) {
                Some(cell) if cell.span.contains(&block) => &cell.values[(block - cell.span.start) * len..],
                _ => &self.zeros,
            };
            *tap = &S::as_simd_f32s(values).0[..to.len()];
        }
        for (column, weights) in &group.columns {
            for v in 0..each {
                let at = column * each + v;
                let mut sum = if ADD { to[at] } else { simd.splat_f32s(0.0) };
                for t in 0..6 {
                    sum = simd.mul_add_e_f32s(taps[t][at], simd.splat_f32s(weights[t]), sum);
                }
                to[at] = sum;
            }
        }
    }
}
