//! From a frame back to the dose grid.
//!
//! Deposited energy jumps with the density; fluence times the stopping power of water does not. So the
//! second is what a frame scores and what is interpolated, and each voxel multiplies it by its own matter.

use std::array::from_fn;
use std::ops::Range;

use rayon::prelude::*;

use super::dose_box::{DoseBox, DoseLine, Target, deposit};
use super::lattice::{bounds, grid_axis, turned};
use super::reconstruction::{AxisWeights, RUN, Reconstruction, add};
use super::tally::Occupied;
use super::{Frame, Tally};
use crate::model::Grid;
use crate::solver::depth::tuning::{BOX_CELLS, MAX_BOXES, POINT_CELLS, THIN_DENSITY};

/// φ of any proton lies between these. Far out in a tail, rounding could put its mean anywhere.
const SHAPE_BOUNDS: [f32; 2] = [-0.03, 0.13];

/// How a tally is read.
pub struct Sampling {
    reconstruction: Reconstruction,
    /// The whole field's [`Tally::peak`], beside which this one may be faint.
    peak: f64,
    /// Where a voxel's centre must lie. One that overlaps the tally at all takes it for its whole volume.
    depths_mm: Range<f64>,
}

impl Sampling {
    pub fn parabolic(peak: f64) -> Self {
        Self { reconstruction: Reconstruction::Parabolic, ..Self::linear(peak) }
    }

    pub fn linear(peak: f64) -> Self {
        Self { reconstruction: Reconstruction::Linear, peak, depths_mm: f64::NEG_INFINITY..f64::INFINITY }
    }

    pub fn within(self, depths_mm: Range<f64>) -> Self {
        Self { depths_mm, ..self }
    }
}

impl Tally {
    /// Averages the tally over each dose voxel, and clips what is negative.
    pub fn gather(mut self, target: &Target, frame: &Frame, sampling: Sampling) -> DoseBox {
        let boxes = Boxes::new(frame, &target.grid, sampling.reconstruction);
        if boxes.are_points && boxes.half_cells[2] > POINT_CELLS / 2.0 {
            self.average(2.0 * boxes.half_cells[2]);
        }
        self.values.reserve_exact(RUN);
        self.values.extend([[0.0; 4]; RUN]);
        let (sampler, arch) = (Sampler::new(&self, frame, target, boxes, sampling), pulp::Arch::new());
        let [ys, zs] = sampler.reached_lines();
        let line = |weights: &mut [AxisWeights; 3], line: usize| {
            arch.dispatch(Line {
                sampler: &sampler,
                place: [ys.start + line % ys.len(), zs.start + line / ys.len()],
                weights,
            })
        };
        let lines = (0..ys.len() * zs.len()).into_par_iter().map_init(Default::default, line);
        let (lines, energies): (Vec<_>, Vec<f64>) = lines.flatten_iter().unzip();
        DoseBox {
            lines,
            scale: self.unit as f32,
            deposited_mev: self.unit * energies.iter().sum::<f64>(),
            mismatch: 1.0,
        }
    }
}

/// A voxel as boxes that are upright in the frame, and together have its variance along each of the frame's axes.
struct Boxes {
    /// From the voxel's centre, along the field's axes.
    offsets_mm: Vec<[f32; 3]>,
    /// Half a box's size, in cells.
    half_cells: [f32; 3],
    /// How far the boxes reach from the voxel's centre, in cells.
    reach_cells: [f32; 3],
    /// A box's volume over a cell's area.
    length_mm: f32,
    /// Whether the value at a voxel's centre will do, once the tally has been averaged in depth.
    are_points: bool,
}

impl Boxes {
    fn new(frame: &Frame, grid: &Grid, reconstruction: Reconstruction) -> Self {
        let (field, cell_mm) = (frame.field, frame.sizes_mm());
        let finest_mm = cell_mm.into_iter().fold(f64::MAX, f64::min);
        let counts = [0, 1, 2].map(|a| match grid_axis(field.axes.map(|axis| axis[a])) {
            None if reconstruction == Reconstruction::Parabolic => {
                (grid.spacing_mm[a] / finest_mm / BOX_CELLS).ceil().min(MAX_BOXES) as usize
            }
            _ => 1,
        });
        let box_mm = [0, 1, 2].map(|a| grid.spacing_mm[a] / counts[a] as f64);
        let offsets_mm: Vec<_> = (0..counts.iter().product::<usize>())
            .map(|i| [i % counts[0], i / counts[0] % counts[1], i / (counts[0] * counts[1])])
            .map(|place| [0, 1, 2].map(|a| (place[a] as f64 + 0.5) * box_mm[a] - grid.spacing_mm[a] / 2.0))
            .map(|offset| turned(field, offset).map(|mm| mm as f32))
            .collect();
        let half_cells = [0, 1, 2].map(|b| {
            let width = (0..3).map(|a| (field.axes[b][a] * box_mm[a]).powi(2)).sum::<f64>().sqrt() / cell_mm[b];
            (if reconstruction == Reconstruction::Linear { width.max(1.0) } else { width } / 2.0) as f32
        });
        let farthest_mm = |b: usize| offsets_mm.iter().map(|offset| offset[b].abs()).fold(0.0, f32::max);
        let reach_cells = [0, 1, 2].map(|b| half_cells[b] + farthest_mm(b) / cell_mm[b] as f32);
        let length_mm = (box_mm.iter().product::<f64>() / (cell_mm[0] * cell_mm[1])) as f32;
        let are_points =
            reconstruction == Reconstruction::Linear && half_cells[..2].iter().all(|&half| 2.0 * half <= POINT_CELLS);
        Self { offsets_mm, half_cells, reach_cells, length_mm, are_points }
    }
}

