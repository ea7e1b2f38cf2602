//! The kernels that take the medium into a frame and the dose out of it.

mod gather;
mod reconstruction;
mod tally;
mod walk;

pub use self::walk::Walk;
use super::Cpu;
use crate::Result;
use crate::device::Cost;
use crate::device::frame::{DoseBox, FrameKernels, Loaded, Reading, Tally, Target};

impl FrameKernels for Cpu {
    type Medium = ();
    type Tally = Tally;

    fn load<'a>(&self, target: &'a Target<'a>) -> Result<Loaded<'a, ()>> {
        Ok(Loaded { target, medium: () })
    }

    fn upload_tallies(&self, tallies: Vec<Tally>) -> Result<Vec<Tally>> {
        Ok(tallies)
    }

    fn gather(&self, loaded: &Loaded<()>, readings: Vec<Reading<Tally>>) -> Result<Vec<DoseBox>> {
        let gather = |reading: Reading<Tally>| {
            let cost = Cost::new(4 * reading.tally.values.len(), 0);
            self.run("gather", cost, || gather::gather(self.arch, loaded.target, reading))
        };
        Ok(readings.into_iter().map(gather).collect())
    }
}
