//! A tally between the centres of its cells.

use crate::device::frame::{Frame, Reconstruction, Tally};

/// The planes that are summed at once: they fill a 512-bit vector. A tally that is read ends in as many zeros.
pub const RUN: usize = 4;

/// The weights that average a reconstruction over an interval along one axis.
#[derive(Default)]
pub struct AxisWeights {
    interval: [f32; 2],
    first: usize,
    /// Those of `weights` that are in use. Zeros fill their last [`RUN`].
    len: usize,
    weights: Vec<f32>,
}

impl AxisWeights {
    /// `interval` is in cells. Outside `valid`, both ends included, the nearest cell stands in.
    #[inline(always)]
    pub fn set(&mut self, interval: [f32; 2], valid: [i32; 2], reconstruction: Reconstruction) {
        if interval == self.interval {
            return;
        }
        self.interval = interval;
        let whole = [interval[0].floor() as i32, interval[1].floor() as i32];
        let clamp = |cell: i32| cell.max(valid[0]).min(valid[1]) as usize;
        self.first = clamp(whole[0] - 1);
        self.len = clamp(whole[1] + 1) + 1 - self.first;
        if self.weights.len() < self.len + 2 * RUN {
            self.weights.resize(self.len + 2 * RUN, 0.0);
        }
        if self.len <= 2 * RUN {
            self.weights[..2 * RUN].fill(0.0);
        } else {
            self.weights.fill(0.0);
        }
        let scale = 1.0 / (interval[1] - interval[0]);
        for cell in whole[0]..whole[1] {
            self.weights[clamp(cell) - self.first] += scale;
        }
        // The cumulative sum at each end, interpolated through four faces.
        for (end, scale) in [(0, -scale), (1, scale)] {
            let f = interval[end] - whole[end] as f32;
            let bend = if reconstruction == Reconstruction::Parabolic { f * (f - 1.0) * (1.0 / 6.0) } else { 0.0 };
            for (cell, weight) in [(-1, bend * (f - 2.0)), (0, f + bend * (1.0 - 2.0 * f)), (1, bend * (f + 1.0))] {
                self.weights[clamp(whole[end] + cell) - self.first] += scale * weight;
            }
        }
    }
}

impl Tally {
    #[inline(always)]
    pub(super) fn mean(&self, frame: &Frame, [x, y, z]: &[AxisWeights; 3]) -> [f32; 4] {
        let mut sum = [0.0; 4];
        for run in (0..z.len).step_by(RUN) {
            let mut planes = [0.0; 4 * RUN];
            for (j, wy) in y.weights[..y.len].iter().enumerate() {
                let (mut at, mut line) =
                    (((y.first + j) * frame.shape[0] + x.first) * self.planes + z.first + run, [0.0; 4 * RUN]);
                for wx in &x.weights[..x.len] {
                    // A run may reach into the next cell, with weights of zero.
                    let values = self.values[at..][..RUN].as_flattened();
                    add_all(&mut line, *wx, values);
                    at += self.planes;
                }
                add_all(&mut planes, *wy, &line);
            }
            for (plane, &wz) in planes.as_chunks().0.iter().zip(&z.weights[run..][..RUN]) {
                sum = add(sum, wz, *plane);
            }
        }
        sum
    }

    /// The value at a point, in cells, between the eight cell centres around it.
    #[inline(always)]
    pub(super) fn interpolate(&self, frame: &Frame, at: [f32; 3], valid: [[i32; 2]; 3]) -> [f32; 4] {
        let strides = [self.planes, frame.shape[0] * self.planes, 1];
        let (mut first, mut shares) = (0, [0.0; 3]);
        for a in 0..3 {
            let centre = (at[a] - 0.5).max(valid[a][0] as f32).min(valid[a][1] as f32);
            first += centre as i32 as usize * strides[a];
            shares[a] = centre - centre.floor();
        }
        // Past the last cell or plane lies the rim or the next cell, with a share of zero.
        let ([x, y, z], mut planes) = (shares, [0.0; 8]);
        let corners = [0, strides[0], strides[1], strides[0] + strides[1]];
        for (corner, weight) in corners.into_iter().zip([(1.0 - x) * (1.0 - y), x * (1.0 - y), (1.0 - x) * y, x * y]) {
            let values = self.values[first + corner..][..2].as_flattened();
            add_all(&mut planes, weight, values);
        }
        let planes = planes.as_chunks().0;
        add(add([0.0; 4], 1.0 - z, planes[0]), z, planes[1])
    }
}

/// A closure here might not be inlined, and would then miss the wide instructions.
#[inline(always)]
fn add_all<const N: usize>(sums: &mut [f32; N], weight: f32, parts: &[f32]) {
    let parts = &parts[..N];
    for i in 0..N {
        sums[i] += weight * parts[i];
    }
}

#[inline(always)]
pub fn add(sum: [f32; 4], weight: f32, part: [f32; 4]) -> [f32; 4] {
    [sum[0] + weight * part[0], sum[1] + weight * part[1], sum[2] + weight * part[2], sum[3] + weight * part[3]]
}
