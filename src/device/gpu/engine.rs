//! The engine: buffers, pipelines, dispatches and readbacks on one wgpu device.

use std::collections::HashMap;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};

use wgpu::BufferUsages as Usage;

use super::batch::{self, Batch, Command, RING_BYTES};
use super::{Binding, Dispatch, UNIFORM_LEN};
use crate::device::cpu::out_of_memory;
use crate::device::{Cost, Memory, Meter, host_free_bytes};
use crate::{Error, Result};

/// As in `workgroup_index` of shaders/common.wgsl.
const WORKGROUP_ROW: usize = 32_768;
/// Longer readbacks go in pieces.
const READBACK_BYTES: usize = 16 << 20;

pub struct GpuBuffer {
    raw: wgpu::Buffer,
    len: usize,
}

pub struct Gpu {
    device: wgpu::Device,
    queue: wgpu::Queue,
    software: bool,
    binding_len: usize,
    /// The first failure of queued work. Nothing runs after it.
    failure: Arc<OnceLock<String>>,
    state: Mutex<State>,
    meter: Meter,
}

type Pipeline = (wgpu::ComputePipeline, wgpu::BindGroupLayout);

/// The compiled forms of one source, by their override constants.
type Variants = HashMap<Vec<(&'static str, u32)>, Pipeline>;

struct State {
    batch: Batch,
    readback: wgpu::Buffer,
    /// By the shader's path.
    pipelines: HashMap<&'static str, Variants>,
}

impl Gpu {
    pub(in crate::device) fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        let (info, limits) = (adapter.get_info(), adapter.limits());
        let unusable = |why: String| Error::device(format!("cannot use {}: {why}. Try the device `cpu`", info.name));
        if limits.max_uniform_buffer_binding_size < 4 * UNIFORM_LEN as u64 {
            return Err(unusable("its uniform buffers hold less than 64 KiB".into()));
        }
        // Shaders index with u32, and some drivers count bytes in i32.
        let binding_len = (limits.max_storage_buffer_binding_size.min(1 << 30) / 4) as usize;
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
        let state = Mutex::new(State { batch: Batch::new(&device), readback, pipelines: HashMap::new() });
        let software = info.device_type == wgpu::DeviceType::Cpu;
        let gpu = Self { device, queue, software, binding_len, failure, state, meter: Meter::default() };
        gpu.healthy().map(|()| gpu)
    }

    /// Pretends that a binding holds only `len` values, so that small arrays go through in slabs.
    #[cfg(test)]
    pub fn with_binding_len(self, len: usize) -> Self {
        Self { binding_len: len, ..self }
    }

    #[cfg(test)]
    pub fn lose(&self) {
        self.device.destroy();
    }

    /// The most values in one window.
    pub(super) fn binding_len(&self) -> usize {
        self.binding_len
    }

    /// Queues a kernel.
    pub(super) fn dispatch(&self, dispatch: Dispatch) {
        if dispatch.workgroups == 0 || self.failure.get().is_some() {
            return;
        }
        let mut footprint = Batch::footprint(dispatch.parameters);
        let mut fits = true;
        for binding in dispatch.bindings {
            match binding {
                Binding::Data(data) | Binding::UniformData(data) => footprint += Batch::footprint(data),
                Binding::Read(buffer, window) | Binding::Write(buffer, window) => {
                    debug_assert!(window.end <= buffer.len, "{} reaches past a buffer", dispatch.kernel.name);
                    fits &= window.len() <= self.binding_len;
                }
                Binding::Uniform(..) => {}
            }
        }
        if !fits || footprint > RING_BYTES {
            return self.fail(format!("the kernel {} needs a larger binding than this GPU has", dispatch.kernel.name));
        }
        let mut state = self.room_for(footprint);
        let (pipeline, layout) = self.pipeline(&mut state, &dispatch);
        let batch = &mut state.batch;
        let ring = batch.ring.clone();
        let parameters = Binding::UniformData(dispatch.parameters);
        let entry = |(index, binding): (usize, &Binding<'_>)| {
            let (buffer, offset, bytes) = match binding {
                Binding::Read(buffer, window) | Binding::Write(buffer, window) => {
                    (buffer.raw.clone(), 4 * window.start as u64, (4 * window.len()).max(16))
                }
                Binding::Uniform(buffer, start) => (buffer.raw.clone(), 4 * *start as u64, 4 * UNIFORM_LEN),
                Binding::Data(data) => (ring.clone(), batch.stage(data), Batch::footprint(data)),
                Binding::UniformData(data) => (ring.clone(), batch.stage(data), 4 * UNIFORM_LEN),
            };
            (index as u32, buffer, offset, NonZeroU64::new(bytes as u64))
        };
        let windows: Vec<_> = [&parameters].into_iter().chain(dispatch.bindings).enumerate().map(entry).collect();
        let entries: Vec<_> = windows
            .iter()
            .map(|&(binding, ref buffer, offset, size)| wgpu::BindGroupEntry {
                binding,
                resource: wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset, size }),
            })
            .collect();
        let name = dispatch.kernel.name;
        let group = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: Some(name),
            layout: &layout,
            entries: &entries,
        });
        let workgroups = [dispatch.workgroups.min(WORKGROUP_ROW), dispatch.workgroups.div_ceil(WORKGROUP_ROW)];
        let command = Command::Run { name, pipeline, group, workgroups: workgroups.map(|count| count as u32) };
        batch.push(command, dispatch.cost.bytes + dispatch.cost.flops);
        self.meter.dispatched(name, dispatch.cost);
        self.meter.counters().bytes_uploaded += footprint as u64;
    }

    fn pipeline(&self, state: &mut State, dispatch: &Dispatch) -> Pipeline {
        let variants = state.pipelines.entry(dispatch.kernel.path).or_default();
        if let Some(pipeline) = variants.get(dispatch.constants) {
            return pipeline.clone();
        }
        let label = Some(dispatch.kernel.name);
        let kinds = dispatch.bindings.iter().map(|binding| match binding {
            Binding::Read(..) | Binding::Data(_) => wgpu::BufferBindingType::Storage { read_only: true },
            Binding::Write(..) => wgpu::BufferBindingType::Storage { read_only: false },
            Binding::Uniform(..) | Binding::UniformData(_) => wgpu::BufferBindingType::Uniform,
        });
        let entries: Vec<_> = (0..)
            .zip([wgpu::BufferBindingType::Uniform].into_iter().chain(kinds))
            .map(|(binding, ty)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
                count: None,
            })
            .collect();
        let group = self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label, entries: &entries });
        let layout = wgpu::PipelineLayoutDescriptor { label, bind_group_layouts: &[Some(&group)], immediate_size: 0 };
        let source =
            wgpu::ShaderModuleDescriptor { label, source: wgpu::ShaderSource::Wgsl(dispatch.kernel.source.into()) };
        // The counter that wgpu would add to each loop keeps drivers from unrolling it.
        let checks = wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
        // SAFETY: the source is one of this crate's shaders, and each of their loops ends.
        let module = unsafe { self.device.create_shader_module_trusted(source, checks) };
        let constants: Vec<_> = dispatch.constants.iter().map(|&(name, value)| (name, f64::from(value))).collect();
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label,
            layout: Some(&self.device.create_pipeline_layout(&layout)),
            module: &module,
            entry_point: Some("main"),
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &constants,
                zero_initialize_workgroup_memory: false,
            },
            cache: None,
        });
        self.meter.counters().pipelines_created += 1;
        variants.entry(dispatch.constants.to_vec()).or_insert((pipeline, group)).clone()
    }

    /// Locks the state, with room in its batch for one command.
    fn room_for(&self, footprint: usize) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if !state.batch.has_room(footprint) {
            self.submit(&mut state);
        }
        state
    }

    fn submit(&self, state: &mut State) {
        if state.batch.is_empty() {
            return;
        }
        self.meter.counters().submissions += 1;
        let timed = state.batch.submit(&self.device, &self.queue, self.meter.profiling());
        if let Some(clock) = state.batch.clock.as_ref().filter(|_| !timed.is_empty()) {
            let ticks = clock.ticks.clone();
            let seconds_a_tick = f64::from(self.queue.get_timestamp_period()) * 1e-9;
            self.fetch(state, &ticks, 0..16 * timed.len(), |bytes| {
                for (name, pair) in timed.iter().zip(bytes.chunks(16)) {
                    let [start, end] = bytemuck::pod_read_unaligned::<[u64; 2]>(pair);
                    self.meter.timed(name, end.saturating_sub(start) as f64 * seconds_a_tick);
                }
            });
        }
    }

    /// Waits for the queued work and passes on at most `READBACK_BYTES` of a buffer.
    fn fetch(&self, state: &mut State, from: &wgpu::Buffer, range: Range<usize>, take: impl FnOnce(&[u8])) {
        if self.meter.profiling() || !state.batch.has_room(0) {
            // Timestamps come back through the same buffer, so they go first.
            self.submit(state);
        }
        let (to, bytes) = (state.readback.clone(), range.len() as u64);
        state.batch.push(Command::Copy { from: from.clone(), from_byte: range.start as u64, to, to_byte: 0, bytes }, 0);
        self.submit(state);
        let (sender, mapped) = mpsc::channel();
        state.readback.map_async(wgpu::MapMode::Read, ..bytes, move |result| _ = sender.send(result));
        self.wait();
        match mapped.try_recv().map(|_| state.readback.get_mapped_range(..bytes)) {
            Ok(Ok(view)) => take(&view),
            _ => return self.fail("the GPU was lost (a readback failed)".into()),
        }
        state.readback.unmap();
    }

    fn wait(&self) {
        if let Err(error) = self.device.poll(wgpu::PollType::wait_indefinitely()) {
            self.fail(format!("the GPU was lost ({error})"));
        }
    }

    fn fail(&self, message: String) {
        self.failure.get_or_init(|| message);
    }

    fn healthy(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(failure) => Err(Error::device(format!("{failure}. Run again, or use the device `cpu`"))),
        }
    }
}

