//! The gamma index (Low et al., Med. Phys. 25, 656, 1998) in three dimensions.
//!
//! γ²(p) = min over x of |x − p|² / distance² + (result(x) − reference(p))² / tolerance², with the result
//! trilinear between its voxel centres. The minimum is sought cell by cell, not on a lattice of trial points,
//! which would step over the match in a steep gradient.

use rayon::prelude::*;
use serde_json::{Value, json};

use super::sample::{blend, contains, corners, fractional_voxel, maximum};
use crate::model::Volume;

/// The search stops here: a voxel whose γ is larger gets this value.
pub const GAMMA_LIMIT: f64 = 2.0;
/// A cell is halved until its sides are below this share of the distance criterion, where it is nearly linear.
const LINEAR_SIDE: f64 = 0.55;
const MAX_HALVINGS: usize = 4;
const NEWTON_STEPS: usize = 12;
/// A step shorter than this share of the distance criterion is the last.
const SETTLED: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Criteria {
    pub dose_percent: f64,
    pub distance_mm: f64,
    /// Voxels of the reference below this share of its maximum are left out.
    pub threshold_percent: f64,
    /// Whether `dose_percent` is of each voxel's own reference value, in place of the maximum.
    pub local: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Gamma {
    pub criteria: Criteria,
    /// On the reference's grid; NaN where a voxel was left out.
    pub map: Volume,
    pub voxels: usize,
    /// Voxels above the threshold that were left out because the result's grid does not reach them.
    pub voxels_outside: usize,
    pub pass_percent: f64,
    pub mean: f64,
}

impl Gamma {
    /// The criteria and the figures, as the JSON outputs have them.
    pub fn summary(&self) -> Value {
        json!({
            "dose_percent": self.criteria.dose_percent,
            "distance_mm": self.criteria.distance_mm,
            "threshold_percent": self.criteria.threshold_percent,
            "local": self.criteria.local,
            "voxels": self.voxels,
            "pass_percent": (self.voxels > 0).then_some(self.pass_percent),
            "mean": (self.voxels > 0).then_some(self.mean),
        })
    }
}

/// γ at each voxel of `reference` that is above zero and the threshold.
pub(super) fn gamma(result: &Volume, reference: &Volume, criteria: Criteria) -> Gamma {
    let peak = f64::from(maximum(&reference.values));
    let counts = |value: f32| value > 0.0 && f64::from(value) >= peak * criteria.threshold_percent / 100.0;
    let index_at = |(index, &value): (usize, &f32)| {
        let point_mm = reference.grid.centre_mm(reference.grid.voxel(index));
        if !counts(value) || !contains(&result.grid, point_mm) {
            return f32::NAN;
        }
        let tolerance = criteria.dose_percent / 100.0 * if criteria.local { f64::from(value) } else { peak };
        search(result, point_mm, f64::from(value), tolerance, criteria.distance_mm) as f32
    };
    let values: Vec<f32> = reference.values.par_iter().enumerate().map(index_at).collect();
    let found = values.iter().filter(|gamma| !gamma.is_nan());
    let voxels = found.clone().count();
    Gamma {
        criteria,
        voxels,
        voxels_outside: reference.values.iter().filter(|&&value| counts(value)).count() - voxels,
        pass_percent: 100.0 * found.clone().filter(|&&gamma| gamma <= 1.0).count() as f64 / voxels.max(1) as f64,
        mean: found.map(|&gamma| f64::from(gamma)).sum::<f64>() / voxels.max(1) as f64,
        map: Volume { grid: reference.grid, values },
    }
}

fn search(result: &Volume, point_mm: [f64; 3], wanted: f64, tolerance: f64, distance_mm: f64) -> f64 {
    let (grid, voxel) = (&result.grid, fractional_voxel(&result.grid, point_mm));
    let side = grid.spacing_mm.map(|spacing| spacing / distance_mm);
    let cell = |first: [usize; 3]| Cell {
        low: [0, 1, 2].map(|a| (first[a] as f64 - voxel[a]) * side[a]),
        side,
        misfits: corners(grid, &result.values, first).map(|value| (value - wanted) / tolerance),
    };
    let own = cell(voxel.map(|v| v as usize));
    let mut least = blend(&own.misfits, voxel.map(f64::fract)).powi(2).min(GAMMA_LIMIT.powi(2));
    own.improve(&mut least, MAX_HALVINGS);

    let [xs, ys, zs] = [0, 1, 2].map(|a| {
        let reach = least.sqrt() / side[a];
        (voxel[a] - reach) as usize..=((voxel[a] + reach) as usize).min(grid.shape[a].saturating_sub(2))
    });
    for z in zs {
        for y in ys.clone() {
            xs.clone().for_each(|x| cell([x, y, z]).improve(&mut least, MAX_HALVINGS));
        }
    }
    least.sqrt()
}

/// A box in units of the distance criterion from the point, with the misfit in tolerances at its corners.
struct Cell {
    low: [f64; 3],
    side: [f64; 3],
    misfits: [f64; 8],
}

impl Cell {
    /// Lowers `least` to the smallest γ² in the box.
    fn improve(&self, least: &mut f64, halvings: usize) {
        // A trilinear function has its extremes at the corners, so this bound is strict.
        let nearest = self.clamp([0.0; 3]);
        let lowest = self.misfits.into_iter().fold(f64::INFINITY, f64::min);
        let highest = self.misfits.into_iter().fold(f64::NEG_INFINITY, f64::max);
        if dot(nearest, nearest) + lowest.max(-highest).max(0.0).powi(2) >= *least {
            return;
        }
        if halvings > 0 && self.side.iter().any(|&side| side > LINEAR_SIDE) {
            return (0..8).for_each(|octant| self.octant(octant).improve(least, halvings - 1));
        }
        let mut point = nearest;
        for step in 0..NEWTON_STEPS {
            let share = [0, 1, 2].map(|a| (point[a] - self.low[a]) / self.side[a]);
            let misfit = blend(&self.misfits, share);
            *least = least.min(dot(point, point) + misfit * misfit);
            let slope = [0, 1, 2].map(|a| {
                let face = |at: f64| blend(&self.misfits, [0, 1, 2].map(|b| if b == a { at } else { share[b] }));
                (face(1.0) - face(0.0)) / self.side[a]
            });
            let target = self.linear_minimum(misfit - dot(slope, point), slope);
            let change = [0, 1, 2].map(|a| target[a] - point[a]);
            if step > 0 && dot(change, change) < SETTLED.powi(2) {
                return;
            }
            // Whole steps can swing about the minimum in a strongly twisted cell.
            let length = if step < 2 { 1.0 } else { 0.5 };
            point = [0, 1, 2].map(|a| point[a] + length * change[a]);
        }
    }

    /// The x in the box with the least |x|² + (offset + slope·x)².
    ///
    /// It is clamp(−λ slope), where λ = offset + slope·x. That equation is piecewise linear and rising in λ,
    /// with a kink wherever a coordinate meets a face, so its root lies on the chord between two kinks.
    fn linear_minimum(&self, offset: f64, slope: [f64; 3]) -> [f64; 3] {
        let point = |lambda: f64| self.clamp(slope.map(|s| -lambda * s));
        let excess = |lambda: f64| lambda - offset - dot(slope, point(lambda));
        let start = -excess(0.0);
        let (mut low, mut high) = (start.min(0.0), start.max(0.0));
        for (a, gradient) in slope.into_iter().enumerate() {
            for kink in [self.low[a], self.low[a] + self.side[a]].map(|face| -face / gradient) {
                if low < kink && kink < high {
                    *(if excess(kink) < 0.0 { &mut low } else { &mut high }) = kink;
                }
            }
        }
        let rise = excess(high) - excess(low);
        point(if rise > 0.0 { low - excess(low) * (high - low) / rise } else { low })
    }

    fn clamp(&self, point: [f64; 3]) -> [f64; 3] {
        [0, 1, 2].map(|a| point[a].max(self.low[a]).min(self.low[a] + self.side[a]))
    }

    fn octant(&self, octant: usize) -> Self {
        let share = |corner: usize| [0, 1, 2].map(|a| ((octant >> a & 1) + (corner >> a & 1)) as f64 / 2.0);
        Self {
            low: [0, 1, 2].map(|a| self.low[a] + share(0)[a] * self.side[a]),
            side: self.side.map(|side| side / 2.0),
            misfits: std::array::from_fn(|corner| blend(&self.misfits, share(corner))),
        }
    }
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
