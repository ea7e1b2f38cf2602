//! The solvers, each written once against `Backend`, and the choice between them.

mod beamlets;
mod depth;
mod energy;
mod fields;
mod frame;
mod halo;
mod observer;
mod part;

pub use beamlets::{Beamlet, beamlets};
pub use observer::{Observer, Progress};

use self::frame::Scene;
use crate::device::Device;
use crate::model::{Method, Problem, Solution};
use crate::{Error, Result};

/// Refuses what the problem's method cannot solve.
pub fn check(problem: &Problem) -> Result<()> {
    match problem.settings.method {
        Method::Depth => depth::check(problem),
        Method::Energy | Method::FullRank => Ok(()),
    }
}

/// An estimate of what a solve needs beside the problem itself.
pub fn memory_bytes(problem: &Problem) -> u64 {
    match problem.settings.method {
        Method::Depth => fields::memory_bytes(&Scene::new(problem)),
        Method::Energy | Method::FullRank => 0,
    }
}

/// Solves on the first device; marching in depth shares the fields out among all of them.
pub fn solve(problem: &Problem, devices: &[Device], observer: Observer) -> Result<Solution> {
    if devices.is_empty() {
        return Err(Error::device("no device was given"));
    }
    match problem.settings.method {
        Method::Depth => fields::solve(&Scene::new(problem), devices, observer),
        Method::Energy | Method::FullRank => Err(Error::input("this build has method = \"depth\" only")),
    }
}
