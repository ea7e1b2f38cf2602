//! From a frame back to the dose grid.
//!
//! Deposited energy jumps with the density; fluence times the stopping power of water does not. So the
//! second is what a frame scores and what is interpolated, and each voxel multiplies it by its own matter.

use std::array::from_fn;
use std::ops::Range;

use rayon::prelude::*;

use super::dose_box::{DoseBox, Target, deposit};
use super::lattice::{bounds, grid_axis, turned};
use super::reconstruction::{AxisWeights, Reconstruction, add};
use super::{Frame, Tally};
use crate::model::Grid;
use crate::solver::depth::tuning::{BOX_CELLS, MAX_BOXES};

/// φ of any proton lies between these. Far out in a tail, rounding could put its mean anywhere.
const SHAPE_BOUNDS: [f32; 2] = [-0.03, 0.13];

impl Tally {
    /// Averages the tally over each dose voxel, clips what is negative, and scales to the counted energy.
    pub fn gather(&self, target: &Target, frame: &Frame, reconstruction: Reconstruction) -> DoseBox {
        let sampler = Sampler::new(self, frame, &target.grid, reconstruction);
        let (first, shape) = sampler.reached_voxels();
        let mut values = bytemuck::zeroed_vec::<[f32; 4]>(shape.iter().product());
        let lines = values.par_chunks_mut(shape[0].max(1)).enumerate();
        let energies: Vec<f64> = lines
            .map_init(<[AxisWeights; 3]>::default, |weights, (line, values)| {
                let voxel = [first[0], first[1] + line % shape[1], first[2] + line / shape[1]];
                sampler.fill_line(voxel, weights, values);
                let matter = &target.matter[target.grid.index(voxel)..];
                values.iter().zip(matter).map(|(value, matter)| f64::from(deposit(value, matter))).sum()
            })
            .collect();
        let energy: f64 = energies.iter().sum();
        let deposited_mev = if energy > 0.0 { self.deposited_mev.max(0.0) } else { 0.0 };
        let (scale, mismatch) =
            if deposited_mev > 0.0 { (deposited_mev / energy, self.unit * energy / deposited_mev) } else { (0.0, 1.0) };
        DoseBox { first, shape, values, scale: scale as f32, deposited_mev, mismatch }
    }
}

/// A voxel as boxes that are upright in the frame, and together have its variance along each of the frame's axes.
struct Boxes {
    /// From the voxel's centre, along the field's axes.
    offsets_mm: Vec<[f32; 3]>,
    /// Half a box's size, in cells.
    half_cells: [f32; 3],
    /// A box's volume over a cell's area.
    length_mm: f32,
}

impl Boxes {
    fn new(frame: &Frame, grid: &Grid, reconstruction: Reconstruction) -> Self {
        let (field, cell_mm) = (frame.field, frame.sizes_mm());
        let finest_mm = cell_mm.into_iter().fold(f64::MAX, f64::min);
        let counts = [0, 1, 2].map(|a| match grid_axis(field.axes.map(|axis| axis[a])) {
            Some(_) => 1,
            None => (grid.spacing_mm[a] / finest_mm / BOX_CELLS).ceil().min(MAX_BOXES) as usize,
        });
        let box_mm = [0, 1, 2].map(|a| grid.spacing_mm[a] / counts[a] as f64);
        let offsets_mm = (0..counts.iter().product::<usize>())
            .map(|i| [i % counts[0], i / counts[0] % counts[1], i / (counts[0] * counts[1])])
            .map(|place| [0, 1, 2].map(|a| (place[a] as f64 + 0.5) * box_mm[a] - grid.spacing_mm[a] / 2.0))
            .map(|offset| turned(field, offset).map(|mm| mm as f32))
            .collect();
        let half_cells = [0, 1, 2].map(|b| {
            let width = (0..3).map(|a| (field.axes[b][a] * box_mm[a]).powi(2)).sum::<f64>().sqrt() / cell_mm[b];
            (if reconstruction == Reconstruction::Linear { width.max(1.0) } else { width } / 2.0) as f32
        });
        Self { offsets_mm, half_cells, length_mm: (box_mm.iter().product::<f64>() / (cell_mm[0] * cell_mm[1])) as f32 }
    }
}

/// Reads a tally at the voxels of a grid.
struct Sampler<'a> {
    tally: &'a Tally,
    frame: &'a Frame<'a>,
    grid: &'a Grid,
    reconstruction: Reconstruction,
    boxes: Boxes,
    /// The first and the last cell or plane that holds scores, along each axis.
    valid: [[i32; 2]; 3],
    /// Where, in cells, the centre of a box that overlaps those can lie.
    inside: [Range<f32>; 3],
    corner_mm: [f32; 3],
    cells_per_mm: [f32; 3],
    /// One over each source distance.
    fan_per_mm: [f32; 2],
    /// Whether boxes are so small that the value at their centre will do.
    pointwise: bool,
}

