//! What the solves of a run add up to.

use crate::case::Setup;
use crate::model::{LetSums, Solution};

#[derive(Debug)]
pub(crate) struct Sums {
    /// The nominal scenario.
    pub solution: Solution,
    /// The nominal energy of each beam, if it is wanted.
    pub beams_mev: Vec<Vec<f32>>,
    /// Each scenario after the nominal one.
    pub scenarios_mev: Vec<ScenarioSums>,
}

#[derive(Debug, Default)]
pub(crate) struct ScenarioSums {
    pub energy_mev: Vec<f32>,
    /// For a variable RBE. Only the sums behind the LET in water are kept.
    pub let_sums: LetSums,
}

impl Sums {
    pub fn new(solution: Solution) -> Self {
        Self { solution, beams_mev: Vec::new(), scenarios_mev: Vec::new() }
    }

    /// Adds a solve that starts at `field`. They come scenario by scenario.
    pub fn add_piece(&mut self, setup: &Setup, scenario: usize, field: usize, part: Solution) {
        if scenario > 0 {
            return self.add_to_scenario(scenario, part);
        }
        self.solution.add(&part);
        if setup.spec.output.per_beam {
            let beam = setup.beam_of(field);
            self.beams_mev.resize(self.beams_mev.len().max(beam + 1), Vec::new());
            accumulate(&mut self.beams_mev[beam], part.energy_mev);
        }
    }

    fn add_to_scenario(&mut self, scenario: usize, part: Solution) {
        for warning in part.warnings {
            if !self.solution.warnings.iter().any(|known| known.ends_with(&warning)) {
                self.solution.warnings.push(format!("scenario {scenario}: {warning}"));
            }
        }
        self.scenarios_mev.resize_with(scenario.max(self.scenarios_mev.len()), ScenarioSums::default);
        let sums = &mut self.scenarios_mev[scenario - 1];
        accumulate(&mut sums.energy_mev, part.energy_mev);
        if let Some(let_sums) = part.let_sums {
            accumulate(&mut sums.let_sums.energy_mev, let_sums.energy_mev);
            accumulate(&mut sums.let_sums.water, let_sums.water);
        }
    }
}

fn accumulate(sum: &mut Vec<f32>, part: Vec<f32>) {
    if sum.is_empty() {
        *sum = part;
    } else {
        sum.iter_mut().zip(part).for_each(|(sum, part)| *sum += part);
    }
}
