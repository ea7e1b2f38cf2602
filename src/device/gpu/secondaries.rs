//! The dispatches of the nuclear secondaries. All sources that are followed together share them.

use std::sync::Arc;

use super::frame::{GpuTally, ray_quads};
use super::{Binding, Dispatch, Gpu, GpuBuffer, Kernel, Paged, joined, kernel, words};
use crate::Result;
use crate::device::frame::{Loaded, Rays};
use crate::device::secondaries::{
    BINS, Direction, Emission, HaloGrid, Lattice, PADDED, PADDING, SecondaryKernels, Source,
};
use crate::device::{Cost, Memory};

const MATTER: Kernel = joined!("secondaries", "matter", ["shared/pages", "shared/medium"]);
const LOCATE: Kernel = kernel!("secondaries", "locate");
const EMIT: Kernel = kernel!("secondaries", "emit");
const FLY: Kernel = kernel!("secondaries", "fly");
const TALLY: Kernel = kernel!("secondaries", "tally");
#[cfg(test)]
pub const KERNELS: [Kernel; 5] = [MATTER, LOCATE, EMIT, FLY, TALLY];

/// As in the shaders.
const THREADS: usize = 64;
/// The most values in an array of the sources that are followed together. It keeps a dispatch short on any GPU.
const TOGETHER_LEN: usize = 1 << 26;

/// The twin of `Parameters` in shaders/secondaries/common.wgsl.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Parameters {
    frame: [u32; 2],
    most_offset: [i32; 2],
    offset_range: [u32; 2],
    planes: u32,
    upstream: u32,
    sources: u32,
    workgroups_a_source: u32,
    bin_mm: f32,
    backward: u32,
    slant: f32,
    share: f32,
    phase: f32,
}

/// The arrays of all sources, one after the other. device/cpu/secondaries/mod.rs describes them.
pub struct Secondaries {
    lattices: Vec<Lattice>,
    parameters: Parameters,
    sources: GpuBuffer,
    matter: Arc<GpuBuffer>,
    records: GpuBuffer,
    primaries: GpuBuffer,
    slowing: GpuBuffer,
    spectra: GpuBuffer,
    local: GpuBuffer,
    scores: GpuBuffer,
}

impl Secondaries {
    fn total(&self, of: impl Fn(&Lattice) -> usize) -> usize {
        self.lattices.iter().map(of).sum()
    }

    /// Gives every source as many `threads` as the largest needs.
    fn run(
        &self,
        gpu: &Gpu,
        kernel: &Kernel,
        own: &[Binding],
        threads: impl Fn(&Lattice) -> usize,
        cost: fn(&Lattice) -> Cost,
    ) {
        let each = self.lattices.iter().map(threads).max().unwrap_or(0).div_ceil(THREADS);
        gpu.dispatch(Dispatch {
            kernel,
            constants: &[],
            parameters: bytemuck::bytes_of(&Parameters { workgroups_a_source: each as u32, ..self.parameters }),
            bindings: &[&[self.sources.read(), self.matter.read()], own].concat(),
            workgroups: each * self.lattices.len(),
            cost: self.lattices.iter().map(cost).sum(),
        });
    }
}

/// The twins of `Source` in the shaders.
fn described(sources: &[Source]) -> Vec<[[u32; 4]; 3]> {
    let mut firsts = [0; 4];
    let describe = |source: &Source| {
        let (Lattice { cells, corner, footprint, .. }, window) = (source.lattice, source.window);
        let pairs = [[window, cells], [corner, footprint]].map(|[a, b]| words([a[0], a[1], b[0], b[1]]));
        let described = [pairs[0], pairs[1], words(firsts)];
        let lens =
            [source.lattice.sources(), source.primaries.len() / PADDED, source.lattice.len(), cells[0] * cells[1]];
        firsts = std::array::from_fn(|i| firsts[i] + lens[i]);
        described
    };
    sources.iter().map(describe).collect()
}

impl SecondaryKernels for Gpu {
    type HaloMatter = Arc<GpuBuffer>;
    type Secondaries = Secondaries;

    fn sources_at_once(&self, sources: &[Source]) -> usize {
        let (most, mut held) = (TOGETHER_LEN.min(4 * self.page_quads()), PADDING);
        let fits = |source: &&Source| {
            held += (BINS * source.lattice.sources()).max(4 * source.lattice.len()).max(source.primaries.len());
            held <= most
        };
        sources.iter().take_while(fits).count().max(1)
    }

