//! The dose from nuclear secondaries, for every method.
//!
//! The solvers only take primaries out of the beam. What comes of them is followed here, in straight lines through the
//! real matter: in some dozens of fixed directions, on a coarse lattice, and with a spectrum of ranges on each ray.

mod geometry;
mod rings;
mod slowing;
mod sources;
#[cfg(test)]
mod tests;
mod tuning;

use self::geometry::Geometry;
use self::rings::Ring;
use self::slowing::Slowing;
use super::beam_frame::{BeamPath, Contribution, DoseBox, Sampling, Scene, Tally, Target};
use crate::Result;
use crate::device::Backend;
use crate::device::secondaries::{BINS, PADDING, PHASES, Secondaries};
use crate::model::{Field, Solution};
use crate::physics::Equivalent;

/// What a field's protons count as. It keeps the faintest tails within f32's normal range.
const COUNT: f64 = 1e8;

/// Adds the secondaries of every field to a solution that has the primaries alone.
pub fn add_to<B: Backend>(scene: &Scene, backend: &B, solution: &mut Solution) -> Result<()> {
    let target = Target::new(scene);
    for field in &scene.problem.fields {
        let Some(beam_path) = BeamPath::new(scene, field) else { continue };
        if let Some(dose) = deposit(scene, &target, field, &beam_path, 0.0, backend)? {
            Contribution::secondaries(dose).add_to(&target, solution);
        }
    }
    Ok(())
}

/// What the field's secondaries deposit; `None` if they miss the medium. `peak` is its primaries' [`Tally::peak`].
pub fn deposit<B: Backend>(
    scene: &Scene,
    target: &Target,
    field: &Field,
    beam_path: &BeamPath,
    peak: f64,
    backend: &B,
) -> Result<Option<DoseBox>> {
    let Some(geometry) = Geometry::new(scene, field, beam_path) else { return Ok(None) };
    let (lattice, slowing, matter) = (geometry.lattice, Slowing::new(geometry.bin_mm), geometry.matter(scene));
    let unit = beam_path.layers.iter().map(|spread| spread.layer.protons()).sum::<f64>() / COUNT;
    let primaries = sources::primaries(&geometry, beam_path, &slowing, unit);
    let (records, source_mm) = sources::records(&geometry, beam_path, &matter, &primaries);
    let by_plane = (0..lattice.planes).flat_map(|plane| matter[plane..].iter().step_by(lattice.planes));
    let thickness: Vec<f32> = by_plane.map(|matter| matter.stopping / geometry.bin_mm as f32).collect();

    let mut arrays = Secondaries {
        lattice,
        thickness: backend.upload(&thickness)?,
        records: backend.upload(bytemuck::cast_slice(&records))?,
        primaries: backend.upload(&primaries)?,
        slowing: backend.upload(&slowing.tables())?,
        sources: backend.zeros(PADDING + BINS * lattice.sources())?,
        local: backend.zeros(4 * lattice.sources())?,
        scores: backend.zeros(2 * lattice.len())?,
    };
    for (number, ring) in Ring::all(&slowing).iter().enumerate() {
        backend.emit(&ring.emission, &mut arrays);
        geometry.directions(number, ring).for_each(|direction| backend.fly(&direction, &mut arrays));
    }
    log::debug!("{}: secondaries on {lattice:?}", field.name);
    let scores = backend.view(&arrays.scores, 0..2 * lattice.len())?;
    let local = backend.view(&arrays.local, 0..4 * lattice.sources())?;
    let tally = tally(&geometry, scores.as_chunks().0, local.as_chunks().0, &source_mm, unit);
    let deposited_mev = deposited_mev(&tally, &matter, geometry.upstream.len());
    Ok(Some(tally.gather(target, &geometry.frame, Sampling::linear(peak)).scaled_to(deposited_mev)))
}

/// What a tally deposits in the lattice's own `matter`, which has `upstream` planes more.
fn deposited_mev(tally: &Tally, matter: &[Equivalent], upstream: usize) -> f64 {
    let cells = tally.values.chunks(tally.planes).zip(matter.chunks(upstream + tally.planes));
    let planes = cells.flat_map(|(values, matter)| values.iter().zip(&matter[upstream..]));
    tally.unit * planes.map(|(value, matter)| f64::from(value[0] * matter.stopping)).sum::<f64>()
}

/// What the rays scored in the frame's planes, and what was left on the faces to both sides of each.
fn tally(geometry: &Geometry, scores: &[[f32; 2]], local: &[[f32; 4]], source_mm: &[f32], unit: f64) -> Tally {
    let (lattice, frame, first) = (geometry.lattice, &geometry.frame, geometry.upstream.len());
    let (per_mm, mut values) = (PHASES as f32 / geometry.bin_mm as f32, Vec::new());
    for cell in 0..frame.cells() {
        let planes = scores[first * frame.cells() + cell..].iter().step_by(frame.cells());
        values.extend(planes.map(|&[energy, weighted]| [energy, 0.0, weighted, energy].map(|sum| sum * per_mm)));
    }
    for cell in 0..lattice.footprint_len() {
        for (plane, value) in (first..lattice.planes).zip(&mut values[lattice.cell_of(cell) * frame.planes..]) {
            let [near, far] = [plane, plane + 1].map(|face| face * lattice.footprint_len() + cell);
            let mean = |n: usize| (local[near][n] + local[far][n]) / (source_mm[near] + source_mm[far]).max(1e-9);
            *value = [value[0] + mean(0), 0.0, value[2] + mean(1), value[3] + mean(2)];
        }
    }
    values.chunks_mut(frame.planes).for_each(sharpen);
    Tally { values, planes: frame.planes, unit }
}

/// A plane's mean, and then a straight line between two planes, blur by a quarter of a plane squared. This undoes it.
fn sharpen(planes: &mut [[f32; 4]]) {
    let mut before = planes[0];
    for plane in 0..planes.len() {
        let (own, after) = (planes[plane], planes[(plane + 1).min(planes.len() - 1)]);
        planes[plane] =
            std::array::from_fn(|n| (own[n] - (before[n] - 2.0 * own[n] + after[n]) / 8.0).max(own[n] / 2.0));
        before = own;
    }
}
