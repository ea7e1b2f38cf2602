//! Running a case.

mod matrices;
mod pieces;
mod store;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use matrices::Matrices;
pub use pieces::Pieces;
use pieces::{Goal, solve};

use crate::case::{Case, InfluenceOptions, Setup, limits};
use crate::device::{Device, host_free_bytes};
use crate::model::{Grid, Volume};
use crate::output::{self, Influence, Results, Sums, Timing};
use crate::solver::{self, Observer};
use crate::{Error, Result};

/// A case that has been checked and whose files have been read: ready to run.
#[derive(Clone, Debug)]
pub struct Job {
    setup: Arc<Setup>,
}

impl Job {
    /// Reads the files that the case names and checks everything, without solving.
    pub fn new(case: &Case) -> Result<Self> {
        let job = Self { setup: Arc::new(case.resolve()?) };
        let checked = solver::check(&job.setup.problem).and_then(|()| job.fits(host_free_bytes()));
        checked.map(|()| job).map_err(|error| case.blame(error))
    }

    /// The dose grid.
    pub fn grid(&self) -> Grid {
        self.setup.problem.dose_grid
    }

    /// An estimate of the memory that a run will need.
    pub fn memory_bytes(&self) -> u64 {
        solver::memory_bytes(&self.setup.problem).saturating_add(self.output_bytes())
    }

    /// The estimate has to look along every field, which is spared where there is room for the largest.
    fn fits(&self, free_bytes: Option<u64>) -> Result<()> {
        let most = solver::most_memory_bytes(&self.setup.problem).saturating_add(self.output_bytes());
        limits::fits(most, free_bytes).or_else(|_| limits::fits(self.memory_bytes(), free_bytes))
    }

    fn output_bytes(&self) -> u64 {
        // The density and two doses on their way to files, beside the energies that are kept apart.
        let arrays = 3 + self.setup.kept_arrays();
        (4 * arrays * self.grid().voxel_count()) as u64
    }

    /// What is doubtful about the input.
    pub fn warnings(&self) -> &[String] {
        &self.setup.warnings
    }

    /// The names of the structures.
    pub fn structure_names(&self) -> Vec<String> {
        self.setup.patient.structures.iter().map(|structure| structure.name.clone()).collect()
    }

    /// The share of each voxel of the dose grid that lies in a structure.
    pub fn structure(&self, name: &str) -> Result<Volume> {
        let patient = &self.setup.patient;
        Ok(Volume { grid: self.grid(), values: patient.structure(&patient.scrub(name))?.coverage(&self.grid()) })
    }

    /// The table of the spots in CSV, a row for each column of the influence matrix.
    pub fn spots_csv(&self) -> String {
        output::spot_table(&self.setup)
    }

    /// Solves the case and its scenarios, sharing the work among `devices`.
    pub fn run(&self, devices: &[Device], observer: Observer) -> Result<Results> {
        if self.setup.has_scenarios() || self.setup.spec.output.per_beam {
            let mut pieces = self.dose_pieces();
            pieces.run(devices, observer)?;
            return pieces.results();
        }
        let start = Instant::now();
        let solution = solve(Cow::Borrowed(&self.setup.problem), some(devices)?, observer)?;
        let devices = devices.iter().map(Device::description).collect();
        let sums = Sums::new(solution);
        Results::new(self.setup.clone(), sums, Timing { devices, seconds: start.elapsed().as_secs_f64() })
    }

    /// The dose of each spot in the nominal scenario, thinned out below `cutoff` times that spot's highest dose.
    pub fn influence(&self, cutoff: f64, devices: &[Device], observer: Observer) -> Result<Influence> {
        let mut pieces = self.influence_pieces(cutoff, 0)?;
        pieces.run(devices, observer)?;
        pieces.influence()
    }

    /// The work of [`Job::run`], in pieces that can be kept or sent elsewhere.
    pub fn dose_pieces(&self) -> Pieces {
        Pieces::new(self.setup.clone(), Goal::Dose)
    }

    /// The work of [`Job::influence`] in pieces, for any scenario; 0 is the nominal one.
    pub fn influence_pieces(&self, cutoff: f64, scenario: usize) -> Result<Pieces> {
        self.influence_pieces_with(&InfluenceOptions { cutoff, scenarios: vec![scenario], ..Default::default() })
    }

    /// The work of several scenarios' matrices, with LET or with fewer rows. [`Pieces::influences`] hands them over.
    pub fn influence_pieces_with(&self, options: &InfluenceOptions) -> Result<Pieces> {
        Ok(Pieces::new(self.setup.clone(), Goal::Influence(Box::new(Matrices::new(&self.setup, options)?))))
    }

    /// How many robustness scenarios there are, with the nominal one.
    pub fn scenario_count(&self) -> usize {
        self.setup.scenarios.len()
    }

    pub(crate) fn setup(&self) -> &Setup {
        &self.setup
    }
}

fn some(devices: &[Device]) -> Result<&[Device]> {
    if devices.is_empty() { Err(Error::device("a run needs at least one device")) } else { Ok(devices) }
}
