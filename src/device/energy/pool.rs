//! Buffers that have served, so that a march stops allocating once its sizes have been seen.

use std::cell::RefCell;

use crate::Result;
use crate::device::Memory;

/// The least buffer: every core up to 128 × 128 fits any of them.
const LEAST_LEN: usize = 1 << 14;

pub struct Pool<'a, M: Memory> {
    memory: &'a M,
    spare: RefCell<Vec<M::Buffer>>,
}

impl<'a, M: Memory> Pool<'a, M> {
    pub fn new(memory: &'a M) -> Self {
        Self { memory, spare: RefCell::default() }
    }

    /// A buffer of at least `len` values, which may be any.
    pub fn take(&self, len: usize) -> Result<M::Buffer> {
        let len = len.max(LEAST_LEN);
        let mut spare = self.spare.borrow_mut();
        let sizes = || spare.iter().map(|buffer| self.memory.len(buffer)).zip(0..);
        if let Some((_, index)) = sizes().filter(|(size, _)| (len..8 * len).contains(size)).min() {
            return Ok(spare.swap_remove(index));
        }
        // The new buffer replaces one that the march has outgrown.
        if let Some((_, index)) = sizes().filter(|(size, _)| (len / 4..len).contains(size)).max() {
            spare.swap_remove(index);
        }
        let mut buffer = self.memory.zeros(len + len / 2).or_else(|_| self.memory.zeros(len))?;
        if cfg!(test) {
            self.memory.write(&mut buffer, 0, &vec![f32::NAN; len]);
        }
        Ok(buffer)
    }

    pub fn put(&self, buffer: M::Buffer) {
        self.spare.borrow_mut().push(buffer);
    }
}
