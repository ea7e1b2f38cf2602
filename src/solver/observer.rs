//! Progress and cancellation.

use std::ops::ControlFlow;

use crate::{Error, Result};

/// How far a solve has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The share of the work that is done, from 0 to 1.
    pub fraction: f64,
    /// The present rank; 0 where there is none.
    pub rank: usize,
}

/// Hears of progress, possibly from several threads, and may cancel by returning `Break`.
pub type Observer<'a> = &'a (dyn Fn(Progress) -> ControlFlow<()> + Sync);

/// Tells the observer, and turns its wish to stop into an error.
pub(crate) fn report(observer: Observer, fraction: f64, rank: usize) -> Result<()> {
    match observer(Progress { fraction: fraction.clamp(0.0, 1.0), rank }) {
        ControlFlow::Continue(()) => Ok(()),
        ControlFlow::Break(()) => Err(Error::cancelled()),
    }
}
