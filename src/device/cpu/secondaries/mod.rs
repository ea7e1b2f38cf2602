//! The kernels of the nuclear secondaries. SIMD lanes run along the bins of a spectrum.

mod emit;
mod fly;

use super::{Buffer, Cpu};
use crate::device::secondaries::{Direction, Emission, Secondaries, SecondaryKernels};

impl SecondaryKernels for Cpu {
    fn emit(&self, emission: &Emission, arrays: &mut Secondaries<Buffer>) {
        self.run("emit", arrays.emit_cost(), || emit::run(self.arch, emission, arrays));
    }

    fn fly(&self, direction: &Direction, arrays: &mut Secondaries<Buffer>) {
        self.run("fly", arrays.fly_cost(), || fly::run(self.arch, direction, arrays));
    }
}
