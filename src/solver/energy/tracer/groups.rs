//! Discontinuous Galerkin in energy: equal groups, with three Legendre coefficients in each.
//!
//! Slowing down takes the local Lax-Friedrichs flux, which is the value from the group above, and
//! straggling the symmetric interior penalty. Everything is for unit density.

use std::ops::Range;

use nalgebra::{Matrix3, Vector3};

use crate::model::{Composition, Problem, Spot};
use crate::physics::scattering::{Collisions, GAUSS_RULE};
use crate::physics::{Substance, water};

const LEAST_GROUPS: usize = 128;
/// Narrower spectra get this share of their mean as their deviation. It widens the Bragg peak by 0.3 %.
const LEAST_SPREAD: f64 = 5e-4;
/// The interior penalty, (degree + 1)².
const PENALTY: f64 = 9.0;

/// The coefficients of P₀, P₁ and P₂ in one group, or the weights of a sum over them.
pub type Coefficients = Vector3<f64>;

fn legendre(x: f64) -> Coefficients {
    Vector3::new(1.0, x, 1.5 * x * x - 0.5)
}

fn legendre_slope(x: f64) -> Coefficients {
    Vector3::new(0.0, 1.0, 3.0 * x)
}

fn legendre_integral(x: f64) -> Coefficients {
    Vector3::new(x, x * x / 2.0, (x * x * x - x) / 2.0)
}

/// A Gaussian spectrum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spectrum {
    mean_mev: f64,
    sigma_mev: f64,
}

impl Spectrum {
    pub fn of(spot: &Spot) -> Self {
        Self { mean_mev: spot.energy_mev, sigma_mev: spot.energy_sigma_mev.max(LEAST_SPREAD * spot.energy_mev) }
    }

    pub fn top_mev(&self) -> f64 {
        self.mean_mev + 5.0 * self.sigma_mev
    }

    /// About the deviation of the range in water; straggling gives 1.1 % of the range.
    pub fn range_sigma_mm(&self) -> f64 {
        (self.sigma_mev / water().stopping_mev_mm(self.mean_mev)).hypot(0.011 * water().range_mm(self.mean_mev))
    }

    /// The longest step in water. A Crank-Nicolson step s adds s³/2 to the third cumulant of the range,
    /// and this keeps the skewness that builds up over the whole range to 0.02.
    pub fn longest_step_mm(&self) -> f64 {
        (0.04 * self.range_sigma_mm().powi(3) / water().range_mm(self.mean_mev)).sqrt()
    }
}

/// A composition's physics, with Σ_t tabulated because it is slow to compute.
pub struct Rates {
    substance: Substance,
    nuclear: bool,
    log_energies: Range<f64>,
    log_totals: Vec<f64>,
}

impl Rates {
    const INTERVALS: usize = 96;

    pub fn new(problem: &Problem, composition: &Composition, order: usize, edges_mev: &[f64]) -> Self {
        let substance = Substance::new(composition);
        let (low, high) = (edges_mev[edges_mev.len() - 1].ln(), edges_mev[0].ln());
        let log_total = |i: usize| {
            let energy = (low + (high - low) * i as f64 / Self::INTERVALS as f64).exp();
            Collisions::new(&substance, energy, order, problem.physics.scattering, problem.settings.scheme)
                .total_mm
                .ln()
        };
        let log_totals = (0..=Self::INTERVALS).map(log_total).collect();
        Self { substance, nuclear: problem.physics.nuclear, log_energies: low..high, log_totals }
    }

    fn scattering_mm(&self, energy_mev: f64) -> f64 {
        let Range { start, end } = self.log_energies;
        let place = (energy_mev.ln() - start) / (end - start) * Self::INTERVALS as f64;
        let i = (place as usize).min(Self::INTERVALS - 1);
        (self.log_totals[i] + (place - i as f64) * (self.log_totals[i + 1] - self.log_totals[i])).exp()
    }

