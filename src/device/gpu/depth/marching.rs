//! A batch under way: its arrays on the device, and how each kernel sees them.

use super::description::{Description, Layers};
use super::kernels::{self, THREADS};
use super::layout::{CELL_LEN, Ledger, MOST_MARCHES, Parameters, Region, SEGMENT, Sizes};
use super::slabs::{Slab, slabs};
use crate::device::depth::March;
use crate::device::gpu::{Binding, Dispatch, Gpu, GpuBuffer, Kernel, Paged, words};
use crate::device::{Cost, Memory};
use crate::model::Grid;
use crate::{Error, Result};

pub struct Marching {
    pub sizes: Sizes,
    parameters: Parameters,
    slabs: Vec<Slab>,
    /// A step begins and ends in the first, and passes through the second twice.
    states: [Paged; 2],
    /// The scores, plane by plane, and the planes that they have room for.
    pub tally: Paged,
    tally_planes: usize,
    marches: GpuBuffer,
    pub progress: GpuBuffer,
    pub ranks: GpuBuffer,
    pub ledgers: GpuBuffer,
    steps: GpuBuffer,
    segments: GpuBuffer,
    cells: GpuBuffer,
    tables: GpuBuffer,
    fluence: GpuBuffer,
    records: GpuBuffer,
    partials: GpuBuffer,
    totals: GpuBuffer,
    tall: GpuBuffer,
    small: GpuBuffer,
}

/// The planes of the tally that the steps before `end` fill, with the empty one.
fn planes_before(march: &March, end: usize) -> usize {
    1 + march.steps.iter().take(end).map(|step| step.scored_planes()).sum::<usize>()
}

impl Marching {
    pub fn new(gpu: &Gpu, marches: &[March], medium: &Grid, spare: u32) -> Result<Self> {
        if marches.len() > MOST_MARCHES {
            return Err(Error::device(format!("a GPU marches at most {MOST_MARCHES} parts of fields at once")));
        }
        let sizes = Sizes::new(marches, spare);
        let all = Description::new(marches, medium, &sizes);
        log::debug!("a batch of {} marches has {} MB for each state", marches.len(), all.state_quads / 62_500);
        let tally_planes = marches.iter().map(|march| planes_before(march, march.expected_steps)).max().unwrap_or(1);
        let [count, most_columns, region_len] = words([marches.len(), sizes.columns, sizes.region_len]);
        let [plane_len, record_len, partial_quads] = words([sizes.plane_len, sizes.record_len, sizes.partial_quads]);
        let lens = Parameters { region_len, plane_len, record_len, partial_quads, ..Parameters::default() };
        Ok(Self {
            sizes,
            parameters: Parameters { marches: count, most_columns, two: 2, ..lens },
            states: [Paged::long(gpu, all.state_quads)?, Paged::long(gpu, all.state_quads)?],
            slabs: slabs(marches, &all, &sizes, gpu)?,
            tally: Paged::new(gpu, tally_planes * sizes.plane_len)?,
            tally_planes,
            marches: gpu.upload_data(&all.marches)?,
            progress: gpu.upload_data(&all.progress)?,
            ranks: gpu.zeros(all.steps.len())?,
            ledgers: gpu.bindable(all.segments.len() * size_of::<Ledger>() / 4)?,
            steps: gpu.upload_data(&all.steps)?,
            segments: gpu.upload_data(&all.segments)?,
            cells: gpu.bindable(sizes.plane_len * CELL_LEN)?,
            tables: gpu.upload_data(&all.tables)?,
            fluence: gpu.upload_data(&all.fluence)?,
            records: gpu.bindable(all.fluence.len() * sizes.record_len)?,
            partials: gpu.bindable(4 * all.segments.len() * sizes.partial_quads)?,
            totals: gpu.zeros(4 * marches.len() * sizes.partial_quads)?,
            tall: gpu.upload_data(&all.tall)?,
            small: gpu.upload_data(&all.small)?,
        })
    }

