//! From a frame back to the dose grid.
//!
//! Deposited energy jumps with the density; fluence times the stopping power of water does not. So the
//! second is what a frame scores and what is interpolated, and each voxel multiplies it by its own matter.

use rayon::prelude::*;

use super::lattice::{bounds, grid_axis, turned};
use super::{Frame, Scene};
use crate::model::{Grid, Solution};

/// The dose grid and what it is made of.
pub struct Target {
    grid: Grid,
    /// For each voxel, the means of `stopping`, `stopping_slope`, `density` and `stopping`².
    matter: Vec<[f32; 4]>,
}

impl Target {
    pub fn new(scene: &Scene) -> Self {
        let (medium, grid) = (&scene.problem.medium, scene.problem.dose_grid);
        let share = (medium.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
        let means = scene.materials.iter().map(|m| [m.stopping, m.stopping_slope, m.density, m.stopping.powi(2)]);
        let shares: Vec<_> = means.map(|mean| mean.map(|value| value * share)).collect();
        Self { grid, matter: medium.grid.rebin_several(|i| shares[usize::from(medium.voxels[i])], &grid) }
    }

    pub fn density(&self, voxel: usize) -> f32 {
        self.matter[voxel][2]
    }
}

/// What a frame scored.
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

/// How a tally is taken to vary within its cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Reconstruction {
    /// As parabolas with the cells' means; exact where voxels are whole cells.
    Parabolic,
    /// Linearly between cell centres: three times as quick.
    Linear,
}

/// A tally on a box of dose voxels.
pub struct Patch {
    first: [usize; 3],
    shape: [usize; 3],
    /// The tally's quantities times the track length in each voxel.
    values: Vec<[f32; 4]>,
    scale: f32,
    pub deposited_mev: f64,
    /// The energy that interpolation gave, after clipping, over the energy that was counted.
    pub mismatch: f64,
}

/// The weights that average a reconstruction over an interval along one axis.
#[derive(Default)]
struct Taps {
    interval: [f32; 2],
    first: usize,
    weights: Vec<f32>,
}

