//! Passes over a whole tally.

use std::iter::repeat_n;
use std::ops::Range;

use rayon::prelude::*;

use super::reconstruction::{RUN, add};
use crate::device::cpu::union;
use crate::device::frame::{Frame, Tally};
use crate::solver::tuning::CLIP_ITERATIONS;

/// The planes of a cell in whose neighbourhood a tally has anything, and those where it has enough to matter.
#[derive(Clone, Default)]
pub(super) struct Occupied {
    pub any: Range<usize>,
    pub bright: Range<usize>,
}

impl Occupied {
    fn join(self, other: &Self) -> Self {
        Self { any: union(self.any, other.any.clone()), bright: union(self.bright, other.bright.clone()) }
    }
}

impl Tally {
    /// Room for this many more values spares a copy when it is read.
    pub const SPARE: usize = RUN;

    /// The highest of the first quantity.
    pub fn peak(&self) -> f32 {
        self.values.iter().fold(0.0, |most, value| if value[0] > most { value[0] } else { most })
    }

    /// For each cell, with a neighbourhood of `reach` cells along each axis. Scores above `bright` matter.
    pub(super) fn occupied(&self, frame: &Frame, reach: [usize; 3], bright: f32) -> Vec<Occupied> {
        let above = |ray: &[[f32; 4]], floor: f32| {
            let ends = ray.iter().position(|v| v[0] > floor).zip(ray.iter().rposition(|v| v[0] > floor));
            ends.map_or(0..0, |(first, last)| first.saturating_sub(reach[2])..last + 1 + reach[2])
        };
        let own = self.values[..frame.cells() * self.planes]
            .par_chunks(self.planes)
            .map(|ray| Occupied { any: above(ray, 0.0), bright: above(ray, bright) });
        [(0, 1), (1, frame.shape[0])].into_iter().fold(own.collect(), |cells: Vec<Occupied>, (a, stride)| {
            let around = |cell: usize| {
                let place = cell / stride % frame.shape[a];
                let near = place.saturating_sub(reach[a])..frame.shape[a].min(place + reach[a] + 1);
                near.map(|other| &cells[cell + other * stride - place * stride])
                    .fold(Occupied::default(), Occupied::join)
            };
            (0..cells.len()).map(around).collect()
        })
    }

    /// Replaces each value by the mean over this many planes around it.
    pub(super) fn average(&mut self, planes: f32) {
        let side = (planes / 2.0 - 0.5).ceil() as usize;
        let weight = |i: usize| (planes / 2.0 + 0.5 - i.abs_diff(side) as f32).min(1.0) / planes;
        let weights: Vec<f32> = (0..=2 * side).map(weight).collect();
        self.values.par_chunks_mut(self.planes).for_each_init(Vec::new, |padded, ray| {
            let Some(last) = ray.iter().rposition(|value| value[0] > 0.0) else { return };
            padded.clear();
            padded.extend(repeat_n(ray[0], side).chain(ray.iter().copied()).chain(repeat_n(ray[ray.len() - 1], side)));
            for (value, around) in ray.iter_mut().zip(padded.windows(weights.len())).take(last + side + 1) {
                *value = weights.iter().zip(around).fold([0.0; 4], |sum, (&weight, &part)| add(sum, weight, part));
            }
        });
    }

    /// Removes negative values, and keeps each plane's sum.
    ///
    /// The nearest such field lowers every value by the same small amount, so ripples far from the beam
    /// cancel each other. Scaling would take their whole sum from the core.
    pub fn clipped(mut self) -> Self {
        let firsts: Vec<f32> = self.values.iter().map(|value| value[0]).collect();
        let (mut levels, mut debts) = (vec![0.0_f32; self.planes], vec![0.0_f32; self.planes]);
        // Newton's method, which comes from below and is exact once no further value drops out.
        for _ in 0..CLIP_ITERATIONS {
            let mut counts = vec![0.0_f32; self.planes];
            debts.fill(0.0);
            for ray in firsts.chunks(self.planes) {
                for ((debt, count), (&value, &level)) in debts.iter_mut().zip(&mut counts).zip(ray.iter().zip(&levels))
                {
                    *debt -= if value > level { 0.0 } else { value };
                    *count += if value > level { 1.0 } else { 0.0 };
                }
            }
            levels
                .iter_mut()
                .zip(debts.iter().zip(counts))
                .for_each(|(level, (debt, count))| *level = debt / count.max(1.0));
        }
        self.values.par_chunks_mut(self.planes).for_each(|ray| {
            for (value, level) in ray.iter_mut().zip(&levels) {
                let kept = if value[0] > level.max(0.0) { 1.0 - level / value[0] } else { 0.0 };
                *value = value.map(|part| part * kept);
            }
        });
        self
    }
}
