//! The primary protons of one field: choose the grids, march, and carry the dose to the output grid.

use super::resolution::{Resolution, Spacing};
use super::{march, scores, warnings};
use crate::Result;
use crate::device::Backend;
use crate::model::Field;
use crate::solver::beam_frame::{BeamPath, Contribution, Reconstruction, Scene, Target, split};
use crate::solver::observer::Observer;

/// An estimate of the most that one field's march holds at once.
pub fn memory_bytes(scene: &Scene, field: &Field) -> u64 {
    /// Usual for the augmented basis; buffers grow by half when they are outgrown.
    const COLUMNS: usize = 32;
    let bytes = |part: &Field| {
        let resolution = Resolution::new(scene, part, &BeamPath::new(scene, part)?, None)?;
        let state = resolution.frame.cells() * resolution.rows * COLUMNS;
        Some(4 * (3 * state + 2 * scores::expected_len(&resolution)) as u64)
    };
    split(field).iter().filter_map(bytes).max().unwrap_or(0)
}

/// What each part of the field is solved with. Beamlets that share it add up to the field, errors and all.
pub fn spacings(scene: &Scene, field: &Field) -> Vec<Option<Spacing>> {
    let spacing = |part: &Field| Some(Resolution::new(scene, part, &BeamPath::new(scene, part)?, None)?.spacing);
    split(field).iter().map(spacing).collect()
}

/// The primary protons of a field, or of one of the parts that [`split`] makes.
pub fn solve<B: Backend>(
    scene: &Scene,
    target: &Target,
    field: &Field,
    beam_path: &BeamPath,
    spacing: Option<&Spacing>,
    backend: &B,
    observer: Observer,
) -> Result<Contribution> {
    let Some(resolution) = Resolution::new(scene, field, beam_path, spacing) else {
        return Ok(Contribution::missed(field));
    };
    let mut marched = march::march(scene, &resolution, backend, observer)?;
    marched.tally.clip();
    let dose = marched.tally.gather(target, &resolution.frame, Reconstruction::Parabolic);
    log::debug!(
        "{}: gathered {:.4} of the energy, rim {:.5}",
        field.name,
        dose.mismatch,
        marched.sideways_mev / field.energy_mev()
    );

    let mut part = Contribution::new(field, marched.escaped_mev + marched.sideways_mev);
    part.warnings = warnings::of_march(&resolution, beam_path, marched.excess, &dose);
    (part.ranks, part.march, part.chosen) = (marched.ranks, marched.depths_mm, resolution.chosen());
    part.doses.push(dose);
    Ok(part)
}
