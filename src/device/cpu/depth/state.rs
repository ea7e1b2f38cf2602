//! The state of one tile, and its sums.

use nalgebra::DMatrix;
use pulp::Arch;
use rayon::prelude::*;

use super::arguments::{CollisionStep, StateLayout};
use super::gram::Sums;
use super::line::PackedLine;
use super::step::{Spare, Step};
use crate::device::depth::LayerImages;

pub struct TileState {
    lines: Vec<PackedLine>,
    /// The Gram matrix of the columns, then each column's rows summed over the cells.
    pub sums: Vec<f32>,
}

impl TileState {
    /// `fill` adds line y of the state to zeros.
    pub fn new(arch: Arch, layout: StateLayout, fill: impl Fn(usize, &mut [f32]) + Sync) -> Self {
        let pack = |dense: &mut Vec<f32>, y: usize| {
            let mut line = PackedLine::default();
            dense.fill(0.0);
            fill(y, dense);
            line.pack(layout, dense);
            let sums = arch.dispatch(Sums { layout, line: &line });
            (line, sums)
        };
        Self::total((0..layout.cells[1]).into_par_iter().map_init(|| vec![0.0; layout.line_len()], pack).collect())
    }

    /// Makes a step in so many `bands` of lines at once, and returns its scores.
    pub fn step(
        &mut self,
        arch: Arch,
        collision: &CollisionStep,
        tables: &[f32],
        spare: &Spare,
        bands: usize,
    ) -> Vec<f32> {
        let mut scores = vec![0.0; collision.to.cell_count() * collision.scores_len()];
        let lines = std::mem::take(&mut self.lines);
        *self = Self::total(Step::new(arch, collision, tables, spare).run(lines, &mut scores, bands));
        scores
    }

    /// Adds up the lines' sums in their order, so that threads do not change the result.
    fn total(finished: Vec<(PackedLine, Vec<f32>)>) -> Self {
        let (lines, parts): (Vec<_>, Vec<_>) = finished.into_iter().unzip();
        Self { lines, sums: add_up(parts.iter()).into_iter().map(|sum| sum as f32).collect() }
    }

    #[cfg(test)]
    pub fn values(&self, layout: StateLayout) -> Vec<f32> {
        self.lines.iter().flat_map(|line| line.unpack(layout)).collect()
    }
}

/// The sum of equally long arrays.
pub fn add_up<'a>(parts: impl Iterator<Item = &'a Vec<f32>>) -> Vec<f64> {
    let mut sums = Vec::new();
    for part in parts {
        sums.resize(part.len(), 0.0);
        sums.iter_mut().zip(part).for_each(|(sum, &value)| *sum += f64::from(value));
    }
    sums
}

/// Adds a layer to line `y` of the first state. shaders/depth/enter.wgsl is its twin.
pub fn add_layer(layer: &LayerImages, y: usize, layout: StateLayout, line: &mut [f32]) {
    let [xs, ys] = &layer.cells;
    if !ys.contains(&y) {
        return;
    }
    let (terms, width) = (layer.coefficients.ncols(), xs.len());
    let images =
        DMatrix::from_row_slice(terms, width, &layer.images[(y - ys.start) * width * terms..][..width * terms]);
    let amounts = &layer.coefficients * images;
    for (amount, column) in amounts.iter().zip(line[xs.start * layout.cell_len()..].chunks_exact_mut(layout.rows)) {
        column[layer.first_row..].iter_mut().zip(&layer.shares).for_each(|(sum, share)| *sum += amount * share);
    }
}
