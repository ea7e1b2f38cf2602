//! An operation as shaders/energy/list.wgsl runs it.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{Diagonal, LANE_TRIPS, Matrix, Storage, THREADS};
use crate::device::Cost;

/// Numbered as in list.wgsl. The operation's file there says what its operands and details are.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Gemm = 1,
    Stream,
    Gram,
    StreamGram,
    Sum,
    Pack,
    Sparse,
    Qr,
    Svd,
    SvdResult,
    Implicit,
    Regrid,
    Score,
    Survey,
}

impl Kind {
    /// What the meter calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gemm => "gemm",
            Self::Stream => "stream",
            Self::Gram => "gram",
            Self::StreamGram => "stream_gram",
            Self::Sum => "sum",
            Self::Pack => "pack",
            Self::Sparse => "sparse",
            Self::Qr => "qr",
            Self::Svd | Self::SvdResult => "svd",
            Self::Implicit => "implicit",
            Self::Regrid => "regrid",
            Self::Score => "score",
            Self::Survey => "survey",
        }
    }
}

/// Some values of a matrix, from the start of a group on.
pub struct Operand<'a> {
    pub storage: &'a Storage,
    pub window: Range<usize>,
    /// Whether each of the operation's rows touches only its own, equal part of the window.
    pub is_by_rows: bool,
}

impl Matrix {
    pub(super) fn whole(&self) -> Operand<'_> {
        self.values(0..self.len())
    }

    pub(super) fn values(&self, window: Range<usize>) -> Operand<'_> {
        Operand { storage: &self.buffer, window, is_by_rows: false }
    }

    /// The rows that match the operation's.
    pub(super) fn by_rows(&self, rows: &Range<usize>) -> Operand<'_> {
        Operand { is_by_rows: true, ..self.values(rows.start * self.columns..rows.end * self.columns) }
    }

    pub(super) fn groups(&self) -> usize {
        self.columns / 4
    }
}

/// The rows that a workgroup handles at once, and the loop trips that this takes at the most.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pass {
    pub rows: usize,
    pub trips: usize,
}

impl Pass {
    /// With a thread for each of a row's `items`, which takes `trips`.
    pub fn of_items(items: usize, trips: usize) -> Self {
        Self { rows: (THREADS / items).max(1), trips: items.div_ceil(THREADS) * (trips + 1) }
    }
}

pub struct Operation<'a> {
    pub kind: Kind,
    pub rows: usize,
    pub pass: Pass,
    /// Into how many parts the work on the same rows may be split.
    pub parts: usize,
    /// For a reduction: the output is this many partial results, each of its own share of the rows.
    pub partials: Option<usize>,
    pub x: Option<Operand<'a>>,
    pub y: Option<Operand<'a>>,
    pub base: Option<Operand<'a>>,
    pub classes: Option<Operand<'a>>,
    pub out: Operand<'a>,
    pub weights: &'a [f32],
    pub table: &'a [[f32; 4]],
    pub sizes: Sizes,
    /// False for a core that does not fit in workgroup memory.
    pub is_held: bool,
    pub cost: Cost,
}

impl<'a> Operation<'a> {
    /// One with no inputs yet.
    pub fn new(kind: Kind, rows: usize, pass: Pass, out: Operand<'a>, cost: Cost) -> Self {
        Self {
            kind,
            rows,
            pass,
            parts: 1,
            partials: None,
            x: None,
            y: None,
            base: None,
            classes: None,
            out,
            weights: &[],
            table: &[],
            sizes: Sizes::default(),
            is_held: true,
            cost,
        }
    }

    pub fn weighted(self, weights: Option<&'a Diagonal>, rows: &Range<usize>) -> Self {
        let Some(weights) = weights else { return self };
        Self { classes: Some(weights.classes.values(rows.clone())), weights: weights.table, ..self }
    }

    /// In the order of their bindings, with the output last.
    pub fn operands(&self) -> [Option<&Operand<'a>>; 5] {
        [self.x.as_ref(), self.y.as_ref(), self.base.as_ref(), self.classes.as_ref(), Some(&self.out)]
    }

    /// Whether every workgroup does all of it, for its own copy of the output.
    pub fn is_repeated(&self) -> bool {
        self.partials.is_none() && self.out.storage.has_copies()
    }

    /// Those of a workgroup that does all parts of `rows`.
    pub fn trips(&self, rows: usize) -> usize {
        let summing =
            if matches!(self.kind, Kind::Gram | Kind::StreamGram | Kind::Survey) { 4 * LANE_TRIPS } else { 0 };
        (rows.div_ceil(self.pass.rows) * self.pass.trips + summing) * self.parts
    }
}

#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Sizes {
    /// Where the operation's rows start in the whole matrix, and where X's window does.
    pub first_row: u32,
    pub first_bound: u32,
    pub factor: f32,
    /// The threads that share one sum, or one column of the output.
    pub lanes: u32,
    /// The groups in a row, for one term.
    pub x_groups: u32,
    pub y_groups: u32,
    pub out_groups: u32,
    pub terms: u32,
    pub details: [u32; 4],
}

/// `Operation` of shaders/energy/common.wgsl. Places count groups.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Record {
    pub kind: u32,
    pub rows: u32,
    /// The rows in a share; 0 if every workgroup takes all.
    pub share_step: u32,
    pub shares: u32,
    /// Whether shares are rounded down to start at squares, which for moments are the starts of degrees.
    pub is_by_degree: u32,
    pub parts: u32,
    /// Where the output starts, and how much further on it does for each share.
    pub out_start: u32,
    pub out_step: u32,
    /// The same for the inputs.
    pub starts: [u32; 4],
    pub steps: [u32; 4],
    /// Where these two start in the dispatch's tables.
    pub weights: u32,
    pub table: u32,
    pub has_base: u32,
    pub has_weights: u32,
    pub sizes: Sizes,
}
