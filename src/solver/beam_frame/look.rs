//! A rough first look along a field, with one ray in each of a few thousand cells.

use rayon::prelude::*;

use super::lattice::projection;
use super::{Extent, Frame, Layer, Scene, Segment};
use crate::device::frame::{Walk, bounds};
use crate::model::Field;
use crate::physics::Equivalent;
use crate::solver::depth::tuning::*;

pub struct FirstLook<'a> {
    pub frame: Frame<'a>,
    /// Each cell's share of the protons; none if it misses the medium.
    fluence: Vec<f32>,
    /// For each cell, the matter in each plane.
    rays: Vec<Equivalent>,
    /// The longest layer's.
    range_mm: f64,
}

impl<'a> FirstLook<'a> {
    /// For layers that were taken at `depth_mm`. `None` if they miss the medium.
    pub fn new(scene: &Scene, field: &'a Field, layers: &[Layer], depth_mm: f64) -> Option<Self> {
        let sigmas: Vec<_> = layers.iter().map(|layer| layer.optics(field, depth_mm).map(|o| o.sigma_mm)).collect();
        let extent = extent(
            layers.iter().zip(&sigmas).map(|(layer, sigma)| (layer, LOOK_MARGIN_SIGMAS * sigma[0].max(sigma[1]))),
        );
        let width_mm = (extent[0][1] - extent[0][0]).max(extent[1][1] - extent[1][0]);
        let cell_mm = (bounds(sigmas.iter().flatten().copied())[0] / LOOK_RAYS_PER_SIGMA).max(width_mm / LOOK_MAX_RAYS);
        let range_mm = layers.iter().map(Layer::range_mm).reduce(f64::max)?;
        let [near_mm, far_mm] = projection(field, &scene.problem.medium.grid)[2];
        let plane_mm = (range_mm / LOOK_PLANES_PER_RANGE).min(LOOK_PLANE_MM).max((far_mm - near_mm) / LOOK_MAX_PLANES);
        let frame = Frame::new(scene, field, extent, cell_mm, plane_mm)?;

        let (mut fluence, protons) = (vec![0.0; frame.cells()], layers.iter().map(Layer::protons).sum::<f64>());
        for (layer, sigma) in layers.iter().zip(&sigmas) {
            layer.paint(&frame, *sigma, protons.recip(), &mut fluence);
        }
        let (walk, mut rays) =
            (Walk::new(&scene.matter, &frame, 0..frame.planes), bytemuck::zeroed_vec(frame.cells() * frame.planes));
        rays.par_chunks_mut(frame.planes).enumerate().for_each(|(cell, ray)| walk.planes(cell, [1; 2], ray));
        for (weight, ray) in fluence.iter_mut().zip(rays.chunks(frame.planes)) {
            *weight *= f32::from(ray.iter().any(|plane| plane.stopping > 0.0));
        }
        Some(Self { frame, fluence, rays, range_mm })
    }

    /// The rays that have more than this share of the highest fluence.
    fn lit(&self, share: f32) -> impl Iterator<Item = &[Equivalent]> {
        let floor = share * self.fluence.iter().copied().fold(0.0, f32::max);
        self.rays
            .chunks(self.frame.planes)
            .zip(&self.fluence)
            .filter(move |(_, weight)| **weight > floor)
            .map(|(ray, _)| ray)
    }

    fn is_matter(&self, plane: &Equivalent) -> bool {
        plane.density > THIN_DENSITY * self.frame.plane_mm as f32
    }

    /// The planes from the first on that hold only air, alike for all rays; none if there is nothing else.
    pub fn skin(&self, mean_path: &[Segment]) -> usize {
        let first_matter = |ray: &[Equivalent]| {
            let mut excess_mm = 0.0;
            ray.iter().zip(mean_path).position(|(plane, mean)| {
                excess_mm += plane.stopping - mean.material.stopping * mean.length_mm as f32;
                self.is_matter(plane) || excess_mm.abs() > UNEVEN_AIR_MM
            })
        };
        self.lit(0.0).filter_map(first_matter).min().map_or(0, |plane| plane.saturating_sub(1))
    }

    /// The planes up to the last in which protons with `range_mm` are in matter; all if there is none.
    pub fn deepest(&self, range_mm: f64) -> usize {
        let last_matter = |ray: &[Equivalent]| {
            let mut water_mm = 0.0;
            let reached = ray.iter().take_while(|plane| {
                water_mm += f64::from(plane.stopping);
                water_mm - f64::from(plane.stopping) < range_mm
            });
            ray[..reached.count()].iter().rposition(|plane| self.is_matter(plane))
        };
        let share = if range_mm.is_finite() { DEEPEST_FLUENCE } else { 0.0 };
        self.lit(share).filter_map(last_matter).max().map_or(self.frame.planes, |plane| plane + 2)
    }

    /// The medium in each plane, averaged by the fluence. `None` if the field misses it.
    pub fn mean_path(&self) -> Option<Vec<Segment>> {
        let Self { frame, fluence, rays, .. } = self;
        let total: f64 = fluence.iter().map(|&weight| f64::from(weight)).sum();
        let mut sums = vec![Equivalent::default(); frame.planes];
        for (&weight, ray) in fluence.iter().zip(rays.chunks(frame.planes)) {
            sums.iter_mut().zip(ray).for_each(|(sum, plane)| sum.add(plane, weight));
        }
        let segment = |(plane, sum): (usize, &Equivalent)| Segment {
            start_mm: frame.depth_mm(plane),
            length_mm: frame.plane_mm,
            material: sum.scaled(1.0 / (total * frame.plane_mm)),
        };
        (total > 1e-9).then(|| sums.iter().enumerate().map(segment).collect())
    }

    /// The largest difference in water-equivalent depth between neighbouring rays, within range.
    pub fn range_step_mm(&self) -> f64 {
        let Self { ref frame, ref fluence, ref rays, range_mm } = *self;
        let floor = EDGE_FLUENCE * fluence.iter().copied().fold(0.0, f32::max);
        let ray = |cell: usize| &rays[cell * frame.planes..][..frame.planes];
        let mut largest = 0.0_f32;
        for cell in (0..frame.cells()).filter(|&cell| fluence[cell] > floor) {
            // Protons leave through the medium's side as they would into a ray that stops nothing.
            let beside = [cell - 1, cell + 1, cell - frame.shape[0], cell + frame.shape[0]];
            let total = |cell: usize| ray(cell).iter().map(|plane| plane.stopping).sum::<f32>();
            if beside.into_iter().any(|other| fluence[other] == 0.0 && total(other) == 0.0) {
                largest = largest.max(total(cell).min(range_mm as f32));
            }
            for neighbour in [cell + 1, cell + frame.shape[0]].into_iter().filter(|&other| fluence[other] > floor) {
                let (mut here, mut there) = (0.0, 0.0);
                for (a, b) in ray(cell).iter().zip(ray(neighbour)) {
                    (here, there) = (here + a.stopping, there + b.stopping);
                    largest = largest.max((here - there).abs());
                    if f64::from(here.min(there)) > range_mm {
                        break;
                    }
                }
            }
        }
        f64::from(largest)
    }
}

/// The bounds of the layers' spots, each layer's widened by its margin.
pub fn extent<'a>(layers: impl Iterator<Item = (&'a Layer, f64)> + Clone) -> Extent {
    [0, 1].map(|a| {
        bounds(layers.clone().flat_map(|(layer, margin)| {
            layer.spots.iter().flat_map(move |(position, _)| [position[a] - margin, position[a] + margin])
        }))
    })
}
