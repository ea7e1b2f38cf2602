//! The CPU backend's arrays.

use std::ops::{Deref, DerefMut};

const LINE_LEN: usize = 16;

/// Values that start on a cache line, so that no vector load straddles two.
#[derive(Debug, Default)]
pub(crate) struct Buffer {
    // Padding a plain vector, unlike asking for the alignment, gets untouched zero pages.
    padded: Vec<f32>,
    start: usize,
}

impl Buffer {
    pub(super) fn zeros(len: usize) -> Self {
        let mut padded = vec![0.0_f32; len + LINE_LEN];
        let start = padded.as_ptr().align_offset(4 * LINE_LEN).min(LINE_LEN);
        padded.truncate(start + len);
        Self { padded, start }
    }
}

impl Deref for Buffer {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.padded[self.start..]
    }
}

impl DerefMut for Buffer {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.padded[self.start..]
    }
}
