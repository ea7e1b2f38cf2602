//! Where the voxels of the dose grid lie in a frame, and how its tally is read there.

use std::array::from_fn;
use std::ops::Range;

use super::{DoseLine, Frame, bounds, grid_axis, turned};
use crate::model::Grid;
use crate::solver::tuning::{BOX_CELLS, BRIGHT, MAX_BOXES, POINT_CELLS};

/// A tally that is to be carried to the dose grid.
pub struct Reading<'a, Tally> {
    /// It has as many planes as the tally.
    pub frame: Frame<'a>,
    pub tally: Tally,
    /// The number of particles that the tally counts as one.
    pub unit: f64,
    pub sampling: Sampling,
}

/// How a tally is taken to vary within its cells.
#[derive(Clone, Copy, PartialEq)]
pub enum Reconstruction {
    /// As parabolas with the cells' means; exact where voxels are whole cells.
    Parabolic,
    /// Linearly between cell centres: several times as quick.
    Linear,
}

/// How a tally is read.
pub struct Sampling {
    pub reconstruction: Reconstruction,
    /// The whole field's highest dose to water in MeV/mm³, beside which this tally may be faint.
    pub peak: f64,
    /// Where a voxel's centre must lie. One that overlaps the tally at all takes it for its whole volume.
    pub depths_mm: Range<f64>,
    pub sparse: Option<Sparse>,
}

/// Outside its core, a tally is read only in one line of voxels among `stride` × `stride`, which stands for them all.
#[derive(Clone, Copy)]
pub struct Sparse {
    /// For each lateral axis, the lowest and the highest position in the reference plane.
    pub core_mm: [[f64; 2]; 2],
    pub stride: usize,
    /// Picks that line. Tallies with consecutive phases pick different ones, so that their sum is smooth.
    pub phase: usize,
}

impl Sampling {
    pub fn parabolic(peak: f64) -> Self {
        Self { reconstruction: Reconstruction::Parabolic, ..Self::linear(peak) }
    }

    pub fn linear(peak: f64) -> Self {
        Self { reconstruction: Reconstruction::Linear, peak, depths_mm: f64::NEG_INFINITY..f64::INFINITY, sparse: None }
    }

    pub fn within(self, depths_mm: Range<f64>) -> Self {
        Self { depths_mm, ..self }
    }
}

/// A voxel as boxes that are upright in the frame, and together have its variance along each of the frame's axes.
pub struct Boxes {
    /// From the voxel's centre, along the field's axes.
    pub offsets_mm: Vec<[f32; 3]>,
    /// Half a box's size, in cells.
    pub half_cells: [f32; 3],
    /// How far the boxes reach from the voxel's centre, in cells.
    pub reach_cells: [f32; 3],
    /// A box's volume over a cell's area.
    pub length_mm: f32,
    /// Whether the value at a voxel's centre will do, once the tally has been averaged in depth.
    pub are_points: bool,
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

/// All that a reading needs but the tally itself.
pub struct Sampler<'a> {
    pub frame: &'a Frame<'a>,
    pub grid: &'a Grid,
    pub reconstruction: Reconstruction,
    pub boxes: Boxes,
    /// The planes over which the tally is averaged first, if it is.
    pub averaged: Option<f32>,
    /// Scores above this are bright enough for a mean over the voxel.
    pub bright: f32,
    pub depths_mm: Range<f32>,
    /// The first and the last cell or plane that holds scores, along each axis.
    pub valid: [[i32; 2]; 3],
    /// Where, in cells, the centre of a box that overlaps those can lie.
    pub inside: [Range<f32>; 3],
    pub corner_mm: [f32; 3],
    pub cells_per_mm: [f32; 3],
    /// One over each source distance.
    pub fan_per_mm: [f32; 2],
    sparse: Option<Sparse>,
}

impl<'a> Sampler<'a> {
    pub fn new(frame: &'a Frame, grid: &'a Grid, sampling: &Sampling, unit: f64) -> Self {
        let &Sampling { reconstruction, peak, ref depths_mm, sparse } = sampling;
        let boxes = Boxes::new(frame, grid, reconstruction);
        let half = boxes.half_cells;
        let valid = [[1, frame.shape[0] as i32 - 2], [1, frame.shape[1] as i32 - 2], [0, frame.planes as i32 - 1]];
        Self {
            frame,
            grid,
            reconstruction,
            averaged: (boxes.are_points && half[2] > POINT_CELLS / 2.0).then_some(2.0 * half[2]),
            bright: BRIGHT * (peak * frame.cell_mm[0] * frame.cell_mm[1] / unit) as f32,
            depths_mm: depths_mm.start as f32..depths_mm.end as f32,
            boxes,
            valid,
            inside: [0, 1, 2].map(|a| valid[a][0] as f32 + 1e-3 - half[a]..valid[a][1] as f32 + 0.999 + half[a]),
            corner_mm: frame.origin_mm().map(|mm| mm as f32),
            cells_per_mm: frame.sizes_mm().map(|mm| mm.recip() as f32),
            fan_per_mm: frame.field.source_distance_mm.map(|mm| mm.recip() as f32),
            sparse,
        }
    }

