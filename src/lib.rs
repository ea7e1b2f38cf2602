//! Proton dose by dynamical low-rank transport. Research software, not a medical device.
//!
//! ```no_run
//! use std::ops::ControlFlow;
//!
//! use lowbeam::{Case, Device, DeviceChoice, Job};
//!
//! let mut case = Case::read("assets/cases/water-160.toml")?;
//! case.set("beam.energy_mev", "140")?;
//! let devices = [Device::open(DeviceChoice::Auto, None)?];
//! let results = Job::new(&case)?.run(&devices, &|_| ControlFlow::Continue(()))?;
//! println!("{} Gy at most", results.dose().values.into_iter().fold(0.0, f32::max));
//! results.write("out/water-140")?;
//! # Ok::<(), lowbeam::Error>(())
//! ```

mod analysis;
mod angular;
mod bench;
mod case;

#[doc(hidden)]
pub mod cli;
mod commission;
mod device;
mod error;
mod formats;
mod job;
mod model;
mod output;
mod physics;
mod report;
mod solver;

pub use case::{Case, InfluenceOptions};
pub use device::{Device, DeviceChoice, DeviceInfo, DeviceKind};
pub use error::{Error, ErrorKind, Result};
pub use job::{Job, Pieces};
pub use model::{Grid, Volume};
pub use output::{Influence, Results};
pub use solver::{Observer, Progress};

/// Water's stopping power in MeV/mm, its range in mm and its energy straggling in MeV²/mm. The Python package fits
/// other programs' machines with them.
#[doc(hidden)]
pub fn water_at(energy_mev: f64) -> [f64; 3] {
    let water = physics::water();
    [water.stopping_mev_mm(energy_mev), water.range_mm(energy_mev), water.straggling_mev2_mm(energy_mev)]
}