/// Reads a tally at the voxels of a grid.
struct Sampler<'a> {
    tally: &'a Tally,
    frame: &'a Frame<'a>,
    target: &'a Target<'a>,
    grid: &'a Grid,
    reconstruction: Reconstruction,
    boxes: Boxes,
    occupied: Vec<Occupied>,
    depths_mm: Range<f32>,
    /// The first and the last cell or plane that holds scores, along each axis.
    valid: [[i32; 2]; 3],
    /// Where, in cells, the centre of a box that overlaps those can lie.
    inside: [Range<f32>; 3],
    corner_mm: [f32; 3],
    cells_per_mm: [f32; 3],
    /// One over each source distance.
    fan_per_mm: [f32; 2],
}

impl<'a> Sampler<'a> {
    fn new(tally: &'a Tally, frame: &'a Frame, target: &'a Target, boxes: Boxes, sampling: Sampling) -> Self {
        let Sampling { reconstruction, peak, depths_mm } = sampling;
        let half = boxes.half_cells;
        let valid = [[1, frame.shape[0] as i32 - 2], [1, frame.shape[1] as i32 - 2], [0, tally.planes as i32 - 1]];
        Self {
            tally,
            frame,
            target,
            grid: &target.grid,
            reconstruction,
            occupied: tally.occupied(frame, boxes.reach_cells.map(|cells| cells.ceil() as usize), peak),
            depths_mm: depths_mm.start as f32..depths_mm.end as f32,
            boxes,
            valid,
            inside: [0, 1, 2].map(|a| valid[a][0] as f32 + 1e-3 - half[a]..valid[a][1] as f32 + 0.999 + half[a]),
            corner_mm: frame.origin_mm().map(|mm| mm as f32),
            cells_per_mm: frame.sizes_mm().map(|mm| mm.recip() as f32),
            fan_per_mm: frame.field.source_distance_mm.map(|mm| mm.recip() as f32),
        }
    }

    /// The voxels along y and z of the box that holds the tally.
    fn reached_lines(&self) -> [Range<usize>; 2] {
        let (corner_mm, cell_mm) = (self.frame.origin_mm(), self.frame.sizes_mm());
        let face = |a: usize, side: usize| corner_mm[a] + cell_mm[a] * f64::from(self.valid[a][side] + side as i32);
        let corners: [_; 8] =
            from_fn(|i| self.frame.field.point_mm([face(0, i & 1), face(1, i >> 1 & 1)], face(2, i >> 2)));
        [1, 2].map(|a| {
            let [low, high] = bounds(corners.iter().map(|corner| corner[a]));
            let reached = self.grid.overlaps(a, low, high);
            reached.first().map_or(0..0, |&(voxel, _)| voxel..voxel + reached.len())
        })
    }

    /// Those voxels of the line from `start` on, in steps of `along`, that can overlap the tally.
    fn reached_voxels(&self, start: [f32; 3], along: [f32; 3]) -> Range<usize> {
        let (mut low, mut high) = (0.0_f32, self.grid.shape[0] as f32 - 1.0);
        for (a, side) in [0, 1, 2].into_iter().flat_map(|a| [(a, 0), (a, 1)]) {
            let (sign, fan) = (2.0 * side as f32 - 1.0, self.fan_per_mm.get(a).copied().unwrap_or(0.0));
            let face = (self.valid[a][side] + side as i32) as f32 + sign * 1.1 * self.boxes.reach_cells[a];
            let face_mm = self.corner_mm[a] + face / self.cells_per_mm[a];
            // How far beyond the face the first voxel is, and what each further one adds.
            let beyond = sign * (start[a] - face_mm * (1.0 + start[2] * fan));
            match sign * (along[a] - face_mm * along[2] * fan) {
                rate if rate > 0.0 => high = high.min(-beyond / rate),
                rate if rate < 0.0 => low = low.max(-beyond / rate),
                _ if beyond > 0.0 => return 0..0,
                _ => {}
            }
        }
        if low <= high { low.ceil() as usize..high as usize + 1 } else { 0..0 }
    }

