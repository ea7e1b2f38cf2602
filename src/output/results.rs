//! The outcome of a run, and its arrays.

use std::borrow::Cow;
use std::sync::Arc;

use super::check::Check;
use super::quantity::Quantity;
use super::sums::{ScenarioSums, Sums};
use crate::analysis::{self, Dvh};
use crate::case::Setup;
use crate::case::spec::DoseTo;
use crate::model::{Grid, Solution, Volume};
use crate::{Error, Result};

/// MeV per mm³ at 1 g/cm³, in Gy.
const GRAY_PER_MEV_MM3: f64 = 1.602_176_634e-7;

/// Where the solves ran, and how long that took.
#[derive(Clone, Debug, Default)]
pub(crate) struct Timing {
    pub devices: Vec<String>,
    pub seconds: f64,
}

/// The outcome of a run.
#[derive(Debug)]
pub struct Results {
    pub(super) setup: Arc<Setup>,
    pub(super) solution: Solution,
    beams_mev: Vec<Vec<f32>>,
    scenarios: Vec<ScenarioSums>,
    density_g_cm3: Vec<f32>,
    /// For each scenario, those of the structures.
    pub(super) dvhs: Vec<Vec<Dvh>>,
    /// The comparison with the reference dose.
    pub(super) check: Option<Check>,
    pub(super) warnings: Vec<String>,
    pub(super) device: String,
    pub(super) seconds: f64,
}

impl Results {
    pub(crate) fn new(setup: Arc<Setup>, sums: Sums, timing: Timing) -> Result<Self> {
        let Sums { solution, beams_mev, scenarios_mev: scenarios } = sums;
        let energies = scenarios.iter().map(|sums| &sums.energy_mev).chain([&solution.energy_mev]);
        if !energies.flatten().all(|energy| energy.is_finite()) {
            return Err(Error::solver("the solve diverged; try a higher solver.accuracy or smaller voxels"));
        }
        let density_g_cm3 = setup.problem.medium.density_on(&solution.grid);
        let mut warnings = [setup.warnings.as_slice(), &solution.warnings].concat();
        let (device, seconds) = (timing.devices.join("; "), timing.seconds);
        let (dvhs, later) = (Vec::new(), Vec::new());
        let results = Self {
            setup,
            solution,
            beams_mev,
            scenarios,
            density_g_cm3,
            dvhs,
            check: None,
            warnings: later,
            device,
            seconds,
        };
        let (structures, grid) = (&results.setup.patient.structures, &results.solution.grid);
        let histograms = |scenario| match structures.as_slice() {
            [] => Vec::new(),
            _ => analysis::dvhs(structures, grid, &results.scenario_dose(scenario), &mut warnings),
        };
        let dvhs = (0..results.setup.scenarios.len()).map(histograms).collect();
        let check = results.compare(&mut warnings);
        Ok(Self { dvhs, check, warnings, ..results })
    }

    /// The dose has been solved by now, so a comparison that fails costs only a warning.
    fn compare(&self, warnings: &mut Vec<String>) -> Option<Check> {
        let reference = self.setup.reference.as_ref()?;
        let dose =
            self.on_grid(if reference.dose_to == DoseTo::Water { Quantity::DoseToWater } else { Quantity::Dose });
        let check = Check::new(&self.setup, reference, dose, &self.on_grid(Quantity::Density), warnings);
        check.inspect_err(|error| warnings.push(format!("the dose is not compared with the reference: {error}"))).ok()
    }

    /// Whether the comparison with the reference dose meets the case's limits; `None` if it sets none.
    pub fn limits_met(&self) -> Option<bool> {
        self.setup.reference.as_ref().filter(|reference| !reference.keys.limit.is_empty())?;
        Some(self.check.as_ref().is_some_and(|check| check.verdicts.iter().all(|verdict| verdict.met)))
    }

