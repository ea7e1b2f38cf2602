//! Stands in for the entry points while no method is connected to them.

use super::Observer;
use crate::device::Device;
use crate::model::{Problem, Solution};
use crate::{Error, Result};

pub fn solve(problem: &Problem, _: &[Device], _: Observer) -> Result<Solution> {
    Err(Error::solver(format!("the method {:?} is not available yet", problem.settings.method)))
}

pub fn check(_: &Problem) -> Result<()> {
    Ok(())
}

pub fn memory_bytes(_: &Problem) -> u64 {
    0
}
