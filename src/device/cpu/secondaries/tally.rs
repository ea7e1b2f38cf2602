//! From what the rays scored to a tally.

use super::Secondaries;
use crate::device::frame::Tally;
use crate::device::secondaries::{HaloGrid, PHASES};

pub fn run(grid: &HaloGrid, arrays: &Secondaries) -> (Tally, f64) {
    let Secondaries { lattice, scores, local, records, thickness, .. } = arrays;
    let ([width, height], planes, first) = (lattice.cells, grid.frame.planes, grid.upstream.len());
    let (cells, per_mm) = (width * height, PHASES as f32 / grid.bin_mm as f32);
    let mut values = Vec::with_capacity(cells * planes + Tally::SPARE);
    for cell in 0..cells {
        let scored = scores[first * cells + cell..].iter().step_by(cells);
        values.extend(scored.map(|&[energy, weighted]| [energy, 0.0, weighted, energy].map(|sum| sum * per_mm)));
    }
    for cell in 0..lattice.footprint_len() {
        for (plane, value) in (first..lattice.planes).zip(&mut values[lattice.cell_of(cell) * planes..]) {
            let [near, far] = [plane, plane + 1].map(|face| face * lattice.footprint_len() + cell);
            let mean = |n: usize| {
                (local[near][n] + local[far][n]) / (records[near].water_mm + records[far].water_mm).max(1e-9)
            };
            *value = [value[0] + mean(0), 0.0, value[2] + mean(1), value[3] + mean(2)];
        }
    }
    let mut deposited = 0.0;
    for cell in (1..height - 1).flat_map(|y| y * width + 1..(y + 1) * width - 1) {
        let ray = &mut values[cell * planes..][..planes];
        sharpen(ray);
        let bins = thickness[first * cells + cell..].iter().step_by(cells);
        deposited += f64::from(ray.iter().zip(bins).map(|(value, bins)| value[0] * bins).sum::<f32>());
    }
    (Tally { values, planes }, deposited * grid.bin_mm)
}

/// A plane's mean, and then a straight line between two planes, blur by a quarter of a plane squared. This undoes it.
fn sharpen(planes: &mut [[f32; 4]]) {
    let mut before = planes[0];
    for plane in 0..planes.len() {
        let (own, after) = (planes[plane], planes[(plane + 1).min(planes.len() - 1)]);
        planes[plane] =
            std::array::from_fn(|n| (own[n] - (before[n] - 2.0 * own[n] + after[n]) / 8.0).max(own[n] / 2.0));
        before = own;
    }
}