    fn nuclear_mm(&self, energy_mev: f64) -> f64 {
        if self.nuclear { self.substance.nuclear_mm(energy_mev).total() } else { 0.0 }
    }

    /// S* = S + T′/2.
    fn drift_mev_mm(&self, energy_mev: f64) -> f64 {
        let slope = (self.diffusion(1.001 * energy_mev) - self.diffusion(energy_mev)) / (0.001 * energy_mev);
        self.substance.stopping_mev_mm(energy_mev) + slope
    }

    /// T/2.
    fn diffusion(&self, energy_mev: f64) -> f64 {
        self.substance.straggling_mev2_mm(energy_mev) / 2.0
    }
}

/// One group in one composition: its row of dc/ds, and the weights that score its fluence.
#[derive(Clone, Default)]
pub struct Row {
    pub from_below: Matrix3<f64>,
    pub own: Matrix3<f64>,
    pub from_above: Matrix3<f64>,
    pub deposited: Coefficients,
    pub to_water: Coefficients,
    pub let_medium: Coefficients,
    pub let_water: Coefficients,
    /// The energy of the protons that nuclear interactions remove.
    pub nuclear: Coefficients,
    /// The first collisions in each step of the collided march that the group overlaps.
    pub scattered: Vec<(usize, Coefficients)>,
}

/// The groups of one spectrum, in rising energy.
pub struct Groups {
    pub spectrum: Spectrum,
    pub width_mev: f64,
    bottom_mev: f64,
    /// The steps of the collided march.
    pub step_count: usize,
    /// One proton with the spectrum.
    pub initial: Vec<Coefficients>,
    /// For each composition that a ray meets.
    pub rows: Vec<Vec<Row>>,
}

impl Groups {
    pub fn new(spectrum: Spectrum, edges_mev: &[f64], rates: &[Option<Rates>]) -> Self {
        let step_count = edges_mev.len() - 1;
        let bottom_mev = edges_mev[step_count];
        let span_mev = spectrum.top_mev() - bottom_mev;
        let widest_mev = spectrum.sigma_mev.max(2.0 * LEAST_SPREAD * spectrum.mean_mev);
        let count = ((span_mev / widest_mev).ceil() as usize).max(LEAST_GROUPS);
        let width_mev = span_mev / count as f64;
        let mut groups = Self { spectrum, width_mev, bottom_mev, step_count, initial: Vec::new(), rows: Vec::new() };

        let gaussian = |energy: f64| (-0.5 * ((energy - spectrum.mean_mev) / spectrum.sigma_mev).powi(2)).exp();
        groups.initial = (0..count).map(|group| groups.inverse_mass() * groups.integrate(group, gaussian)).collect();
        let protons: f64 = groups.initial.iter().map(|c| c[0] * width_mev).sum();
        groups.initial.iter_mut().for_each(|c| *c /= protons);

        let rows = |rates: &Rates| (0..count).map(|group| groups.row(group, rates, edges_mev)).collect();
        groups.rows = rates.iter().map(|rates| rates.as_ref().map_or_else(Vec::new, rows)).collect();
        groups
    }

    /// ∫ E ψ dE over the groups in `window`.
    pub fn energy_mev(&self, flux: &[Coefficients], window: Range<usize>) -> f64 {
        window.map(|g| self.width_mev * (self.at(g, 0.0) * flux[g][0] + self.width_mev / 6.0 * flux[g][1])).sum()
    }

    /// The energy at x, which runs from −1 to 1 across a group.
    fn at(&self, group: usize, x: f64) -> f64 {
        self.bottom_mev + self.width_mev * (group as f64 + (1.0 + x) / 2.0)
    }

    fn inverse_mass(&self) -> Matrix3<f64> {
        Matrix3::from_diagonal(&Vector3::new(1.0, 3.0, 5.0)) / self.width_mev
    }

