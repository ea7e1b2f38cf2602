//! The columns of a dose-influence matrix: one small march, cropped to its spot, for each.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::fields::solve_field;
use super::frame::{Scene, Target};
use super::observer::{Observer, Progress, report};
use crate::Result;
use crate::device::{Device, DeviceKind};
use crate::model::{Problem, Spot};

/// What one proton of a spot deposits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Beamlet {
    /// Indices into the dose grid, rising.
    pub voxels: Vec<u32>,
    pub energy_mev: Vec<f32>,
    pub warnings: Vec<String>,
}

/// The beamlets of some spots of a field, without the voxels whose dose is below `cutoff` times the beamlet's highest.
pub fn beamlets(
    problem: &Problem,
    field: usize,
    spots: Range<usize>,
    cutoff: f64,
    device: &Device,
    observer: Observer,
) -> Result<Vec<Beamlet>> {
    let scene = Scene::new(problem);
    let (target, field) = (Target::new(&scene), &problem.fields[field]);
    let (spots, done) = (&field.spots[spots], AtomicUsize::new(0));
    let spacings = super::depth::spacings(&scene, field);
    let fraction = |done: usize| done as f64 / spots.len() as f64;
    let beamlet = |spot: &Spot| {
        let alone = field.with_spots(vec![Spot { protons: 1.0, ..spot.clone() }]);
        let overall = |now: Progress| -> ControlFlow<()> {
            observer(Progress { fraction: fraction(done.load(Ordering::Relaxed)), ..now })
        };
        let parts = solve_field(&scene, &target, &alone, &spacings, device, &overall)?;
        let mut energies: Vec<_> =
            parts.iter().flat_map(|part| &part.patches).flat_map(|p| p.energies(&target)).collect();
        // Each patch is in order already, so this stable sort only merges.
        energies.sort_by_key(|&(voxel, _)| voxel);
        energies.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        energies.retain(|&(_, energy)| energy > 0.0);
        let dose = |&(voxel, energy): &(usize, f32)| energy / target.density(voxel);
        let least = energies.iter().map(dose).fold(0.0, f32::max) * cutoff as f32;
        energies.retain(|entry| dose(entry) >= least);
        let (voxels, energy_mev) = energies.into_iter().map(|(voxel, energy)| (voxel as u32, energy)).unzip();
        report(observer, fraction(done.fetch_add(1, Ordering::Relaxed) + 1), 0)?;
        Ok(Beamlet { voxels, energy_mev, warnings: parts.into_iter().flat_map(|part| part.warnings).collect() })
    };
    match device.info().kind {
        DeviceKind::Cpu => spots.par_iter().map(beamlet).collect(),
        _ => spots.iter().map(beamlet).collect(),
    }
}
