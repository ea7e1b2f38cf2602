//! What the user asks of an influence matrix.

use super::limits::within;
use super::{Setup, check_volume};
use crate::model::{Grid, Method, Volume};
use crate::{Error, Result};

/// A voxel with less than this share inside a structure or a mask only touches it by a rounding error.
const LEAST_SHARE: f32 = 1e-3;

/// What the influence matrices of a [`Job`](crate::Job) hold. Start from `default()`, and set what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InfluenceOptions {
    /// A spot's dose is thinned out below this share of its highest.
    pub cutoff: f64,
    /// There is a matrix for each of these robustness scenarios; 0 is the nominal one.
    pub scenarios: Vec<usize>,
    /// Whether there is a matrix of LETd times dose beside each of dose.
    pub let_dose: bool,
    /// Dose to water in place of dose to medium.
    pub dose_to_water: bool,
    /// If structures or a mask are given, only voxels that overlap one of them get entries.
    pub structures: Vec<String>,
    /// On any grid. What is not zero is inside.
    pub mask: Option<Volume>,
}

impl InfluenceOptions {
    pub(crate) const DEFAULT_CUTOFF: f64 = 4e-3;

    pub(crate) fn check(&self, setup: &Setup) -> Result<()> {
        if setup.problem.settings.method != Method::Depth {
            return Err(Error::input("an influence matrix needs solver.method = \"depth\""));
        }
        within("the cut-off", self.cutoff, 0.0..=0.5)?;
        if self.scenarios.is_empty() {
            return Err(Error::input("no scenario is chosen; 0 is the nominal one"));
        }
        for (place, &scenario) in self.scenarios.iter().enumerate() {
            within("the scenario", scenario as f64, 0.0..=(setup.scenarios.len() - 1) as f64)?;
            if self.scenarios[..place].contains(&scenario) {
                return Err(Error::input(format!("scenario {scenario} is chosen twice")));
            }
        }
        Ok(())
    }

    /// For each voxel of the dose grid, whether it gets entries; `None` if all do.
    pub(crate) fn rows(&self, setup: &Setup) -> Result<Option<Vec<bool>>> {
        if self.structures.is_empty() && self.mask.is_none() {
            return Ok(None);
        }
        let (patient, grid) = (&setup.patient, &setup.problem.dose_grid);
        let mut rows = vec![false; grid.voxel_count()];
        let mut include = |shares: Vec<f32>, what: &str| {
            rows.iter_mut().zip(&shares).for_each(|(row, &share)| *row |= share >= LEAST_SHARE);
            if shares.iter().any(|&share| share >= LEAST_SHARE) {
                return Ok(());
            }
            Err(Error::input(format!("{what} holds no voxel of the dose grid; check that it belongs to this case")))
        };
        for name in &self.structures {
            let structure = patient.structure(&patient.scrub(name))?;
            include(structure.coverage(grid), &format!("the structure {:?}", structure.name))?;
        }
        if let Some(mask) = &self.mask {
            include(shares_inside(mask, grid)?, "the mask")?;
        }
        Ok(Some(rows))
    }
}

impl Default for InfluenceOptions {
    fn default() -> Self {
        Self {
            cutoff: Self::DEFAULT_CUTOFF,
            scenarios: vec![0],
            let_dose: false,
            dose_to_water: false,
            structures: Vec::new(),
            mask: None,
        }
    }
}

/// The share of each voxel of `grid` that the mask fills.
fn shares_inside(mask: &Volume, grid: &Grid) -> Result<Vec<f32>> {
    check_volume("the mask", mask)?;
    let share = (mask.grid.voxel_volume_mm3() / grid.voxel_volume_mm3()) as f32;
    Ok(mask.grid.rebin(|voxel| if mask.values[voxel] == 0.0 { 0.0 } else { share }, grid))
}
