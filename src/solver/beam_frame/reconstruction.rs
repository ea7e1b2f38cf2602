//! A tally between the centres of its cells.

use super::{Frame, Tally};

/// How a tally is taken to vary within its cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Reconstruction {
    /// As parabolas with the cells' means; exact where voxels are whole cells.
    Parabolic,
    /// Linearly between cell centres: three times as quick.
    Linear,
}

/// The weights that average a reconstruction over an interval along one axis.
#[derive(Default)]
pub struct AxisWeights {
    interval: [f32; 2],
    first: usize,
    weights: Vec<f32>,
}

impl AxisWeights {
    /// `interval` is in cells. Outside `valid`, both ends included, the nearest cell stands in.
    #[inline]
    pub fn set(&mut self, interval: [f32; 2], valid: [i32; 2], reconstruction: Reconstruction) {
        if interval == self.interval {
            return;
        }
        self.interval = interval;
        let parabolic = reconstruction == Reconstruction::Parabolic;
        let whole = interval.map(|end| (end + 1024.0) as i32 - 1024);
        let clamp = |cell: i32| cell.clamp(valid[0], valid[1]) as usize;
        self.first = clamp(whole[0] - i32::from(parabolic));
        self.weights.clear();
        self.weights.resize(clamp(whole[1] + i32::from(parabolic)) + 1 - self.first, 0.0);
        let scale = 1.0 / (interval[1] - interval[0]);
        let mut add = |cell: i32, weight: f32| self.weights[clamp(cell) - self.first] += scale * weight;
        (whole[0]..whole[1]).for_each(|cell| add(cell, 1.0));
        // The cumulative sum at each end, interpolated through four faces.
        for (end, sign) in [(0, -1.0), (1, 1.0)] {
            let f = interval[end] - whole[end] as f32;
            add(whole[end], sign * f);
            if parabolic {
                let bend = sign * f * (f - 1.0) / 6.0;
                add(whole[end] - 1, bend * (f - 2.0));
                add(whole[end], bend * (1.0 - 2.0 * f));
                add(whole[end] + 1, bend * (f + 1.0));
            }
        }
    }
}

impl Tally {
    #[inline]
    pub(super) fn mean(&self, frame: &Frame, [x, y, z]: &[AxisWeights; 3]) -> [f32; 4] {
        let mut sum = [0.0; 4];
        for (j, wy) in y.weights.iter().enumerate() {
            for (i, wx) in x.weights.iter().enumerate() {
                let cell = (y.first + j) * frame.shape[0] + x.first + i;
                let mut ray = [0.0; 4];
                for (value, wz) in self.values[cell * self.planes + z.first..].iter().zip(&z.weights) {
                    ray = add(ray, *wz, *value);
                }
                sum = add(sum, wx * wy, ray);
            }
        }
        sum
    }

    /// The value at a point, in cells, between the eight cell centres around it.
    #[inline]
    pub(super) fn interpolate(&self, frame: &Frame, at: [f32; 3], valid: [[i32; 2]; 3]) -> [f32; 4] {
        let strides = [self.planes, frame.shape[0] * self.planes, 1];
        let (mut first, mut steps, mut shares) = (0, [0; 3], [0.0; 3]);
        for a in 0..3 {
            let centre = (at[a] - 0.5).max(valid[a][0] as f32).min(valid[a][1] as f32);
            first += centre as u32 as usize * strides[a];
            steps[a] = if (centre as i32) < valid[a][1] { strides[a] } else { 0 };
            shares[a] = centre - centre as i32 as f32;
        }
        let blend = |low: [f32; 4], high: [f32; 4], share: f32| add(low, share, add(high, -1.0, low));
        let ray = |at: usize| blend(self.values[at], self.values[at + steps[2]], shares[2]);
        let line = |at: usize| blend(ray(at), ray(at + steps[0]), shares[0]);
        blend(line(first), line(first + steps[1]), shares[1])
    }
}

#[inline(always)]
pub fn add(sum: [f32; 4], weight: f32, part: [f32; 4]) -> [f32; 4] {
    [sum[0] + weight * part[0], sum[1] + weight * part[1], sum[2] + weight * part[2], sum[3] + weight * part[3]]
}
