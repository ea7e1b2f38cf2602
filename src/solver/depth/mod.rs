//! Marching in depth along each field. The rows of the low-rank matrix are (x, y, residual range) and
//! its columns are directions; docs/depth-method.md has the equations.

mod basis;
mod cone;
mod entrance;
mod march;
mod matter;
mod ranges;
mod resolution;
mod scores;
mod spectrum;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;

use self::basis::RANK_LIMIT;
use self::resolution::Resolution;
pub use self::resolution::Spacing;
use super::frame::{Approach, Reconstruction, Scene, Target};
use super::observer::Observer;
use super::part::Part;
use crate::device::Backend;
use crate::model::{Field, Problem, Spot};
use crate::{Error, Result};

const ANGULAR_ORDERS: RangeInclusive<usize> = 19..=400;

pub fn check(problem: &Problem) -> Result<()> {
    if let Some(order) = problem.settings.angular_order.filter(|order| !ANGULAR_ORDERS.contains(order)) {
        return Err(Error::input(format!(
            "solver.angular_order is {order}, and method = \"depth\" takes {} to {}; leave it out to have it chosen",
            ANGULAR_ORDERS.start(),
            ANGULAR_ORDERS.end()
        )));
    }
    if let Some(rank) = problem.settings.max_rank.filter(|&rank| rank > RANK_LIMIT) {
        return Err(Error::input(format!(
            "solver.max_rank is {rank}, and method = \"depth\" takes at most {RANK_LIMIT}"
        )));
    }
    Ok(())
}

/// An estimate of the most that one field's march holds at once.
pub fn memory_bytes(scene: &Scene, field: &Field) -> u64 {
    /// Usual for the augmented basis; buffers grow by half when they are outgrown.
    const COLUMNS: usize = 32;
    let bytes = |part: &Field| {
        let resolution = Resolution::new(scene, part, &Approach::new(scene, part)?, None)?;
        let state = resolution.frame.cells() * resolution.rows * COLUMNS;
        Some(4 * (3 * state + 2 * scores::expected_len(&resolution)) as u64)
    };
    split(field).iter().filter_map(bytes).max().unwrap_or(0)
}

/// A field's narrow Gaussians, and its much wider second ones. On one grid those would need
/// the first's cells over the second's reach.
pub(super) fn split(field: &Field) -> Vec<Field> {
    let select = |wide: bool| {
        let spots = field.spots.iter().filter_map(|spot| {
            let area = |i: usize| spot.profile[i].optics[0].sigma_mm * spot.profile[i].optics[1].sigma_mm;
            let chosen = (0..spot.profile.len()).filter(|&i| (area(i) > 6.0 * area(0)) == wide);
            let profile: Vec<_> = chosen.map(|i| spot.profile[i]).filter(|g| g.weight * spot.protons > 0.0).collect();
            (!profile.is_empty()).then_some(Spot { profile, ..*spot })
        });
        field.with_spots(spots.collect())
    };
    [false, true].map(select).into_iter().filter(|part| !part.spots.is_empty()).collect()
}

/// What each part of the field is solved with. Beamlets that share it add up to the field, errors and all.
pub fn spacings(scene: &Scene, field: &Field) -> Vec<Option<Spacing>> {
    let spacing = |part: &Field| Some(Resolution::new(scene, part, &Approach::new(scene, part)?, None)?.spacing);
    split(field).iter().map(spacing).collect()
}

/// The primary protons of a field, or of one of the parts that [`split`] makes.
pub fn solve<B: Backend>(
    scene: &Scene,
    target: &Target,
    field: &Field,
    approach: &Approach,
    spacing: Option<&Spacing>,
    backend: &B,
    observer: Observer,
) -> Result<Part> {
    let Some(resolution) = Resolution::new(scene, field, approach, spacing) else { return Ok(Part::missed(field)) };
    let mut marched = march::march(scene, &resolution, backend, observer)?;
    marched.tally.clip();
    let patch = marched.tally.gather(target, &resolution.frame, Reconstruction::Parabolic);
    log::debug!(
        "{}: gathered {:.4} of the energy, rim {:.5}",
        field.name,
        patch.mismatch,
        marched.sideways_mev / field.energy_mev()
    );

    let mut part = Part::new(field, marched.escaped_mev + marched.sideways_mev);
    part.warnings.clone_from(&resolution.warnings);
    let mut warn = |text: String| part.warnings.push(format!("{}: {text}", field.name));
    if marched.excess > 1.5 {
        warn(format!(
            "the rank limit of {} cut off more than the tolerance allows, so the dose may be less accurate than asked{}",
            resolution.max_rank,
            if resolution.max_rank < RANK_LIMIT { "; raise solver.max_rank or leave it out" } else { "" }
        ));
    }
    if (patch.mismatch - 1.0).abs() > 0.02 && patch.deposited_mev > 1e-3 * field.energy_mev() {
        warn(format!(
            "carrying its dose to the output grid changed the energy by {:.1} %, which was scaled back, so its dose \
             is uncertain by about that much; try solver.accuracy = \"fine\"",
            100.0 * (patch.mismatch - 1.0)
        ));
    }
    if approach.collides {
        warn(
            "the nozzle or a range shifter lies inside the patient or phantom; what is upstream of it is left out"
                .into(),
        );
    }
    (part.ranks, part.march, part.chosen) = (marched.ranks, marched.depths_mm, resolution.chosen());
    part.patches.push(patch);
    Ok(part)
}
