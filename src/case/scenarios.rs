//! Robustness scenarios: errors of set-up and of range.

use std::borrow::Cow;
use std::ops::Range;

use super::limits::{all_within, at_most, within};
use super::spec::{Numbers, Point, Robustness, Scenario};
use crate::model::{Field, Problem};
use crate::{Error, Result};

/// The nominal scenario, those of the preset, then those listed.
pub fn list(keys: Option<&mut Robustness>) -> Result<Vec<Scenario>> {
    let mut all = vec![Scenario::default()];
    let Some(keys) = keys else { return Ok(all) };
    if keys.preset.is_some() {
        let size_mm = all_within("robustness.shift_mm", keys.shift_mm.get_or_insert(Numbers([3.0; 3])).0, 0.01..=50.0)?;
        let range = within("robustness.range_percent", *keys.range_percent.get_or_insert(3.0), 0.01..=20.0)?;
        let along = |axis: usize, sign: f64| Point([0, 1, 2].map(|a| if a == axis { sign * size_mm[a] } else { 0.0 }));
        let shifts =
            [Point::default()].into_iter().chain((0..3).flat_map(|axis| [along(axis, 1.0), along(axis, -1.0)]));
        let with_range = |range_percent| shifts.clone().map(move |shift_mm| Scenario { shift_mm, range_percent });
        all = [0.0, range, -range].into_iter().flat_map(with_range).collect();
    } else if keys.shift_mm.is_some() || keys.range_percent.is_some() {
        return Err(Error::input("robustness.shift_mm and range_percent size the preset; add preset = 21"));
    } else if keys.scenario.is_empty() {
        return Err(Error::input("[robustness] needs preset = 21 or a [[robustness.scenario]]"));
    }
    at_most("robustness.scenario", keys.scenario.len(), 1000)?;
    for (i, scenario) in keys.scenario.iter().enumerate() {
        all_within(&format!("robustness.scenario[{i}].shift_mm"), scenario.shift_mm.0, -50.0..=50.0)?;
        within(&format!("robustness.scenario[{i}].range_percent"), scenario.range_percent, -20.0..=20.0)?;
    }
    all.extend(&keys.scenario);
    Ok(all)
}

impl Scenario {
    /// What every density of the medium is multiplied by.
    pub fn density_factor(&self) -> f64 {
        1.0 / (1.0 + self.range_percent / 100.0)
    }

    /// Some fields of a problem under this error. The dose stays in the patient's frame, so the beams move against
    /// the shift.
    pub fn applied<'a>(&self, problem: &'a Problem, fields: Range<usize>) -> Cow<'a, Problem> {
        if *self == Self::default() && fields.len() == problem.fields.len() {
            return Cow::Borrowed(problem);
        }
        let moved = |field: &Field| Field {
            origin_mm: [0, 1, 2].map(|a| field.origin_mm[a] - self.shift_mm.0[a]),
            ..field.clone()
        };
        let mut medium = problem.medium.clone();
        medium.materials.iter_mut().for_each(|material| material.density_g_cm3 *= self.density_factor());
        Cow::Owned(Problem { medium, fields: problem.fields[fields].iter().map(moved).collect(), ..*problem })
    }
}