    fn halo_matter(&self, loaded: &Loaded<Paged>, grid: &HaloGrid) -> Result<Arc<GpuBuffer>> {
        let (frame, medium, len) = (&grid.frame, &loaded.medium, grid.frame.cells() * grid.planes());
        let rays = ray_quads(Rays::new(frame, &loaded.target.matter.medium.grid, 0));
        let counts =
            words([frame.shape[0], frame.shape[1], frame.rays[0], frame.rays[1], grid.planes(), grid.upstream.len()]);
        let plane_mm = (frame.plane_mm as f32).to_bits();
        let upstream: Vec<_> =
            grid.upstream.iter().map(|plane| [plane.stopping, plane.hydrogen, plane.nuclei, 0.0]).collect();
        let matter = self.bindable(4 * len)?;
        self.dispatch(Dispatch {
            kernel: &MATTER,
            constants: &self.paging(&[medium.all()]),
            parameters: bytemuck::cast_slice(&[bytemuck::cast_slice(&rays), &counts[..], &[plane_mm]].concat()),
            bindings: &[
                &medium.read(medium.all())[..],
                &[Binding::Data(bytemuck::cast_slice(&upstream)), matter.write()],
            ]
            .concat(),
            workgroups: len.div_ceil(THREADS),
            cost: Cost::new((4 + 2 * frame.rays[0] * frame.rays[1]) * len, 0),
        });
        Ok(Arc::new(matter))
    }

    fn locate(&self, grid: &HaloGrid, matter: &Arc<GpuBuffer>, sources: &[Source]) -> Result<Secondaries> {
        let lattices: Vec<Lattice> = sources.iter().map(|source| source.lattice).collect();
        let [records, cells]: [usize; 2] = [Lattice::sources, Lattice::len].map(|len| lattices.iter().map(len).sum());
        let joined = |of: fn(&Source) -> &[f32]| self.upload_parts(&sources.iter().map(of).collect::<Vec<_>>());
        let [planes, upstream, count] = words([grid.planes(), grid.upstream.len(), sources.len()]);
        let (frame, bin_mm) = (words(grid.frame.shape), grid.bin_mm as f32);
        let arrays = Secondaries {
            lattices,
            parameters: Parameters { frame, planes, upstream, sources: count, bin_mm, ..Parameters::default() },
            sources: self.upload_data(&described(sources))?,
            matter: matter.clone(),
            records: self.bindable(4 * records)?,
            primaries: joined(|source| &source.primaries)?,
            slowing: self.upload_data(&grid.slowing)?,
            spectra: self.bindable(PADDING + BINS * records)?,
            local: self.bindable(4 * records)?,
            scores: self.bindable(2 * cells)?,
        };
        let ranges = joined(|source| &source.ranges)?;
        let own = [Binding::Data(bytemuck::cast_slice(&grid.faces)), ranges.read(), arrays.records.write()];
        arrays.run(self, &LOCATE, &own, |_| 1, |lattice| Cost::new(12 * lattice.sources(), 0));
        Ok(arrays)
    }

    fn emit(&self, emission: &Emission, arrays: &mut Secondaries) {
        let emission = Binding::UniformData(bytemuck::bytes_of(emission));
        let own =
            [emission, arrays.records.read(), arrays.primaries.read(), arrays.spectra.write(), arrays.local.write()];
        arrays.run(self, &EMIT, &own, |lattice| lattice.sources() * BINS / 4, Lattice::emit_cost);
    }

    fn fly(&self, direction: &Direction, arrays: &mut Secondaries) {
        let lattice = arrays.lattices[0];
        let (first, count) = direction.rays(&lattice);
        let range = [0, 1].map(|a| count[a] - lattice.footprint[a]);
        let &Direction { slant, share, phase, .. } = direction;
        let (most_offset, backward) = ([0, 1].map(|a| lattice.corner[a] as i32 - first[a]), direction.backward.into());
        arrays.parameters =
            Parameters { most_offset, offset_range: words(range), backward, slant, share, phase, ..arrays.parameters };
        let offsets = Binding::UniformData(bytemuck::cast_slice(&direction.offsets));
        let own = [offsets, arrays.slowing.read(), arrays.spectra.read(), arrays.local.read(), arrays.scores.write()];
        let rays = |lattice: &Lattice| (lattice.footprint[0] + range[0]) * (lattice.footprint[1] + range[1]);
        arrays.run(self, &FLY, &own, rays, Lattice::fly_cost);
    }

    fn tally(&self, grid: &HaloGrid, _: &Arc<GpuBuffer>, arrays: Secondaries) -> Result<Vec<(GpuTally, f64)>> {
        let cells = |lattice: &Lattice| lattice.cells[0] * lattice.cells[1];
        let (tally, energies) = (self.bindable(4 * arrays.total(Lattice::len))?, self.zeros(arrays.total(cells))?);
        let own = [arrays.local.read(), arrays.scores.read(), tally.write(), energies.write()];
        arrays.run(self, &TALLY, &own, cells, |lattice| Cost::new(10 * lattice.len() + 4 * lattice.sources(), 0));
        let (store, mut first) = (Arc::new(Paged::of_buffer(self, tally)), 0);
        self.read_with(&[&energies], |energies| {
            let mut energies = energies[0].iter().map(|&energy| f64::from(energy));
            let of_source = |lattice: &Lattice| {
                let (plane_len, address) = (cells(lattice), first + grid.upstream.len() * cells(lattice));
                first += lattice.len();
                (GpuTally { store: store.clone(), address, plane_len }, energies.by_ref().take(plane_len).sum())
            };
            arrays.lattices.iter().map(of_source).collect()
        })
    }
}
