//! From tallies to doses. The host lists the voxels that each can reach, and trims what comes back.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::GpuTally;
use super::reading::ShaderReading;
use crate::Result;
use crate::device::frame::{DoseBox, DoseLine, Loaded, Reading, Sampler};
use crate::device::gpu::{Binding, Dispatch, Gpu, GpuBuffer, Kernel, Paged, cut_short, joined, words};
use crate::device::{Cost, Memory};

pub const OCCUPY: Kernel = joined!("frame", "occupy", ["shared/pages", "frame/common"]);
pub const GATHER: Kernel = joined!("frame", "gather", ["shared/pages", "shared/medium", "frame/common"]);

/// As in the shaders.
const THREADS: usize = 64;
const RUN: usize = 32;
/// The most values that come back at once.
const PART_LEN: usize = 1 << 25;
/// The most runs in a dispatch, which keeps it short on any GPU.
const MOST_RUNS: usize = 1 << 17;

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Parameters {
    shape: [u32; 3],
    two: u32,
    /// The dose grid's low corner and its voxels' size, in voxels of the medium.
    corner: [f32; 3],
    to_water: u32,
    ratio: [f32; 3],
    letd: u32,
    /// The readings or the runs of this dispatch.
    first: u32,
    count: u32,
    workgroups_a_reading: u32,
    all_cells: u32,
}

/// Neighbouring voxels along x that a reading can reach.
struct Line {
    reading: usize,
    voxels: Range<usize>,
}

struct Gathering<'a> {
    gpu: &'a Gpu,
    loaded: &'a Loaded<'a, Paged>,
    /// Those that share a store follow each other.
    readings: Vec<&'a Reading<'a, GpuTally>>,
    parameters: Parameters,
    described: GpuBuffer,
    boxes: GpuBuffer,
    occupied: GpuBuffer,
}

pub fn gather(gpu: &Gpu, loaded: &Loaded<Paged>, readings: &[Reading<GpuTally>]) -> Result<Vec<DoseBox>> {
    let shares_store = |a: usize, b: usize| Arc::ptr_eq(&readings[a].tally.store, &readings[b].tally.store);
    let mut order: Vec<usize> = (0..readings.len()).collect();
    order.sort_by_cached_key(|&index| (0..index).find(|&other| shares_store(other, index)).unwrap_or(index));
    let sorted: Vec<_> = order.iter().map(|&index| &readings[index]).collect();
    let samplers: Vec<_> =
        sorted.iter().map(|r| Sampler::new(&r.frame, &loaded.target.grid, &r.sampling, r.unit)).collect();
    let gathering = Gathering::new(gpu, loaded, sorted, &samplers)?;
    gathering.find_occupied();

    let lines: Vec<Line> = samplers.par_iter().enumerate().flat_map_iter(reached_lines).collect();
    let (mut rest, mut doses) = (&lines[..], readings.iter().map(|_| Vec::new()).collect::<Vec<_>>());
    while !rest.is_empty() {
        let starts = gathering.starts(rest);
        let (part, later) = rest.split_at(starts.len() - 1);
        for (line, dose) in part.iter().zip(gathering.doses(&samplers, part, &starts)?) {
            doses[order[line.reading]].extend(dose);
        }
        rest = later;
    }
    let doses: Vec<DoseBox> =
        doses.into_iter().zip(readings).map(|(lines, reading)| DoseBox::new(lines, reading.unit)).collect();
    if doses.iter().all(|dose| dose.deposited_mev.is_finite()) { Ok(doses) } else { Err(cut_short()) }
}

fn reached_lines((reading, sampler): (usize, &Sampler)) -> Vec<Line> {
    let [ys, zs] = sampler.reached_lines();
    let line = |[y, z]: [usize; 2]| {
        let (first, reached) = (sampler.grid.index([0, y, z]), sampler.reached_voxels([y, z]));
        Line { reading, voxels: first + reached.start..first + reached.end }
    };
    zs.flat_map(|z| ys.clone().map(move |y| [y, z])).map(line).filter(|line| !line.voxels.is_empty()).collect()
}

/// The voxels of a line from the first that has any energy to the last, and the sum of that.
fn trimmed(sampler: &Sampler, first: usize, values: &[f32], count: usize) -> Option<(DoseLine, f64)> {
    let energies = || values.iter().step_by(count);
    let (start, last) = (energies().position(|&energy| energy != 0.0)?, energies().rposition(|&energy| energy != 0.0)?);
    let mut line = DoseLine { first: first + start, values: values[start * count..(last + 1) * count].to_vec() };
    let energy = sampler.complete(&mut line, count);
    Some((line, energy))
}

