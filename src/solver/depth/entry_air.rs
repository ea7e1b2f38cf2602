//! The dose to the air between the medium's edge and the skin, which the march skips.

use super::tuning::{AIR_CELLS_PER_SIGMA, AIR_PLANE_MM, LOOK_MARGIN_SIGMAS, LOOK_MAX_RAYS};
use crate::device::frame::{Reading, Sampling, Tally};
use crate::model::Field;
use crate::physics::{excitation_shape, water};
use crate::solver::beam_frame::{BeamPath, Frame, Layer, Scene};

/// The spots of `part`, which is of `field`, as Gaussians up to `end_mm`; `None` if the march skips nothing.
pub fn reading<'a>(
    scene: &Scene,
    field: &'a Field,
    part: &Field,
    beam_path: &BeamPath,
    end_mm: f64,
) -> Option<Reading<'a, Tally>> {
    let start_mm = beam_path.air.first()?.start_mm;
    let extent = beam_path.extent(|spread| LOOK_MARGIN_SIGMAS * spread.drifted_mm);
    let width_mm = extent.iter().map(|[low, high]| high - low).fold(0.0, f64::max);
    let cell_mm = (beam_path.least(|spread| spread.narrowest_mm) / AIR_CELLS_PER_SIGMA).max(width_mm / LOOK_MAX_RAYS);
    let frame = Frame::new(scene, field, extent, cell_mm, AIR_PLANE_MM)?;
    let planes = ((end_mm - start_mm) / AIR_PLANE_MM).ceil().max(1.0);
    let frame = Frame { start_mm, plane_mm: (end_mm - start_mm) / planes, planes: planes as usize, ..frame };

    let unit = beam_path.most(|spread| spread.layer.protons());
    let (mut values, mut fluence) = (vec![[0.0; 4]; frame.cells() * frame.planes], vec![0.0; frame.cells()]);
    for plane in 0..frame.planes {
        let depth_mm = frame.depth_mm(plane) + frame.plane_mm / 2.0;
        let layers = Layer::all(scene, part, &beam_path.upstream_to(scene, field, depth_mm), depth_mm);
        for layer in layers.iter().filter(|layer| layer.survival > 0.0) {
            let energy_mev = water().energy_mev(layer.range_mm());
            let stopping = water().stopping_mev_mm(energy_mev);
            let scores = [1.0, excitation_shape(energy_mev), stopping, 1.0].map(|factor| (factor * stopping) as f32);
            fluence.fill(0.0);
            layer.paint(&frame, layer.optics(field, depth_mm).map(|o| o.sigma_mm), layer.survival / unit, &mut fluence);
            for (value, protons) in values[plane..].iter_mut().step_by(frame.planes).zip(&fluence) {
                *value = std::array::from_fn(|n| value[n] + protons * scores[n]);
            }
        }
    }
    let tally = Tally { values, planes: frame.planes };
    Some(Reading { frame, tally, unit, sampling: Sampling::linear(0.0).within(f64::NEG_INFINITY..end_mm) })
}