impl<'a> Sampler<'a> {
    fn new(tally: &'a Tally, frame: &'a Frame, grid: &'a Grid, reconstruction: Reconstruction) -> Self {
        let boxes = Boxes::new(frame, grid, reconstruction);
        let half = boxes.half_cells;
        let valid = [[1, frame.shape[0] as i32 - 2], [1, frame.shape[1] as i32 - 2], [0, tally.planes as i32 - 1]];
        Self {
            tally,
            frame,
            grid,
            reconstruction,
            boxes,
            valid,
            inside: [0, 1, 2].map(|a| valid[a][0] as f32 + 1e-3 - half[a]..valid[a][1] as f32 + 0.999 + half[a]),
            corner_mm: frame.origin_mm().map(|mm| mm as f32),
            cells_per_mm: frame.sizes_mm().map(|mm| mm.recip() as f32),
            fan_per_mm: frame.field.source_distance_mm.map(|mm| mm.recip() as f32),
            pointwise: reconstruction == Reconstruction::Linear && half.iter().all(|&half| half <= 0.75),
        }
    }

    /// The first voxel and the shape of the box that holds the tally.
    fn reached_voxels(&self) -> ([usize; 3], [usize; 3]) {
        let (corner_mm, cell_mm) = (self.frame.origin_mm(), self.frame.sizes_mm());
        let face = |a: usize, side: usize| corner_mm[a] + cell_mm[a] * f64::from(self.valid[a][side] + side as i32);
        let corners: [_; 8] =
            from_fn(|i| self.frame.field.point_mm([face(0, i & 1), face(1, i >> 1 & 1)], face(2, i >> 2)));
        let reached = [0, 1, 2].map(|a| {
            let [low, high] = bounds(corners.iter().map(|corner| corner[a]));
            self.grid.overlaps(a, low, high)
        });
        (from_fn(|a| reached[a].first().map_or(0, |&(voxel, _)| voxel)), from_fn(|a| reached[a].len()))
    }

    /// Fills `values` for the voxels from `voxel` on along x.
    fn fill_line(&self, voxel: [usize; 3], weights: &mut [AxisWeights; 3], values: &mut [[f32; 4]]) {
        let (field, centre) = (self.frame.field, self.grid.centre_mm(voxel));
        let start = turned(field, from_fn(|a| centre[a] - field.origin_mm[a])).map(|mm| mm as f32);
        let along_x = turned(field, [self.grid.spacing_mm[0], 0.0, 0.0]).map(|mm| mm as f32);
        for (x, value) in values.iter_mut().enumerate() {
            let mut sum = [0.0; 4];
            for offset in &self.boxes.offsets_mm {
                sum = self.add_box(sum, from_fn(|a| start[a] + x as f32 * along_x[a] + offset[a]), weights);
            }
            if sum[0] > 0.0 {
                let shape = sum[1].clamp(SHAPE_BOUNDS[0] * sum[0], SHAPE_BOUNDS[1] * sum[0]);
                *value = [sum[0], shape, sum[2].max(0.0), sum[3].max(0.0)];
            }
        }
    }

    /// Adds the box at `local_mm` along the field's axes: the tally's mean over it, times the track length in it.
    #[inline]
    fn add_box(&self, sum: [f32; 4], local_mm: [f32; 3], weights: &mut [AxisWeights; 3]) -> [f32; 4] {
        let shrink = self.fan_per_mm.map(|per_mm| 1.0 / (1.0 + local_mm[2] * per_mm));
        let fan = [local_mm[0] * shrink[0], local_mm[1] * shrink[1], local_mm[2]];
        let at: [f32; 3] = from_fn(|a| (fan[a] - self.corner_mm[a]) * self.cells_per_mm[a]);
        if !(0..3).all(|a| self.inside[a].contains(&at[a])) {
            return sum;
        }
        let slant = 1.0 + ((fan[0] * self.fan_per_mm[0]).powi(2) + (fan[1] * self.fan_per_mm[1]).powi(2)) / 2.0;
        let length_mm = self.boxes.length_mm * slant * shrink[0] * shrink[1];
        if self.pointwise {
            return add(sum, length_mm, self.tally.interpolate(self.frame, at, self.valid));
        }
        let half = self.boxes.half_cells;
        (0..3).for_each(|a| weights[a].set([at[a] - half[a], at[a] + half[a]], self.valid[a], self.reconstruction));
        add(sum, length_mm, self.tally.mean(self.frame, weights))
    }
}
