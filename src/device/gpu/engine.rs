//! The engine: dispatches and submissions on one wgpu device.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};

use wgpu::BufferUsages as Usage;

use super::batch::{self, Batch, Command, RING_BYTES};
use super::pipelines::{BindGroups, Pipelines, Window};
use super::{BOUND_PAGES, Binding, Dispatch, UNIFORM_LEN};
use crate::device::{Cost, Meter};
use crate::{Error, Result};

/// As in `workgroup_index` of shaders/common.wgsl.
const WORKGROUP_ROW: usize = 32_768;
/// Longer readbacks get a buffer of their own.
pub const READBACK_BYTES: usize = 1 << 20;
/// Longer uploads go in pieces of this size.
pub const STAGING_BYTES: usize = 2 << 20;
/// The most storage buffers that a kernel without pages binds, and the most that one binds beside two paged arrays.
const STORAGE_BINDINGS: usize = 9;
const BESIDE_PAGES: usize = 6;
/// The host runs no more submissions ahead of the GPU than this, so that it can tell the progress and be cancelled.
const SUBMISSIONS_AHEAD: usize = 6;

pub struct Gpu {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) software: bool,
    binding_len: usize,
    page_quads: usize,
    /// The pages of an array that its shaders have bindings for.
    pub(super) bound_pages: usize,
    /// The first failure of queued work. Nothing runs after it.
    failure: Arc<OnceLock<String>>,
    state: Mutex<State>,
    pub(super) groups: Arc<Mutex<BindGroups>>,
    pub(super) meter: Meter,
}

pub(super) struct State {
    pub batch: Batch,
    pub readback: wgpu::Buffer,
    pub staging: [wgpu::Buffer; 2],
    pipelines: Pipelines,
    /// One for each binding of an output's page, since no buffer may be written through two.
    unwritten: Vec<wgpu::Buffer>,
    under_way: VecDeque<wgpu::SubmissionIndex>,
}

/// A buffer, and some of its bytes.
pub(super) type Piece<'a> = (&'a wgpu::Buffer, Range<usize>);

