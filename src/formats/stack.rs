//! Slices that are uneven, rotated or tilted, resampled to a grid along the patient's axes.
//!
//! There are three passes: along each row, along each column, and across the slices. Each shares a voxel out by
//! overlap along one line, so mass is kept.

use nalgebra::Vector3;
use rayon::prelude::*;

use super::ct::{AIR_NUMBER, code};
use super::placement::{ALIGNED_RAD, Layout, MAX_COORDINATE_MM, Placement};
use super::samples;
use crate::error::{Error, Result};
use crate::model::Grid;

/// Positions are stored as rounded text: within this they are the same.
pub const JITTER_MM: f64 = 0.06;
/// Uneven slices are resampled to the thinnest, but to no more than this many times their number.
const MAX_SLICE_GROWTH: usize = 4;
/// A share of a voxel, or a difference in density, that is only rounding.
const NEGLIGIBLE: f64 = 1e-6;

/// Parallel slices of one size, each where it says that it is.
#[derive(Clone, Debug)]
pub struct Stack {
    /// Columns and rows.
    pub shape: [usize; 2],
    /// The moves to the next pixel of a row, and to the next row.
    pub steps_mm: [[f64; 3]; 2],
    /// The centre of each slice's first pixel, in order along the normal, either way.
    pub origins_mm: Vec<[f64; 3]>,
}

/// How a stack goes onto a grid. Here x, y and z are the patient's axes that lie nearest to the rows, the columns
/// and the normal.
#[derive(Clone, Debug)]
pub struct Resampling {
    /// With its slices rising along z.
    stack: Stack,
    is_reversed: bool,
    /// The rise of a slice along x and y.
    slopes: [f64; 2],
    /// Where the slices begin and end along z, at x = y = 0.
    edges_mm: Vec<f64>,
    grid: Grid,
    /// From that grid to the patient's order of axes.
    pub layout: Layout,
}

impl From<&Placement> for Stack {
    fn from(
        &Placement { shape: [nx, ny, nz], steps_mm: [along_row, along_column, across], origin_mm }: &Placement,
    ) -> Self {
        let origins_mm = (0..nz).map(|k| [0, 1, 2].map(|a| origin_mm[a] + k as f64 * across[a])).collect();
        Self { shape: [nx, ny], steps_mm: [along_row, along_column], origins_mm }
    }
}

/// The unit normal of a plane, turned so that its largest component is positive.
pub fn normal([a, b]: [[f64; 3]; 2]) -> Vector3<f64> {
    let normal = Vector3::from(a).cross(&Vector3::from(b)).normalize();
    normal * normal[normal.iamax()].signum()
}

/// The angle between a direction and the nearest of the patient's axes.
fn off_axis_rad(direction: Vector3<f64>) -> f64 {
    let axis = direction.iamax();
    direction[(axis + 1) % 3].hypot(direction[(axis + 2) % 3]).atan2(direction[axis].abs())
}

impl Stack {
    /// Nothing unless the slices are even, straight above one another, and along the patient's axes.
    pub fn layout(&self) -> Option<Layout> {
        let (count, axis) = (self.origins_mm.len(), normal(self.steps_mm).iamax());
        let (first, mut across) = (self.origins_mm[0], [0.0; 3]);
        across[axis] = (self.origins_mm[count - 1][axis] - first[axis]) / (count - 1) as f64;
        let is_in_step = |(k, origin): (usize, &[f64; 3])| {
            (origin[axis] - first[axis] - k as f64 * across[axis]).abs() <= JITTER_MM.max(0.01 * across[axis].abs())
        };
        let is_even = self.origins_mm.iter().enumerate().all(is_in_step);
        let (shape, [along_row, along_column]) = ([self.shape[0], self.shape[1], count], self.steps_mm);
        let placement = Placement { shape, steps_mm: [along_row, along_column, across], origin_mm: first };
        placement.layout().ok().filter(|_| is_even && !self.is_sheared())
    }

    /// Whether slices lie beside the first by more than a fifth of a pixel, seen along the nearest axis.
    fn is_sheared(&self) -> bool {
        let (first, axis) = (self.origins_mm[0], normal(self.steps_mm).iamax());
        let pixel_mm = self.steps_mm.map(|step| Vector3::from(step).norm());
        let limit_mm = JITTER_MM.max(0.2 * pixel_mm[0].min(pixel_mm[1]));
        self.origins_mm.iter().any(|origin| (0..3).any(|a| a != axis && (origin[a] - first[a]).abs() > limit_mm))
    }

