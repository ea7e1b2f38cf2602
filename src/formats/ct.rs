//! A CT, and the medium that it stands for.

use rayon::prelude::*;

use super::calibration::Calibration;
use super::identity::Identity;
use super::overrides::{self, Override};
use super::position::PatientPosition;
use super::stack::{Resampling, Stack};
use crate::error::Result;
use crate::model::{Grid, Medium, Volume};

pub(super) const AIR_NUMBER: f64 = -1000.0;
/// Scanners saturate near 3071, and bone stays well below this.
const METAL_NUMBER: f64 = 3000.0;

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
        if counts[..usize::from(code(0.0))].iter().all(|&count| count == 0) {
            let remedy = "check that the image is in Hounsfield units";
            warnings.push(format!("no CT number is negative, though air is -1000; {remedy}"));
        }
        let mut voxels = self.codes;
        if let Some(resampling) = &self.resampling {
            let curve: Vec<f64> = (0..counts.len()).map(|code| calibration.value(number(code))).collect();
            voxels = resampling.apply(voxels, &curve);
            counts = histogram(&voxels);
        }

        // CT numbers share a material if they are alike in that and in their faults.
        let (mut materials, mut faults, mut indices) = (Vec::new(), Vec::new(), vec![0; counts.len()]);
        for code in (0..counts.len()).filter(|&code| counts[code] > 0) {
            let (material, fault) = (calibration.material(number(code)), faults_of(number(code), calibration));
            if (materials.last(), faults.last()) != (Some(&material), Some(&fault)) {
                materials.push(material);
                faults.push(fault);
            }
            indices[code] = (materials.len() - 1) as u16;
        }
        voxels.par_iter_mut().with_min_len(1 << 16).for_each(|voxel| *voxel = indices[usize::from(*voxel)]);
        let mut medium =
            Medium { grid: self.grid, compositions: calibration.compositions().to_vec(), materials, voxels };
        overrides::apply(overrides, &mut medium, warnings)?;
        if faults.iter().flatten().any(|&is_faulty| is_faulty) {
            warn_of_faults(&histogram(&medium.voxels), &faults, calibration, warnings);
        }
        Ok(medium)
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

/// Whether a CT number is below the calibration, above it, and that of metal.
fn faults_of(number: f64, calibration: &Calibration) -> [bool; 3] {
    [number < *calibration.range().start(), number > *calibration.range().end(), number >= METAL_NUMBER]
}

/// `counts` and `faults` go by material, so voxels that were overridden do not count.
fn warn_of_faults(counts: &[usize], faults: &[[bool; 3]], calibration: &Calibration, warnings: &mut Vec<String>) {
    let (low, high) = calibration.range().into_inner();
    let descriptions = [
        format!("below the calibration and were clamped to {low}"),
        format!("above the calibration and were clamped to {high}"),
        format!("of {METAL_NUMBER} or more; metal needs an override"),
    ];
    for (kind, description) in descriptions.iter().enumerate() {
        let voxels: usize = counts.iter().zip(faults).filter(|(_, faults)| faults[kind]).map(|(count, _)| count).sum();
        warnings.extend((voxels > 0).then(|| format!("{voxels} voxels have CT numbers {description}")));
    }
}
