//! The kernels of the march in depth. A task is a tile or a band of its lines, and SIMD lanes run along the range.

mod arguments;
mod basis;
mod collide;
mod drift;
mod gram;
mod line;
mod marching;
mod matter;
mod mix;
mod scores;
mod spectrum;
mod state;
mod stencils;
mod step;
#[cfg(test)]
mod tests;

pub use self::basis::Basis;
use self::marching::Marching;
use super::{Buffer, Cpu};
use crate::Result;
use crate::device::Cost;
use crate::device::depth::{DepthKernels, March, Marched, Status};
use crate::device::frame::{Loaded, Tally};

/// Those that have not ended.
fn running<'a, 'b>(
    marches: &'a [March<'b>],
    marching: &'a mut [Marching],
) -> impl Iterator<Item = (&'a March<'b>, &'a mut Marching)> {
    marches.iter().zip(marching).filter(|(_, marching)| marching.is_running())
}

impl DepthKernels for Cpu {
    type Marching = Vec<Marching>;

    const QUEUES: bool = false;

    fn enter(&self, _: &Loaded<()>, marches: &[March], _: u32) -> Result<Vec<Marching>> {
        marches.iter().map(|march| self.run("enter", Cost::default(), || Marching::enter(self, march))).collect()
    }

    fn resample(&self, loaded: &Loaded<()>, marches: &[March], marching: &mut Vec<Marching>, step: usize) {
        for (march, marching) in running(marches, marching) {
            self.run("resample", Cost::default(), || marching.resample(loaded.target.matter, march, step));
        }
    }

    fn update_basis(&self, marches: &[March], marching: &mut Vec<Marching>, step: usize) -> Result<()> {
        running(marches, marching)
            .try_for_each(|(march, marching)| self.run("basis", Cost::default(), || marching.update_basis(march, step)))
    }

    fn transport(&self, marches: &[March], marching: &mut Vec<Marching>, step: usize) -> Result<()> {
        running(marches, marching).try_for_each(|(march, marching)| marching.transport(self, march, step))
    }

    fn status(&self, _: &[March], marching: &mut Vec<Marching>) -> Result<Vec<Status>> {
        self.meter.read_back(marching.len());
        Ok(marching.iter().map(|marching| marching.status).collect())
    }

    fn scores(&self, marches: &[March], marching: Vec<Marching>) -> Result<Vec<Marched<Tally>>> {
        Ok(marching.into_iter().zip(marches).map(|(marching, march)| marching.scores(march)).collect())
    }
}
