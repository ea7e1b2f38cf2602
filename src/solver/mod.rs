//! The solvers, each written once against `Backend`.

mod energy;
mod observer;
mod unavailable;

pub use observer::{Observer, Progress};
pub use unavailable::{check, memory_bytes, solve};
