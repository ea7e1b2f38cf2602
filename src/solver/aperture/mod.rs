//! Apertures. They act before the march: a field with apertures becomes plain fields of Gaussian spots.
//! docs/apertures.md describes the method.

mod beamline;
mod collimator;
mod lattice;
mod shadow;
#[cfg(test)]
mod tests;
mod tuning;

use self::beamline::{energy_behind_mev, slab, top_energy_mev};
pub use self::collimator::Collimator;
use self::tuning::MOST_THIN_PLATES;
use super::beam_frame::Scene;
use crate::model::{Field, Method, Problem, Solution};
use crate::{Error, Result};

/// Refuses apertures that cannot be solved.
pub fn check(problem: &Problem) -> Result<()> {
    for field in problem.fields.iter().filter(|field| !field.apertures.is_empty()) {
        let energy_mev = energy_behind_mev(&field.slabs, top_energy_mev(&field.spots));
        let thin = field.apertures.iter().filter(|aperture| energy_behind_mev(&[slab(aperture)], energy_mev) > 0.0);
        let before_source = |depth_mm: f64| field.magnification(depth_mm).iter().any(|&scale| scale <= 0.0);
        let fault = if problem.settings.method != Method::Depth {
            "only the depth method can model an aperture; set solver.method = \"depth\"".into()
        } else if field.apertures.iter().any(|aperture| before_source(aperture.start_mm)) {
            "an aperture lies upstream of the virtual source; check its distance from the isocentre".into()
        } else if thin.count() > MOST_THIN_PLATES {
            format!(
                "more than {MOST_THIN_PLATES} of its apertures are too thin to stop the protons; check their thickness"
            )
        } else {
            continue;
        };
        return Err(Error::input(format!("{}: {fault}", field.name)));
    }
    Ok(())
}

/// The problem with plain fields, and what to warn of; `None` if it has no aperture.
fn plain(problem: &Problem) -> Option<(Problem, Vec<String>)> {
    problem.fields.iter().find(|field| !field.apertures.is_empty())?;
    let (scene, mut fields, mut warnings) = (Scene::new(problem), Vec::new(), Vec::new());
    for field in &problem.fields {
        if field.apertures.is_empty() {
            fields.push(field.clone());
            continue;
        }
        let collimator = Collimator::new(&scene, field);
        let (passage, before) = (collimator.pass(&field.spots), fields.len());
        fields.extend(passage.cut.into_iter().chain(passage.whole));
        if fields.len() == before {
            warnings.push(format!("{}: none of its protons get past its apertures", field.name));
        }
        warnings.extend(collimator.warnings);
    }
    Some((Problem { medium: problem.medium.clone(), fields, ..*problem }, warnings))
}

/// What `measure` says of the plain fields that stand for the problem's.
pub fn measured<T>(problem: &Problem, measure: impl FnOnce(&Problem) -> T) -> T {
    measure(plain(problem).as_ref().map_or(problem, |(plain, _)| plain))
}

/// Solves a problem by a method that knows plain fields only. What the apertures stop counts as escaped.
pub fn solve(problem: &Problem, solve_plain: impl FnOnce(&Problem) -> Result<Solution>) -> Result<Solution> {
    let Some((plain, warnings)) = plain(problem) else { return solve_plain(problem) };
    let mut solution = solve_plain(&plain)?;
    let energy_mev = |problem: &Problem| problem.fields.iter().map(Field::energy_mev).sum::<f64>();
    let stopped_mev = energy_mev(problem) - energy_mev(&plain);
    solution.balance.in_mev += stopped_mev;
    solution.balance.escaped_mev += stopped_mev;
    for warning in warnings {
        if !solution.warnings.contains(&warning) {
            solution.warnings.push(warning);
        }
    }
    Ok(solution)
}
