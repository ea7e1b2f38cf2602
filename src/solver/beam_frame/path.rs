//! A rough first look along a field, from which the real grids are chosen.

use rayon::prelude::*;

use super::lattice::{Ray, bounds, projection};
use super::track::{last_obstacle_mm, upstream};
use super::{Extent, Frame, Layer, Proton, Scene, Segment};
use crate::model::Field;
use crate::physics::Equivalent;
use crate::solver::depth::tuning::*;

/// A layer, and how wide it gets along the field's mean path.
#[derive(Clone, Debug)]
pub struct LayerSpread {
    pub layer: Layer,
    /// The least sigma that it has on the way.
    pub narrowest_mm: f64,
    /// The largest sigma that it would have, before it stops, if the medium did not scatter it.
    pub drifted_mm: f64,
    /// The sigma that scattering in the medium adds by then.
    pub scattered_mm: f64,
    /// How far it goes.
    pub length_mm: f64,
}

impl LayerSpread {
    /// The larger of its spots' two divergences.
    pub fn divergence_rad(&self, field: &Field, depth_mm: f64) -> f64 {
        self.layer.optics(field, depth_mm).iter().map(|optics| optics.divergence_rad).fold(0.0, f64::max)
    }

    /// How far sideways a proton strays from the line that it entered on.
    pub fn blur_mm(&self, field: &Field, depth_mm: f64) -> f64 {
        let [x, y] = self.layer.optics(field, depth_mm);
        let angle2 = [x, y].map(|o| o.divergence_rad.powi(2) * (1.0 - o.correlation.powi(2)));
        (self.scattered_mm.powi(2) + angle2[0].min(angle2[1]) * self.layer.range_mm().powi(2)).sqrt()
    }
}

pub struct BeamPath {
    /// Where the first look begins; the layers are taken here.
    pub start_mm: f64,
    /// Those that reach the medium; never none.
    pub layers: Vec<LayerSpread>,
    /// The shifters and air before `start_mm`.
    pub upstream: Vec<Segment>,
    /// The medium from `start_mm` on, averaged over the field by its fluence.
    pub path: Vec<Segment>,
    /// The same average taken at equal water-equivalent depth, which a slanted or curved skin does not smear.
    pub water_path: Vec<Segment>,
    /// The depth behind which that path holds only air; its end if it holds nothing else.
    pub end_mm: f64,
    /// The largest difference in water-equivalent depth between neighbouring rays, within range.
    pub range_step_mm: f64,
    /// The distance between those rays.
    pub cell_mm: f64,
    /// Whether matter other than air lies between the medium's edge and the nozzle or a shifter.
    pub collides: bool,
}

impl BeamPath {
    /// `None` if no proton of the field reaches the medium.
    pub fn new(scene: &Scene, field: &Field) -> Option<Self> {
        let grid = &scene.problem.medium.grid;
        let entries = field.spots.iter().filter_map(|spot| Ray::new(field, grid, spot.position_mm).inside(grid));
        let entry_mm = entries.map(|[enters, _]| enters).reduce(f64::min).unwrap_or(projection(field, grid)[2][0]);
        let arriving = |depth_mm: f64| -> Vec<Layer> {
            Layer::all(scene, field, depth_mm).into_iter().filter(|layer| layer.survival > 0.0).collect()
        };
        let depth_mm = entry_mm.max(last_obstacle_mm(field));
        let layers = arriving(depth_mm);
        let sigmas: Vec<_> = layers.iter().map(|layer| layer.optics(field, depth_mm).map(|o| o.sigma_mm)).collect();
        let extent = extent(
            layers.iter().zip(&sigmas).map(|(layer, sigma)| (layer, LOOK_MARGIN_SIGMAS * sigma[0].max(sigma[1]))),
        );
        let width_mm = (extent[0][1] - extent[0][0]).max(extent[1][1] - extent[1][0]);
        let cell_mm = (bounds(sigmas.iter().flatten().copied())[0] / LOOK_RAYS_PER_SIGMA).max(width_mm / LOOK_MAX_RAYS);
        let range_mm = layers.iter().map(Layer::range_mm).reduce(f64::max)?;
        let [near_mm, far_mm] = projection(field, grid)[2];
        let plane_mm = (range_mm / LOOK_PLANES_PER_RANGE).min(LOOK_PLANE_MM).max((far_mm - near_mm) / LOOK_MAX_PLANES);
        let frame = Frame::new(scene, field, extent, cell_mm, plane_mm)?.thinly_sampled();

        let mut fluence = vec![0.0; frame.cells()];
        for (layer, sigma) in layers.iter().zip(&sigmas) {
            layer.paint(&frame, *sigma, 1.0 / layers.iter().map(Layer::protons).sum::<f64>(), &mut fluence);
        }
        let mut rays = vec![Equivalent::default(); frame.cells() * frame.planes];
        rays.par_chunks_mut(frame.planes).enumerate().for_each(|(cell, ray)| {
            frame.integrate(scene, cell, 0..frame.planes, ray);
        });
        for (weight, ray) in fluence.iter_mut().zip(rays.chunks(frame.planes)) {
            *weight *= f32::from(ray.iter().any(|plane| plane.stopping > 0.0));
        }
        let path = mean_path(&frame, &fluence, &rays)?;
        let solid = path
            .iter()
            .rposition(|segment| segment.material.stopping > AIR_STOPPING)
            .map_or(path.len(), |last| last + 1);
        let layers: Vec<_> =
            arriving(frame.start_mm).into_iter().map(|layer| spread(layer, field, &path[..solid])).collect();
        (!layers.is_empty()).then(|| Self {
            start_mm: frame.start_mm,
            end_mm: frame.depth_mm(solid),
            layers,
            upstream: upstream(scene, field, frame.start_mm),
            water_path: water_path(&frame, &fluence, &rays, range_mm),
            range_step_mm: range_step_mm(&frame, &fluence, &rays, range_mm),
            cell_mm: frame.cell_mm[0].max(frame.cell_mm[1]),
            collides: entry_mm < last_obstacle_mm(field) && path[0].material.density > COLLISION_DENSITY,
            path,
        })
    }

