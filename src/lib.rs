//! Proton dose by dynamical low-rank transport. Research software, not a medical device.

#![allow(dead_code, unused_imports)]

mod analysis;

mod angular;

mod bench;

mod case;

#[doc(hidden)]
pub mod cli;

mod device;

mod error;

mod formats;

mod job;

mod lowrank;

mod model;

mod output;

mod physics;

mod report;

mod solver;

pub use case::Case;
pub use device::{Device, DeviceChoice, DeviceInfo, DeviceKind};
pub use error::{Error, ErrorKind, Result};
pub use job::{Job, Pieces};
pub use model::{Grid, Volume};
pub use output::{Influence, Results};
pub use solver::{Observer, Progress};
