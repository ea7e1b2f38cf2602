//! From a beamlet's doses to a sparse column.

use crate::device::frame::{DoseBox, DoseLine, Quantities, Target};
use crate::solver::beam_frame::{Contribution, Scene};

/// What one proton of a spot deposits.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Beamlet {
    /// Indices into the dose grid, rising.
    pub voxels: Vec<u32>,
    pub energy_mev: Vec<f32>,
    /// That energy times the LETd in water, in MeV keV/µm; empty unless it was asked for.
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

impl BeamletContents<'_> {
    /// The dose grid, with the quantities that these are made from.
    pub fn target<'a>(&self, scene: &'a Scene) -> Target<'a> {
        Target::new(&scene.matter, scene.problem.dose_grid, Quantities { to_water: false, letd: self.let_energy })
    }
}

impl Beamlet {
    /// The sum of contributions that were gathered on [`BeamletContents::target`].
    pub fn of(parts: Vec<Contribution>, target: &Target, contents: BeamletContents) -> Self {
        let count = target.quantities.len();
        let lines = merged(parts.iter().flat_map(|part| &part.doses), count, target.grid.shape[0]);
        let highest = |line: &DoseLine| {
            let doses = line.values.iter().step_by(count).zip(target.means(line.first));
            doses.fold(0.0, |most, (energy, matter)| if *energy > most * matter[2] { energy / matter[2] } else { most })
        };
        let mut thinning = Thinning::new(contents.cutoff as f32 * lines.iter().map(highest).fold(0.0, f32::max));
        let mut beamlet =
            Self { warnings: parts.into_iter().flat_map(|part| part.warnings).collect(), ..Self::default() };
        for line in &lines {
            let voxels = (line.first..).zip(line.values.chunks_exact(count)).zip(target.means(line.first));
            for ((voxel, values), matter) in voxels.filter(|((_, values), _)| values[0] > 0.0) {
                let Some(energy) = thinning.keep(values[0], matter[2]) else { continue };
                if contents.rows.is_none_or(|rows| rows[voxel]) {
                    beamlet.push(voxel, energy, values);
                }
            }
        }
        beamlet
    }

    fn push(&mut self, voxel: usize, energy_mev: f32, quantities: &[f32]) {
        self.voxels.push(voxel as u32);
        self.energy_mev.push(energy_mev);
        if let &[_, protons, weighted, _] = quantities {
            self.let_energy.push(if protons > 0.0 { energy_mev * weighted / protons } else { 0.0 });
        }
    }
}

/// The sum of some doses with `count` values a voxel, on a grid that is `width` voxels wide.
fn merged<'a>(doses: impl Iterator<Item = &'a DoseBox>, count: usize, width: usize) -> Vec<DoseLine> {
    let scaled = |dose: &'a DoseBox| dose.lines.iter().map(move |line| (line.first / width, dose.scale, line));
    let mut lines: Vec<_> = doses.flat_map(scaled).collect();
    // Each dose is in order already, so this stable sort only merges.
    lines.sort_by_key(|&(number, ..)| number);
    let sum = |parts: &[(usize, f32, &DoseLine)]| {
        let first = parts.iter().map(|(.., line)| line.first).min().unwrap_or(0);
        let len = parts.iter().map(|(.., line)| (line.first - first) * count + line.values.len()).max().unwrap_or(0);
        let mut values = vec![0.0; len];
        for (_, scale, line) in parts {
            let sums = values[(line.first - first) * count..].iter_mut();
            sums.zip(&line.values).for_each(|(sum, value)| *sum += scale * value);
        }
        DoseLine { first, values }
    };
    lines.chunk_by(|a, b| a.0 == b.0).map(sum).collect()
}

/// Collects the doses below the cut-off into few voxels, each of which gets just the cut-off.
///
/// A nuclear halo is faint, but fills ten times as many voxels as its beam. Dropping it would make the sum of
/// a plan's beamlets low by a few percent. This errs by no more in any voxel, and keeps the sum of the doses.
struct Thinning {
    least: f32,
    carried: f32,
}

impl Thinning {
    fn new(least: f32) -> Self {
        Self { least, carried: least / 2.0 }
    }

    /// The energy that the next voxel keeps, if any.
    #[inline]
    fn keep(&mut self, energy: f32, density: f32) -> Option<f32> {
        let dose = energy / density;
        if dose >= self.least {
            return Some(energy);
        }
        self.carried += dose;
        (self.carried >= self.least).then(|| {
            self.carried -= self.least;
            self.least * density
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_the_sum_of_the_doses_and_errs_by_less_than_the_cut_off() {
        let mut random = fastrand::Rng::with_seed(7);
        for cutoff in [0.0, 1e-3, 0.02, 0.5] {
            let (mut thinning, mut sum, mut dropped) = (Thinning::new(cutoff), 0.0, 0);
            let bound = f64::from(cutoff) + 1e-5;
            for _ in 0..3000 {
                let (density, dose) = ([0.0012, 1.0, 1.9][random.usize(..3)], (-15.0 * random.f32()).exp());
                let kept = thinning.keep(dose * density, density).map(|energy| energy / density);
                let error = f64::from(kept.unwrap_or(0.0) - dose);
                assert!(kept.is_none_or(|kept| kept >= 0.9999 * cutoff) && error.abs() < bound);
                (sum, dropped) = (sum + error, dropped + usize::from(kept.is_none()));
            }
            assert!(sum.abs() < bound);
            assert_eq!(dropped == 0, cutoff == 0.0);
        }
    }

    #[test]
    fn merging_adds_lines_that_overlap_or_lie_apart() {
        let dose = |scale: f64, lines: &[(usize, &[f32])]| {
            DoseBox::new(
                lines.iter().map(|&(first, values)| (DoseLine { first, values: values.into() }, 0.0)).collect(),
                scale,
            )
        };
        let doses =
            [dose(2.0, &[(1, &[1.0, 2.0]), (14, &[5.0])]), dose(1.0, &[(0, &[1.0, 1.0]), (5, &[7.0]), (11, &[3.0])])];
        let lines: Vec<_> = merged(doses.iter(), 1, 5).into_iter().map(|line| (line.first, line.values)).collect();
        assert_eq!(lines, [(0, vec![1.0, 3.0, 4.0]), (5, vec![7.0]), (11, vec![3.0, 0.0, 0.0, 10.0])]);
    }
}