    /// Why it has no layout, to follow "the CT's slices are".
    pub fn fault(&self) -> String {
        let turn_rad = self.steps_mm.map(|step| off_axis_rad(step.into())).into_iter().fold(0.0, f64::max);
        match off_axis_rad(normal(self.steps_mm)) {
            tilt_rad if tilt_rad > ALIGNED_RAD => format!("tilted by {:.1}°", tilt_rad.to_degrees()),
            _ if turn_rad > ALIGNED_RAD => format!("rotated by {:.1}°", turn_rad.to_degrees()),
            _ if self.is_sheared() => "shifted sideways against one another".into(),
            _ => "unevenly spaced".into(),
        }
    }

    /// The same in other coordinates, without the rounding that would blur slices that need no turn or shift.
    fn in_axes(&self, axes: [usize; 3]) -> Self {
        let pick = |vector: [f64; 3]| axes.map(|axis| vector[axis]);
        let straight = |step: [f64; 3]| match Vector3::from(step) {
            vector if off_axis_rad(vector) > ALIGNED_RAD => step,
            vector => std::array::from_fn(|a| if a == vector.iamax() { vector.norm().copysign(step[a]) } else { 0.0 }),
        };
        let ([x, y, _], is_sheared) = (pick(self.origins_mm[0]), self.is_sheared());
        let origins = self.origins_mm.iter().map(|&origin| pick(origin));
        let origins_mm = origins.map(|origin| if is_sheared { origin } else { [x, y, origin[2]] }).collect();
        Self { shape: self.shape, steps_mm: self.steps_mm.map(pick).map(straight), origins_mm }
    }

    /// The move along y from one row to the next, at the same x.
    fn column_step_mm(&self) -> f64 {
        let [u, v] = self.steps_mm;
        v[1] - u[1] * v[0] / u[0]
    }

    /// The least and the greatest coordinate of the slices, with margins in pixels along rows and columns.
    fn extent_mm(&self, axis: usize, margins: [f64; 2]) -> [f64; 2] {
        let mut extent = self
            .origins_mm
            .iter()
            .fold([f64::MAX, f64::MIN], |[low, high], origin| [low.min(origin[axis]), high.max(origin[axis])]);
        for ((step, count), margin) in self.steps_mm.iter().zip(self.shape).zip(margins) {
            let [a, b] = [-0.5 - margin, count as f64 - 0.5 + margin].map(|pixels| pixels * step[axis]);
            extent = [extent[0] + a.min(b), extent[1] + a.max(b)];
        }
        extent
    }
}

impl Resampling {
    pub fn new(stack: &Stack) -> Result<Self> {
        let ([u, v], z) = (stack.steps_mm, normal(stack.steps_mm).iamax());
        let (a, b) = ((z + 1) % 3, (z + 2) % 3);
        let axes = if (u[a] * v[b]).abs() >= (u[b] * v[a]).abs() { [a, b, z] } else { [b, a, z] };
        let mut stack = stack.in_axes(axes);
        let normal = normal(stack.steps_mm);
        let slopes = [-normal.x / normal.z, -normal.y / normal.z];
        let height = |origin: &[f64; 3]| origin[2] - slopes[0] * origin[0] - slopes[1] * origin[1];
        let is_reversed = stack.origins_mm.last().map(height) < stack.origins_mm.first().map(height);
        if is_reversed {
            stack.origins_mm.reverse();
        }
        let heights_mm: Vec<f64> = stack.origins_mm.iter().map(height).collect();
        let is_sound = heights_mm.len() > 1
            && heights_mm.windows(2).all(|pair| pair[1] - pair[0] > 1e-4)
            && stack.origins_mm.iter().chain(&stack.steps_mm).flatten().all(|x| x.abs() <= MAX_COORDINATE_MM);
        if !is_sound {
            return Err(Error::input("its positions and axes do not describe a volume in mm; export it again"));
        }
        let edges_mm = edges_mm(&heights_mm);
        let grid = covering_grid(&stack, &edges_mm);
        samples::count(&[grid.shape[0], grid.shape[1], grid.shape[2].max(heights_mm.len())])?;
        let mut placement = Placement { shape: grid.shape, steps_mm: [[0.0; 3]; 3], origin_mm: [0.0; 3] };
        for (index, axis) in axes.into_iter().enumerate() {
            placement.steps_mm[index][axis] = grid.spacing_mm[index];
            placement.origin_mm[axis] = grid.origin_mm[index];
        }
        Ok(Self { stack, is_reversed, slopes, edges_mm, grid, layout: placement.layout()? })
    }