    pub fn enter(&self, gpu: &Gpu, marches: &[March]) -> Result<()> {
        let all = Layers::new(marches);
        let buffers =
            [gpu.upload_data(&all.first_layers)?, gpu.upload_data(&all.layers)?, gpu.upload_parts(&all.values)?];
        self.pass(gpu, &kernels::ENTER, 0, Region::Enter, |_| buffers.iter().map(GpuBuffer::read).collect());
        // Both states start as zeros.
        gpu.meter()
            .counted("enter", Cost::new(all.len + 8 * self.slabs.iter().map(|slab| slab.quads).sum::<usize>(), 0));
        self.drift_and_sum(gpu);
        Ok(())
    }

    pub fn resample(&self, gpu: &Gpu, medium: &Paged, marches: &[March], step: usize) {
        let each = marches.iter().map(|march| march.frame.cells()).max().unwrap_or(0).div_ceil(THREADS);
        // Each ray meets about two voxels in a plane, and reads a word for each.
        let values = |march: &March| {
            let planes = march.steps.get(step).map_or(0, |step| step.planes.len());
            march.frame.cells() * (self.sizes.record_len + 2 * planes * march.frame.rays[0] * march.frame.rays[1])
        };
        let own = [
            self.marches.uniform(),
            self.progress.uniform(),
            self.steps.read(),
            self.fluence.read(),
            self.records.write(),
        ];
        gpu.dispatch(Dispatch {
            kernel: &kernels::RESAMPLE,
            constants: &gpu.paging(&[medium.all()]),
            parameters: bytemuck::bytes_of(&Parameters {
                step: step as u32,
                workgroups_a_march: each as u32,
                ..self.parameters
            }),
            bindings: &[&medium.read(medium.all())[..], &own].concat(),
            workgroups: each * marches.len(),
            cost: Cost::new(marches.iter().map(values).sum(), 0),
        });
    }

    pub fn update_basis(&self, gpu: &Gpu) {
        let held = [("HELD", self.sizes.held_columns() as u32)];
        self.survey(gpu, false);
        self.on_basis(gpu, &kernels::TRUNCATE, &held, 1, self.parameters);
        self.on_basis(gpu, &kernels::AUGMENT, &[], 1, self.parameters);
        self.on_basis(gpu, &kernels::DIAGONALISE, &held, 3, self.parameters);
        self.on_basis(gpu, &kernels::OPERATORS, &[], 1, self.parameters);
    }

    pub fn survey(&self, gpu: &Gpu, only_checks: bool) {
        self.on_basis(gpu, &kernels::SURVEY, &[], 1, Parameters { only_checks: only_checks.into(), ..self.parameters });
    }

