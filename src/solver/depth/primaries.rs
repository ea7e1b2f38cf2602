//! The primary protons of one field: choose the grids, march, and carry the dose to the output grid.

use super::resolution::{Resolution, Spacing};
use super::tuning::ROUGH_COARSENING;
use super::{entry_air, march, scores, warnings};
use crate::Result;
use crate::device::Backend;
use crate::model::Field;
use crate::solver::beam_frame::{BeamPath, Contribution, DoseBox, Frame, Sampling, Scene, Target, split};
use crate::solver::observer::Observer;

/// An estimate of the most that one field's march holds at once.
pub fn memory_bytes(scene: &Scene, field: &Field) -> u64 {
    /// Usual for the augmented basis.
    const COLUMNS: usize = 32;
    let bytes = |(part, share): &(Field, f64)| {
        let resolution = Resolution::new(scene, part, *share, &BeamPath::new(scene, part)?, None)?;
        let state = resolution.frame.cells() * resolution.rows * COLUMNS;
        Some(4 * (state + 2 * scores::expected_len(&resolution)) as u64)
    };
    split(field).iter().filter_map(bytes).max().unwrap_or(0)
}

/// What each part of the field is solved with. Beamlets that share it add up to the field, errors and all.
pub fn spacings(scene: &Scene, field: &Field) -> Vec<Option<Spacing>> {
    let spacing = |(part, share): &(Field, f64)| {
        Some(Resolution::new(scene, part, *share, &BeamPath::new(scene, part)?, None)?.spacing)
    };
    split(field).iter().map(spacing).collect()
}

/// One of the parts that [`split`] makes of a field.
pub struct Part<'a> {
    pub field: &'a Field,
    pub share: f64,
    pub beam_path: &'a BeamPath,
    pub spacing: Option<&'a Spacing>,
    /// [`Contribution::peak`] of the parts before it.
    pub peak: f64,
}

/// The primary protons of a part. The first of its doses is the patient's.
pub fn solve<B: Backend>(
    scene: &Scene,
    target: &Target,
    part: &Part,
    backend: &B,
    observer: Observer,
) -> Result<Contribution> {
    let &Part { field, share, beam_path, spacing, peak } = part;
    let Some(resolution) = Resolution::new(scene, field, share, beam_path, spacing) else {
        return Ok(Contribution::missed(field));
    };
    let marched = march::march(scene, beam_path, &resolution, backend, observer)?;
    let lost_mev = marched.scored.iter().map(|scored| scored.nuclear_mev + scored.sideways_mev).sum::<f64>();
    let (frame, [inside, behind]) = (&resolution.frame, marched.scored);
    let (behind_mev, peak) = (behind.deposited_mev, peak.max(inside.tally.peak(frame)));

    // The air on either side has tallies of its own, and each voxel takes the one that holds its centre.
    let first_behind = resolution.spacing.steps.iter().take(marched.ranks.len()).find(|step| step.behind);
    let entry_mm = if beam_path.air.is_empty() { f64::NEG_INFINITY } else { frame.start_mm };
    let exit_mm = first_behind.map_or(f64::INFINITY, |step| frame.depth_mm(step.planes.start));
    let sampling = if resolution.coarsening < ROUGH_COARSENING { Sampling::parabolic } else { Sampling::linear };
    let dose = inside
        .tally
        .clipped()
        .gather(target, frame, sampling(peak).within(entry_mm..exit_mm))
        .scaled_to(inside.deposited_mev);
    let before = entry_air::dose(scene, target, field, peak, beam_path, frame.start_mm);
    let behind = first_behind.map(|step| {
        let frame = Frame { start_mm: exit_mm, plane_mm: step.planes.len() as f64 * frame.plane_mm, ..frame.clone() };
        behind.tally.clipped().gather(target, &frame, Sampling::linear(peak).within(exit_mm..f64::INFINITY))
    });
    let in_air: Vec<DoseBox> = before.into_iter().chain(behind).collect();
    let air_mev = in_air.iter().map(|dose| dose.deposited_mev).sum::<f64>();
    log::debug!("{}: gathered {:.4} of the energy", field.name, dose.mismatch);

    let mut solved = Contribution::new(field, marched.escaped_mev + lost_mev + behind_mev - air_mev);
    solved.warnings = warnings::of_march(&resolution, beam_path, marched.excess, &dose);
    (solved.ranks, solved.march, solved.chosen) = (marched.ranks, marched.depths_mm, resolution.chosen());
    (solved.doses, solved.peak) = ([dose].into_iter().chain(in_air).collect(), peak);
    Ok(solved)
}
