//! From a frame back to the dose grid. shaders/frame/gather.wgsl is its twin.

use rayon::prelude::*;

use super::reconstruction::{AxisWeights, RUN, add};
use super::tally::Occupied;
use crate::device::frame::{DoseBox, DoseLine, Reading, Sampler, Tally, Target};
use crate::solver::tuning::{SHAPE_BOUNDS, THIN_DENSITY};

pub fn gather(arch: pulp::Arch, target: &Target, reading: Reading<Tally>) -> DoseBox {
    let Reading { frame, mut tally, unit, sampling } = reading;
    let sampler = Sampler::new(&frame, &target.grid, &sampling, unit);
    if let Some(planes) = sampler.averaged {
        tally.average(planes);
    }
    tally.values.reserve_exact(RUN);
    tally.values.extend([[0.0; 4]; RUN]);
    let ([ys, zs], occupied) = (sampler.reached_lines(), tally.occupied(&frame, sampler.reach(), sampler.bright));
    let reader = Reader { sampler, tally: &tally, target, occupied };
    let line = |weights: &mut [AxisWeights; 3], line: usize| {
        arch.dispatch(Line {
            reader: &reader,
            place: [ys.start + line % ys.len(), zs.start + line / ys.len()],
            weights,
        })
    };
    let lines = (0..ys.len() * zs.len()).into_par_iter().map_init(Default::default, line);
    DoseBox::new(lines.flatten_iter().collect(), unit)
}

/// Reads a tally at the voxels of a grid.
struct Reader<'a> {
    sampler: Sampler<'a>,
    tally: &'a Tally,
    target: &'a Target<'a>,
    occupied: Vec<Occupied>,
}

