//! A line of cells that stores only the rows which hold protons.

use std::ops::Range;

use super::Buffer;
use super::arguments::StateLayout;
use crate::device::depth::ROW_MULTIPLE;

/// A line has room for twice as many columns from the start, since fresh memory is slow to touch.
const USUAL_COLUMNS: usize = 24;

/// Some of a cell's blocks. A block is [`ROW_MULTIPLE`] rows of every column, stored column by column.
pub type Span = Range<usize>;

/// The blocks around those of the rows `first` to `last` that are among a cell's `rows`.
#[inline(always)]
pub fn around(first: isize, last: isize, rows: usize) -> Span {
    let [start, end] = [first.max(0) as usize, (last + 1).clamp(0, rows as isize) as usize];
    if start < end { start / ROW_MULTIPLE..end.div_ceil(ROW_MULTIPLE) } else { 0..0 }
}

/// The blocks of one cell. All its other rows are zero.
#[derive(Clone, Default)]
pub struct PackedCell<'a> {
    pub span: Span,
    pub values: &'a [f32],
}

#[derive(Default)]
pub struct PackedLine {
    block_len: usize,
    /// For each cell, its blocks and where they start in `values`.
    cells: Vec<(Span, usize)>,
    values: Buffer,
    used: usize,
}

impl PackedLine {
    /// Empties the line, and makes room for a full one. What stays unused of that is never touched.
    pub fn reset(&mut self, layout: StateLayout) {
        if self.values.len() < layout.line_len() {
            self.values =
                Buffer::zeros(2 * StateLayout { columns: layout.columns.max(USUAL_COLUMNS), ..layout }.line_len());
        }
        self.cells.clear();
        (self.block_len, self.used) = (layout.columns * ROW_MULTIPLE, 0);
    }

    pub fn has_room(&self) -> bool {
        !self.values.is_empty()
    }

    /// Appends a cell, and returns its values for the caller to overwrite.
    #[inline(always)]
    pub fn push(&mut self, span: Span) -> &mut [f32] {
        let start = self.used;
        self.used += span.len() * self.block_len;
        self.cells.push((span, start));
        &mut self.values[start..self.used]
    }

    #[inline(always)]
    pub fn cell(&self, x: usize) -> PackedCell<'_> {
        let (span, start) = self.cells[x].clone();
        PackedCell { values: &self.values[start..][..span.len() * self.block_len], span }
    }

    /// The blocks of all cells.
    pub fn blocks(&self) -> &[f32] {
        &self.values[..self.used]
    }

    /// From a line in the order of [`StateLayout`].
    pub fn pack(&mut self, layout: StateLayout, dense: &[f32]) {
        self.reset(layout);
        let count = layout.rows / ROW_MULTIPLE;
        for cell in dense.chunks_exact(layout.cell_len()) {
            let pieces = cell.as_chunks::<ROW_MULTIPLE>().0;
            let block = |block: usize| pieces[block..].iter().step_by(count);
            let holds = |&at: &usize| block(at).any(|rows| rows.iter().fold(0, |bits, v| bits | v.to_bits() << 1) != 0);
            let span =
                (0..count).find(holds).zip((0..count).rfind(holds)).map_or(0..0, |(first, last)| first..last + 1);
            let packed = self.push(span.clone()).as_chunks_mut().0;
            packed.iter_mut().zip(span.flat_map(block)).for_each(|(to, from)| *to = *from);
        }
    }

    #[cfg(test)]
    pub fn unpack(&self, layout: StateLayout) -> Vec<f32> {
        let value = |i: usize| {
            let (cell, column, row) =
                (self.cell(i / layout.cell_len()), i / layout.rows % layout.columns, i % layout.rows);
            let block = cell.span.clone().position(|block| block == row / ROW_MULTIPLE);
            block.map_or(0.0, |block| cell.values[block * self.block_len + column * ROW_MULTIPLE + row % ROW_MULTIPLE])
        };
        (0..layout.line_len()).map(value).collect()
    }
}
