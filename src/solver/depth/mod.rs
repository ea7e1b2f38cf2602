//! Marching in depth along each field. The rows of the low-rank matrix are (x, y, residual range) and
//! its columns are directions; docs/depth-method.md has the equations.

mod basis;
mod beamlets;
mod cone;
mod eigen;
mod entrance;
mod entry_air;
pub mod fields;
mod march;
mod matter;
mod primaries;
mod ranges;
mod resolution;
mod scores;
mod spectrum;
mod steps;
#[cfg(test)]
mod tests;
pub mod tuning;
mod warnings;

use std::ops::RangeInclusive;

use self::basis::RANK_LIMIT;
pub use self::beamlets::{Beamlet, BeamletContents, beamlets};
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