impl Taps {
    /// `interval` is in cells. Outside `valid`, both ends included, the nearest cell stands in.
    #[inline]
    fn set(&mut self, interval: [f32; 2], valid: [i32; 2], reconstruction: Reconstruction) {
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
    /// Removes negative values, and keeps each plane's sum.
    ///
    /// The nearest such field lowers every value by the same small amount, so ripples far from the beam
    /// cancel each other. Scaling would take their whole sum from the core.
    pub fn clip(&mut self) {
        let mut levels = vec![0.0_f32; self.planes];
        let sums = |levels: &[f32], values: &[[f32; 4]]| {
            let mut sums = vec![(0.0_f64, 0_u32); levels.len()];
            for column in values.chunks(levels.len()) {
                for ((sum, count), (value, level)) in sums.iter_mut().zip(column.iter().zip(levels)) {
                    *sum += f64::from((value[0] - level).max(0.0));
                    *count += u32::from(value[0] > *level);
                }
            }
            sums
        };
        let mut totals = vec![0.0; self.planes];
        for column in self.values.chunks(self.planes) {
            totals.iter_mut().zip(column).for_each(|(total, value)| *total += f64::from(value[0]));
        }
        // Newton's method, which comes from below and is exact once no further value drops out.
        for _ in 0..4 {
            let above = sums(&levels, &self.values);
            for (level, (total, (sum, count))) in levels.iter_mut().zip(totals.iter().zip(above)) {
                *level += ((sum - total) / f64::from(count.max(1))) as f32;
            }
        }
        self.values.par_chunks_mut(self.planes).for_each(|column| {
            for (value, level) in column.iter_mut().zip(&levels) {
                let kept = if value[0] > level.max(0.0) { 1.0 - level / value[0] } else { 0.0 };
                *value = value.map(|part| part * kept);
            }
        });
    }

    #[inline]
    fn mean(&self, frame: &Frame, [x, y, z]: &[Taps; 3]) -> [f32; 4] {
        let mut sum = [0.0; 4];
        for (j, wy) in y.weights.iter().enumerate() {
            for (i, wx) in x.weights.iter().enumerate() {
                let cell = (y.first + j) * frame.shape[0] + x.first + i;
                let mut column = [0.0; 4];
                for (value, wz) in self.values[cell * self.planes + z.first..].iter().zip(&z.weights) {
                    column = add(column, *wz, *value);
                }
                sum = add(sum, wx * wy, column);
            }
        }
        sum
    }

    /// The value at a point, in cells, between the eight cell centres around it.
    #[inline]
    fn interpolate(&self, frame: &Frame, at: [f32; 3], valid: [[i32; 2]; 3]) -> [f32; 4] {
        let strides = [self.planes, frame.shape[0] * self.planes, 1];
        let (mut first, mut steps, mut shares) = (0, [0; 3], [0.0; 3]);
        for a in 0..3 {
            let centre = (at[a] - 0.5).max(valid[a][0] as f32).min(valid[a][1] as f32);
            first += centre as u32 as usize * strides[a];
            steps[a] = if (centre as i32) < valid[a][1] { strides[a] } else { 0 };
            shares[a] = centre - centre as i32 as f32;
        }
        let blend = |low: [f32; 4], high: [f32; 4], share: f32| add(low, share, add(high, -1.0, low));
        let column = |at: usize| blend(self.values[at], self.values[at + steps[2]], shares[2]);
        let line = |at: usize| blend(column(at), column(at + steps[0]), shares[0]);
        blend(line(first), line(first + steps[1]), shares[1])
    }

    /// Averages the tally over each dose voxel, clips what is negative, and scales to the counted energy.
    pub fn gather(&self, target: &Target, frame: &Frame, reconstruction: Reconstruction) -> Patch {
        let (grid, field) = (&target.grid, frame.field);
        let cell_mm = [frame.cell_mm[0], frame.cell_mm[1], frame.plane_mm];
        let corner_mm = [frame.corner_mm[0], frame.corner_mm[1], frame.start_mm];
        let valid = [[1, frame.shape[0] as i32 - 2], [1, frame.shape[1] as i32 - 2], [0, self.planes as i32 - 1]];
        let face = |a: usize, side: usize| corner_mm[a] + cell_mm[a] * f64::from(valid[a][side] + side as i32);
        let corners: [_; 8] =
            std::array::from_fn(|i| field.point_mm([face(0, i & 1), face(1, i >> 1 & 1)], face(2, i >> 2)));
        let reached = [0, 1, 2].map(|a| {
            let [low, high] = bounds(corners.iter().map(|corner| corner[a]));
            grid.overlaps(a, low, high)
        });
        let first = [0, 1, 2].map(|a| reached[a].first().map_or(0, |&(voxel, _)| voxel));
        let shape = [0, 1, 2].map(|a| reached[a].len());

        // A tilted voxel is averaged as upright boxes of the same variance, each at most two cells wide.
        let parts = [0, 1, 2].map(|a| match grid_axis(field.axes.map(|axis| axis[a])) {
            Some(_) => 1,
            None => (grid.spacing_mm[a] / cell_mm.into_iter().fold(f64::MAX, f64::min) / 2.5).ceil().min(6.0) as usize,
        });
        let part_mm = [0, 1, 2].map(|a| grid.spacing_mm[a] / parts[a] as f64);
        let offsets: Vec<[f32; 3]> = (0..parts.iter().product::<usize>())
            .map(|i| [i % parts[0], i / parts[0] % parts[1], i / (parts[0] * parts[1])])
            .map(|part| [0, 1, 2].map(|a| (part[a] as f64 + 0.5) * part_mm[a] - grid.spacing_mm[a] / 2.0))
            .map(|offset| turned(field, offset).map(|mm| mm as f32))
            .collect();
        let half_cells = [0, 1, 2].map(|b| {
            let width = (0..3).map(|a| (field.axes[b][a] * part_mm[a]).powi(2)).sum::<f64>().sqrt() / cell_mm[b];
            if reconstruction == Reconstruction::Linear { width.max(1.0) / 2.0 } else { width / 2.0 }
        });
        let half_cells = half_cells.map(|half| half as f32);
        let pointwise = reconstruction == Reconstruction::Linear && half_cells.iter().all(|&half| half <= 0.75);
        let length_mm = (part_mm.iter().product::<f64>() / (cell_mm[0] * cell_mm[1])) as f32;
        let (per_cell, corner_mm) = (cell_mm.map(|mm| mm.recip() as f32), corner_mm.map(|mm| mm as f32));
        let bend = field.source_distance_mm.map(|mm| mm.recip() as f32);
        let inside =
            [0, 1, 2].map(|a| valid[a][0] as f32 + 1e-3 - half_cells[a]..valid[a][1] as f32 + 0.999 + half_cells[a]);

        // Adds the part of a voxel at `local` millimetres along the field's axes.
        let sample = |sum: [f32; 4], local: [f32; 3], taps: &mut [Taps; 3]| -> [f32; 4] {
            let shrink = [1.0 / (1.0 + local[2] * bend[0]), 1.0 / (1.0 + local[2] * bend[1])];
            let fan = [local[0] * shrink[0], local[1] * shrink[1], local[2]];
            let at: [f32; 3] = std::array::from_fn(|a| (fan[a] - corner_mm[a]) * per_cell[a]);
            if !(0..3).all(|a| inside[a].contains(&at[a])) {
                return sum;
            }
            let slant = 1.0 + ((fan[0] * bend[0]).powi(2) + (fan[1] * bend[1]).powi(2)) / 2.0;
            let weight = length_mm * slant * shrink[0] * shrink[1];
            if pointwise {
                return add(sum, weight, self.interpolate(frame, at, valid));
            }
            (0..3).for_each(|a| taps[a].set([at[a] - half_cells[a], at[a] + half_cells[a]], valid[a], reconstruction));
            add(sum, weight, self.mean(frame, taps))
        };
        let along_x = turned(field, [grid.spacing_mm[0], 0.0, 0.0]).map(|mm| mm as f32);
        let mut values = bytemuck::zeroed_vec::<[f32; 4]>(shape.iter().product());
        let lines = values.par_chunks_mut(shape[0].max(1)).enumerate();
        let energies: Vec<f64> = lines
            .map_init(<[Taps; 3]>::default, |taps, (line, values)| {
                let mut energy = 0.0;
                let voxel = [first[0], first[1] + line % shape[1], first[2] + line / shape[1]];
                let centre = grid.centre_mm(voxel);
                let start = turned(field, [0, 1, 2].map(|a| centre[a] - field.origin_mm[a])).map(|mm| mm as f32);
                for (x, (value, matter)) in values.iter_mut().zip(&target.matter[grid.index(voxel)..]).enumerate() {
                    let mut sum = [0.0; 4];
                    for offset in &offsets {
                        sum = sample(sum, std::array::from_fn(|a| start[a] + x as f32 * along_x[a] + offset[a]), taps);
                    }
                    if sum[0] > 0.0 {
                        // φ lies between these bounds; far out in a tail, rounding could put its mean anywhere.
                        *value =
                            [sum[0], sum[1].clamp(-0.03 * sum[0], 0.13 * sum[0]), sum[2].max(0.0), sum[3].max(0.0)];
                        energy += f64::from(deposit(value, matter));
                    }
                }
                energy
            })
            .collect();
        let energy: f64 = energies.iter().sum();
        let deposited_mev = if energy > 0.0 { self.deposited_mev.max(0.0) } else { 0.0 };
        let (scale, mismatch) =
            if deposited_mev > 0.0 { (deposited_mev / energy, self.unit * energy / deposited_mev) } else { (0.0, 1.0) };
        Patch { first, shape, values, scale: scale as f32, deposited_mev, mismatch }
    }
}

#[inline(always)]
fn add(sum: [f32; 4], weight: f32, part: [f32; 4]) -> [f32; 4] {
    [sum[0] + weight * part[0], sum[1] + weight * part[1], sum[2] + weight * part[2], sum[3] + weight * part[3]]
}

/// The energy that a voxel's matter takes from what was gathered there.
#[inline]
fn deposit(value: &[f32; 4], matter: &[f32; 4]) -> f32 {
    (matter[0] * value[0] + matter[1] * value[1]).max(0.0)
}

impl Patch {
    /// The voxels that got anything, as (index in the dose grid, what was gathered).
    fn voxels<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, &'a [f32; 4])> {
        self.values.chunks(self.shape[0].max(1)).enumerate().flat_map(move |(line, values)| {
            let voxel = [self.first[0], self.first[1] + line % self.shape[1], self.first[2] + line / self.shape[1]];
            (target.grid.index(voxel)..).zip(values).filter(|(_, value)| value[0] > 0.0)
        })
    }

