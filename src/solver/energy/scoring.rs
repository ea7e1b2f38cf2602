//! Joins what the collided and the uncollided protons deposit.

use crate::model::{Problem, Solution};

/// Adds `tally`, the four sums of [`Flight::deposits`](super::plan::Flight::deposits) for each cell, times
/// `scale` to the tracer's solution, and moves the result to the dose grid.
pub fn join(problem: &Problem, mut solution: Solution, tally: &[[f32; 4]], scale: f64) -> Solution {
    solution.uncollided_mev = problem.wanted.uncollided.then(|| solution.energy_mev.clone());
    solution.balance.deposited_mev += scale * tally.iter().map(|sums| f64::from(sums[0])).sum::<f64>();
    let mut arrays = vec![(&mut solution.energy_mev, Some(0))];
    arrays.extend(solution.energy_to_water_mev.as_mut().map(|array| (array, Some(1))));
    arrays.extend(solution.uncollided_mev.as_mut().map(|array| (array, None)));
    if let Some(sums) = &mut solution.let_sums {
        arrays.extend([(&mut sums.energy_mev, Some(0)), (&mut sums.medium, Some(2)), (&mut sums.water, Some(3))]);
    }
    for (array, column) in arrays {
        if let Some(column) = column {
            array.iter_mut().zip(tally).for_each(|(value, sums)| *value += (scale * f64::from(sums[column])) as f32);
        }
        if solution.grid != problem.dose_grid {
            *array = solution.grid.rebin(|index| array[index], &problem.dose_grid);
        }
    }
    solution.grid = problem.dose_grid;
    solution
}

/// Empties the voxels where ripples left less than nothing, and takes as much from all others.
pub fn clip(solution: &mut Solution) {
    let mut arrays = vec![&mut solution.energy_mev];
    arrays.extend(&mut solution.energy_to_water_mev);
    arrays.extend(
        solution.let_sums.iter_mut().flat_map(|sums| [&mut sums.energy_mev, &mut sums.medium, &mut sums.water]),
    );
    for array in arrays {
        let sum = |floor: f32| array.iter().map(|&value| f64::from(value.max(floor))).sum::<f64>();
        let scale = (sum(f32::MIN) / sum(0.0).max(f64::MIN_POSITIVE)).max(0.0) as f32;
        array.iter_mut().for_each(|value| *value = scale * value.max(0.0));
    }
}
