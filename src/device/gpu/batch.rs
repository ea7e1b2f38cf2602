//! Commands on their way to the queue, and the host data that they read.

use wgpu::BufferUsages as Usage;

use super::UNIFORM_LEN;

/// The host data of one submission goes up in one write to a buffer of this size.
pub const RING_BYTES: usize = 4 << 20;
/// A submission ends at this many commands or this much work, far below the 2 s at which Windows resets a GPU.
const MAX_COMMANDS: usize = 96;
const MAX_BYTES_AND_FLOPS: u64 = 4 << 30;

pub enum Command {
    Run {
        name: &'static str,
        pipeline: wgpu::ComputePipeline,
        group: wgpu::BindGroup,
        offsets: Vec<u32>,
        workgroups: [u32; 2],
    },
    Copy {
        from: wgpu::Buffer,
        from_byte: u64,
        to: wgpu::Buffer,
        to_byte: u64,
        bytes: u64,
    },
    Clear {
        buffer: wgpu::Buffer,
        from_byte: u64,
        bytes: u64,
    },
}

/// Two timestamps for each command of a submission.
pub struct Clock {
    queries: wgpu::QuerySet,
    pub ticks: wgpu::Buffer,
}

pub struct Batch {
    pub ring: wgpu::Buffer,
    pub clock: Option<Clock>,
    staged: Vec<u8>,
    commands: Vec<Command>,
    work: u64,
}

pub fn buffer(device: &wgpu::Device, bytes: usize, usage: Usage) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor { label: None, size: bytes as u64, usage, mapped_at_creation: false })
}

impl Batch {
    pub fn new(device: &wgpu::Device) -> Self {
        let clock = device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| {
            let (ty, count) = (wgpu::QueryType::Timestamp, 2 * MAX_COMMANDS as u32);
            let queries = device.create_query_set(&wgpu::QuerySetDescriptor { label: None, ty, count });
            Clock { queries, ticks: buffer(device, 8 * count as usize, Usage::QUERY_RESOLVE | Usage::COPY_SRC) }
        });
        let usage = Usage::STORAGE | Usage::UNIFORM | Usage::COPY_SRC | Usage::COPY_DST;
        let ring = buffer(device, RING_BYTES + 4 * UNIFORM_LEN, usage);
        Self { ring, clock, staged: Vec::new(), commands: Vec::new(), work: 0 }
    }

    /// The room that `data` takes in the ring.
    pub fn footprint(data: &[u8]) -> usize {
        data.len().max(1).next_multiple_of(256)
    }

    /// Whether one more command, with this much host data, belongs in this submission.
    pub fn has_room(&self, footprint: usize) -> bool {
        self.commands.len() < MAX_COMMANDS
            && self.work < MAX_BYTES_AND_FLOPS
            && self.staged.len() + footprint <= RING_BYTES
    }

    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// Returns the place of `data` in the ring.
    pub fn stage(&mut self, data: &[u8]) -> u64 {
        let start = self.staged.len();
        self.staged.extend_from_slice(data);
        self.staged.resize(start + Self::footprint(data), 0);
        start as u64
    }

    pub fn push(&mut self, command: Command, work: u64) {
        self.commands.push(command);
        self.work += work;
    }

    /// Sends everything to the queue. With `profiling`, it also returns the kernels whose times are in the clock.
    pub fn submit(
        &mut self,
        device: &wgpu::Device,
        queue: &wgpu::Queue,
        profiling: bool,
    ) -> (Option<wgpu::SubmissionIndex>, Vec<&'static str>) {
        let clock = self.clock.as_ref().filter(|_| profiling);
        let mut timed = Vec::new();
        let mut encoder = device.create_command_encoder(&Default::default());
        let share_pass =
            |a: &Command, b: &Command| clock.is_none() && matches!((a, b), (Command::Run { .. }, Command::Run { .. }));
        for commands in self.commands.chunk_by(share_pass) {
            match &commands[0] {
                Command::Copy { from, from_byte, to, to_byte, bytes } => {
                    encoder.copy_buffer_to_buffer(from, *from_byte, to, *to_byte, *bytes);
                }
                Command::Clear { buffer, from_byte, bytes } => encoder.clear_buffer(buffer, *from_byte, Some(*bytes)),
                Command::Run { name, .. } => {
                    let timestamp_writes = clock.map(|clock| {
                        let first = 2 * timed.len() as u32;
                        timed.push(*name);
                        wgpu::ComputePassTimestampWrites {
                            query_set: &clock.queries,
                            beginning_of_pass_write_index: Some(first),
                            end_of_pass_write_index: Some(first + 1),
                        }
                    });
                    let mut pass =
                        encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
                    for command in commands {
                        if let Command::Run { pipeline, group, offsets, workgroups: [x, y], .. } = command {
                            pass.set_pipeline(pipeline);
                            pass.set_bind_group(0, group, offsets);
                            pass.dispatch_workgroups(*x, *y, 1);
                        }
                    }
                }
            }
        }
        if let Some(clock) = clock.filter(|_| !timed.is_empty()) {
            encoder.resolve_query_set(&clock.queries, 0..2 * timed.len() as u32, &clock.ticks, 0);
        }
        // The queue keeps this write behind earlier submissions, so the ring is free again at once.
        queue.write_buffer(&self.ring, 0, &self.staged);
        let index = queue.submit([encoder.finish()]);
        self.staged.clear();
        self.commands.clear();
        self.work = 0;
        (index, timed)
    }
}
