//! The dose-influence matrix, and how it is put together from blocks of columns.

mod files;
mod spool;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

pub use self::files::spot_table;
use self::spool::Spool;
use super::results::Timing;
use crate::Result;
use crate::case::{InfluenceOptions, Setup};

/// The physical dose that one proton of each spot gives: a matrix of voxels by spots, in compressed sparse columns.
/// Its rows are the voxels of the dose grid, x running fastest.
#[derive(Debug)]
pub struct Influence {
    /// Column `j` is entries `column_starts[j]..column_starts[j + 1]`.
    pub column_starts: Vec<u64>,
    /// The row of each entry.
    pub voxels: Vec<u32>,
    /// The value of each entry, in Gy a proton: dose to medium, unless dose to water was asked for.
    pub dose_gy: Vec<f32>,
    /// That dose times the spot's LETd in water, in Gy keV/µm a proton; empty unless it was asked for.
    pub let_dose: Vec<f32>,
    pub(crate) setup: Arc<Setup>,
    pub(crate) warnings: Vec<String>,
    pub(crate) timing: Timing,
    options: InfluenceOptions,
    scenario: usize,
    /// How many rows may have entries, if not all.
    rows: Option<usize>,
    /// Where each column's entries were put when its block came.
    spans: Vec<Span>,
    /// If there is one, it holds the entries, and the arrays stay empty.
    spool: Option<Arc<Spool>>,
}

/// The arrays that have a value of four bytes for each entry, in the order that a block has them in the spool.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Array {
    Voxels,
    Dose,
    LetDose,
}

#[derive(Clone, Copy, Debug, Default)]
struct Span {
    /// The place of the column's first entry: in the arrays, or of its row in the spool.
    start: u64,
    length: u32,
    /// The entries of its block, which in the spool is the distance from one array to the next.
    stride: u64,
}

impl Span {
    fn range(&self) -> Range<usize> {
        self.start as usize..self.start as usize + self.length as usize
    }
}

impl Influence {
    /// The cut-off of the command line.
    pub const DEFAULT_CUTOFF: f64 = InfluenceOptions::DEFAULT_CUTOFF;

    /// A matrix that has no columns yet.
    pub(crate) fn new(setup: Arc<Setup>, options: &InfluenceOptions, scenario: usize, rows: Option<usize>) -> Self {
        Self {
            column_starts: Vec::new(),
            voxels: Vec::new(),
            dose_gy: Vec::new(),
            let_dose: Vec::new(),
            warnings: setup.warnings.clone(),
            timing: Timing::default(),
            options: options.clone(),
            scenario,
            rows,
            spans: Vec::new(),
            spool: None,
            setup,
        }
    }

    /// Lets matrices that have no columns yet keep them on the disk that `folder` is or will be on.
    pub(crate) fn spool_beside(matrices: &mut [Self], folder: &Path) -> Result<()> {
        let spool = Arc::new(Spool::beside(folder)?);
        matrices.iter_mut().for_each(|matrix| matrix.spool = Some(spool.clone()));
        Ok(())
    }

    pub(crate) fn is_spooled(&self) -> bool {
        self.spool.is_some()
    }

    /// Takes some columns, with the number of entries of each. `values` are their dose, and their LETd times dose.
    pub(crate) fn add(
        &mut self,
        columns: &[usize],
        lengths: &[u32],
        voxels: &[u32],
        values: [&[f32]; 2],
    ) -> Result<()> {
        let mut start = self.voxels.len() as u64;
        if let Some(spool) = &self.spool {
            let [dose, let_dose] = values.map(bytemuck::cast_slice);
            start = spool.append([voxels, dose, let_dose])?;
        } else {
            self.voxels.extend(voxels);
            self.dose_gy.extend(values[0]);
            self.let_dose.extend(values[1]);
        }
        self.spans.resize(self.setup.places.len(), Span::default());
        for (&column, &length) in columns.iter().zip(lengths) {
            self.spans[column] = Span { start, length, stride: voxels.len() as u64 };
            start += u64::from(length);
        }
        Ok(())
    }

    /// Puts the columns in their order, once all have come.
    pub(crate) fn finish(&mut self) {
        let ends = self.spans.iter().scan(0, |end, span| {
            *end += u64::from(span.length);
            Some(*end)
        });
        self.column_starts = std::iter::once(0).chain(ends).collect();
        if !self.spans.iter().zip(&self.column_starts).all(|(span, &start)| span.start == start) {
            reorder(&mut self.voxels, &self.spans);
            reorder(&mut self.dose_gy, &self.spans);
            reorder(&mut self.let_dose, &self.spans);
        }
    }

    pub(crate) fn entries(&self) -> u64 {
        self.column_starts.last().copied().unwrap_or(0)
    }

    fn shape(&self) -> [u64; 2] {
        [self.setup.problem.dose_grid.voxel_count(), self.setup.places.len()].map(|count| count as u64)
    }
}

/// An array that is not in use stays empty.
fn reorder<T: Copy>(values: &mut Vec<T>, spans: &[Span]) {
    if !values.is_empty() {
        *values = spans.iter().map(|span| &values[span.range()]).collect::<Vec<_>>().concat();
    }
}
