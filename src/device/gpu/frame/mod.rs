//! The medium and the tallies on the device, and the kernels between them and the dose grid.

mod gather;
mod reading;

use std::sync::Arc;

use super::{Binding, Dispatch, Gpu, GpuBuffer, Kernel, Paged, joined, words};
use crate::Result;
use crate::device::frame::{DoseBox, FrameKernels, Loaded, Rays, Reading, Tally, Target};
use crate::device::{Cost, Memory};
use crate::physics::Equivalent;
use crate::solver::tuning::CLIP_ITERATIONS;

const CLIP: Kernel = joined!("frame", "clip", ["shared/pages"]);
#[cfg(test)]
pub const KERNELS: [Kernel; 3] = [CLIP, gather::OCCUPY, gather::GATHER];

/// A part of an array of scores, which runs cell by cell within each plane. Places count in quads.
pub struct GpuTally {
    pub store: Arc<Paged>,
    pub address: usize,
    /// From one plane to the next.
    pub plane_len: usize,
}

/// As shaders/shared/medium.wgsl takes them.
pub fn ray_quads(rays: Rays) -> [[f32; 4]; 6] {
    let ([x, y], corner) = (rays.along, rays.corner);
    [corner.origin, corner.slope, x.origin, x.slope, y.origin, y.slope]
        .map(|[x, y, z]| [x, y, z, 0.0].map(|v| v as f32))
}

fn material_quads(m: &Equivalent) -> [f32; 8] {
    [m.stopping, m.stopping_slope, m.scattering, m.straggling, m.hydrogen, m.nuclei, m.density, 0.0]
}

impl Gpu {
    /// Removes the negative values from some planes of a store, each given by its address and its cells. The buffer
    /// gets each one's highest score.
    pub(super) fn clip(&self, store: &Paged, planes: &[[u32; 2]]) -> Result<GpuBuffer> {
        let (list, peaks) = (self.upload_data(planes)?, self.zeros(planes.len())?);
        let cells: usize = planes.iter().map(|&[_, cells]| cells as usize).sum();
        let own: [Binding; 2] = [list.read(), peaks.write()];
        self.dispatch(Dispatch {
            kernel: &CLIP,
            constants: &self.paging(&[store.all()]),
            parameters: bytemuck::bytes_of(&words([planes.len()])),
            bindings: &[&store.write(store.all())[..], &own].concat(),
            workgroups: planes.len(),
            cost: Cost::new(4 * (CLIP_ITERATIONS + 2) * cells, 0),
        });
        Ok(peaks)
    }
}

impl FrameKernels for Gpu {
    /// As shaders/shared/medium.wgsl describes it.
    type Medium = Paged;
    type Tally = GpuTally;

    fn load<'a>(&self, target: &'a Target<'a>) -> Result<Loaded<'a, Paged>> {
        let (medium, materials) = (target.matter.medium, &target.matter.materials);
        let ([nx, ny, nz], [x, y, z], first) = (medium.grid.shape, medium.grid.spacing_mm, 2 + 2 * materials.len());
        let store = Paged::new(self, first + medium.voxels.len().div_ceil(8))?;
        let reals = [x, y, z, 0.0].map(|mm| mm as f32).into_iter().chain(materials.iter().flat_map(material_quads));
        let head: Vec<u32> = words([nx, ny, nz, first]).into_iter().chain(reals.map(f32::to_bits)).collect();
        let (pairs, odd) = medium.voxels.split_at(medium.voxels.len() / 2 * 2);
        store.fill(self, 0, bytemuck::cast_slice(&head));
        store.fill(self, 16 * first, bytemuck::cast_slice(pairs));
        if let &[last] = odd {
            store.fill(self, 16 * first + 2 * pairs.len(), bytemuck::bytes_of(&u32::from(last)));
        }
        Ok(Loaded { target, medium: store })
    }

    fn upload_tallies(&self, tallies: Vec<Tally>) -> Result<Vec<GpuTally>> {
        let store = Arc::new(Paged::new(self, tallies.iter().map(|tally| tally.values.len()).sum())?);
        let mut end = 0;
        let upload = |Tally { values, planes }: Tally| {
            let by_plane: Vec<[f32; 4]> =
                (0..planes).flat_map(|plane| values[plane..].iter().step_by(planes)).copied().collect();
            store.fill(self, 16 * end, bytemuck::cast_slice(&by_plane));
            end += values.len();
            GpuTally { store: store.clone(), address: end - values.len(), plane_len: values.len() / planes }
        };
        Ok(tallies.into_iter().map(upload).collect())
    }

    fn gather(&self, loaded: &Loaded<Paged>, readings: Vec<Reading<GpuTally>>) -> Result<Vec<DoseBox>> {
        gather::gather(self, loaded, &readings)
    }
}
