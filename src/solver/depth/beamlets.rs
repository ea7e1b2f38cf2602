//! The columns of a dose-influence matrix: one small march, cropped to its spot, for each.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::fields::solve_field;
use crate::Result;
use crate::device::{Device, DeviceKind};
use crate::model::{Problem, Spot};
use crate::solver::aperture::Collimator;
use crate::solver::beam_frame::{Scene, Target};
use crate::solver::observer::{Observer, Progress, report};

/// What one proton of a spot deposits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Beamlet {
    /// Indices into the dose grid, rising.
    pub voxels: Vec<u32>,
    pub energy_mev: Vec<f32>,
    /// That energy times the LETd in water, in MeV keV/µm; empty unless it was asked for.
    #[allow(dead_code)]
    pub let_energy: Vec<f32>,
    pub warnings: Vec<String>,
}

/// What beamlets hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct BeamletContents<'a> {
    /// Each is thinned out below this share of its highest dose.
    pub cutoff: f64,
    /// For each voxel of the dose grid, whether it is wanted; `None` for all.
    pub rows: Option<&'a [bool]>,
    pub let_energy: bool,
}

/// The beamlets of some spots of a field.
pub fn beamlets(
    problem: &Problem,
    field: usize,
    spots: Range<usize>,
    contents: BeamletContents,
    device: &Device,
    observer: Observer,
) -> Result<Vec<Beamlet>> {
    let scene = Scene::new(problem);
    let (target, field) = (Target::new(&scene), &problem.fields[field]);
    let (spots, done) = (&field.spots[spots], AtomicUsize::new(0));
    let spacings = super::primaries::spacings(&scene, field);
    let collimator = (!field.apertures.is_empty()).then(|| Collimator::new(&scene, field));
    let fraction = |done: usize| done as f64 / spots.len() as f64;
    let beamlet = |spot: &Spot| {
        let alone = field.with_spots(vec![Spot { protons: 1.0, ..spot.clone() }]);
        let overall = |now: Progress| -> ControlFlow<()> {
            observer(Progress { fraction: fraction(done.load(Ordering::Relaxed)), ..now })
        };
        let (plain, spacings) = match collimator.as_ref().and_then(|c| c.cut_spot(&alone.spots[0])) {
            Some(cut) => (cut, &[][..]),
            None => (vec![alone], &spacings[..]),
        };
        let mut parts = Vec::new();
        for field in &plain {
            parts.extend(solve_field(&scene, &target, field, spacings, device, &overall)?);
        }
        let of_apertures = collimator.iter().flat_map(|collimator| collimator.warnings.clone());
        let mut energies: Vec<_> =
            parts.iter().flat_map(|part| &part.doses).flat_map(|p| p.energies(&target)).collect();
        // Each dose is in order already, so this stable sort only merges.
        energies.sort_by_key(|&(voxel, _)| voxel);
        energies.dedup_by(|next, kept| {
            kept.1 = [0, 1, 2].map(|n| kept.1[n] + if next.0 == kept.0 { next.1[n] } else { 0.0 });
            next.0 == kept.0
        });
        let sums = energies;
        let mut energies: Vec<_> = sums.iter().map(|&(voxel, [energy, ..])| (voxel, energy)).collect();
        energies.retain(|&(_, energy)| energy > 0.0);
        thin(&mut energies, |voxel| target.density(voxel), contents.cutoff as f32);
        energies.retain(|&(voxel, _)| contents.rows.is_none_or(|rows| rows[voxel]));
        let with_let = |&(voxel, energy): &(usize, f32)| {
            let [_, weighted, protons] = sums[sums.partition_point(|sum| sum.0 < voxel)].1;
            if protons > 0.0 { energy * weighted / protons } else { 0.0 }
        };
        let let_energy = energies.iter().filter(|_| contents.let_energy).map(with_let).collect();
        let (voxels, energy_mev) = energies.into_iter().map(|(voxel, energy)| (voxel as u32, energy)).unzip();
        report(observer, fraction(done.fetch_add(1, Ordering::Relaxed) + 1), 0)?;
        Ok(Beamlet {
            voxels,
            energy_mev,
            let_energy,
            warnings: parts.into_iter().flat_map(|part| part.warnings).chain(of_apertures).collect(),
        })
    };
    match device.info().kind {
        DeviceKind::Cpu => spots.par_iter().map(beamlet).collect(),
        _ => spots.iter().map(beamlet).collect(),
    }
}

/// Collects the doses below the cut-off into few voxels, each of which gets just the cut-off.
///
/// A nuclear halo is faint, but fills ten times as many voxels as its beam. Dropping it would make the sum of
/// a plan's beamlets low by a few percent. This errs by no more in any voxel, and keeps the sum of the doses.
fn thin(energies: &mut Vec<(usize, f32)>, density: impl Fn(usize) -> f32, cutoff: f32) {
    let least = cutoff * energies.iter().map(|&(voxel, energy)| energy / density(voxel)).fold(0.0, f32::max);
    let mut carried = least / 2.0;
    energies.retain_mut(|(voxel, energy)| {
        let dose = *energy / density(*voxel);
        if dose >= least {
            return true;
        }
        carried += dose;
        let is_kept = carried >= least;
        if is_kept {
            (carried, *energy) = (carried - least, least * density(*voxel));
        }
        is_kept
    });
}

#[cfg(test)]
mod tests {
    use super::thin;

    #[test]
    fn thinning_keeps_the_sum_of_the_doses_and_errs_by_less_than_the_cut_off() {
        let mut random = fastrand::Rng::with_seed(7);
        for cutoff in [0.0, 1e-3, 0.02, 0.5] {
            let densities: Vec<f32> = (0..3000).map(|_| [0.0012, 1.0, 1.9][random.usize(..3)]).collect();
            let mut doses: Vec<f32> = densities.iter().map(|_| (-15.0 * random.f32()).exp()).collect();
            doses[100] = 1.0;
            let mut energies = doses.iter().zip(&densities).map(|(dose, density)| dose * density).enumerate().collect();
            thin(&mut energies, |voxel| densities[voxel], cutoff);

            let mut errors: Vec<f64> = doses.iter().map(|&dose| -f64::from(dose)).collect();
            for &(voxel, energy) in &energies {
                assert!(energy / densities[voxel] >= 0.9999 * cutoff);
                errors[voxel] += f64::from(energy / densities[voxel]);
            }
            let bound = f64::from(cutoff) + 1e-5;
            assert!(errors.iter().all(|error| error.abs() < bound) && errors.iter().sum::<f64>().abs() < bound);
            assert_eq!(energies.len() == doses.len(), cutoff == 0.0);
        }
    }
}