    /// The deposited energy, in MeV, of each voxel that got any, in rising order of its index.
    pub fn energies<'a>(&'a self, target: &'a Target) -> impl Iterator<Item = (usize, f32)> {
        self.voxels(target).map(|(index, value)| (index, self.scale * deposit(value, &target.matter[index])))
    }

    /// Adds the arrays; the balance is the caller's.
    pub fn add_to(&self, target: &Target, solution: &mut Solution) {
        self.voxels(target).for_each(|(index, value)| {
            let matter = &target.matter[index];
            let energy = self.scale * deposit(value, matter);
            if energy <= 0.0 {
                return;
            }
            solution.energy_mev[index] += energy;
            if let Some(to_water) = &mut solution.energy_to_water_mev {
                to_water[index] += self.scale * matter[2] * value[0];
            }
            if let Some(sums) = &mut solution.let_sums {
                let ratio = deposit(value, matter) / value[0];
                // In a voxel of mixed densities the denser parts both take more energy and have more LET.
                let stopping = ratio * matter[3] / (matter[0] * matter[0]);
                let weight = self.scale * ratio;
                sums.energy_mev[index] += weight * value[3];
                sums.water[index] += weight * value[2];
                sums.medium[index] += weight * value[2] * stopping;
            }
        });
    }
}