impl Memory for Gpu {
    type Buffer = GpuBuffer;

    fn zeros(&self, len: usize) -> Result<GpuBuffer> {
        self.healthy()?;
        // The slack lets a uniform window start anywhere.
        let bytes = len.saturating_add(UNIFORM_LEN).saturating_mul(4);
        let free = if len > 1 << 24 { self.free_bytes() } else { None };
        if bytes as u64 > self.device.limits().max_buffer_size.min(free.unwrap_or(u64::MAX)) {
            return Err(out_of_memory(len));
        }
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let raw =
            batch::buffer(&self.device, bytes, Usage::STORAGE | Usage::UNIFORM | Usage::COPY_SRC | Usage::COPY_DST);
        if pollster::block_on(scope.pop()).is_some() {
            return Err(out_of_memory(len));
        }
        self.meter.counters().buffers_created += 1;
        Ok(GpuBuffer { raw, len })
    }

    fn len(&self, buffer: &GpuBuffer) -> usize {
        buffer.len
    }

    fn write(&self, buffer: &mut GpuBuffer, start: usize, values: &[f32]) {
        debug_assert!(start + values.len() <= buffer.len);
        let mut to_byte = 4 * start as u64;
        for piece in bytemuck::cast_slice::<f32, u8>(values).chunks(RING_BYTES) {
            let batch = &mut self.room_for(Batch::footprint(piece)).batch;
            let (from_byte, bytes) = (batch.stage(piece), piece.len() as u64);
            batch.push(
                Command::Copy { from: batch.ring.clone(), from_byte, to: buffer.raw.clone(), to_byte, bytes },
                bytes,
            );
            to_byte += bytes;
        }
        self.meter.counters().bytes_uploaded += 4 * values.len() as u64;
    }