impl Gpu {
    pub(in crate::device) fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        let (info, limits) = (adapter.get_info(), adapter.limits());
        let unusable = |why: String| Error::device(format!("cannot use {}: {why}. Try the device `cpu`", info.name));
        if limits.max_uniform_buffer_binding_size < 4 * UNIFORM_LEN as u64 {
            return Err(unusable("its uniform buffers hold less than 64 KiB".into()));
        }
        let storage_bindings = limits.max_storage_buffers_per_shader_stage as usize;
        if storage_bindings < STORAGE_BINDINGS {
            return Err(unusable(format!("its shaders take fewer than {STORAGE_BINDINGS} storage buffers")));
        }
        // Shaders index with u32, and some drivers count bytes in i32.
        let largest_buffer = limits.max_buffer_size - 4 * UNIFORM_LEN as u64;
        let binding_len = (limits.max_storage_buffer_binding_size.min(largest_buffer).min(1 << 30) / 4) as usize;
        let descriptor = wgpu::DeviceDescriptor {
            required_features: adapter.features() & wgpu::Features::TIMESTAMP_QUERY,
            required_limits: limits,
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) =
            pollster::block_on(adapter.request_device(&descriptor)).map_err(|error| unusable(error.to_string()))?;
        let failure = Arc::new(OnceLock::new());
        let (lost, failed) = (failure.clone(), failure.clone());
        device.set_device_lost_callback(move |_, message| {
            lost.get_or_init(|| format!("the GPU was lost ({message})"));
        });
        device.on_uncaptured_error(Arc::new(move |error| {
            failed.get_or_init(|| format!("the GPU failed ({error})"));
        }));
        let readback = batch::buffer(&device, READBACK_BYTES, Usage::MAP_READ | Usage::COPY_DST);
        let staging = [(); 2].map(|()| batch::buffer(&device, STAGING_BYTES, Usage::MAP_WRITE | Usage::COPY_SRC));
        let unwritten = (0..=BOUND_PAGES).map(|_| batch::buffer(&device, 16, Usage::STORAGE)).collect();
        let (batch, pipelines) = (Batch::new(&device), Pipelines::default());
        let state = Mutex::new(State { batch, readback, staging, pipelines, unwritten, under_way: VecDeque::new() });
        let bound_pages = ((storage_bindings - BESIDE_PAGES) / 2).min(BOUND_PAGES);
        let (page_quads, groups) = (1 << (binding_len / 4).ilog2(), Arc::default());
        let software = info.device_type == wgpu::DeviceType::Cpu;
        let gpu = Self {
            device,
            queue,
            software,
            binding_len,
            page_quads,
            bound_pages,
            failure,
            state,
            groups,
            meter: Meter::default(),
        };
        gpu.healthy().map(|()| gpu)
    }

    /// Pretends that a binding holds only `len` values, so that small arrays go through in slabs.
    #[cfg(test)]
    pub fn with_binding_len(self, len: usize) -> Self {
        Self { binding_len: len, ..self }
    }

    /// Likewise for the pages of the march in depth; `quads` is a power of two.
    #[cfg(test)]
    pub fn with_page_quads(self, quads: usize) -> Self {
        Self { page_quads: quads, ..self }
    }

    /// Pretends to have bindings for only so many pages. No kernel must have run yet.
    #[cfg(test)]
    pub fn with_bound_pages(self, pages: usize) -> Self {
        Self { bound_pages: pages, ..self }
    }

    #[cfg(test)]
    pub fn lose(&self) {
        self.device.destroy();
    }

    /// The most values in one window.
    pub(super) fn binding_len(&self) -> usize {
        self.binding_len
    }

    /// The vec4s in a page of a [`super::Paged`]: a power of two.
    pub(super) fn page_quads(&self) -> usize {
        self.page_quads
    }

    /// Queues a kernel.
    pub(super) fn dispatch(&self, dispatch: Dispatch) {
        self.queue_kernel(&dispatch, dispatch.cost);
    }

    /// The same for one that counts its own work. Its cost is the most that it can have, and only sizes submissions.
    pub(super) fn dispatch_uncounted(&self, dispatch: Dispatch) {
        self.queue_kernel(&dispatch, Cost::default());
    }

    fn queue_kernel(&self, dispatch: &Dispatch, counted: Cost) {
        if dispatch.workgroups == 0 || self.failure.get().is_some() {
            return;
        }
        let (name, parameters) = (dispatch.kernel.name, Binding::UniformData(dispatch.parameters));
        let bindings = || [&parameters].into_iter().chain(dispatch.bindings);
        let footprint = bindings().filter_map(Binding::host_data).map(Batch::footprint).sum();
        let is_too_long = |binding: &Binding| match binding {
            Binding::Read(_, window) | Binding::Write(_, window) => window.len() > self.binding_len,
            _ => false,
        };
        if footprint > RING_BYTES || bindings().any(is_too_long) {
            return self.fail(format!("the kernel {name} needs a larger binding than this GPU has"));
        }
        let mut state = self.room_for(footprint);
        let offsets = bindings().filter_map(Binding::host_data).map(|data| state.batch.stage(data) as u32).collect();
        let windows = bindings().enumerate().filter_map(|(index, binding)| state.window(index, binding)).collect();
        let (pipeline, compiled) = state.pipelines.get(&self.device, dispatch, self.bound_pages);
        let mut groups = self.groups.lock().unwrap_or_else(PoisonError::into_inner);
        let (group, made) = groups.get(&self.device, pipeline.clone(), windows);
        let workgroups = [dispatch.workgroups.min(WORKGROUP_ROW), dispatch.workgroups.div_ceil(WORKGROUP_ROW)];
        let command = Command::Run {
            name,
            pipeline: pipeline.compiled,
            group,
            offsets,
            workgroups: workgroups.map(|n| n as u32),
        };
        state.batch.push(command, dispatch.cost.bytes + dispatch.cost.flops);
        self.meter.dispatched(name, counted);
        let mut counters = self.meter.counters();
        counters.bytes_uploaded += footprint as u64;
        counters.pipelines_created += u64::from(compiled);
        counters.bind_groups_created += u64::from(made);
    }

    /// Locks the state, with room in its batch for one command.
    pub(super) fn room_for(&self, footprint: usize) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if !state.batch.has_room(footprint) {
            self.submit(&mut state);
        }
        state
    }

    pub(super) fn submit(&self, state: &mut State) {
        if state.batch.is_empty() {
            return;
        }
        self.meter.counters().submissions += 1;
        let (index, timed) = state.batch.submit(&self.device, &self.queue, self.meter.profiling());
        state.under_way.extend(index);
        if state.under_way.len() > SUBMISSIONS_AHEAD {
            self.wait(state.under_way.pop_front());
        }
        if let Some(clock) = state.batch.clock.as_ref().filter(|_| !timed.is_empty()) {
            let (ticks, to) = (clock.ticks.clone(), state.readback.clone());
            let seconds_a_tick = f64::from(self.queue.get_timestamp_period()) * 1e-9;
            let Some(bytes) = self.fetch(state, &[(&ticks, 0..16 * timed.len())], &to) else { return };
            for (name, pair) in timed.iter().zip(bytes.chunks(16)) {
                let [start, end] = bytemuck::pod_read_unaligned::<[u64; 2]>(pair);
                self.meter.timed(name, end.saturating_sub(start) as f64 * seconds_a_tick);
            }
            drop(bytes);
            to.unmap();
        }
    }

    /// Waits for the queued work, and maps these pieces, one after the other, in `to`. The caller unmaps it.
    pub(super) fn fetch(&self, state: &mut State, pieces: &[Piece], to: &wgpu::Buffer) -> Option<wgpu::BufferView> {
        if self.meter.profiling() {
            // Timestamps may come back through the same buffer, so they go first.
            self.submit(state);
        }
        let mut end = 0;
        for (from, range) in pieces {
            let (from_byte, bytes) = (range.start as u64, range.len() as u64);
            state
                .batch
                .push(Command::Copy { from: (*from).clone(), from_byte, to: to.clone(), to_byte: end, bytes }, 0);
            end += bytes;
        }
        self.submit(state);
        let (sender, mapped) = mpsc::channel();
        to.map_async(wgpu::MapMode::Read, ..end.max(4), move |result| _ = sender.send(result));
        self.wait(None);
        state.under_way.clear();
        let view = mapped.try_recv().ok().and_then(|_| to.get_mapped_range(..end.max(4)).ok());
        if view.is_none() {
            self.fail("the GPU was lost (a readback failed)".into());
        }
        view
    }

    /// Maps a staging buffer for the piece of an upload with this number. From the third on, the last submission uses
    /// only the other, and goes on meanwhile.
    pub(super) fn map_for_writing(
        &self,
        state: &State,
        staging: &wgpu::Buffer,
        piece: usize,
    ) -> Option<wgpu::BufferViewMut> {
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Write, .., move |result| _ = sender.send(result));
        self.wait(state.under_way.iter().rev().nth(1).filter(|_| piece >= 2).cloned());
        let view = mapped.try_recv().ok().and_then(|_| staging.get_mapped_range_mut(..).ok());
        if view.is_none() {
            self.fail("the GPU was lost (an upload failed)".into());
        }
        view
    }

    /// For one submission, or for all.
    pub(super) fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) {
        if let Err(error) = self.device.poll(wgpu::PollType::Wait { submission_index, timeout: None }) {
            self.fail(format!("the GPU was lost ({error})"));
        }
    }

    fn fail(&self, message: String) {
        self.failure.get_or_init(|| message);
    }

    pub(super) fn healthy(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(failure) => Err(Error::device(format!("{failure}. Run again, or use the device `cpu`"))),
        }
    }
}

impl State {
    /// Host data is bound at the ring's start, and found by its dynamic offset.
    fn window(&self, index: usize, binding: &Binding) -> Option<Window> {
        let (buffer, start, bytes) = match binding {
            Binding::Read(buffer, window) | Binding::Write(buffer, window) => {
                debug_assert!(window.end <= buffer.len, "a window reaches past its buffer");
                // A binding holds at least one element of its array.
                (&buffer.raw, window.start, (4 * window.len()).max(256))
            }
            Binding::Absent => return None,
            Binding::Unwritten => (&self.unwritten[index], 0, 16),
            Binding::Uniform(buffer, start) => (&buffer.raw, *start, 4 * UNIFORM_LEN),
            Binding::Data(data) => (&self.batch.ring, 0, Batch::footprint(data)),
            Binding::UniformData(_) => (&self.batch.ring, 0, 4 * UNIFORM_LEN),
        };
        Some((buffer.clone(), 4 * start as u64, bytes as u64, index as u32))
    }
}
