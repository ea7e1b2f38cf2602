//! Proton dose by dynamical low-rank transport. Research software, not a medical device.

#![allow(dead_code, unused_imports)]

mod angular;

mod device;

mod error;

mod formats;

mod model;

mod physics;

mod solver;

pub use error::{Error, ErrorKind, Result};
