//! How far a result is from a reference.

use std::fmt;

use serde::Serialize;

use super::gamma::{Criteria, Gamma, gamma};
use super::sample::{maximum, summed_along};
use crate::error::{Error, Result};
use crate::model::{Grid, Volume};

/// Voxel-by-voxel figures are taken on voxels of at least this size.
const FINEST_MM: f64 = 1.0;
/// The range is where the depth curve last falls through this share of its maximum.
const RANGE_LEVEL: f64 = 0.8;

/// The grid axis that depth is measured along.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DepthAxis {
    pub axis: usize,
    /// Whether the beam travels towards lower coordinates.
    pub reversed: bool,
}

impl DepthAxis {
    pub const Z: Self = Self { axis: 2, reversed: false };

    /// The axis closest to a direction of travel; z wins a tie.
    pub fn nearest(direction: [f64; 3]) -> Self {
        let axis = (0..3).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs())).unwrap_or(2);
        Self { axis, reversed: direction[axis] < 0.0 }
    }
}

impl fmt::Display for DepthAxis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.reversed { '-' } else { '+' }, ['x', 'y', 'z'][self.axis])
    }
}

pub struct Options<'a> {
    pub criteria: Criteria,
    pub depth: DepthAxis,
    /// A density in g/cm³, and the value at or below which a voxel is left out of every figure.
    pub mask: Option<(&'a Volume, f64)>,
}

/// All in percent; of the reference's maximum unless said otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Figures {
    /// The difference of the totals, without its sign, relative to the reference's total.
    pub energy: f64,
    /// The worst voxel.
    pub max: f64,
    /// The 95th percentile of the error, over voxels where the reference is above 10 % of its maximum.
    pub p95: f64,
    /// The worst point of the laterally summed depth curve, relative to that curve's maximum.
    pub depth: f64,
    /// The result's most negative voxel.
    pub negative: f64,
    /// The signed difference of the means over voxels where the reference is above half its maximum,
    /// relative to the reference's mean there.
    pub mean: f64,
}

#[derive(Debug)]
pub struct Comparison {
    /// The voxels that the two share.
    pub grid: Grid,
    /// The result, then the reference, on `grid`.
    pub values: [Vec<f32>; 2],
    pub depth: DepthAxis,
    /// Their sums over each layer across the depth axis.
    pub depth_curves: [Vec<f64>; 2],
    pub figures: Figures,
    /// From the face of `grid` where the beam enters; `None` if a curve does not fall far enough.
    pub ranges_mm: [Option<f64>; 2],
    /// The share of each total that lies outside `grid`.
    pub outside_percent: [f64; 2],
    pub gamma: Gamma,
}

impl Comparison {
    /// Positive if the result reaches deeper.
    pub fn range_difference_mm(&self) -> Option<f64> {
        Some(self.ranges_mm[0]? - self.ranges_mm[1]?)
    }
}

/// Compares two fields of a quantity that does not depend on the voxel's size: dose, LET, or energy per volume.
pub fn compare(result: &Volume, mut reference: Volume, options: &Options) -> Result<Comparison> {
    let grid = shared_grid(&result.grid, &reference.grid)?;
    let mut values = [result, &reference].map(|volume| mean_on(volume, &grid));
    let clear_air = |values: &mut [f32], grid: &Grid| {
        if let Some((density, lowest)) = options.mask {
            let voxels = values.iter_mut().zip(mean_on(density, grid));
            voxels.filter(|&(_, density)| f64::from(density) <= lowest).for_each(|(value, _)| *value = 0.0);
        }
    };
    values.iter_mut().for_each(|values| clear_air(values, &grid));
    // Gamma may find its match in the result's air, so that stays whole.
    let mut masked_result = result.clone();
    let outside_percent = [&mut masked_result, &mut reference].map(|volume| {
        clear_air(&mut volume.values, &volume.grid);
        percent_outside(volume, &grid)
    });
    let depth_curves = values.each_ref().map(|values| summed_along(&grid, values, options.depth.axis));
    if maximum(&values[1]) <= 0.0 || total(&values[1]) <= 0.0 {
        let place = if options.mask.is_some() { " and the density is above the limit" } else { "" };
        return Err(Error::input(format!("the reference holds nothing where the two grids overlap{place}")));
    }
    Ok(Comparison {
        figures: figures(&values, &depth_curves),
        ranges_mm: depth_curves.each_ref().map(|curve| range_mm(curve, &grid, options.depth)),
        gamma: gamma(result, &reference, options.criteria),
        depth: options.depth,
        grid,
        values,
        depth_curves,
        outside_percent,
    })
}

