//! Running a case.

use std::sync::Arc;
use std::time::Instant;

use crate::case::{Case, Setup, limits};
use crate::device::{Device, host_free_bytes};
use crate::model::Grid;
use crate::output::Results;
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
        let checked =
            solver::check(&job.setup.problem).and_then(|()| limits::fits(job.memory_bytes(), host_free_bytes()));
        checked.map(|()| job).map_err(|error| case.blame(error))
    }

    /// The dose grid.
    pub fn grid(&self) -> Grid {
        self.setup.problem.dose_grid
    }

    /// An estimate of the memory that a run will need.
    pub fn memory_bytes(&self) -> u64 {
        let problem = &self.setup.problem;
        solver::memory_bytes(problem).saturating_add(12 * problem.dose_grid.voxel_count() as u64)
    }

    /// What is doubtful about the input.
    pub fn warnings(&self) -> &[String] {
        &self.setup.warnings
    }

    /// Solves the case, sharing the work among `devices`.
    pub fn run(&self, devices: &[Device], observer: Observer) -> Result<Results> {
        if devices.is_empty() {
            return Err(Error::device("a run needs at least one device"));
        }
        let start = Instant::now();
        let solution = solver::solve(&self.setup.problem, devices, observer)?;
        let device = devices.iter().map(Device::description).collect::<Vec<_>>().join("; ");
        Results::new(self.setup.clone(), solution, device, start.elapsed().as_secs_f64())
    }

    pub(crate) fn setup(&self) -> &Setup {
        &self.setup
    }
}
