//! The dispatches of the nuclear secondaries: one for each polar angle, and one for each direction.

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};

use super::Binding::{Read, UniformData, Write};
use super::{Binding, Dispatch, Gpu, GpuBuffer, kernel};
use crate::device::Memory;
use crate::device::secondaries::{BINS, Direction, Emission, GROUP, Lattice, Secondaries, SecondaryKernels};

const THREADS: usize = 64;

/// As in shaders/secondaries/common.wgsl.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Parameters {
    cells: [u32; 2],
    corner: [u32; 2],
    footprint: [u32; 2],
    first_ray: [i32; 2],
    rays: [u32; 2],
    planes: u32,
    backward: u32,
    slant: f32,
    share: f32,
    phase: f32,
}

impl Parameters {
    fn new(lattice: &Lattice) -> Self {
        let [cells, corner, footprint] =
            [lattice.cells, lattice.corner, lattice.footprint].map(|v| v.map(|n| n as u32));
        Self { cells, corner, footprint, planes: lattice.planes as u32, ..Self::default() }
    }
}

impl Gpu {
    fn to_read<'a>(&self, buffer: &'a GpuBuffer) -> Binding<'a> {
        Read(buffer, 0..self.len(buffer))
    }

    fn to_write<'a>(&self, buffer: &'a GpuBuffer) -> Binding<'a> {
        Write(buffer, 0..self.len(buffer))
    }
}

impl SecondaryKernels for Gpu {
    fn emit(&self, emission: &Emission, arrays: &mut Secondaries<GpuBuffer>) {
        self.dispatch(Dispatch {
            kernel: &kernel!("secondaries", "emit"),
            constants: &[],
            parameters: bytes_of(&Parameters::new(&arrays.lattice)),
            bindings: &[
                UniformData(bytes_of(emission)),
                self.to_read(&arrays.records),
                self.to_read(&arrays.primaries),
                self.to_write(&arrays.sources),
                self.to_write(&arrays.local),
            ],
            workgroups: (arrays.lattice.sources() * BINS / GROUP).div_ceil(THREADS),
            cost: arrays.emit_cost(),
        });
    }

    fn fly(&self, direction: &Direction, arrays: &mut Secondaries<GpuBuffer>) {
        let (&Direction { slant, share, phase, .. }, (first_ray, rays)) = (direction, direction.rays(&arrays.lattice));
        let parameters = Parameters {
            first_ray,
            rays: rays.map(|count| count as u32),
            backward: direction.backward.into(),
            slant,
            share,
            phase,
            ..Parameters::new(&arrays.lattice)
        };
        self.dispatch(Dispatch {
            kernel: &kernel!("secondaries", "fly"),
            constants: &[],
            parameters: bytes_of(&parameters),
            bindings: &[
                UniformData(cast_slice(&direction.offsets)),
                self.to_read(&arrays.thickness),
                self.to_read(&arrays.slowing),
                self.to_read(&arrays.sources),
                self.to_read(&arrays.local),
                self.to_write(&arrays.scores),
            ],
            workgroups: (rays[0] * rays[1]).div_ceil(THREADS),
            cost: arrays.fly_cost(),
        });
    }
}
