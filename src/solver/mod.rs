//! The solvers, each written once against `Backend`.

mod energy;
mod observer;

pub use observer::{Observer, Progress};