    /// How many cells around its centre a voxel reaches, along each axis.
    pub fn reach(&self) -> [usize; 3] {
        self.boxes.reach_cells.map(|cells| cells.ceil() as usize)
    }

    /// Along the field's axes: the centre of the first voxel at these places along y and z, and the way to the next.
    #[inline(always)]
    pub fn line_mm(&self, [y, z]: [usize; 2]) -> [[f32; 3]; 2] {
        let (field, centre) = (self.frame.field, self.grid.centre_mm([0, y, z]));
        let vectors = [from_fn(|a| centre[a] - field.origin_mm[a]), [self.grid.spacing_mm[0], 0.0, 0.0]];
        vectors.map(|vector| turned(field, vector).map(|mm| mm as f32))
    }

    /// The voxels along y and z of the box that holds the tally.
    pub fn reached_lines(&self) -> [Range<usize>; 2] {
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

    /// Those voxels of the line at this place that are read.
    pub fn reached_voxels(&self, place: [usize; 2]) -> Range<usize> {
        let reached = self.voxels_within(place, self.faces_mm());
        match self.sparse {
            Some(sparse) if !sparse.picks(place) && !reached.is_empty() => {
                let core = self.core_voxels(place, sparse);
                core.start.max(reached.start)..core.end.min(reached.end)
            }
            _ => reached,
        }
    }

    /// Lets a line that was read, with `count` values a voxel, stand for those that were not. Returns its energy.
    pub fn complete(&self, line: &mut DoseLine, count: usize) -> f64 {
        let [x, y, z] = self.grid.voxel(line.first);
        if let Some(sparse) = self.sparse.filter(|sparse| sparse.picks([y, z])) {
            let (core, weight) = (self.core_voxels([y, z], sparse), sparse.stride.pow(2) as f32);
            let outside = (x..).zip(line.values.chunks_exact_mut(count)).filter(|(x, _)| !core.contains(x));
            outside.flat_map(|(_, values)| values).for_each(|value| *value *= weight);
        }
        line.values.iter().step_by(count).map(|&energy| f64::from(energy)).sum()
    }

    /// Along each axis, the bounds of the centres of those voxels that can overlap the tally.
    fn faces_mm(&self) -> [[f32; 2]; 3] {
        from_fn(|a| {
            let ([first, last], reach) = (self.valid[a], 1.1 * self.boxes.reach_cells[a]);
            [first as f32 - reach, (last + 1) as f32 + reach]
                .map(|face| self.corner_mm[a] + face / self.cells_per_mm[a])
        })
    }

    fn core_voxels(&self, place: [usize; 2], sparse: Sparse) -> Range<usize> {
        let [x, y] = sparse.core_mm.map(|bounds| bounds.map(|mm| mm as f32));
        self.voxels_within(place, [x, y, self.faces_mm()[2]])
    }

    /// The voxels of a line whose centres are between these faces of the fan.
    fn voxels_within(&self, place: [usize; 2], faces_mm: [[f32; 2]; 3]) -> Range<usize> {
        let ([start, along], mut low, mut high) = (self.line_mm(place), 0.0_f32, self.grid.shape[0] as f32 - 1.0);
        for (a, side) in [0, 1, 2].into_iter().flat_map(|a| [(a, 0), (a, 1)]) {
            let (sign, fan) = (2.0 * side as f32 - 1.0, self.fan_per_mm.get(a).copied().unwrap_or(0.0));
            // How far beyond the face the first voxel is, and what each further one adds.
            let beyond = sign * (start[a] - faces_mm[a][side] * (1.0 + start[2] * fan));
            match sign * (along[a] - faces_mm[a][side] * along[2] * fan) {
                rate if rate > 0.0 => high = high.min(-beyond / rate),
                rate if rate < 0.0 => low = low.max(-beyond / rate),
                _ if beyond > 0.0 => return 0..0,
                _ => {}
            }
        }
        if low <= high { low.ceil() as usize..high as usize + 1 } else { 0..0 }
    }
}

impl Sparse {
    fn picks(&self, [y, z]: [usize; 2]) -> bool {
        (y + self.phase).is_multiple_of(self.stride) && (z + self.phase / self.stride).is_multiple_of(self.stride)
    }
}
