//! The medium resampled into a frame, by walking rays from voxel to voxel.

use std::array::from_fn;
use std::ops::Range;

use crate::device::frame::{Frame, Matter, Ray, Rays};
use crate::physics::Equivalent;

/// The rays of a frame's cells, through some of its planes. shaders/shared/walk.wgsl is its twin.
pub struct Walk<'a> {
    matter: &'a Matter<'a>,
    frame: &'a Frame<'a>,
    corner: Ray,
    along: [Ray; 2],
    planes: usize,
}

impl<'a> Walk<'a> {
    pub fn new(matter: &'a Matter, frame: &'a Frame, planes: Range<usize>) -> Self {
        let Rays { corner, along } = Rays::new(frame, &matter.medium.grid, planes.start);
        Self { matter, frame, corner, along, planes: planes.len() }
    }

    /// Integrates the medium along a cell, through each plane, as a mean over `rays` along each axis.
    pub fn planes(&self, cell: usize, rays: [usize; 2], integrals_mm: &mut [Equivalent]) {
        integrals_mm.fill(Equivalent::default());
        let (plane_mm, per_mm) = (self.frame.plane_mm as f32, self.frame.plane_mm.recip() as f32);
        self.cross(cell, rays, |material, [mut from_mm, to_mm], weight| {
            for (plane, integral) in integrals_mm.iter_mut().enumerate().skip((from_mm * per_mm) as u32 as usize) {
                let end_mm = to_mm.min((plane + 1) as f32 * plane_mm);
                integral.add(material, weight * (end_mm - from_mm));
                if end_mm >= to_mm {
                    break;
                }
                from_mm = end_mm;
            }
        });
    }

    /// The same through all planes together. `ends_mm` gets the water that has been crossed by the end of each, for
    /// the stopping ratio at φ = `shape`.
    #[inline]
    pub fn total<const N: usize>(
        &self,
        cell: usize,
        rays: [usize; 2],
        shape: f32,
        ends_mm: &mut [f32; N],
    ) -> Equivalent {
        let (mut sum, mut ends) = (Equivalent::default(), [0.0; N]);
        let faces_mm: [f32; N] = from_fn(|plane| (plane + 1) as f32 * self.frame.plane_mm as f32);
        self.cross(cell, rays, |material, [from_mm, to_mm], weight| {
            sum.add(material, weight * (to_mm - from_mm));
            let stopping = weight * (material.stopping + shape * material.stopping_slope);
            for (end, &face_mm) in ends.iter_mut().zip(&faces_mm) {
                let within = if face_mm < to_mm { face_mm } else { to_mm } - from_mm;
                *end += stopping * if within > 0.0 { within } else { 0.0 };
            }
        });
        *ends_mm = ends;
        sum
    }

    /// Calls `each` with every voxel's material, the depths between which a ray is in it, and that ray's path
    /// length in a unit of depth times its share of the cell.
    #[inline(always)]
    fn cross(&self, cell: usize, rays: [usize; 2], mut each: impl FnMut(&Equivalent, [f32; 2], f32)) {
        let (width, spacing_mm) = (self.frame.shape[0], self.matter.medium.grid.spacing_mm);
        let (index, apart) = ([(cell % width) as f64, (cell / width) as f64], rays.map(|count| 1.0 / count as f64));
        if self.frame.is_rim(cell) {
            return;
        }
        let middle = self.corner.plus(index[0] + 0.5, &self.along[0]).plus(index[1] + 0.5, &self.along[1]);
        let slant = (0..3).map(|a| (middle.slope[a] * spacing_mm[a]).powi(2)).sum::<f64>().sqrt();
        let weight = (slant * apart[0] * apart[1]) as f32;
        for j in 0..rays[1] {
            let line = middle.plus((j as f64 + 0.5) * apart[1] - 0.5, &self.along[1]);
            for i in 0..rays[0] {
                let ray = line.plus((i as f64 + 0.5) * apart[0] - 0.5, &self.along[0]);
                self.follow(&ray, |material, depths_mm| each(material, depths_mm, weight));
            }
        }
    }

    #[inline(always)]
    fn follow(&self, ray: &Ray, mut each: impl FnMut(&Equivalent, [f32; 2])) {
        let (medium, length_mm) = (self.matter.medium, self.planes as f64 * self.frame.plane_mm);
        let shape = medium.grid.shape;
        let is_inside = |mm: f64| (0..3).all(|a| (0.0..shape[a] as f64).contains(&(ray.origin[a] + ray.slope[a] * mm)));
        let through =
            if is_inside(0.0) && is_inside(length_mm) { Some([0.0, length_mm]) } else { ray.inside(&medium.grid) };
        let Some([start_mm, end_mm]) = through.map(|[enters, leaves]| [enters.max(0.0), leaves.min(length_mm)]) else {
            return;
        };
        let (mut index, mut stride) = (0, 1);
        let (mut jumps, mut spacing, mut crossing) = ([0; 3], [0.0; 3], [f32::INFINITY; 3]);
        for a in 0..3 {
            let voxel = ((ray.origin[a] + ray.slope[a] * (start_mm + 1e-9)) as i32).clamp(0, shape[a] as i32 - 1);
            if ray.slope[a].abs() > 1e-12 {
                let (per_voxel, forward) = (1.0 / ray.slope[a] as f32, ray.slope[a] > 0.0);
                crossing[a] = (f64::from(voxel + i32::from(forward)) - ray.origin[a]) as f32 * per_voxel;
                (spacing[a], jumps[a]) = (per_voxel.abs(), if forward { stride } else { -stride });
            }
            (index, stride) = (index + voxel as isize * stride, stride * shape[a] as isize);
        }
        // Rounding must not take a ray one voxel past the grid's face.
        let (mut depth_mm, end_mm, last_mm) = (start_mm as f32, end_mm as f32, (end_mm * (1.0 - 2e-5)) as f32);
        while depth_mm < end_mm {
            let Some(&material) = medium.voxels.get(index as usize) else { return };
            let least = |a: f32, b: f32| if a < b { a } else { b };
            let face_mm = least(least(crossing[0], crossing[1]), crossing[2]);
            let next_mm = if face_mm < last_mm { face_mm } else { end_mm };
            each(&self.matter.materials[usize::from(material)], [depth_mm, next_mm]);
            for a in 0..3 {
                let crosses = crossing[a] == face_mm;
                crossing[a] += std::hint::select_unpredictable(crosses, spacing[a], 0.0);
                index += std::hint::select_unpredictable(crosses, jumps[a], 0);
            }
            depth_mm = next_mm;
        }
    }
}
