//! What a field meets on its way, in a few numbers from which the real grids are chosen.

use super::lattice::projection;
use super::look::{FirstLook, extent};
use super::track::{last_obstacle_mm, upstream};
use super::{Extent, Layer, Proton, Scene, Segment};
use crate::device::frame::{Ray, bounds};
use crate::model::Field;
use crate::physics::Equivalent;
use crate::solver::depth::tuning::COLLISION_DENSITY;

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
    /// The skin: the depth before which the field meets only air. The layers are taken here.
    pub start_mm: f64,
    /// Those that reach the skin.
    pub layers: Vec<LayerSpread>,
    /// The medium before `start_mm` and from there on, averaged over the field by its fluence.
    pub air: Vec<Segment>,
    pub path: Vec<Segment>,
    /// The depth behind which that path holds only air; its end if it holds nothing else.
    pub end_mm: f64,
    /// The same for every ray.
    pub exit_mm: f64,
    /// The greatest depth at which protons are still in matter.
    pub deepest_mm: f64,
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
        let arriving = |air: &[Segment], depth_mm: f64| -> Vec<Layer> {
            let layers = Layer::all(scene, field, &upstream_with(scene, field, air, depth_mm), depth_mm);
            layers.into_iter().filter(|layer| layer.survival > 0.0).collect()
        };
        let depth_mm = entry_mm.max(last_obstacle_mm(field));
        let look = FirstLook::new(scene, field, &arriving(&[], depth_mm), depth_mm)?;
        let (frame, mut air) = (&look.frame, look.mean_path()?);
        let solid = air.iter().rposition(Segment::is_matter).map_or(air.len(), |last| last + 1);
        let collides = entry_mm < last_obstacle_mm(field) && air[0].material.density > COLLISION_DENSITY;
        let skin = look.skin(&air).min(solid - 1);
        let path = air.split_off(skin);
        let layers: Vec<_> = arriving(&air, frame.depth_mm(skin))
            .into_iter()
            .map(|layer| spread(layer, field, &path[..solid - skin]))
            .collect();
        let top_mm = layers.iter().map(|spread| spread.layer.top_range_mm()).reduce(f64::max)?;
        Some(Self {
            start_mm: frame.depth_mm(skin),
            layers,
            end_mm: frame.depth_mm(solid),
            exit_mm: frame.depth_mm(look.deepest(f64::INFINITY).max(solid)),
            deepest_mm: frame.depth_mm(look.deepest(top_mm)),
            range_step_mm: look.range_step_mm(),
            cell_mm: frame.cell_mm[0].max(frame.cell_mm[1]),
            collides,
            air,
            path,
        })
    }

    /// The same path for other spots of its field. None of them need arrive.
    pub fn with_spots_of(&self, scene: &Scene, field: &Field) -> Self {
        let layers = Layer::all(scene, field, &self.upstream_to(scene, field, self.start_mm), self.start_mm);
        let solid = &self.path[..self.path.partition_point(|segment| segment.start_mm < self.end_mm)];
        let arriving = layers.into_iter().filter(|layer| layer.survival > 0.0);
        let layers = arriving.map(|layer| spread(layer, field, solid)).collect();
        Self { layers, air: self.air.clone(), path: self.path.clone(), ..*self }
    }

    /// The range shifters and the air up to `depth_mm`.
    pub fn upstream_to(&self, scene: &Scene, field: &Field, depth_mm: f64) -> Vec<Segment> {
        upstream_with(scene, field, &self.air, depth_mm)
    }

    /// The spots' bounds, each layer's widened by its `margin_mm`.
    pub fn extent(&self, margin_mm: impl Fn(&LayerSpread) -> f64) -> Extent {
        extent(self.layers.iter().map(|spread| (&spread.layer, margin_mm(spread))))
    }

    /// The least deflection at `depth_mm` that could show in the dose of protons with `range_mm` left: it must carry
    /// them aside by more than `detail_mm`, and by more than scattering does, while they are in matter.
    pub fn finest_angle_rad(&self, depth_mm: f64, range_mm: f64, detail_mm: f64) -> f64 {
        let (mut proton, mut length_mm, mut finest) = (Proton::new(range_mm), 0.0, f64::INFINITY);
        for segment in self.path.iter().filter(|segment| (depth_mm..self.end_mm).contains(&segment.start_mm)) {
            length_mm += proton.cross(segment);
            finest = finest.min((detail_mm.powi(2) + proton.moments[0]).sqrt() / length_mm);
        }
        finest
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

/// The same as [`upstream`], where the last stretch is the medium's own `air`.
fn upstream_with(scene: &Scene, field: &Field, air: &[Segment], end_mm: f64) -> Vec<Segment> {
    let mut segments = upstream(scene, field, air.first().map_or(end_mm, |first| first.start_mm.min(end_mm)));
    let crossed = air.iter().take_while(|segment| segment.start_mm < end_mm);
    let length_mm = end_mm - air.first().map_or(end_mm, |first| first.start_mm);
    if length_mm > 0.0 {
        let (mut sum, count) = (Equivalent::default(), crossed.clone().count() as f32);
        crossed.for_each(|segment| sum.add(&segment.material, count.recip()));
        segments.push(Segment { start_mm: end_mm - length_mm, length_mm, material: sum });
    }
    segments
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
