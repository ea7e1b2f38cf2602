//! The dose from nuclear secondaries, for every method.
//!
//! The solvers only take primaries out of the beam. What comes of them is smooth and a tenth of the dose,
//! so it is a pencil-beam sum: each layer's fluence, convolved with a kernel that one generation of
//! secondaries gives along the field's mean path, and read at the water-equivalent depth around each column.

mod kernel;
#[cfg(test)]
mod tests;
mod widths;

use std::collections::BTreeMap;

use ndarray::{Array2, ArrayView1, ArrayView2, s};
use rayon::prelude::*;

use self::kernel::{Path, Slowing};
use self::widths::Widths;
use super::beam_frame::{BeamPath, DoseBox, Frame, Layer, Reconstruction, Scene, Tally, Target};
use super::beam_frame::{Contribution, split};
use crate::model::{Field, Solution};
use crate::physics::Equivalent;

/// How far beside the field secondaries are followed, as a share of the primaries' range.
const REACH: f64 = 0.45;
/// The most cells across a halo.
const MAX_CELLS: f64 = 160.0;
/// The sigma of the matter that a secondary has crossed beside the column it ends in, as a share of the range.
/// The least deflected, by about 0.1 rad, go half the range, and are on average half as far aside as at the end.
const STRAY: f64 = 0.025;

/// Adds the secondaries of every field to a solution that has the primaries alone.
pub fn add_to(scene: &Scene, solution: &mut Solution) {
    let target = Target::new(scene);
    for field in scene.problem.fields.iter().flat_map(split) {
        if let Some(dose) = BeamPath::new(scene, &field).and_then(|a| deposit(scene, &target, &field, &a)) {
            Contribution::secondaries(dose).add_to(&target, solution);
        }
    }
}

/// What the field's secondaries deposit; `None` if its halo misses the medium.
pub fn deposit(scene: &Scene, target: &Target, field: &Field, beam_path: &BeamPath) -> Option<DoseBox> {
    let top_mm = beam_path.most(|spread| spread.layer.top_range_mm());
    let bin_mm = (0.8 * beam_path.mean(|spread| spread.layer.range_sigma_mm())).clamp(top_mm / 100.0, top_mm / 30.0);
    let [reach_mm, stray_mm] = [REACH, STRAY].map(|share| share * beam_path.most(|spread| spread.layer.range_mm()));
    let extent = beam_path.extent(|spread| reach_mm.hypot(4.0 * spread.drifted_mm));
    let sigma_mm = beam_path.least(|spread| spread.narrowest_mm);
    let mut cell_mm = (sigma_mm / 1.7).min(5.0);
    let plane_mm = bin_mm.max(beam_path.path[0].length_mm / 2.0);
    let frame = loop {
        let frame = Frame::new(scene, field, extent, cell_mm, plane_mm)?.thinly_sampled();
        if frame.cells() as f64 <= MAX_CELLS * MAX_CELLS {
            break frame;
        }
        cell_mm *= 1.15;
    };

    let path = Path::new(beam_path, bin_mm, top_mm);
    // Secondaries that cross a gap spread over its whole length, mostly to beyond the frame.
    let widths = Widths::new(sigma_mm.max(1.5 * cell_mm), reach_mm + 1.5 * path.gap_mm());
    let slowing = Slowing::new(bin_mm / 6.0, top_mm + beam_path.most(|spread| spread.layer.upstream_mm) + bin_mm);
    let blurs: Vec<_> = widths.sigmas_mm[1..].iter().map(|&sigma| [0, 1].map(|a| blur(&frame, a, sigma))).collect();
    // Layers whose ranges are within half a bin share a kernel.
    let mut groups: BTreeMap<i64, Vec<&Layer>> = BTreeMap::new();
    for layer in beam_path.layers.iter().map(|spread| &spread.layer) {
        groups.entry((2.0 * layer.range_mm() / bin_mm) as i64).or_default().push(layer);
    }
    let unit = groups.values().flatten().map(|layer| layer.protons()).sum::<f64>();
    let (fluences, kernels): (Vec<_>, Vec<_>) = (groups.par_iter())
        .map(|(_, layers)| {
            let sum = |of: &dyn Fn(&Layer) -> f64| layers.iter().map(|layer| layer.protons() * of(layer)).sum::<f64>();
            let [range_mm, range_sigma_mm] =
                [sum(&Layer::range_mm), sum(&Layer::range_sigma_mm)].map(|s| s / sum(&|_| 1.0));
            let kernel = kernel::kernel(range_mm, range_sigma_mm, &path, &slowing, &widths);
            (fluences(&frame, beam_path.start_mm, layers, unit, &blurs), kernel)
        })
        .unzip();
    let fluences: Vec<Array2<f32>> = fluences.into_iter().flatten().collect();
    let kernels = kernels.concat().into_flattened();
    let kernels =
        ArrayView2::from_shape((fluences.len(), 3 * path.len()), &kernels).expect("a kernel for each fluence");

    let own_mm = thicknesses_mm(scene, &frame);
    let [along_x, along_y] = [0, 1].map(|a| mean_inside(&frame, a, stray_mm));
    let around_mm = along_y.dot(&own_mm);

    let mut values = bytemuck::zeroed_vec(frame.cells() * frame.planes);
    let energies: Vec<f64> = (values.par_chunks_mut(frame.shape[0] * frame.planes).enumerate())
        .map(|(y, line)| {
            let across = Array2::from_shape_fn((fluences.len(), frame.shape[0]), |(i, x)| fluences[i][(y, x)]);
            let profiles = across.t().dot(&kernels).as_standard_layout().into_owned();
            let [own_mm, around_mm] = [&own_mm, &around_mm]
                .map(|all| all.row(y).into_shape_with_order((frame.shape[0], frame.planes)).expect("a whole line"));
            let around_mm = along_x.dot(&around_mm);
            let columns = line.chunks_mut(frame.planes).zip(profiles.rows()).enumerate();
            let energies = columns.map(|(x, (column, profile))| {
                let profile = profile.as_slice().expect("rows are contiguous").as_chunks().0;
                read_profile(profile, bin_mm, around_mm.row(x), column);
                column.iter().zip(own_mm.row(x)).map(|(value, mm)| f64::from(value[0] * mm)).sum::<f64>()
            });
            energies.sum()
        })
        .collect();
    let tally = Tally { values, planes: frame.planes, unit, deposited_mev: unit * energies.iter().sum::<f64>() };
    Some(tally.gather(target, &frame, Reconstruction::Linear))
}