impl<'a> Gathering<'a> {
    fn new(
        gpu: &'a Gpu,
        loaded: &'a Loaded<'a, Paged>,
        readings: Vec<&'a Reading<'a, GpuTally>>,
        samplers: &[Sampler],
    ) -> Result<Self> {
        let (mut described, mut boxes, mut cells) = (Vec::new(), Vec::new(), 0);
        for (sampler, reading) in samplers.iter().zip(&readings) {
            described.push(ShaderReading::new(sampler, &reading.tally, cells, boxes.len()));
            boxes.extend(sampler.boxes.offsets_mm.iter().map(|&[x, y, z]| [x, y, z, 0.0]));
            cells += reading.frame.cells();
        }
        let (grid, medium, quantities) =
            (loaded.target.grid, loaded.target.matter.medium.grid, loaded.target.quantities);
        let parameters = Parameters {
            shape: words(grid.shape),
            two: 2,
            corner: [0, 1, 2].map(|a| ((grid.min_mm()[a] - medium.min_mm()[a]) / medium.spacing_mm[a]) as f32),
            to_water: quantities.to_water.into(),
            ratio: [0, 1, 2].map(|a| (grid.spacing_mm[a] / medium.spacing_mm[a]) as f32),
            letd: quantities.letd.into(),
            all_cells: cells as u32,
            ..Parameters::default()
        };
        let (described, boxes, occupied) =
            (gpu.upload_data(&described)?, gpu.upload_data(&boxes)?, gpu.bindable(8 * cells)?);
        Ok(Self { gpu, loaded, readings, parameters, described, boxes, occupied })
    }

    fn store(&self, reading: usize) -> &Paged {
        &self.readings[reading].tally.store
    }

    fn bindings<'b>(&'b self, store: &'b Paged) -> Vec<Binding<'b>> {
        let medium = &self.loaded.medium;
        [&medium.read(medium.all())[..], &store.read(store.all()), &[self.described.read(), self.occupied.write()]]
            .concat()
    }

    fn find_occupied(&self) {
        let mut first = 0;
        for readings in self.readings.chunk_by(|a, b| Arc::ptr_eq(&a.tally.store, &b.tally.store)) {
            let (store, cells) = (self.store(first), readings.iter().map(|reading| reading.frame.cells()));
            let each = cells.clone().max().unwrap_or(0).div_ceil(THREADS);
            let scores: usize = readings.iter().map(|reading| reading.frame.cells() * reading.frame.planes).sum();
            let [first_reading, count, workgroups_a_reading] = words([first, readings.len(), each]);
            for (around, quads) in [(0, scores), (1, 3 * cells.sum::<usize>())] {
                self.gpu.dispatch(Dispatch {
                    kernel: &OCCUPY,
                    constants: &[&self.gpu.paging(&[store.all()])[..], &[("NEIGHBOURHOOD", around)]].concat(),
                    parameters: bytemuck::bytes_of(&Parameters {
                        first: first_reading,
                        count,
                        workgroups_a_reading,
                        ..self.parameters
                    }),
                    bindings: &self.bindings(store),
                    workgroups: readings.len() * each,
                    cost: Cost::new(4 * quads, 0),
                });
            }
            first += readings.len();
        }
    }

    /// Where the values of each of the first lines start, for as many as come back at once; then their end.
    fn starts(&self, lines: &[Line]) -> Vec<usize> {
        let (most, mut starts, mut end) = (PART_LEN.min(4 * self.gpu.page_quads()), vec![0], 0);
        for line in lines {
            end += line.voxels.len() * self.loaded.target.quantities.len();
            if end > most && starts.len() > 1 {
                break;
            }
            starts.push(end);
        }
        starts
    }

    fn doses(&self, samplers: &[Sampler], lines: &[Line], starts: &[usize]) -> Result<Vec<Option<(DoseLine, f64)>>> {
        let (count, len, mut runs) = (self.loaded.target.quantities.len(), starts[lines.len()], Vec::new());
        for (line, start) in lines.iter().zip(starts) {
            let run = |voxel: usize| {
                words([
                    line.reading,
                    voxel,
                    RUN.min(line.voxels.end - voxel),
                    start + (voxel - line.voxels.start) * count,
                ])
            };
            runs.extend(line.voxels.clone().step_by(RUN).map(run));
        }
        let (list, doses, mut first) = (self.gpu.upload_data(&runs)?, self.gpu.zeros(len)?, 0);
        let by_store = runs.chunk_by(|a, b| std::ptr::eq(self.store(a[0] as usize), self.store(b[0] as usize)));
        for runs in by_store.flat_map(|runs| runs.chunks(MOST_RUNS)) {
            self.dispatch(first, runs, [list.read(), doses.write()]);
            first += runs.len();
        }
        self.gpu.read_with(&[&doses], |values| {
            let trim = |(line, ends): (&Line, &[usize])| {
                trimmed(&samplers[line.reading], line.voxels.start, &values[0][ends[0]..ends[1]], count)
            };
            lines.par_iter().zip(starts.par_windows(2)).map(trim).collect()
        })
    }

    fn dispatch(&self, first: usize, runs: &[[u32; 4]], own: [Binding; 2]) {
        let (store, [first, count]) = (self.store(runs[0][0] as usize), words([first, runs.len()]));
        let voxels: usize = runs.iter().map(|run| run[2] as usize).sum();
        self.gpu.dispatch(Dispatch {
            kernel: &GATHER,
            constants: &self.gpu.paging(&[store.all(), self.loaded.medium.all()]),
            parameters: bytemuck::bytes_of(&Parameters { first, count, ..self.parameters }),
            bindings: &[&self.bindings(store)[..], &[self.boxes.read()], &own].concat(),
            workgroups: runs.len().div_ceil(THREADS / RUN),
            // A voxel reads what is occupied, its matter, and on average one score that no neighbour has read.
            cost: Cost::new((9 + self.loaded.target.quantities.len()) * voxels, 100 * voxels),
        });
    }
}
