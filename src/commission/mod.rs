//! Fits a beam model to a machine's measurements; docs/commissioning.md has the method.
//!
//! Each measurement is fitted by simulating it (`optics`, `depth`, `output`). The results are smoothed across energy
//! (`trend`) into a `Model`, and every measurement is then compared with that.

mod bragg;
mod depth;
mod example;
mod library;
mod machine;
mod model;
mod optics;
mod output;
mod page;
mod simulate;
mod summary;
#[cfg(test)]
mod tests;
mod trend;
mod tuning;

use std::path::Path;

pub use self::example::write_example;
pub use self::machine::Machine;
use self::model::{Model, Quantity};
use self::simulate::Simulator;
use crate::output::Staging;
use crate::{Device, Observer, Result};

pub const FILES: [&str; 3] = ["beam-model.txt", "report.html", "summary.json"];

/// What the user must know of a fit.
#[derive(Clone, Default)]
pub struct Remarks {
    /// What the model holds without a measurement.
    pub assumed: Vec<String>,
    /// Measurements that do not go with the others, and what was done about each.
    pub outliers: Vec<String>,
    pub warnings: Vec<String>,
}

/// A beam model, and every measurement beside what that model gives for it.
pub struct Fit<'a> {
    machine: &'a Machine,
    model: Model,
    depth_doses: Vec<depth::Compared<'a>>,
    spot_sizes: Vec<optics::Compared>,
    outputs: Vec<output::Compared<'a>>,
    pub remarks: Remarks,
}

impl<'a> Fit<'a> {
    pub fn new(machine: &'a Machine, devices: &[Device], observer: Observer) -> Result<Self> {
        let simulator = Simulator::new(machine, devices, observer);
        let (mut model, mut remarks) = (Model::new(machine), machine.remarks.clone());
        // A chamber misses more of a wide spot, and the output depends on the energy: hence this order.
        let spot_sizes = optics::fit(&machine.spot_sizes, &mut model, &mut remarks);
        optics::check(&model.rows(), machine.nozzle_mm)?;
        depth::fit(&simulator, &mut model)?;
        let outputs = output::fit(&simulator, &mut model, &mut remarks)?;
        let depth_doses = depth::compare(&simulator, &model, &mut remarks)?;
        model.remark(&mut remarks);
        remarks.warnings.extend(simulator.into_warnings());
        Ok(Self { machine, model, depth_doses, spot_sizes, outputs, remarks })
    }

    /// Writes [`FILES`], ready to be put into `folder`.
    pub fn stage(&self, folder: &Path) -> Result<Staging> {
        let staging = Staging::new(folder, FILES.map(String::from).into())?;
        let library = library::text(self.machine, &self.model.rows(), &self.remarks.assumed);
        for (name, text) in FILES.into_iter().zip([library, page::page(self), summary::json(self)]) {
            staging.write(name, text)?;
        }
        Ok(staging)
    }
}

/// The runs of one energy in `items`, which are in the order of their energies.
fn by_energy<T>(items: &[T], nominal_mev: impl Fn(&T) -> f64) -> Vec<&[T]> {
    items.chunk_by(|a, b| nominal_mev(a) == nominal_mev(b)).collect()
}

/// Of at least one value.
fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// The largest magnitude; zero of none.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().map(f64::abs).fold(0.0, f64::max)
}
