//! A part of a beam's result: first as tallies on the device, then on the voxels that it reaches.

use super::Site;
use crate::Result;
use crate::device::Backend;
use crate::device::frame::{DoseBox, Reading};
use crate::model::{Balance, Field, Grid, Solution};

#[derive(Default)]
pub struct Contribution {
    /// Its field or beamlet, among those that are solved together.
    pub beam: usize,
    pub doses: Vec<DoseBox>,
    in_mev: f64,
    /// What it accounts for of that, whether deposited or not. Secondaries account for none: the primaries did.
    spent_mev: f64,
    pub ranks: Vec<u32>,
    pub march: Vec<f32>,
    pub chosen: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

impl Contribution {
    pub fn primaries(beam: usize, field: &Field, spent_mev: f64) -> Self {
        Self { beam, in_mev: field.energy_mev(), spent_mev, ..Self::default() }
    }

    pub fn secondaries(beam: usize) -> Self {
        Self { beam, ..Self::default() }
    }

    pub fn add_to(self, solution: &mut Solution) {
        self.doses.iter().for_each(|dose| dose.add_to(solution));
        let deposited_mev = self.doses.iter().map(|dose| dose.deposited_mev).sum();
        solution.add(&Solution {
            ranks: self.ranks,
            march: self.march,
            balance: Balance { in_mev: self.in_mev, deposited_mev, escaped_mev: self.spent_mev - deposited_mev },
            chosen: self.chosen,
            warnings: self.warnings,
            ..Solution::empty(Grid { shape: [0; 3], ..solution.grid }, &Default::default())
        });
    }
}

/// A contribution whose doses are still tallies.
pub struct Scored<'a, Tally> {
    pub contribution: Contribution,
    pub readings: Vec<Reading<'a, Tally>>,
    /// The energy that was counted for the first of them. Its dose is scaled to that.
    pub counted_mev: f64,
    /// A change by more than this share is warned of.
    pub tolerated: f64,
}

impl<'a, Tally> Scored<'a, Tally> {
    /// For protons that never reach the medium.
    pub fn missed(beam: usize, field: &Field) -> Self {
        let contribution = Contribution::primaries(beam, field, field.energy_mev());
        Self { contribution, readings: Vec::new(), counted_mev: 0.0, tolerated: f64::INFINITY }
    }
}

/// Carries all tallies to the dose grid at once. The contributions come in the order of their beams.
pub fn gather<B: Backend>(site: &Site<B>, mut scored: Vec<Scored<B::Tally>>) -> Result<Vec<Contribution>> {
    scored.sort_by_key(|scored| scored.contribution.beam);
    let fields: Vec<Vec<&Field>> = scored.iter().map(|s| s.readings.iter().map(|r| r.frame.field).collect()).collect();
    let readings = scored.iter_mut().flat_map(|scored| scored.readings.drain(..)).collect();
    let mut doses = site.backend.gather(&site.loaded, readings)?.into_iter();
    let finish = |(scored, fields): (Scored<B::Tally>, Vec<&Field>)| {
        let Scored { mut contribution, counted_mev, tolerated, .. } = scored;
        let mut own = doses.by_ref().take(fields.len());
        let Some(first) = own.next().map(|dose| dose.scaled_to(counted_mev)) else { return contribution };
        if (first.mismatch - 1.0).abs() > tolerated {
            contribution.warnings.push(format!(
                "{}: carrying its dose to the output grid changed the energy by {:.1} %, which was scaled back, so \
                 its dose is uncertain by about that much; try solver.accuracy = \"fine\"",
                fields[0].name,
                100.0 * (first.mismatch - 1.0)
            ));
        }
        contribution.doses = [first].into_iter().chain(own).collect();
        contribution
    };
    Ok(scored.into_iter().zip(fields).map(finish).collect())
}
