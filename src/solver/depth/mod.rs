//! Marching in depth along each field. The rows of the low-rank matrix are (x, y, residual range) and
//! its columns are directions; docs/depth-method.md has the equations.

mod batches;
mod beamlets;
mod column;
mod entrance;
mod entry_air;
pub mod fields;
mod march;
mod part;
mod primaries;
mod resolution;
#[cfg(test)]
mod shader_tests;
mod steps;
#[cfg(test)]
mod tests;
pub mod tuning;
mod warnings;

use std::ops::RangeInclusive;

pub use self::beamlets::beamlets;
pub use self::column::{Beamlet, BeamletContents};
use self::tuning::RANK_LIMIT;
use crate::model::Problem;
use crate::{Error, Result};

const ANGULAR_ORDERS: RangeInclusive<usize> = 19..=400;

pub fn check(problem: &Problem) -> Result<()> {
    if let Some(order) = problem.settings.angular_order.filter(|order| !ANGULAR_ORDERS.contains(order)) {
        return Err(Error::input(format!(
            "solver.angular_order is {order}, and method = \"depth\" takes {} to {}; leave it out to have it chosen",
            ANGULAR_ORDERS.start(),
            ANGULAR_ORDERS.end()
        )));
    }
    if let Some(rank) = problem.settings.max_rank.filter(|&rank| rank > RANK_LIMIT) {
        return Err(Error::input(format!(
            "solver.max_rank is {rank}, and method = \"depth\" takes at most {RANK_LIMIT}"
        )));
    }
    Ok(())
}