    /// Runs a kernel of shaders/basis, with so many workgroups for `each` march.
    fn on_basis(
        &self,
        gpu: &Gpu,
        kernel: &Kernel,
        constants: &[(&'static str, u32)],
        each: usize,
        parameters: Parameters,
    ) {
        let read = [&self.steps, &self.tables, &self.totals, &self.fluence, &self.records].map(GpuBuffer::read);
        let written = [&self.progress, &self.ranks, &self.tall, &self.small].map(GpuBuffer::write);
        gpu.dispatch(Dispatch {
            kernel,
            constants,
            parameters: bytemuck::bytes_of(&parameters),
            bindings: &[&[self.marches.uniform()][..], &read, &written].concat(),
            workgroups: each * self.parameters.marches as usize,
            // Its arrays stay in the cache.
            cost: Cost::new(gpu.len(&self.tall) + gpu.len(&self.small), 0),
        });
    }

    pub fn transport(&mut self, gpu: &Gpu, marches: &[March], step: usize) -> Result<()> {
        let planes = |end: usize| marches.iter().map(|march| planes_before(march, end)).max().unwrap_or(1);
        if planes(step + 1) > self.tally_planes {
            self.tally_planes = planes(step + 1 + step / 4);
            self.tally = self.tally.grown(gpu, self.tally_planes * self.sizes.plane_len)?;
        }
        self.pass(gpu, &kernels::MIX, 0, Region::Enter, |_| Vec::new());
        self.pass(gpu, &kernels::SCORE, 1, Region::Enter, |_| vec![self.records.read()]);
        self.pass(gpu, &kernels::COLLIDE, 1, Region::Leave, |slab| {
            vec![self.region(Region::Columns, slab), self.records.read()]
        });
        self.pass(gpu, &kernels::DRIFT, 0, Region::Turn, |slab| vec![self.region(Region::StencilX, slab)]);
        self.drift_and_sum(gpu);
        Ok(())
    }

    fn drift_and_sum(&self, gpu: &Gpu) {
        let own = |slab: &Slab| vec![self.region(Region::StencilY, slab), self.partials.write(), self.ledgers.write()];
        self.pass(gpu, &kernels::GRAM, 1, Region::Turn, own);
        let each = self.sizes.partial_quads / 4;
        gpu.dispatch(Dispatch {
            kernel: &kernels::TOTAL,
            constants: &[],
            parameters: bytemuck::bytes_of(&Parameters { workgroups_a_march: each as u32, ..self.parameters }),
            bindings: &[self.marches.uniform(), self.progress.uniform(), self.partials.read(), self.totals.write()],
            workgroups: each * self.parameters.marches as usize,
            // At the most; and `gram` has written them.
            cost: Cost::new(2 * gpu.len(&self.partials), 0),
        });
    }

    fn region(&self, region: Region, slab: &Slab) -> Binding<'_> {
        let first = region as usize * self.parameters.marches as usize + slab.first_march;
        Binding::Uniform(&self.small, first * self.sizes.region_len)
    }

    /// Runs a kernel that reads the state with this number. It writes the other, or the tally if it scores.
    fn pass<'a>(
        &'a self,
        gpu: &Gpu,
        kernel: &Kernel,
        from: usize,
        matrix: Region,
        own: impl Fn(&Slab) -> Vec<Binding<'a>>,
    ) {
        let (scores, sums) = (kernel.path == kernels::SCORE.path, kernel.path == kernels::GRAM.path);
        let each = match (scores, sums) {
            (true, _) => 1,
            (_, true) => self.sizes.gram_tiles().div_ceil(THREADS),
            _ => SEGMENT * kernels::THREADS_A_CELL / THREADS,
        };
        for slab in &self.slabs {
            let (to, written) =
                if scores { (&self.tally, self.tally.all()) } else { (&self.states[1 - from], slab.pages.clone()) };
            let mut constants = gpu.paging(&[slab.pages.clone(), written.clone()]).to_vec();
            constants.extend(sums.then_some(("QUADS", self.sizes.columns as u32 / 4)));
            let [first_segment, segments, first_address, first_march] = words([
                slab.segments.start,
                slab.segments.len(),
                slab.pages.start * gpu.page_quads(),
                slab.first_march,
            ]);
            let of_batch = [
                self.marches.uniform(),
                self.progress.uniform(),
                self.segments.read(),
                self.cells.write(),
                self.tables.read(),
            ];
            let states = [to.write(written), self.states[from].read(slab.pages.clone())];
            gpu.dispatch_uncounted(Dispatch {
                kernel,
                constants: &constants,
                parameters: bytemuck::bytes_of(&Parameters {
                    first_segment,
                    segments,
                    first_address,
                    first_march,
                    ..self.parameters
                }),
                bindings: &[states.as_flattened(), &of_batch, &[self.region(matrix, slab)], &own(slab)].concat(),
                workgroups: each * slab.segments.len(),
                cost: Cost::new(8 * slab.quads, 0),
            });
        }
    }
}