/// The matrix that blurs along one axis of the frame by a Gaussian.
fn blur(frame: &Frame, axis: usize, sigma_mm: f64) -> Array2<f32> {
    let sigma = sigma_mm / frame.cell_mm[axis];
    let height = |cells: usize| (-(cells as f64 / sigma).powi(2) / 2.0).exp();
    let total = 1.0 + 2.0 * (1..=(6.0 * sigma) as usize).map(height).sum::<f64>();
    // Far tails are cut off before they can turn into slow subnormal numbers.
    let weights: Vec<f32> =
        (0..frame.shape[axis]).map(|i| if height(i) < 1e-8 { 0.0 } else { (height(i) / total) as f32 }).collect();
    Array2::from_shape_fn((weights.len(), weights.len()), |(i, j)| weights[i.abs_diff(j)])
}

/// The same blur as a mean over the cells within the rim.
fn mean_inside(frame: &Frame, axis: usize, sigma_mm: f64) -> Array2<f32> {
    let mut weights = blur(frame, axis, sigma_mm);
    for mut row in weights.rows_mut() {
        (row[0], row[frame.shape[axis] - 1]) = (0.0, 0.0);
        row /= row.sum().max(f32::MIN_POSITIVE);
    }
    weights
}

/// For each line of cells, the water-equivalent thickness of each cell's planes.
fn thicknesses_mm(scene: &Scene, frame: &Frame) -> Array2<f32> {
    let mut all = Array2::zeros((frame.shape[1], frame.shape[0] * frame.planes));
    let columns = all.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(frame.planes).enumerate();
    columns.for_each_init(
        || vec![Equivalent::default(); frame.planes],
        |matter, (cell, column)| {
            frame.integrate(scene, cell, 0..frame.planes, matter);
            column.iter_mut().zip(matter).for_each(|(mm, matter)| *mm = matter.stopping);
        },
    );
    all
}

/// The fluence of some layers as it is, and after each of the blurs.
fn fluences(
    frame: &Frame,
    depth_mm: f64,
    layers: &[&Layer],
    unit: f64,
    blurs: &[[Array2<f32>; 2]],
) -> Vec<Array2<f32>> {
    let mut fluence = Array2::zeros((frame.shape[1], frame.shape[0]));
    for layer in layers {
        // Secondaries are made, on average, a third of the way in. Interpolation will widen the spot a little.
        let optics = layer.optics(frame.field, depth_mm + layer.range_mm() / 3.0);
        let variance = |a: usize| {
            (optics[a].sigma_mm.powi(2) - frame.cell_mm[a].powi(2) / 8.0).max(optics[a].sigma_mm.powi(2) / 2.0)
        };
        let cells = fluence.as_slice_mut().expect("a new array is contiguous");
        layer.paint(frame, [0, 1].map(|a| variance(a).sqrt()), 1.0 / unit, cells);
    }
    let occupied = |axis: usize| {
        let lines: Vec<bool> =
            fluence.axis_iter(ndarray::Axis(axis)).map(|line| line.iter().any(|&v| v != 0.0)).collect();
        lines.iter().position(|&any| any).unwrap_or(0)..lines.iter().rposition(|&any| any).map_or(0, |last| last + 1)
    };
    let (ys, xs) = (occupied(0), occupied(1));
    let core = fluence.slice(s![ys.clone(), xs.clone()]);
    let blurred: Vec<_> =
        blurs.iter().map(|[x, y]| y.slice(s![.., ys.clone()]).dot(&core.dot(&x.slice(s![xs.clone(), ..])))).collect();
    [fluence].into_iter().chain(blurred).collect()
}

/// Averages a column's `profile`, in bins of water, over planes of these water-equivalent thicknesses.
fn read_profile(profile: &[kernel::Scores], bin_mm: f64, planes_mm: ArrayView1<f32>, column: &mut [[f32; 4]]) {
    let (per_mm, mut at) = (bin_mm.recip() as f32, 0.0_f32);
    for (out, plane_mm) in column.iter_mut().zip(planes_mm) {
        if at >= profile.len() as f32 {
            break;
        }
        let (width, mut mean) = ((plane_mm * per_mm).max(1e-3), [0.0; 3]);
        for (bin, scores) in profile.iter().enumerate().take((at + width) as usize + 1).skip(at as usize) {
            let overlap = (at + width).min(bin as f32 + 1.0) - at.max(bin as f32);
            mean = [0, 1, 2].map(|c| mean[c] + overlap * scores[c]);
        }
        let [all, weighted, protons] = mean.map(|sum| sum * per_mm / width);
        *out = [all, 0.0, weighted, protons];
        at += plane_mm * per_mm;
    }
}
