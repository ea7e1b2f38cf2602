//! Marches each field in depth, adds its nuclear secondaries, and sums the fields.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::primaries::{self, Part};
use super::resolution::Spacing;
use super::tuning::FIELDS_AT_ONCE;
use crate::Result;
use crate::device::{Device, DeviceKind, on_backend};
use crate::model::{Field, Problem, Solution};
use crate::solver::beam_frame::{BeamPath, Contribution, Scene, Target, split};
use crate::solver::observer::{Observer, Progress, report};
use crate::solver::secondaries;

pub fn memory_bytes(scene: &Scene) -> u64 {
    with_marches(
        scene.problem,
        scene.problem.fields.par_iter().map(|field| primaries::memory_bytes(scene, field)).collect(),
    )
}

/// The memory of a solve whose fields' `marches` take so many bytes each.
pub fn with_marches(problem: &Problem, mut marches: Vec<u64>) -> u64 {
    marches.sort_unstable();
    // A voxel has its matter, the results, and for each field at work what was gathered.
    let per_voxel = 16 + 20 + 32 * marches.len().min(FIELDS_AT_ONCE);
    marches.iter().rev().take(FIELDS_AT_ONCE).sum::<u64>() + (per_voxel * problem.dose_grid.voxel_count()) as u64
}

/// The primaries and secondaries of a field, or of some spots of one whose [`primaries::spacings`] are given.
pub fn solve_field(
    scene: &Scene,
    target: &Target,
    field: &Field,
    spacings: &[Option<Spacing>],
    device: &Device,
    observer: Observer,
) -> Result<Vec<Contribution>> {
    let (pieces, mut parts, mut first_path, mut peak) = (split(field), Vec::new(), None, 0.0_f64);
    for (index, (piece, share)) in pieces.iter().enumerate() {
        let Some(beam_path) = BeamPath::new(scene, piece) else {
            parts.push(Contribution::missed(piece));
            continue;
        };
        let observer =
            |now: Progress| observer(Progress { fraction: (index as f64 + now.fraction) / pieces.len() as f64, ..now });
        let spacing = spacings.get(index).and_then(Option::as_ref);
        let part = Part { field: piece, share: *share, beam_path: &beam_path, spacing, peak };
        let solved = on_backend!(device, |backend| primaries::solve(scene, target, &part, backend, &observer))?;
        peak = peak.max(solved.peak);
        parts.push(solved);
        first_path.get_or_insert(beam_path);
    }
    if let Some(beam_path) = first_path.filter(|_| scene.problem.physics.nuclear) {
        let beam_path = beam_path.with_spots_of(scene, field);
        let dose =
            on_backend!(device, |backend| secondaries::deposit(scene, target, field, &beam_path, peak, backend))?;
        parts.extend(dose.map(Contribution::secondaries));
    }
    Ok(parts)
}

pub fn solve(scene: &Scene, devices: &[Device], observer: Observer) -> Result<Solution> {
    let (problem, target) = (scene.problem, Target::new(scene));
    let mut solution = Solution::empty(problem.dose_grid, &problem.wanted);
    let fractions = Mutex::new(vec![0.0; problem.fields.len()]);
    let at_once = if devices[0].info().kind == DeviceKind::Cpu { FIELDS_AT_ONCE } else { 1 }.max(devices.len());
    let fields: Vec<_> = problem.fields.iter().enumerate().collect();
    for batch in fields.chunks(at_once) {
        let solve = |&(index, field): &(usize, &Field)| {
            let observer = |now: Progress| {
                let mut fractions = fractions.lock().unwrap_or_else(PoisonError::into_inner);
                fractions[index] = now.fraction;
                observer(Progress { fraction: fractions.iter().sum::<f64>() / fractions.len() as f64, ..now })
            };
            let parts = solve_field(scene, &target, field, &[], &devices[index % devices.len()], &observer)?;
            report(&observer, 1.0, 0).map(|()| parts)
        };
        // They are added in the order of the fields, so the sum does not depend on which ends first.
        let solved: Vec<Vec<Contribution>> = batch.par_iter().with_max_len(1).map(solve).collect::<Result<_>>()?;
        for (parts, (_, field)) in solved.into_iter().zip(batch) {
            if parts.iter().all(|part| part.doses.is_empty()) {
                solution.warnings.push(format!("{}: none of its protons reach the patient or phantom", field.name));
            }
            parts.into_iter().for_each(|part| part.add_to(&target, &mut solution));
        }
    }
    Ok(solution)
}