    /// The voxels at these places along y and z and their energy, if they get any.
    #[inline(always)]
    fn line(&self, [y, z]: [usize; 2], weights: &mut [AxisWeights; 3]) -> Option<(DoseLine, f64)> {
        let (field, centre, first) = (self.frame.field, self.grid.centre_mm([0, y, z]), self.grid.index([0, y, z]));
        let start = turned(field, from_fn(|a| centre[a] - field.origin_mm[a])).map(|mm| mm as f32);
        let along = turned(field, [self.grid.spacing_mm[0], 0.0, 0.0]).map(|mm| mm as f32);
        let reached = self.reached_voxels(start, along);
        let (mut line, mut matter, mut energy) = (DoseLine::default(), None, 0.0);
        for x in reached.clone() {
            let local_mm =
                [start[0] + x as f32 * along[0], start[1] + x as f32 * along[1], start[2] + x as f32 * along[2]];
            let Some(is_bright) = self.is_bright(local_mm) else { continue };
            let matter = &matter.get_or_insert_with(|| self.target.matter(first))[x];
            let is_air = matter[2] < THIN_DENSITY;
            if is_air && !is_bright {
                continue;
            }
            let sum = if self.boxes.are_points || is_air || !is_bright {
                self.point(local_mm)
            } else {
                self.mean(local_mm, weights)
            };
            if sum[0] > 0.0 {
                if line.values.is_empty() {
                    line = DoseLine { first: first + x, values: Vec::with_capacity(reached.end - x) };
                }
                line.values.resize(first + x - line.first, [0.0; 4]);
                let shape = sum[1].max(SHAPE_BOUNDS[0] * sum[0]).min(SHAPE_BOUNDS[1] * sum[0]);
                let value = [sum[0], shape, sum[2].max(0.0), sum[3].max(0.0)];
                energy += f64::from(deposit(&value, matter));
                line.values.push(value);
            }
        }
        line.values.shrink_to_fit();
        (energy > 0.0).then_some((line, energy))
    }

    /// Whether the tally is bright around the voxel at `local_mm` along the field's axes; `None` if it is empty there.
    #[inline(always)]
    fn is_bright(&self, local_mm: [f32; 3]) -> Option<bool> {
        let at = self.locate(local_mm).0;
        let index = |a: usize| (at[a] as i32).max(self.valid[a][0]).min(self.valid[a][1]) as usize;
        let (occupied, plane) = (&self.occupied[index(1) * self.frame.shape[0] + index(0)], index(2));
        (occupied.any.contains(&plane) && self.depths_mm.contains(&local_mm[2]))
            .then_some(occupied.bright.contains(&plane))
    }

    /// The tally at a voxel's centre, times the track length in it.
    #[inline(always)]
    fn point(&self, local_mm: [f32; 3]) -> [f32; 4] {
        let (at, length_mm) = self.locate(local_mm);
        let length_mm = if self.holds(at) { length_mm * self.boxes.offsets_mm.len() as f32 } else { 0.0 };
        add([0.0; 4], length_mm, self.tally.interpolate(self.frame, at, self.valid))
    }

    /// The same with its mean over the voxel.
    #[inline(always)]
    fn mean(&self, local_mm: [f32; 3], weights: &mut [AxisWeights; 3]) -> [f32; 4] {
        let (half, mut sum) = (self.boxes.half_cells, [0.0; 4]);
        for offset in &self.boxes.offsets_mm {
            let (at, length_mm) =
                self.locate([local_mm[0] + offset[0], local_mm[1] + offset[1], local_mm[2] + offset[2]]);
            if self.holds(at) {
                for a in 0..3 {
                    weights[a].set([at[a] - half[a], at[a] + half[a]], self.valid[a], self.reconstruction);
                }
                sum = add(sum, length_mm, self.tally.mean(self.frame, weights));
            }
        }
        sum
    }

    /// A point's place in cells, and the track length in a box around it.
    #[inline(always)]
    fn locate(&self, [x, y, depth]: [f32; 3]) -> ([f32; 3], f32) {
        let shrink = [1.0 / (1.0 + depth * self.fan_per_mm[0]), 1.0 / (1.0 + depth * self.fan_per_mm[1])];
        let fan = [x * shrink[0], y * shrink[1], depth];
        let slant = 1.0 + ((fan[0] * self.fan_per_mm[0]).powi(2) + (fan[1] * self.fan_per_mm[1]).powi(2)) / 2.0;
        let cells = |a: usize| (fan[a] - self.corner_mm[a]) * self.cells_per_mm[a];
        ([cells(0), cells(1), cells(2)], self.boxes.length_mm * slant * shrink[0] * shrink[1])
    }

    #[inline(always)]
    fn holds(&self, at: [f32; 3]) -> bool {
        (0..3).all(|a| self.inside[a].contains(&at[a]))
    }
}

/// [`Sampler::line`], compiled for each instruction set.
struct Line<'a> {
    sampler: &'a Sampler<'a>,
    place: [usize; 2],
    weights: &'a mut [AxisWeights; 3],
}

impl pulp::WithSimd for Line<'_> {
    type Output = Option<(DoseLine, f64)>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
        self.sampler.line(self.place, self.weights)
    }
}
