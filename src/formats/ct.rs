//! A CT, and the medium that it stands for.

use rayon::prelude::*;

use super::calibration::Calibration;
use super::identity::Identity;
use super::position::PatientPosition;
use super::stack::{Resampling, Stack};
use crate::error::{Error, Result};
use crate::model::{Composition, Grid, Material, Medium, Structure, Volume};

pub(super) const AIR_NUMBER: f64 = -1000.0;
/// Scanners saturate near 3071, and bone stays well below this.
const METAL_NUMBER: f64 = 3000.0;

/// A material that replaces the CT in every voxel that lies at least half inside a structure.
#[derive(Clone, Copy, Debug)]
pub struct Override<'a> {
    pub structure: &'a Structure,
    pub composition: Composition,
    pub density_g_cm3: f64,
}

#[derive(Clone, Debug)]
pub struct Ct {
    /// The grid of its medium.
    pub grid: Grid,
    /// Only a DICOM series has one.
    pub identity: Option<Identity>,
    pub(super) position: Option<PatientPosition>,
    /// CT numbers, slice after slice, as [`code`] gives them, so that they become the medium's indices in place.
    pub(super) codes: Vec<u16>,
    /// How they get onto `grid`, if they are not on it. That has to wait for the calibration.
    pub(super) resampling: Option<Resampling>,
}

/// The nearest CT number from −32768 to 32767, counted from the lowest.
pub(super) fn code(number: f64) -> u16 {
    (number + 32768.5) as u16
}

fn number(code: usize) -> f64 {
    code as f64 - 32768.0
}

impl From<Volume> for Ct {
    /// Rounds the values to whole CT numbers.
    fn from(Volume { grid, values }: Volume) -> Self {
        let codes = values.iter().map(|&value| code(value.into())).collect();
        Self { grid, identity: None, position: None, codes, resampling: None }
    }
}

impl Ct {
    /// `codes` are in the stack's own order.
    pub(super) fn of_stack(stack: &Stack, codes: Vec<u16>, warnings: &mut Vec<String>) -> Result<Self> {
        let (grid, codes, resampling) = match stack.layout() {
            Some(layout) => (layout.grid, layout.arrange(codes), None),
            None => {
                let resampling = Resampling::new(stack)?;
                let (fault, [dx, dy, dz]) = (stack.fault(), resampling.layout.grid.spacing_mm);
                warnings
                    .push(format!("the CT's slices are {fault} and were resampled to {dx:.3} × {dy:.3} × {dz:.3} mm"));
                (resampling.layout.grid, codes, Some(resampling))
            }
        };
        Ok(Self { grid, identity: None, position: None, codes, resampling })
    }

    /// Density comes from the calibration and composition from Schneider's tissues. Later overrides win.
    pub fn into_medium(
        self,
        calibration: &Calibration,
        overrides: &[Override],
        warnings: &mut Vec<String>,
    ) -> Result<Medium> {
        let mut counts = histogram(&self.codes);
        warn_of_numbers(&counts, calibration, warnings);
        let mut voxels = self.codes;
        if let Some(resampling) = &self.resampling {
            let curve: Vec<f64> = (0..counts.len()).map(|code| calibration.value(number(code))).collect();
            voxels = resampling.apply(voxels, &curve);
            counts = histogram(&voxels);
        }

        let (mut materials, mut indices) = (Vec::new(), vec![0; counts.len()]);
        for code in (0..counts.len()).filter(|&code| counts[code] > 0) {
            let material = calibration.material(number(code));
            if materials.last() != Some(&material) {
                materials.push(material);
            }
            indices[code] = (materials.len() - 1) as u16;
        }
        voxels.par_iter_mut().with_min_len(1 << 16).for_each(|voxel| *voxel = indices[usize::from(*voxel)]);
        let mut medium =
            Medium { grid: self.grid, compositions: calibration.compositions().to_vec(), materials, voxels };
        overrides.iter().try_for_each(|replacement| replacement.apply(&mut medium))?;
        Ok(medium)
    }
}

impl Override<'_> {
    fn apply(&self, medium: &mut Medium) -> Result<()> {
        let index = u16::try_from(medium.materials.len())
            .map_err(|_| Error::input("the CT numbers and overrides make more than 65536 materials"))?;
        medium.materials.push(Material { composition: medium.compositions.len(), density_g_cm3: self.density_g_cm3 });
        medium.compositions.push(self.composition);
        let mut changed = false;
        self.structure.cover(&medium.grid, |first, shares| {
            for (voxel, _) in medium.voxels[first..].iter_mut().zip(shares).filter(|&(_, &share)| share >= 0.5) {
                (*voxel, changed) = (index, true);
            }
        });
        if !changed {
            let name = &self.structure.name;
            return Err(Error::input(format!("structure \"{name}\" fills no voxel of the CT; remove its override")));
        }
        Ok(())
    }
}

fn histogram(codes: &[u16]) -> Vec<usize> {
    let count = |codes: &[u16]| {
        let mut counts = vec![0; 1 << 16];
        // Most of a CT is runs of air, and adding to one counter over and over is slow.
        codes.chunk_by(u16::eq).for_each(|run| counts[usize::from(run[0])] += run.len());
        counts
    };
    let add = |a: Vec<usize>, b: Vec<usize>| a.into_iter().zip(b).map(|(a, b)| a + b).collect();
    codes.par_chunks(1 << 22).map(count).reduce_with(add).unwrap_or_else(|| count(&[]))
}

fn warn_of_numbers(counts: &[usize], calibration: &Calibration, warnings: &mut Vec<String>) {
    let count = |wanted: &dyn Fn(f64) -> bool| -> usize {
        counts.iter().enumerate().filter(|&(code, _)| wanted(number(code))).map(|(_, count)| count).sum()
    };
    let (low, high) = calibration.range().into_inner();
    for (voxels, side, limit) in [(count(&|n| n < low), "below", low), (count(&|n| n > high), "above", high)] {
        if voxels > 0 {
            warnings
                .push(format!("{voxels} voxels have CT numbers {side} the calibration and were clamped to {limit}"));
        }
    }
    if let voxels @ 1.. = count(&|n| n >= METAL_NUMBER) {
        warnings.push(format!("{voxels} voxels have CT numbers of {METAL_NUMBER} or more; metal needs an override"));
    }
    if count(&|n| n < 0.0) == 0 {
        warnings
            .push("no CT number is negative, though air is -1000; check that the image is in Hounsfield units".into());
    }
}
