//! The primary protons of a batch: march, and say how each tally is to be read.

use rayon::prelude::*;

use super::entrance::Entered;
use super::part::{Part, Parts};
use super::tuning::{ROUGH_COARSENING, WARNED_DEPOSIT, WARNED_MISMATCH};
use super::{entry_air, march, warnings};
use crate::Result;
use crate::device::Backend;
use crate::device::depth::{Marched, MarchedTile};
use crate::device::frame::{Reading, Sampling};
use crate::solver::beam_frame::{Contribution, Frame, Scored, Site};
use crate::solver::observer::Observer;

pub struct Primaries<'a, Tally> {
    pub scored: Vec<Scored<'a, Tally>>,
    /// For each beam, its highest dose to water in MeV/mm³.
    pub peaks: Vec<f64>,
}

/// The `bundles` have `beams` in all, numbered from 0.
pub fn solve<'a, B: Backend>(
    site: &Site<B>,
    bundles: &[&Parts<'a>],
    beams: usize,
    observer: Observer,
) -> Result<Primaries<'a, B::Tally>> {
    let parts: Vec<&Part> = bundles.iter().flat_map(|bundle| &bundle.parts).collect();
    let planned: Vec<_> = parts.par_iter().map(|part| part.march(site.scene)).collect::<Result<_>>()?;
    let (marches, entered): (Vec<_>, Vec<_>) = planned.into_iter().unzip();
    let marched = march::march(site, &marches, observer)?;
    drop(marches);

    let (mut scored, mut peaks) = (Vec::new(), vec![0.0; beams]);
    for ((part, entered), marched) in parts.iter().zip(&entered).zip(marched) {
        scored.extend(readings(part, entered, marched, &mut peaks));
    }
    add_entry_air(site, &parts, &mut scored)?;
    for scored in &mut scored {
        scored.readings.iter_mut().for_each(|reading| reading.sampling.peak = peaks[scored.contribution.beam]);
    }
    let missed = bundles.iter().flat_map(|bundle| &bundle.missed);
    scored.extend(missed.map(|(beam, spots)| Scored::missed(*beam, spots)));
    Ok(Primaries { scored, peaks })
}

/// Each tile's readings, in the patient and behind it. Each voxel takes the one that holds its centre.
fn readings<'a, T>(part: &Part<'a>, entered: &Entered, marched: Marched<T>, peaks: &mut [f64]) -> Vec<Scored<'a, T>> {
    let (resolution, whole, unit) = (&part.resolution, &part.resolution.frame, entered.unit);
    let steps = &resolution.spacing.steps[..marched.ranks.len()];
    let (inside, behind) = steps.split_at(steps.partition_point(|step| !step.behind));
    let entry_mm = if part.path.air.is_empty() { f64::NEG_INFINITY } else { whole.start_mm };
    let exit_mm = behind.first().map_or(f64::INFINITY, |step| whole.depth_mm(step.planes.start));
    let sampling = if resolution.coarsening < ROUGH_COARSENING { Sampling::parabolic } else { Sampling::linear };
    let warnings = warnings::of_march(resolution, &part.path, marched.excess);

    let of_tile = |(index, scores): (usize, MarchedTile<T>)| {
        let (tile, [tally, tally_behind]) = (&part.tiles[index], scores.tallies);
        let frame = Frame { planes: inside.last().map_or(1, |step| step.planes.end), ..part.frame(index) };
        let peak = f64::from(scores.peak) * unit / (frame.cell_mm[0] * frame.cell_mm[1]);
        peaks[tile.beam] = peaks[tile.beam].max(peak);
        let in_air = behind.first().map(|step| {
            let plane_mm = step.planes.len() as f64 * frame.plane_mm;
            let frame = Frame { start_mm: exit_mm, plane_mm, planes: behind.len(), ..frame.clone() };
            Reading {
                frame,
                tally: tally_behind,
                unit,
                sampling: Sampling::linear(peak).within(exit_mm..f64::INFINITY),
            }
        });
        let in_patient = Reading { frame, tally, unit, sampling: sampling(peak).within(entry_mm..exit_mm) };

        let spent_mev = entered.missing_mev[index] + unit * (scores.deposited_mev + scores.escaped_mev);
        let mut contribution = Contribution::primaries(tile.beam, &tile.spots, spent_mev);
        contribution.march =
            steps.iter().map(|step| (whole.depth_mm(step.planes.end) - whole.start_mm) as f32).collect();
        (contribution.ranks, contribution.chosen) = (marched.ranks.clone(), resolution.chosen());
        contribution.warnings = warnings.clone();
        let counted_mev = unit * scores.deposited_mev;
        let matters = counted_mev > WARNED_DEPOSIT * tile.spots.energy_mev();
        let tolerated = if matters { resolution.coarsening.powi(2) * WARNED_MISMATCH } else { f64::INFINITY };
        Scored { contribution, readings: [in_patient].into_iter().chain(in_air).collect(), counted_mev, tolerated }
    };
    marched.tiles.into_iter().enumerate().map(of_tile).collect()
}

/// `scored` has one entry for each tile of `parts`.
fn add_entry_air<'a, B: Backend>(
    site: &Site<B>,
    parts: &[&Part<'a>],
    scored: &mut [Scored<'a, B::Tally>],
) -> Result<()> {
    let tiles: Vec<_> =
        parts.iter().flat_map(|part| part.tiles.iter().map(|tile| (&part.resolution.frame, tile))).collect();
    let readings: Vec<_> = (tiles.par_iter())
        .map(|(frame, tile)| entry_air::reading(site.scene, frame.field, &tile.spots, &tile.path, frame.start_mm))
        .collect();
    let (mut tallies, mut waiting) = (Vec::new(), Vec::new());
    for (reading, scored) in readings.into_iter().zip(scored) {
        if let Some(Reading { frame, tally, unit, sampling }) = reading {
            tallies.push(tally);
            waiting.push((frame, unit, sampling, scored));
        }
    }
    for ((frame, unit, sampling, scored), tally) in waiting.into_iter().zip(site.backend.upload_tallies(tallies)?) {
        scored.readings.push(Reading { frame, tally, unit, sampling });
    }
    Ok(())
}