    pub(crate) fn check(&self) -> Option<&Check> {
        self.check.as_ref()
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

    pub(crate) fn solution(&self) -> &Solution {
        &self.solution
    }

    pub(crate) fn seconds(&self) -> f64 {
        self.seconds
    }

    fn on_grid(&self, quantity: Quantity) -> Volume {
        Volume { grid: self.solution.grid, values: self.values(quantity).into_owned() }
    }

    pub(super) fn values(&self, quantity: Quantity) -> Cow<'_, [f32]> {
        let solution = &self.solution;
        let uncollided = solution.uncollided_mev.as_deref().unwrap_or_default();
        let extreme = |pick: fn(f32, f32) -> f32| {
            let both = |a: Vec<f32>, b: Vec<f32>| a.into_iter().zip(b).map(|(a, b)| pick(a, b)).collect();
            (0..self.setup.scenarios.len())
                .map(|scenario| self.scenario_dose(scenario))
                .reduce(both)
                .unwrap_or_default()
        };
        Cow::Owned(match quantity {
            Quantity::Energy => return solution.energy_mev.as_slice().into(),
            Quantity::Density => return self.density_g_cm3.as_slice().into(),
            Quantity::Uncollided => return uncollided.into(),
            Quantity::Collided => solution.energy_mev.iter().zip(uncollided).map(|(all, part)| all - part).collect(),
            Quantity::Dose => self.dose_gy(&solution.energy_mev, 1.0),
            Quantity::WeightedDose => self.scenario_dose(0),
            Quantity::DoseToWater => self.dose_gy(solution.energy_to_water_mev.as_deref().unwrap_or_default(), 1.0),
            Quantity::Letd | Quantity::LetdInWater => solution.let_sums.as_ref().map_or(Vec::new(), |sums| {
                letd(if quantity == Quantity::Letd { &sums.medium } else { &sums.water }, &sums.energy_mev)
            }),
            Quantity::Rbe => self.rbe(0),
            Quantity::AlphaBeta => return self.setup.rbe.alpha_beta_gy().unwrap_or_default().into(),
            Quantity::Beam(beam) => self.weighted(&self.beams_mev[beam], 0),
            Quantity::Scenario(scenario) => self.scenario_dose(scenario),
            Quantity::Minimum => extreme(f32::min),
            Quantity::Maximum => extreme(f32::max),
        })
    }

    /// With the RBE that the case asks for.
    pub(super) fn scenario_dose(&self, scenario: usize) -> Vec<f32> {
        self.weighted(self.energy_mev(scenario), scenario)
    }

    fn energy_mev(&self, scenario: usize) -> &[f32] {
        if scenario == 0 { &self.solution.energy_mev } else { &self.scenarios[scenario - 1].energy_mev }
    }

    /// A scenario that scales the densities scales the mass too.
    fn physical(&self, energy_mev: &[f32], scenario: usize) -> Vec<f32> {
        self.dose_gy(energy_mev, 1.0 / self.setup.scenarios[scenario].density_factor())
    }

    /// The dose of all or part of a scenario's energy. The RBE is that of the whole, so the parts add up.
    fn weighted(&self, energy_mev: &[f32], scenario: usize) -> Vec<f32> {
        match self.setup.rbe.constant() {
            Some(rbe) => self.dose_gy(energy_mev, rbe / self.setup.scenarios[scenario].density_factor()),
            None => where_deposited(&self.physical(energy_mev, scenario), &self.rbe(scenario), |dose, rbe| dose * rbe),
        }
    }

    /// Zero where there is no dose.
    fn rbe(&self, scenario: usize) -> Vec<f32> {
        let sums =
            if scenario == 0 { self.solution.let_sums.as_ref() } else { Some(&self.scenarios[scenario - 1].let_sums) };
        let letd = sums.map_or(Vec::new(), |sums| letd(&sums.water, &sums.energy_mev));
        let mut values = self.physical(self.energy_mev(scenario), scenario);
        for (voxel, value) in values.iter_mut().enumerate().filter(|(_, dose_gy)| **dose_gy != 0.0) {
            *value = self.setup.rbe.at(voxel, f64::from(*value), letd[voxel].into()) as f32;
        }
        values
    }

    fn dose_gy(&self, energy_mev: &[f32], factor: f64) -> Vec<f32> {
        let scale = (factor * gray_per_mev(&self.solution.grid)) as f32;
        where_deposited(
            energy_mev,
            &self.density_g_cm3,
            |energy, density| {
                if density > 0.0 { energy * (scale / density) } else { 0.0 }
            },
        )
    }
}

/// Turns MeV in a voxel into Gy when divided by its density in g/cm³.
pub(crate) fn gray_per_mev(grid: &Grid) -> f64 {
    GRAY_PER_MEV_MM3 / grid.voxel_volume_mm3()
}

/// Where next to nothing is deposited the ratio is one of rounding errors, and is left at zero.
fn letd(weighted: &[f32], energy_mev: &[f32]) -> Vec<f32> {
    let floor = 1e-6 * analysis::maximum(energy_mev);
    where_deposited(energy_mev, weighted, |energy, sum| if energy > floor { (sum / energy).max(0.0) } else { 0.0 })
}

/// A function of the energy and another array that is zero with the energy. Memory for long empty runs is never touched.
fn where_deposited(energy_mev: &[f32], other: &[f32], value: impl Fn(f32, f32) -> f32) -> Vec<f32> {
    const RUN: usize = 1024;
    let mut values = vec![0.0; energy_mev.len()];
    for (values, (energies, others)) in values.chunks_mut(RUN).zip(energy_mev.chunks(RUN).zip(other.chunks(RUN))) {
        if energies.iter().fold(0, |bits, energy| bits | energy.to_bits()) != 0 {
            values
                .iter_mut()
                .zip(energies.iter().zip(others))
                .for_each(|(to, (&energy, &other))| *to = value(energy, other));
        }
    }
    values
}
