//! The rows of a cell that hold anything. Work on the others is skipped.

use std::ops::Range;

use crate::device::depth::ROW_MULTIPLE;

/// Its ends are multiples of [`ROW_MULTIPLE`], and an empty one is `0..0`.
pub type Span = Range<usize>;

/// The span around those of the rows `first` to `last` that are among a cell's `rows`.
#[inline(always)]
pub fn around(first: isize, last: isize, rows: usize) -> Span {
    let [start, end] = [first.max(0) as usize, (last + 1).clamp(0, rows as isize) as usize];
    if start < end { start / ROW_MULTIPLE * ROW_MULTIPLE..end.next_multiple_of(ROW_MULTIPLE) } else { 0..0 }
}

#[inline(always)]
pub fn union(a: Span, b: &Span) -> Span {
    match (a.is_empty(), b.is_empty()) {
        (true, _) => b.clone(),
        (_, true) => a,
        _ => a.start.min(b.start)..a.end.max(b.end),
    }
}

/// The span outside which all columns of a cell are zero.
#[inline(always)]
pub fn occupied(cell: &[f32], rows: usize) -> Span {
    let (blocks, count) = (cell.as_chunks::<ROW_MULTIPLE>().0, rows / ROW_MULTIPLE);
    let holds = |&block: &usize| {
        blocks[block..]
            .iter()
            .step_by(count)
            .any(|values| values.iter().fold(0, |bits, v| bits | v.to_bits() << 1) != 0)
    };
    let Some(first) = (0..count).find(holds) else { return 0..0 };
    first * ROW_MULTIPLE..((first + 1..count).rfind(holds).unwrap_or(first) + 1) * ROW_MULTIPLE
}

/// Zeroes the rows that are in `dirty` and not in `kept`, in columns that start `stride` apart.
#[inline(always)]
pub fn clear(columns: &mut [f32], stride: usize, dirty: &Span, kept: &Span) {
    for row in dirty.clone().step_by(ROW_MULTIPLE).filter(|row| !kept.contains(row)) {
        columns.chunks_exact_mut(stride).for_each(|column| column[row..][..ROW_MULTIPLE].fill(0.0));
    }
}