    /// The spots' bounds, each layer's widened by its `margin_mm`.
    pub fn extent(&self, margin_mm: impl Fn(&LayerSpread) -> f64) -> Extent {
        extent(self.layers.iter().map(|spread| (&spread.layer, margin_mm(spread))))
    }

    pub fn least(&self, quantity: impl Fn(&LayerSpread) -> f64) -> f64 {
        bounds(self.layers.iter().map(quantity))[0]
    }

    pub fn most(&self, quantity: impl Fn(&LayerSpread) -> f64) -> f64 {
        bounds(self.layers.iter().map(quantity))[1]
    }

    /// The mean over the layers, weighted by their protons.
    pub fn mean(&self, quantity: impl Fn(&LayerSpread) -> f64) -> f64 {
        let sum = |f: &dyn Fn(&LayerSpread) -> f64| self.layers.iter().map(|r| r.layer.protons() * f(r)).sum::<f64>();
        sum(&quantity) / sum(&|_| 1.0)
    }
}

fn extent<'a>(layers: impl Iterator<Item = (&'a Layer, f64)> + Clone) -> Extent {
    [0, 1].map(|a| {
        bounds(layers.clone().flat_map(|(layer, margin)| {
            layer.spots.iter().flat_map(move |(position, _)| [position[a] - margin, position[a] + margin])
        }))
    })
}

fn mean_path(frame: &Frame, fluence: &[f32], rays: &[Equivalent]) -> Option<Vec<Segment>> {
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

/// A gap as long as the mean way to the skin, then slices of equal water-equivalent thickness.
fn water_path(frame: &Frame, fluence: &[f32], rays: &[Equivalent], range_mm: f64) -> Vec<Segment> {
    const SLICES: usize = 64;
    let slice_mm = (1.2 * range_mm / SLICES as f64) as f32;
    let is_matter = |plane: &Equivalent| f64::from(plane.stopping) > 0.02 * frame.plane_mm;
    // For each slice: the weight of the rays that reach it, and their weighted length and matter.
    let mut slices = [(0.0_f32, 0.0_f32, Equivalent::default()); SLICES];
    let (mut gap_mm, mut total) = (0.0, 0.0);
    for (&weight, ray) in fluence.iter().zip(rays.chunks(frame.planes)).filter(|(weight, _)| **weight > 1e-7) {
        let (Some(first), Some(last)) = (ray.iter().position(is_matter), ray.iter().rposition(is_matter)) else {
            continue;
        };
        (gap_mm, total) = (gap_mm + f64::from(weight) * first as f64 * frame.plane_mm, total + f64::from(weight));
        let mut at = 0.0_f32;
        for plane in &ray[first..=last] {
            let end = at + (plane.stopping / slice_mm).max(1e-4);
            for (i, slice) in slices.iter_mut().enumerate().take(end as usize + 1).skip(at as usize) {
                let overlap = weight * (end.min(i as f32 + 1.0) - at.max(i as f32));
                slice.0 += overlap;
                slice.1 += overlap / (end - at) * frame.plane_mm as f32;
                slice.2.add(plane, overlap / (end - at));
            }
            at = end;
        }
    }
    let gap =
        Segment { start_mm: frame.start_mm, length_mm: gap_mm / total.max(1e-30), material: Equivalent::default() };
    let mut path = vec![gap];
    for (weight, length_mm, matter) in slices.into_iter().take_while(|slice| f64::from(slice.0) > 0.02 * total) {
        let before = path[path.len() - 1];
        path.push(Segment {
            start_mm: before.start_mm + before.length_mm,
            length_mm: f64::from(length_mm / weight),
            material: matter.scaled(1.0 / f64::from(length_mm)),
        });
    }
    path
}

fn spread(layer: Layer, field: &Field, path: &[Segment]) -> LayerSpread {
    let mut proton = Proton::new(layer.range_mm());
    let sigmas = |depth_mm: f64| layer.optics(field, depth_mm).map(|optics| optics.sigma_mm);
    let [mut narrowest_mm, mut drifted_mm] = bounds(sigmas(path[0].start_mm).into_iter());
    let mut length_mm = 0.0;
    for segment in path {
        if proton.range_mm <= 0.0 {
            break;
        }
        length_mm += proton.cross(segment);
        let [least, most] = bounds(sigmas(path[0].start_mm + length_mm).into_iter());
        narrowest_mm = narrowest_mm.min((least * least + proton.moments[0]).sqrt());
        drifted_mm = drifted_mm.max(most);
    }
    LayerSpread { layer, narrowest_mm, drifted_mm, scattered_mm: proton.moments[0].sqrt(), length_mm }
}

fn range_step_mm(frame: &Frame, fluence: &[f32], rays: &[Equivalent], range_mm: f64) -> f64 {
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