    /// The stack's `codes` on the layout's grid, with air around them. `curve` gives each code's density, or what
    /// else the calibration holds. A mixed voxel gets the CT number of its mean density, not its mean CT number.
    pub fn apply(&self, codes: Vec<u16>, curve: &[f64]) -> Vec<u16> {
        let mut slices: Vec<&[u16]> = codes.chunks(self.stack.shape[0] * self.stack.shape[1]).collect();
        if self.is_reversed {
            slices.reverse();
        }
        let straighten = |(slice, origin_mm): (&&[u16], _)| self.straighten(slice, origin_mm, Curve(curve));
        let slices: Vec<Vec<u16>> = slices.par_iter().zip(&self.stack.origins_mm).map(straighten).collect();
        drop(codes);
        let mut voxels = vec![0; self.grid.voxel_count()];
        let planes = voxels.par_chunks_mut(self.grid.shape[0] * self.grid.shape[1]).enumerate();
        planes.for_each(|(z, plane)| self.fill_plane(z, &slices, plane, Curve(curve)));
        self.layout.arrange(voxels)
    }

    /// One slice on the grid's x and y.
    fn straighten(&self, slice: &[u16], origin_mm: &[f64; 3], curve: Curve) -> Vec<u16> {
        let ([u, v], [columns, rows], [nx, ny, _]) = (self.stack.steps_mm, self.stack.shape, self.grid.shape);
        let in_voxels = |axis: usize, at_mm: f64| (at_mm - self.grid.origin_mm[axis]) / self.grid.spacing_mm[axis];
        let mut by_column = vec![Mix::default(); nx * rows];
        for (j, row) in slice.chunks(columns).enumerate() {
            let pixels = row.iter().map(|&code| curve.excess(code));
            let first = in_voxels(0, origin_mm[0] + j as f64 * v[0]);
            shift(pixels, first, u[0] < 0.0, nx, |x, mix, share| by_column[x * rows + j].add(mix, share));
        }
        let mut straight = vec![Mix::default(); nx * ny];
        for (x, column) in by_column.chunks(rows).enumerate() {
            let first = in_voxels(1, origin_mm[1] + (self.grid.centre_mm([x, 0, 0])[0] - origin_mm[0]) * u[1] / u[0]);
            let falls = self.stack.column_step_mm() < 0.0;
            shift(column.iter().copied(), first, falls, ny, |y, mix, share| straight[y * nx + x].add(mix, share));
        }
        straight.into_iter().map(|mix| curve.code(mix)).collect()
    }

    fn fill_plane(&self, z: usize, slices: &[Vec<u16>], plane: &mut [u16], curve: Curve) {
        let (nx, thickness_mm) = (self.grid.shape[0], self.grid.spacing_mm[2]);
        for (pixel, voxel) in plane.iter_mut().enumerate() {
            let [x, y, z] = self.grid.centre_mm([pixel % nx, pixel / nx, z]);
            let low = z - thickness_mm / 2.0 - self.slopes[0] * x - self.slopes[1] * y;
            let first = self.edges_mm.partition_point(|&edge| edge <= low).saturating_sub(1);
            let mut mix = Mix::default();
            for (edges, slice) in self.edges_mm[first..].windows(2).zip(&slices[first..]) {
                let overlap_mm = edges[1].min(low + thickness_mm) - edges[0].max(low);
                if overlap_mm <= 0.0 {
                    break;
                }
                mix.add(curve.excess(slice[pixel]), overlap_mm / thickness_mm);
            }
            *voxel = curve.code(mix);
        }
    }
}

/// Each slice reaches halfway to its neighbours, and an outer one as far outwards as inwards.
pub fn edges_mm(slices_mm: &[f64]) -> Vec<f64> {
    let last = slices_mm.len() - 1;
    let mut edges = vec![slices_mm[0] - (slices_mm[1] - slices_mm[0]) / 2.0];
    edges.extend(slices_mm.windows(2).map(|pair| pair[0].midpoint(pair[1])));
    edges.push(slices_mm[last] + (slices_mm[last] - slices_mm[last - 1]) / 2.0);
    edges
}

