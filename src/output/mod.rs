//! What a run gives: arrays in memory, and the files of the output folder.

mod describe;
mod files;
mod folder;
mod quantity;
mod summary;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

pub(crate) use describe::describe;
pub(crate) use files::check_folder;
use quantity::Quantity;

use crate::case::Setup;
use crate::model::{Grid, Solution, Volume};
use crate::{Error, Result};

/// MeV per mm³ at 1 g/cm³, in Gy.
const GRAY_PER_MEV_MM3: f64 = 1.602_176_634e-7;

/// The outcome of a run.
#[derive(Debug)]
pub struct Results {
    setup: Arc<Setup>,
    solution: Solution,
    density_g_cm3: Vec<f32>,
    warnings: Vec<String>,
    device: String,
    seconds: f64,
}

impl Results {
    pub(crate) fn new(setup: Arc<Setup>, solution: Solution, device: String, seconds: f64) -> Result<Self> {
        let density_g_cm3 = setup.problem.medium.density_on(&solution.grid);
        let warnings = [setup.warnings.as_slice(), &solution.warnings].concat();
        if !solution.energy_mev.iter().all(|energy| energy.is_finite()) {
            return Err(Error::solver("the solve diverged; try a higher solver.accuracy or smaller voxels"));
        }
        Ok(Self { setup, solution, density_g_cm3, warnings, device, seconds })
    }

    /// The physical dose to medium in Gy, for the beams' protons or one fraction of the plan.
    pub fn dose(&self) -> Volume {
        self.on_grid(Quantity::Dose)
    }

    /// The energy deposited in each voxel, in MeV.
    pub fn energy(&self) -> Volume {
        self.on_grid(Quantity::Energy)
    }

    /// The names that [`Results::volume`] knows: those of the output files, without their endings.
    pub fn names(&self) -> Vec<String> {
        Quantity::all(&self.setup).iter().map(|quantity| quantity.name(&self.setup)).collect()
    }

    /// An array by name, such as `letd`, if the case asked for it.
    pub fn volume(&self, name: &str) -> Option<Volume> {
        let mut all = Quantity::all(&self.setup).into_iter();
        all.find(|quantity| quantity.name(&self.setup) == name).map(|quantity| self.on_grid(quantity))
    }

    /// What the user should know before trusting the result.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The text of `summary.json`.
    pub fn summary_json(&self) -> String {
        format!("{:#}\n", summary::of_run(self))
    }

    /// Writes all files into `folder` or none, in place of an earlier result. Other files there are left alone.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        files::stage(self, folder.as_ref())?.commit()
    }

    /// [`Results::write`], unless the user has asked to stop by the time that the files are ready.
    pub(crate) fn write_unless(&self, folder: &Path, cancelled: impl Fn() -> bool) -> Result<()> {
        let staging = files::stage(self, folder)?;
        if cancelled() { Err(Error::cancelled()) } else { staging.commit() }
    }

    pub(crate) fn solution(&self) -> &Solution {
        &self.solution
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    fn on_grid(&self, quantity: Quantity) -> Volume {
        Volume { grid: self.solution.grid, values: self.values(quantity).into_owned() }
    }

    fn values(&self, quantity: Quantity) -> Cow<'_, [f32]> {
        let solution = &self.solution;
        let dose = |energy_mev: &[f32]| dose_gy(energy_mev, &self.density_g_cm3, &solution.grid, 1.0).into();
        let uncollided = solution.uncollided_mev.as_deref().unwrap_or_default();
        match quantity {
            Quantity::Energy => solution.energy_mev.as_slice().into(),
            Quantity::Dose => dose(&solution.energy_mev),
            Quantity::DoseToWater => dose(solution.energy_to_water_mev.as_deref().unwrap_or_default()),
            Quantity::Letd | Quantity::LetdInWater => solution.let_sums.as_ref().map_or(Cow::default(), |sums| {
                letd(if quantity == Quantity::Letd { &sums.medium } else { &sums.water }, &sums.energy_mev).into()
            }),
            Quantity::Uncollided => uncollided.into(),
            Quantity::Collided => solution.energy_mev.iter().zip(uncollided).map(|(all, part)| all - part).collect(),
        }
    }
}

/// Turns MeV in a voxel into Gy when divided by its density in g/cm³.
pub(crate) fn gray_per_mev(grid: &Grid) -> f64 {
    GRAY_PER_MEV_MM3 / grid.voxel_volume_mm3()
}

fn dose_gy(energy_mev: &[f32], density_g_cm3: &[f32], grid: &Grid, factor: f64) -> Vec<f32> {
    let scale = (factor * gray_per_mev(grid)) as f32;
    let dose = |(&energy, &density): (&f32, &f32)| if density > 0.0 { energy * (scale / density) } else { 0.0 };
    energy_mev.iter().zip(density_g_cm3).map(dose).collect()
}

/// Where next to nothing is deposited the ratio is one of rounding errors, and is left at zero.
fn letd(weighted: &[f32], energy_mev: &[f32]) -> Vec<f32> {
    let floor = 1e-6 * energy_mev.iter().copied().fold(0.0, f32::max);
    weighted
        .iter()
        .zip(energy_mev)
        .map(|(&sum, &energy)| if energy > floor { (sum / energy).max(0.0) } else { 0.0 })
        .collect()
}
