//! Buffers, and what goes up to them and comes back.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use bytemuck::Pod;
use wgpu::BufferUsages as Usage;

use super::batch::{self, Batch, Command, RING_BYTES};
use super::engine::{Piece, READBACK_BYTES, STAGING_BYTES};
use super::pipelines::BindGroups;
use super::{Binding, Gpu, UNIFORM_LEN};
use crate::Result;
use crate::device::cpu::out_of_memory;
use crate::device::{Cost, Memory, Meter, host_free_bytes};

/// The most values that [`Memory::read`] has a second copy of.
const PIECE_LEN: usize = 1 << 24;

pub struct GpuBuffer {
    pub(super) raw: wgpu::Buffer,
    pub(super) len: usize,
    groups: Arc<Mutex<BindGroups>>,
}

impl GpuBuffer {
    pub(super) fn read(&self) -> Binding<'_> {
        Binding::Read(self, 0..self.len)
    }

    pub(super) fn write(&self) -> Binding<'_> {
        Binding::Write(self, 0..self.len)
    }

    pub(super) fn uniform(&self) -> Binding<'_> {
        Binding::Uniform(self, 0)
    }
}

impl Drop for GpuBuffer {
    fn drop(&mut self) {
        self.groups.lock().unwrap_or_else(PoisonError::into_inner).forget(&self.raw);
    }
}

impl Gpu {
    fn allocate(&self, len: usize, usage: Usage) -> Result<wgpu::Buffer> {
        self.healthy()?;
        let (bytes, free) = (len.saturating_mul(4), if len > 1 << 24 { self.free_bytes() } else { None });
        if bytes as u64 > self.device.limits().max_buffer_size.min(free.unwrap_or(u64::MAX)) {
            return Err(out_of_memory(len));
        }
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let raw = batch::buffer(&self.device, bytes, usage);
        if pollster::block_on(scope.pop()).is_some() { Err(out_of_memory(len)) } else { Ok(raw) }
    }

    /// Zeros that one binding can hold.
    pub(super) fn bindable(&self, len: usize) -> Result<GpuBuffer> {
        if len > self.binding_len() { Err(out_of_memory(len)) } else { self.zeros(len) }
    }

    /// The same with these contents.
    pub(super) fn upload_data<T: Pod>(&self, data: &[T]) -> Result<GpuBuffer> {
        self.upload_parts(&[data])
    }

    /// The same with several arrays, one after the other.
    pub(super) fn upload_parts<T: Pod>(&self, parts: &[&[T]]) -> Result<GpuBuffer> {
        let parts: Vec<&[u8]> = parts.iter().map(|part| bytemuck::cast_slice(part)).collect();
        let buffer = self.bindable(parts.iter().map(|part| part.len() / 4).sum())?;
        self.fill(&buffer, 0, &parts);
        Ok(buffer)
    }

    /// Writes whole words to a buffer that no queued work has touched.
    ///
    /// The queue would take fresh memory for a long write, and touching that costs more than the copy. So those go
    /// through two buffers in turn.
    pub(super) fn fill(&self, buffer: &GpuBuffer, first_byte: usize, parts: &[&[u8]]) {
        let (len, mut to_byte) = (parts.iter().map(|part| part.len()).sum::<usize>(), first_byte as u64);
        self.meter.counters().bytes_uploaded += len as u64;
        if len <= STAGING_BYTES {
            return self.queue.write_buffer(&buffer.raw, to_byte, &parts.concat());
        }
        let (mut state, mut parts, mut part) = (self.room_for(0), parts.iter(), &[][..]);
        for (turn, done) in (0..len).step_by(STAGING_BYTES).enumerate() {
            let (bytes, from, mut filled) = (STAGING_BYTES.min(len - done), state.staging[turn % 2].clone(), 0);
            let Some(mut view) = self.map_for_writing(&state, &from, turn) else { return };
            while filled < bytes {
                part = if part.is_empty() { parts.next().copied().unwrap_or_default() } else { part };
                let piece = part.split_off(..part.len().min(bytes - filled)).unwrap_or_default();
                view.slice(filled..filled + piece.len()).copy_from_slice(piece);
                filled += piece.len();
            }
            drop(view);
            from.unmap();
            state
                .batch
                .push(Command::Copy { from, from_byte: 0, to: buffer.raw.clone(), to_byte, bytes: bytes as u64 }, 0);
            self.submit(&mut state);
            to_byte += bytes as u64;
        }
    }

    /// Waits for the queued work, and lends out some whole buffers. It counts as one readback.
    pub(super) fn read_with<T>(&self, buffers: &[&GpuBuffer], take: impl FnOnce(&[&[f32]]) -> T) -> Result<T> {
        let (len, mut end) = (buffers.iter().map(|buffer| buffer.len).sum::<usize>(), 0);
        let to = self.allocate(len.max(1), Usage::MAP_READ | Usage::COPY_DST)?;
        let pieces: Vec<Piece> = buffers.iter().map(|buffer| (&buffer.raw, 0..4 * buffer.len)).collect();
        self.meter.read_back(len);
        let view = self.fetch(&mut self.room_for(0), &pieces, &to);
        self.healthy()?;
        let values: &[f32] = view.as_deref().map_or(&[], bytemuck::cast_slice);
        let next = |buffer: &&GpuBuffer| {
            end += buffer.len;
            &values[end - buffer.len..end]
        };
        Ok(take(&buffers.iter().map(next).collect::<Vec<_>>()))
    }
}

impl Memory for Gpu {
    type Buffer = GpuBuffer;

    fn zeros(&self, len: usize) -> Result<GpuBuffer> {
        // The slack lets a uniform window start anywhere.
        let usage = Usage::STORAGE | Usage::UNIFORM | Usage::COPY_SRC | Usage::COPY_DST;
        let raw = self.allocate(len.saturating_add(UNIFORM_LEN), usage)?;
        self.meter.counters().buffers_created += 1;
        Ok(GpuBuffer { raw, len, groups: self.groups.clone() })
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
        let (mut state, mut values) = (self.room_for(0), Vec::with_capacity(range.len()));
        let to = match range.len() {
            len if 4 * len <= READBACK_BYTES => state.readback.clone(),
            len => self.allocate(len.min(PIECE_LEN), Usage::MAP_READ | Usage::COPY_DST)?,
        };
        for start in range.clone().step_by(PIECE_LEN) {
            let end = range.end.min(start + PIECE_LEN);
            self.healthy()?;
            self.meter.read_back(end - start);
            let Some(bytes) = self.fetch(&mut state, &[(&buffer.raw, 4 * start..4 * end)], &to) else { break };
            values.extend_from_slice(bytemuck::cast_slice(&bytes));
            drop(bytes);
            to.unmap();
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
        self.wait(None);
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