impl Reader<'_> {
    /// The voxels at these places along y and z and their energy, if they get any.
    #[inline(always)]
    fn line(&self, [y, z]: [usize; 2], weights: &mut [AxisWeights; 3]) -> Option<(DoseLine, f64)> {
        let ([start, along], first) = (self.sampler.line_mm([y, z]), self.sampler.grid.index([0, y, z]));
        let (reached, count) = (self.sampler.reached_voxels([y, z]), self.target.quantities.len());
        let (mut line, mut matter) = (DoseLine::default(), None);
        for x in reached.clone() {
            let local_mm =
                [start[0] + x as f32 * along[0], start[1] + x as f32 * along[1], start[2] + x as f32 * along[2]];
            let Some(is_bright) = self.is_bright(local_mm) else { continue };
            let matter = &matter.get_or_insert_with(|| self.target.means(first))[x];
            let is_air = matter[2] < THIN_DENSITY;
            if is_air && !is_bright {
                continue;
            }
            let sum = if self.sampler.boxes.are_points || is_air || !is_bright {
                self.point(local_mm)
            } else {
                self.mean(local_mm, weights)
            };
            let shape = sum[1].max(SHAPE_BOUNDS[0] * sum[0]).min(SHAPE_BOUNDS[1] * sum[0]);
            let deposit = matter[0] * sum[0] + matter[1] * shape;
            if sum[0] > 0.0 && deposit > 0.0 {
                if line.values.is_empty() {
                    line = DoseLine { first: first + x, values: Vec::with_capacity(count * (reached.end - x)) };
                }
                line.values.resize(count * (first + x - line.first), 0.0);
                self.push(&mut line.values, deposit, sum, matter);
            }
        }
        (!line.values.is_empty()).then(|| {
            let energy = self.sampler.complete(&mut line, count);
            (line, energy)
        })
    }

    /// Appends the quantities of a voxel whose `matter` takes `deposit` from the `sum` that was gathered there.
    #[inline(always)]
    fn push(&self, values: &mut Vec<f32>, deposit: f32, sum: [f32; 4], matter: &[f32; 4]) {
        values.push(deposit);
        if self.target.quantities.to_water {
            values.push(matter[2] * sum[0]);
        }
        if self.target.quantities.letd {
            let ratio = deposit / sum[0];
            // In a voxel of mixed densities the denser parts both take more energy and have more LET.
            let (stopping, weighted) = (ratio * matter[3] / (matter[0] * matter[0]), ratio * sum[2].max(0.0));
            values.extend([ratio * sum[3].max(0.0), weighted, weighted * stopping]);
        }
    }

    /// Whether the tally is bright around the voxel at `local_mm` along the field's axes; `None` if it is empty there.
    #[inline(always)]
    fn is_bright(&self, local_mm: [f32; 3]) -> Option<bool> {
        let at = self.locate(local_mm).0;
        let index = |a: usize| (at[a] as i32).max(self.sampler.valid[a][0]).min(self.sampler.valid[a][1]) as usize;
        let (occupied, plane) = (&self.occupied[index(1) * self.sampler.frame.shape[0] + index(0)], index(2));
        (occupied.any.contains(&plane) && self.sampler.depths_mm.contains(&local_mm[2]))
            .then_some(occupied.bright.contains(&plane))
    }

    /// The tally at a voxel's centre, times the track length in it.
    #[inline(always)]
    fn point(&self, local_mm: [f32; 3]) -> [f32; 4] {
        let (at, length_mm) = self.locate(local_mm);
        let length_mm = if self.holds(at) { length_mm * self.sampler.boxes.offsets_mm.len() as f32 } else { 0.0 };
        add([0.0; 4], length_mm, self.tally.interpolate(self.sampler.frame, at, self.sampler.valid))
    }

    /// The same with its mean over the voxel.
    #[inline(always)]
    fn mean(&self, local_mm: [f32; 3], weights: &mut [AxisWeights; 3]) -> [f32; 4] {
        let (half, mut sum) = (self.sampler.boxes.half_cells, [0.0; 4]);
        for offset in &self.sampler.boxes.offsets_mm {
            let (at, length_mm) =
                self.locate([local_mm[0] + offset[0], local_mm[1] + offset[1], local_mm[2] + offset[2]]);
            if self.holds(at) {
                for a in 0..3 {
                    weights[a].set(
                        [at[a] - half[a], at[a] + half[a]],
                        self.sampler.valid[a],
                        self.sampler.reconstruction,
                    );
                }
                sum = add(sum, length_mm, self.tally.mean(self.sampler.frame, weights));
            }
        }
        sum
    }

    /// A point's place in cells, and the track length in a box around it.
    #[inline(always)]
    fn locate(&self, [x, y, depth]: [f32; 3]) -> ([f32; 3], f32) {
        let shrink =
            [1.0 / (1.0 + depth * self.sampler.fan_per_mm[0]), 1.0 / (1.0 + depth * self.sampler.fan_per_mm[1])];
        let fan = [x * shrink[0], y * shrink[1], depth];
        let slant =
            1.0 + ((fan[0] * self.sampler.fan_per_mm[0]).powi(2) + (fan[1] * self.sampler.fan_per_mm[1]).powi(2)) / 2.0;
        let cells = |a: usize| (fan[a] - self.sampler.corner_mm[a]) * self.sampler.cells_per_mm[a];
        ([cells(0), cells(1), cells(2)], self.sampler.boxes.length_mm * slant * shrink[0] * shrink[1])
    }

    #[inline(always)]
    fn holds(&self, at: [f32; 3]) -> bool {
        let [x, y, z] = &self.sampler.inside;
        x.contains(&at[0]) && y.contains(&at[1]) && z.contains(&at[2])
    }
}

/// [`Reader::line`], compiled for each instruction set.
struct Line<'a> {
    reader: &'a Reader<'a>,
    place: [usize; 2],
    weights: &'a mut [AxisWeights; 3],
}

impl pulp::WithSimd for Line<'_> {
    type Output = Option<(DoseLine, f64)>;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
        self.reader.line(self.place, self.weights)
    }
}
