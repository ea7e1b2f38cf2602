//! The primary protons of one field: choose the grids, march, and carry the dose to the output grid.

use std::ops::Range;

use super::resolution::{Resolution, Spacing};
use super::scores::Scored;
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

/// The primary protons of one of the parts that [`split`] makes of a field. The first of its doses is the patient's.
pub fn solve<B: Backend>(
    scene: &Scene,
    target: &Target,
    (field, share): &(Field, f64),
    beam_path: &BeamPath,
    spacing: Option<&Spacing>,
    backend: &B,
    observer: Observer,
) -> Result<Contribution> {
    let Some(resolution) = Resolution::new(scene, field, *share, beam_path, spacing) else {
        return Ok(Contribution::missed(field));
    };
    let marched = march::march(scene, beam_path, &resolution, backend, observer)?;
    let lost_mev = marched.scored.iter().map(|scored| scored.nuclear_mev + scored.sideways_mev).sum::<f64>();
    let (frame, [inside, behind]) = (&resolution.frame, marched.scored);
    let (behind_mev, skipped) = (behind.deposited_mev, !beam_path.air.is_empty());

    // The air on either side has tallies of its own, and each voxel takes the one that holds its centre.
    let first_behind = resolution.spacing.steps.iter().take(marched.ranks.len()).find(|step| step.behind);
    let exit_mm = first_behind.map_or(f64::INFINITY, |step| frame.depth_mm(step.planes.start));
    let dose = in_patient(
        target,
        &resolution,
        *share,
        inside,
        if skipped { frame.start_mm } else { f64::NEG_INFINITY }..exit_mm,
    );
    let before = entry_air::dose(scene, target, field, *share, beam_path, frame.start_mm);
    let behind = first_behind.map(|step| {
        let Scored { mut tally, .. } = behind;
        let frame = Frame { start_mm: exit_mm, plane_mm: step.planes.len() as f64 * frame.plane_mm, ..frame.clone() };
        tally.clip();
        tally.gather(target, &frame, Sampling::linear(*share).within(exit_mm..f64::INFINITY))
    });
    let in_air: Vec<DoseBox> = before.into_iter().chain(behind).collect();
    let air_mev = in_air.iter().map(|dose| dose.deposited_mev).sum::<f64>();
    log::debug!("{}: gathered {:.4} of the energy", field.name, dose.mismatch);

    let mut part = Contribution::new(field, marched.escaped_mev + lost_mev + behind_mev - air_mev);
    part.warnings = warnings::of_march(&resolution, beam_path, marched.excess, &dose);
    (part.ranks, part.march, part.chosen) = (marched.ranks, marched.depths_mm, resolution.chosen());
    part.doses = [dose].into_iter().chain(in_air).collect();
    Ok(part)
}

fn in_patient(
    target: &Target,
    resolution: &Resolution,
    share: f64,
    mut scored: Scored,
    depths_mm: Range<f64>,
) -> DoseBox {
    let sampling =
        if resolution.coarsening < ROUGH_COARSENING { Sampling::parabolic() } else { Sampling::linear(share) };
    scored.tally.clip();
    scored.tally.gather(target, &resolution.frame, sampling.within(depths_mm)).scaled_to(scored.deposited_mev)
}
