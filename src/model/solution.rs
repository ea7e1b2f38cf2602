//! What a solver returns. Every array is a sum over protons, so solutions add.

use super::Grid;

/// Where the protons' kinetic energy went. Each part is counted on its own.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Balance {
    pub in_mev: f64,
    pub deposited_mev: f64,
    /// Carried out of the medium or past it, left in a range shifter, or lost to neutrals.
    pub escaped_mev: f64,
}

/// The sums behind dose-averaged LET, over primary and secondary protons.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LetSums {
    /// The energy that protons leave by slowing down, in MeV: the denominator.
    pub energy_mev: Vec<f32>,
    /// That energy times the stopping power of the medium at its density, in MeV keV/µm.
    pub medium: Vec<f32>,
    /// That energy times the stopping power of water, in MeV keV/µm.
    pub water: Vec<f32>,
}

/// The collided flux at one energy, U diag(σ) Vᵀ.
#[derive(Clone, Debug, PartialEq)]
pub struct Factors {
    pub energy_mev: f64,
    /// The cells of `spatial_basis`.
    pub grid: Grid,
    pub angular_order: usize,
    /// U, in C order `(rank, nz, ny, nx)`.
    pub spatial_basis: Vec<f32>,
    /// σ, falling.
    pub singular_values: Vec<f32>,
    /// V, in C order `(rank, (N + 1)²)`; moment (ℓ, k) is at ℓ² + ℓ + k.
    pub angular_basis: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    /// The problem's dose grid.
    pub grid: Grid,
    pub energy_mev: Vec<f32>,
    /// The energy weighted by the mass stopping power of water over the medium's.
    pub energy_to_water_mev: Option<Vec<f32>>,
    pub let_sums: Option<LetSums>,
    /// The part of `energy_mev` from protons that have not scattered.
    pub uncollided_mev: Option<Vec<f32>>,
    pub factors: Option<Factors>,
    /// The rank after each step, one solve after another.
    pub ranks: Vec<u32>,
    /// For each of `ranks`, the energy in MeV or the depth in mm that the march had reached.
    pub march: Vec<f32>,
    pub balance: Balance,
    /// The settings and inner grids that the solver chose, as (key with its unit, value).
    pub chosen: Vec<(String, f64)>,
    pub warnings: Vec<String>,
}

impl Solution {
    /// No dose yet, with room for what is wanted of every method.
    pub fn empty(grid: Grid, wanted: &super::Wanted) -> Self {
        let zeros = || vec![0.0; grid.voxel_count()];
        Self {
            grid,
            energy_mev: zeros(),
            energy_to_water_mev: wanted.dose_to_water.then(zeros),
            let_sums: wanted.letd.then(|| LetSums { energy_mev: zeros(), medium: zeros(), water: zeros() }),
            uncollided_mev: None,
            factors: None,
            ranks: Vec::new(),
            march: Vec::new(),
            balance: Balance::default(),
            chosen: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Adds another solve on the same grid. The first one's `factors` and `chosen` stay.
    pub fn add(&mut self, other: &Solution) {
        fn sum(total: &mut [f32], part: &[f32]) {
            total.iter_mut().zip(part).for_each(|(t, p)| *t += p);
        }
        fn sum_optional(total: &mut Option<Vec<f32>>, part: &Option<Vec<f32>>) {
            if let Some(part) = part {
                sum(total.get_or_insert_with(|| vec![0.0; part.len()]), part);
            }
        }
        sum(&mut self.energy_mev, &other.energy_mev);
        sum_optional(&mut self.energy_to_water_mev, &other.energy_to_water_mev);
        sum_optional(&mut self.uncollided_mev, &other.uncollided_mev);
        if let (Some(total), Some(part)) = (&mut self.let_sums, &other.let_sums) {
            sum(&mut total.energy_mev, &part.energy_mev);
            sum(&mut total.medium, &part.medium);
            sum(&mut total.water, &part.water);
        }
        if self.factors.is_none() {
            self.factors.clone_from(&other.factors);
        }
        if self.chosen.is_empty() {
            self.chosen.clone_from(&other.chosen);
        }
        self.ranks.extend(&other.ranks);
        self.march.extend(&other.march);
        self.balance.in_mev += other.balance.in_mev;
        self.balance.deposited_mev += other.balance.deposited_mev;
        self.balance.escaped_mev += other.balance.escaped_mev;
        for warning in &other.warnings {
            if !self.warnings.contains(warning) {
                self.warnings.push(warning.clone());
            }
        }
    }

    pub fn mean_rank(&self) -> f64 {
        self.ranks.iter().map(|&r| f64::from(r)).sum::<f64>() / self.ranks.len().max(1) as f64
    }
}