/// Along each axis, those voxels of the coarser grid that the other covers, widened to [`FINEST_MM`].
fn shared_grid(result: &Grid, reference: &Grid) -> Result<Grid> {
    let (mut corner_mm, mut spacing_mm, mut shape) = ([0.0; 3], [0.0; 3], [0; 3]);
    for a in 0..3 {
        let coarser = result.spacing_mm[a] > 1.001 * reference.spacing_mm[a];
        let (coarse, other) = if coarser { (result, reference) } else { (reference, result) };
        let (start, step) = (coarse.min_mm()[a], coarse.spacing_mm[a]);
        let first = ((other.min_mm()[a] - start) / step - 1e-3).ceil().max(0.0);
        let end = ((other.max_mm()[a] - start) / step + 1e-3).floor().min(coarse.shape[a] as f64);
        if end <= first {
            let [ours, theirs] =
                [result, reference].map(|g| format!("{:.1} to {:.1} mm", g.min_mm()[a], g.max_mm()[a]));
            return Err(Error::input(format!(
                "the grids share no whole voxel: along {} the result spans {ours} and the reference {theirs}; \
                 both must be in the same coordinates",
                ['x', 'y', 'z'][a]
            )));
        }
        let length_mm = (end - first) * step;
        let count = (end - first).min((length_mm / FINEST_MM).round_ties_even().max(1.0));
        (corner_mm[a], spacing_mm[a], shape[a]) = (start + first * step, length_mm / count, count as usize);
    }
    Ok(Grid::from_corner(corner_mm, spacing_mm, shape))
}

/// The mean over each voxel of `grid`, with zero outside the volume.
pub(super) fn mean_on(volume: &Volume, grid: &Grid) -> Vec<f32> {
    let share = (volume.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
    volume.grid.rebin(|index| share * volume.values[index], grid)
}

fn percent_outside(volume: &Volume, grid: &Grid) -> f64 {
    let whole = volume.grid.voxel_volume_mm3() * total(&volume.values);
    let part = grid.voxel_volume_mm3() * total(&mean_on(volume, grid));
    if whole > 0.0 { 100.0 * (1.0 - part / whole).max(0.0) } else { 0.0 }
}

fn total(values: &[f32]) -> f64 {
    values.iter().map(|&value| f64::from(value)).sum()
}

fn figures([ours, theirs]: &[Vec<f32>; 2], [our_curve, their_curve]: &[Vec<f64>; 2]) -> Figures {
    fn largest(values: impl Iterator<Item = f64>) -> f64 {
        values.fold(0.0, |most, value| if value > most { value } else { most })
    }
    let peak = f64::from(maximum(theirs));
    let pairs = || ours.iter().zip(theirs).map(|(&a, &b)| (f64::from(a), f64::from(b)));
    let above = |share: f64| pairs().filter(move |&(_, b)| b > share * peak);
    let curve_error = largest(our_curve.iter().zip(their_curve).map(|(a, b)| (a - b).abs()));
    let (our_high, their_high) = above(0.5).fold((0.0, 0.0), |sums, (a, b)| (sums.0 + a, sums.1 + b));
    Figures {
        energy: 100.0 * (total(ours) / total(theirs) - 1.0).abs(),
        max: 100.0 * largest(pairs().map(|(a, b)| (a - b).abs())) / peak,
        p95: 100.0 * percentile(above(0.1).map(|(a, b)| (a - b).abs()).collect(), 95.0) / peak,
        depth: 100.0 * curve_error / largest(their_curve.iter().copied()),
        negative: 100.0 * largest(pairs().map(|(a, _)| -a)) / peak,
        mean: 100.0 * (our_high / their_high - 1.0),
    }
}

/// Linear between the two nearest ranks, as NumPy's default. `values` is not empty.
fn percentile(mut values: Vec<f64>, percent: f64) -> f64 {
    let position = percent / 100.0 * (values.len() - 1) as f64;
    let (_, &mut below, rest) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let above = rest.iter().copied().reduce(f64::min).unwrap_or(below);
    below + position.fract() * (above - below)
}

fn range_mm(curve: &[f64], grid: &Grid, depth: DepthAxis) -> Option<f64> {
    let mut curve = curve.to_vec();
    if depth.reversed {
        curve.reverse();
    }
    let level = RANGE_LEVEL * curve.iter().copied().fold(0.0, f64::max);
    let last = curve.iter().rposition(|&value| value > level)?;
    let share = (curve[last] - level) / (curve[last] - curve.get(last + 1)?);
    Some((last as f64 + 0.5 + share) * grid.spacing_mm[depth.axis])
}
