//! The solvers, each written once against `Backend`, and the choice between them.

mod aperture;
mod beam_frame;
mod depth;
mod energy;
mod guard;
mod observer;
mod secondaries;
#[cfg(test)]
mod testing;

use std::ops::Range;

pub use observer::{Observer, Progress};

use self::beam_frame::Scene;
use self::depth::fields;
pub(crate) use self::depth::tuning;
pub use self::depth::{Beamlet, BeamletContents};
use self::energy::full_rank;
use crate::device::{Device, DeviceKind, on_backend};
use crate::model::{Method, Problem, Scheme, Solution};
use crate::{Error, Result};

/// Refuses what the problem's method cannot solve.
pub fn check(problem: &Problem) -> Result<()> {
    aperture::check(problem)?;
    match problem.settings.method {
        Method::Depth => depth::check(problem),
        Method::Energy => energy::check(problem),
        Method::FullRank => full_rank::check(problem),
    }
}

/// An estimate of what a solve needs beside the problem itself.
pub fn memory_bytes(problem: &Problem) -> u64 {
    match problem.settings.method {
        Method::Depth => aperture::measured(problem, |plain| fields::memory_bytes(&Scene::new(plain))),
        Method::Energy => energy::memory_bytes(&energy::cells::inner(problem)),
        Method::FullRank => full_rank::memory_bytes(&energy::cells::inner(problem)),
    }
}

/// A quick figure that [`memory_bytes`] hardly exceeds.
pub fn most_memory_bytes(problem: &Problem) -> u64 {
    match problem.settings.method {
        Method::Depth if problem.fields.iter().all(|field| field.apertures.is_empty()) => {
            fields::with_marches(problem, vec![depth::tuning::LARGEST_MARCH_BYTES; problem.fields.len()])
        }
        _ => memory_bytes(problem),
    }
}

/// Solves on the first device; marching in depth shares the fields out among all of them.
pub fn solve(problem: &Problem, devices: &[Device], observer: Observer) -> Result<Solution> {
    if devices.is_empty() {
        return Err(Error::device("no device was given"));
    }
    let (mut solution, warning) =
        guard::guarded(devices, &problem.settings, |devices| solve_on(problem, devices, observer))?;
    solution.warnings.extend(warning);
    Ok(solution)
}

/// The beamlets of some spots of a field.
pub fn beamlets(
    problem: &Problem,
    field: usize,
    spots: Range<usize>,
    contents: BeamletContents,
    device: &Device,
    observer: Observer,
) -> Result<Vec<Beamlet>> {
    let solve = |devices: &[Device]| depth::beamlets(problem, field, spots.clone(), contents, &devices[0], observer);
    let (mut beamlets, warning) = guard::guarded(std::slice::from_ref(device), &problem.settings, solve)?;
    beamlets.iter_mut().for_each(|beamlet| beamlet.warnings.extend(warning.clone()));
    Ok(beamlets)
}

fn solve_on(problem: &Problem, devices: &[Device], observer: Observer) -> Result<Solution> {
    match problem.settings.method {
        Method::Depth => aperture::solve(problem, |plain| fields::solve(&Scene::new(plain), devices, observer)),
        Method::Energy => in_energy(problem, &devices[0], |inner| {
            on_backend!(devices[0], |backend| energy::solve(inner, &inner.fields, backend, observer))
        }),
        Method::FullRank => in_energy(problem, &devices[0], |inner| full_rank::solve(inner, &inner.fields, observer))
            .map(|mut solution| {
                if devices[0].info().kind != DeviceKind::Cpu {
                    solution.warnings.push("full rank ran on the CPU, as it does whatever the device".into());
                }
                solution
            }),
    }
}

/// What both methods that march in energy need around their solve.
fn in_energy(problem: &Problem, device: &Device, solve: impl FnOnce(&Problem) -> Result<Solution>) -> Result<Solution> {
    let inner = energy::cells::inner(problem);
    let mut solution = solve(&inner)?;
    let cell_mm =
        ["cell_x_mm", "cell_y_mm", "cell_z_mm"].map(String::from).into_iter().zip(inner.medium.grid.spacing_mm);
    solution.chosen.extend(cell_mm);
    solution.warnings.extend(energy::cells::warning(&inner));
    if problem.settings.scheme != Scheme::Paper {
        energy::scoring::clip(&mut solution);
    }
    if problem.physics.nuclear {
        on_backend!(device, |backend| secondaries::add_to(&Scene::new(problem), backend, &mut solution))?;
    }
    Ok(solution)
}