    fn read(&self, buffer: &GpuBuffer, range: Range<usize>) -> Result<Vec<f32>> {
        debug_assert!(range.end <= buffer.len);
        self.meter.read_back(range.len());
        let mut state = self.room_for(0);
        let mut values = vec![0.0; range.len()];
        let pieces = bytemuck::cast_slice_mut::<f32, u8>(&mut values).chunks_mut(READBACK_BYTES);
        for (piece, start) in pieces.zip((4 * range.start..).step_by(READBACK_BYTES)) {
            self.healthy()?;
            self.fetch(&mut state, &buffer.raw, start..start + piece.len(), |bytes| piece.copy_from_slice(bytes));
        }
        self.healthy().map(|()| values)
    }

    fn copy(&self, from: &GpuBuffer, range: Range<usize>, to: &mut GpuBuffer, start: usize) {
        let [from_byte, to_byte, bytes] = [range.start, start, range.len()].map(|values| 4 * values as u64);
        let command = Command::Copy { from: from.raw.clone(), from_byte, to: to.raw.clone(), to_byte, bytes };
        self.room_for(0).batch.push(command, 2 * bytes);
        self.meter.dispatched("copy", Cost::new(2 * range.len(), 0));
    }

    fn clear(&self, buffer: &mut GpuBuffer, range: Range<usize>) {
        let [from_byte, bytes] = [range.start, range.len()].map(|values| 4 * values as u64);
        self.room_for(0).batch.push(Command::Clear { buffer: buffer.raw.clone(), from_byte, bytes }, bytes);
        self.meter.dispatched("clear", Cost::new(range.len(), 0));
    }

    fn finish(&self) -> Result<()> {
        self.submit(&mut self.room_for(0));
        self.wait();
        self.healthy()
    }

    /// wgpu does not tell how much memory a hardware GPU has; running out of it is caught in `zeros`.
    fn free_bytes(&self) -> Option<u64> {
        self.software.then(host_free_bytes).flatten()
    }

    fn meter(&self) -> &Meter {
        &self.meter
    }
}
