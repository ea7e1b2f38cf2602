//! The solvers, each written once against `Backend`.

mod observer;

pub use observer::{Observer, Progress};