/// Its voxels are as wide as the steps of the first two passes, which makes those mere shifts.
fn covering_grid(stack: &Stack, edges_mm: &[f64]) -> Grid {
    let count = edges_mm.len() - 1;
    let thickness_mm = |k: usize| edges_mm[k + 1] - edges_mm[k];
    let length_mm = edges_mm[count] - edges_mm[0];
    let slices = (length_mm / (0..count).map(thickness_mm).fold(f64::MAX, f64::min)).round();
    let dz = length_mm / slices.min((MAX_SLICE_GROWTH * count) as f64);
    let spacing_mm = [stack.steps_mm[0][0].abs(), stack.column_step_mm().abs(), dz];
    // A pass spreads a pixel by up to one voxel, which the later passes must have room for.
    let mut extents = [stack.extent_mm(0, [0.0; 2]), stack.extent_mm(1, [1.0, 0.0]), stack.extent_mm(2, [1.0; 2])];
    extents[2] = [extents[2][0] - thickness_mm(0) / 2.0, extents[2][1] + thickness_mm(count - 1) / 2.0];
    // Voxels are in step with the first slice's pixels, so that what needs no shift gets none.
    for a in 0..2 {
        let edge_mm = stack.origins_mm[0][a] + spacing_mm[a] / 2.0;
        extents[a][0] = edge_mm + ((extents[a][0] - edge_mm) / spacing_mm[a] + NEGLIGIBLE).floor() * spacing_mm[a];
    }
    let shape = [0, 1, 2].map(|a| ((extents[a][1] - extents[a][0]) / spacing_mm[a] - NEGLIGIBLE).ceil() as usize);
    Grid::from_corner(extents.map(|[low, _]| low), spacing_mm, shape)
}

/// Shares a line of pixels out among `count` voxels of their width. The first is centred at voxel `first`.
fn shift(line: impl Iterator<Item = Mix>, first: f64, falls: bool, count: usize, mut add: impl FnMut(usize, Mix, f64)) {
    let (whole, part) = (first.floor(), first - first.floor());
    for (i, mix) in line.enumerate() {
        let below = whole as isize + if falls { -(i as isize) } else { i as isize };
        for (voxel, share) in [(below, 1.0 - part), (below + 1, part)] {
            if (0..count as isize).contains(&voxel) {
                add(voxel as usize, mix, share);
            }
        }
    }
}

/// By how much a voxel's mean density and mean CT number exceed those of air.
#[derive(Clone, Copy, Default)]
struct Mix {
    density: f64,
    number: f64,
}

impl Mix {
    fn add(&mut self, other: Self, share: f64) {
        self.density += share * other.density;
        self.number += share * other.number;
    }
}

/// The density of each code.
#[derive(Clone, Copy)]
struct Curve<'a>(&'a [f64]);

impl Curve<'_> {
    fn excess(self, of: u16) -> Mix {
        let air = code(AIR_NUMBER);
        Mix { density: self.0[usize::from(of)] - self.0[usize::from(air)], number: f64::from(of) - f64::from(air) }
    }

    /// The code with the mix's density. A curve may be flat or fall in places, so the search starts at its CT number.
    fn code(self, mix: Mix) -> u16 {
        let error = |code: u16| self.excess(code).density - mix.density;
        let start = code(AIR_NUMBER + mix.number);
        if error(start).abs() < NEGLIGIBLE {
            return start;
        }
        let is_light = error(start) < 0.0;
        let is_past = |code: u16| if is_light { error(code) > -NEGLIGIBLE } else { error(code) < NEGLIGIBLE };
        let away = |bit: u32| if is_light { start.saturating_add(1 << bit) } else { start.saturating_sub(1 << bit) };
        let Some(mut far) = (0..u16::BITS).map(away).find(|&code| is_past(code)) else { return start };
        let mut near = start;
        while near.abs_diff(far) > 1 {
            let middle = near.midpoint(far);
            *(if is_past(middle) { &mut far } else { &mut near }) = middle;
        }
        if error(near).abs() < error(far).abs() { near } else { far }
    }
}