    /// Each Gauss point of a group as x, its energy, and its weight in MeV.
    fn points(&self, group: usize) -> [(f64, f64, f64); 4] {
        GAUSS_RULE.map(|(x, weight)| (x, self.at(group, x), weight * self.width_mev / 2.0))
    }

    /// ∫ f P_j dE.
    fn integrate(&self, group: usize, f: impl Fn(f64) -> f64) -> Coefficients {
        self.points(group).iter().map(|&(x, energy, weight)| weight * f(energy) * legendre(x)).sum()
    }

    fn row(&self, group: usize, rates: &Rates, edges_mev: &[f64]) -> Row {
        let stopping = |energy| rates.substance.stopping_mev_mm(energy);
        let in_water = |energy| water().stopping_mev_mm(energy);
        let mut row = Row {
            deposited: self.integrate(group, stopping),
            to_water: self.integrate(group, in_water),
            let_medium: self.integrate(group, |energy| stopping(energy).powi(2)),
            let_water: self.integrate(group, |energy| stopping(energy) * in_water(energy)),
            nuclear: self.integrate(group, |energy| energy * rates.nuclear_mm(energy)),
            ..Row::default()
        };

        let slope = |x| legendre_slope(x) * (2.0 / self.width_mev);
        let mut scattering = Matrix3::zeros();
        for (x, energy, weight) in self.points(group) {
            let mass = weight * legendre(x) * legendre(x).transpose();
            scattering += rates.scattering_mm(energy) * mass;
            row.own -= rates.nuclear_mm(energy) * mass
                + weight
                    * slope(x)
                    * (rates.drift_mev_mm(energy) * legendre(x) + rates.diffusion(energy) * slope(x)).transpose();
        }
        row.own -= scattering;

        // The penalty terms of the face at x, for the flux on the side where that face is at `other`.
        let face = |x: f64, other: f64| {
            let (test_jump, flux_jump) = (x * legendre(x), other * legendre(other));
            rates.diffusion(self.at(group, x))
                * (test_jump * (slope(other) / 2.0 - PENALTY / self.width_mev * flux_jump).transpose()
                    + slope(x) / 2.0 * flux_jump.transpose())
        };
        let outflow = |x: f64| rates.drift_mev_mm(self.at(group, x)) * legendre(-1.0);
        row.own -= legendre(-1.0) * outflow(-1.0).transpose();
        if group > 0 {
            row.own += face(-1.0, -1.0);
            row.from_below = face(-1.0, 1.0);
        } else {
            row.deposited += self.bottom_mev * outflow(-1.0);
            row.to_water += self.bottom_mev * outflow(-1.0);
        }
        if group + 1 < self.initial.len() {
            row.own += face(1.0, 1.0);
            row.from_above = face(1.0, -1.0) + legendre(1.0) * outflow(1.0).transpose();
        }
        for block in [&mut row.from_below, &mut row.own, &mut row.from_above] {
            *block = self.inverse_mass() * *block;
        }
        row.scattered = self.share_among_steps(group, scattering, edges_mev);
        row
    }

    /// Integrates the projection of Σ_t ψ over each step, so that the parts add up to the group's loss.
    fn share_among_steps(
        &self,
        group: usize,
        scattering: Matrix3<f64>,
        edges_mev: &[f64],
    ) -> Vec<(usize, Coefficients)> {
        let projection = (self.inverse_mass() * scattering).transpose();
        let below = |energy: f64| {
            let x = (2.0 * (energy - self.at(group, 0.0)) / self.width_mev).clamp(-1.0, 1.0);
            self.width_mev / 2.0 * legendre_integral(x)
        };
        let first = edges_mev[1..].partition_point(|&low| low >= self.at(group, 1.0));
        (first..self.step_count)
            .take_while(|&step| edges_mev[step] > self.at(group, -1.0))
            .map(|step| (step, projection * (below(edges_mev[step]) - below(edges_mev[step + 1]))))
            .collect()
    }
}
