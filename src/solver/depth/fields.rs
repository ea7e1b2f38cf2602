//! Marches the fields in depth, adds their nuclear secondaries, and sums them.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::batches::{fitting, halving};
use super::part::{Bundle, Parts};
use super::primaries::{self, Primaries};
use super::tuning::FIELDS_AT_ONCE;
use crate::Result;
use crate::device::frame::Target;
use crate::device::{Backend, Device, DeviceKind, on_backend};
use crate::model::{Field, Problem, Solution};
use crate::solver::beam_frame::{Contribution, Scene, Site, gather};
use crate::solver::observer::{Observer, Progress, report};
use crate::solver::secondaries::Halo;

fn plan<'a>(scene: &Scene, fields: &'a [Field]) -> Vec<Parts<'a>> {
    fields.par_iter().enumerate().map(|(beam, field)| Bundle::whole(beam, field).parts(scene)).collect()
}

pub fn memory_bytes(scene: &Scene) -> u64 {
    // The CPU holds one state, and the scores twice while it sorts them.
    let bytes = |field: &Parts| {
        field.parts.iter().map(|part| part.bytes(scene)).map(|[state, scores]| state + 2 * scores).sum()
    };
    with_marches(scene.problem, plan(scene, &scene.problem.fields).iter().map(bytes).collect())
}

/// The memory of a solve whose fields' `marches` take so many bytes each.
pub fn with_marches(problem: &Problem, mut marches: Vec<u64>) -> u64 {
    marches.sort_unstable();
    // A voxel has its matter, the results, and for each field at work what was gathered.
    let per_voxel = 16 + 20 + 32 * marches.len().min(FIELDS_AT_ONCE);
    marches.iter().rev().take(FIELDS_AT_ONCE).sum::<u64>() + (per_voxel * problem.dose_grid.voxel_count()) as u64
}

/// The primaries and secondaries of the fields in `batch`.
fn solve_batch<B: Backend>(
    site: &Site<B>,
    (fields, planned): (&[Field], &[Parts]),
    batch: Range<usize>,
    observer: Observer,
) -> Result<Vec<Contribution>> {
    let bundles: Vec<&Parts> = planned[batch.clone()].iter().collect();
    let Primaries { mut scored, peaks } = primaries::solve(site, &bundles, fields.len(), observer)?;
    let halo = |beam: usize| {
        let first = planned[beam].parts.first().filter(|_| site.scene.problem.physics.nuclear)?;
        Some((beam, Halo::new(site.scene, &fields[beam], first.path.with_spots_of(site.scene, &fields[beam]))?))
    };
    for (beam, halo) in batch.into_par_iter().filter_map(halo).collect::<Vec<_>>() {
        scored.extend(halo.of_field(site, beam, peaks[beam])?);
    }
    gather(site, scored)
}

/// Solves fields of the scene's medium, and hands on their contributions in the order of the fields.
pub fn solve_fields(
    scene: &Scene,
    target: &Target,
    fields: &[Field],
    devices: &[Device],
    observer: Observer,
    mut take: impl FnMut(Contribution),
) -> Result<()> {
    let (planned, on_cpu) = (plan(scene, fields), devices[0].info().kind == DeviceKind::Cpu);
    let batches = fitting(scene, &planned, if on_cpu { 1 } else { fields.len().div_ceil(devices.len()) });
    let fractions = Mutex::new(vec![0.0_f64; fields.len()]);
    let solve = |&(index, ref batch): &(usize, Range<usize>)| {
        on_backend!(devices[index % devices.len()], |backend| {
            let site = Site::new(scene, target, backend)?;
            halving(batch.clone(), &|batch| {
                let observer = |now: Progress| {
                    let mut fractions = fractions.lock().unwrap_or_else(PoisonError::into_inner);
                    fractions[batch.clone()].iter_mut().for_each(|fraction| *fraction = fraction.max(now.fraction));
                    observer(Progress { fraction: fractions.iter().sum::<f64>() / fractions.len() as f64, ..now })
                };
                let solved = solve_batch(&site, (fields, &planned), batch.clone(), &observer)?;
                report(&observer, 1.0, 0).map(|()| solved)
            })
        })
    };
    let batches: Vec<_> = batches.into_iter().enumerate().collect();
    for together in batches.chunks(if on_cpu { FIELDS_AT_ONCE } else { 1 }.max(devices.len())) {
        // They are handed on in order, so the sum does not depend on which ends first.
        let solved: Vec<Vec<Contribution>> = together.par_iter().with_max_len(1).map(solve).collect::<Result<_>>()?;
        solved.into_iter().flatten().for_each(&mut take);
    }
    Ok(())
}

pub fn solve(scene: &Scene, devices: &[Device], observer: Observer) -> Result<Solution> {
    let problem = scene.problem;
    let mut solution = Solution::empty(problem.dose_grid, &problem.wanted);
    let mut reached = vec![false; problem.fields.len()];
    solve_fields(scene, &scene.target(), &problem.fields, devices, observer, |contribution| {
        reached[contribution.beam] |= !contribution.doses.is_empty();
        contribution.add_to(&mut solution);
    })?;
    for (field, _) in problem.fields.iter().zip(reached).filter(|(_, reached)| !reached) {
        solution.warnings.push(format!("{}: none of its protons reach the patient or phantom", field.name));
    }
    Ok(solution)
}
