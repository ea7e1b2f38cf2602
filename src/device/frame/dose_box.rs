//! A frame's dose on the voxels that it reaches.

use crate::model::{Solution, Wanted};

/// What each voxel holds after its deposited energy, in this order.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quantities {
    /// The energy that water would take.
    pub to_water: bool,
    /// The three sums of [`crate::model::LetSums`]: the energy, and that times the LET in water and in the medium.
    pub letd: bool,
}

impl Quantities {
    pub fn of(wanted: &Wanted) -> Self {
        Self { to_water: wanted.dose_to_water, letd: wanted.letd }
    }

    /// The values of a voxel.
    pub fn len(&self) -> usize {
        1 + usize::from(self.to_water) + 3 * usize::from(self.letd)
    }
}

/// Neighbouring voxels along x.
#[derive(Default)]
pub struct DoseLine {
    /// The index of the first in the dose grid.
    pub first: usize,
    /// The [`Quantities`] of each.
    pub values: Vec<f32>,
}

/// A tally on the dose voxels that it reaches.
pub struct DoseBox {
    /// In rising order, and no two in one line of the grid.
    pub lines: Vec<DoseLine>,
    /// What the values are to be multiplied by.
    pub scale: f32,
    pub deposited_mev: f64,
    /// The energy that interpolation gave, after clipping, over the energy that was counted.
    pub mismatch: f64,
}

impl DoseBox {
    /// From lines and the energy in each, which count `unit` particles as one.
    pub fn new(lines: Vec<(DoseLine, f64)>, unit: f64) -> Self {
        let (lines, energies): (Vec<_>, Vec<f64>) = lines.into_iter().unzip();
        Self { lines, scale: unit as f32, deposited_mev: unit * energies.iter().sum::<f64>(), mismatch: 1.0 }
    }

    /// Scales the dose to the energy that was counted.
    pub fn scaled_to(self, counted_mev: f64) -> Self {
        if self.deposited_mev <= 0.0 || counted_mev <= 0.0 {
            return Self { lines: Vec::new(), deposited_mev: 0.0, ..self };
        }
        let mismatch = self.deposited_mev / counted_mev;
        Self { scale: (f64::from(self.scale) / mismatch) as f32, deposited_mev: counted_mev, mismatch, ..self }
    }

    /// Adds the arrays to a solution that wants the same quantities; the balance is the caller's.
    pub fn add_to(&self, solution: &mut Solution) {
        let mut arrays = vec![&mut solution.energy_mev];
        arrays.extend(&mut solution.energy_to_water_mev);
        arrays.extend(solution.let_sums.iter_mut().flat_map(|s| [&mut s.energy_mev, &mut s.water, &mut s.medium]));
        let count = arrays.len();
        for line in &self.lines {
            for (quantity, array) in arrays.iter_mut().enumerate() {
                let values = line.values.chunks_exact(count).map(|voxel| voxel[quantity]);
                array[line.first..].iter_mut().zip(values).for_each(|(sum, value)| *sum += self.scale * value);
            }
        }
    }
}
