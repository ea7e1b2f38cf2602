//! What a frame scored.

use rayon::prelude::*;

use crate::solver::depth::tuning::CLIP_ITERATIONS;

pub struct Tally {
    /// For each cell, for each of `planes`, means over the plane's thickness of sums over particles:
    /// the stopping power of water S in MeV/mm, S φ, and for protons alone S² and S.
    pub values: Vec<[f32; 4]>,
    pub planes: usize,
    /// The number of particles that `values` count as one.
    pub unit: f64,
    /// The energy that the particles left in the medium.
    pub deposited_mev: f64,
}

impl Tally {
    /// Removes negative values, and keeps each plane's sum.
    ///
    /// The nearest such field lowers every value by the same small amount, so ripples far from the beam
    /// cancel each other. Scaling would take their whole sum from the core.
    pub fn clip(&mut self) {
        let mut levels = vec![0.0_f32; self.planes];
        let sums = |levels: &[f32], values: &[[f32; 4]]| {
            let mut sums = vec![(0.0_f64, 0_u32); levels.len()];
            for ray in values.chunks(levels.len()) {
                for ((sum, count), (value, level)) in sums.iter_mut().zip(ray.iter().zip(levels)) {
                    *sum += f64::from((value[0] - level).max(0.0));
                    *count += u32::from(value[0] > *level);
                }
            }
            sums
        };
        let mut totals = vec![0.0; self.planes];
        for ray in self.values.chunks(self.planes) {
            totals.iter_mut().zip(ray).for_each(|(total, value)| *total += f64::from(value[0]));
        }
        // Newton's method, which comes from below and is exact once no further value drops out.
        for _ in 0..CLIP_ITERATIONS {
            let above = sums(&levels, &self.values);
            for (level, (total, (sum, count))) in levels.iter_mut().zip(totals.iter().zip(above)) {
                *level += ((sum - total) / f64::from(count.max(1))) as f32;
            }
        }
        self.values.par_chunks_mut(self.planes).for_each(|ray| {
            for (value, level) in ray.iter_mut().zip(&levels) {
                let kept = if value[0] > level.max(0.0) { 1.0 - level / value[0] } else { 0.0 };
                *value = value.map(|part| part * kept);
            }
        });
    }
}
