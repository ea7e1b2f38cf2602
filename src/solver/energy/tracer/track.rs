//! One proton's spectrum marched through a sequence of materials by Crank-Nicolson.
//!
//! A track is divided into stations of equal length, each in one material. Results are kept by station.

use std::ops::Range;

use nalgebra::Matrix3;

use super::groups::{Coefficients, Groups, Row};
use crate::model::Material;

const LONGEST_STEP_MM: f64 = 0.1;
/// A group with a smaller share of the proton counts as empty.
const EMPTY: f64 = 1e-10;
/// Fewer collisions in one station and step, relative to the busiest station, are not worth marching.
const FEWEST_COLLISIONS: f64 = 1e-6;

/// A quantity at the ends of consecutive stations: linear between them and constant beyond.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    first: usize,
    values: Vec<f32>,
}

impl Profile {
    /// Makes this the running sum of the amounts given, station by station.
    fn add(&mut self, station: usize, amount: f64) {
        if self.values.is_empty() {
            self.first = station;
        }
        let sum = self.values.last().copied().unwrap_or(0.0);
        self.values.resize(station - self.first + 1, sum);
        self.values.push(sum + amount as f32);
    }

    /// Where it varies.
    pub fn stations(&self) -> Range<f64> {
        self.first as f64..(self.first + self.values.len().saturating_sub(1)) as f64
    }

    pub fn at(&self, station: f64) -> f32 {
        let place = (station - self.first as f64).max(0.0);
        match self.values.get(place as usize..) {
            Some([before, after, ..]) => before + (place - (place as usize) as f64) as f32 * (after - before),
            _ => self.values.last().copied().unwrap_or(0.0),
        }
    }
}

/// What one proton has done so far along the track: running sums of the weights of [`Row`].
#[derive(Default)]
pub struct Track {
    pub deposited: Profile,
    pub to_water: Profile,
    pub let_medium: Profile,
    pub let_water: Profile,
    pub nuclear: Profile,
    /// For each step of the collided march.
    pub scattered: Vec<Profile>,
    /// The energy that it still has.
    pub carried: Profile,
    most_collisions: f64,
}

impl Track {
    /// `path` has the material of each station.
    pub fn new(groups: &Groups, materials: &[Material], path: &[u16], station_mm: f64) -> Self {
        let mut track = Self { scattered: vec![Profile::default(); groups.step_count], ..Self::default() };
        let mut flux = Flux::new(groups);
        track.carried.values.push(groups.energy_mev(&flux.values, flux.window.clone()) as f32);
        let mut fluence = vec![Coefficients::zeros(); groups.initial.len()];
        let mut station = 0;
        for run in path.chunk_by(|a, b| a == b) {
            let Material { composition, density_g_cm3 } = materials[usize::from(run[0])];
            let steps = (station_mm / LONGEST_STEP_MM.min(groups.spectrum.longest_step_mm() / density_g_cm3)).ceil();
            let rows = &groups.rows[composition][..flux.window.end];
            let step = Step::new(rows, density_g_cm3 * station_mm / steps);
            for _ in run {
                if flux.window.is_empty() {
                    return track;
                }
                let mut visited = flux.window.clone();
                for _ in 0..steps as usize {
                    visited.start = visited.start.min(flux.advance(&step, &mut fluence));
                }
                track.score(station, &rows[visited.clone()], &fluence[visited.clone()], density_g_cm3);
                track.carried.values.push(groups.energy_mev(&flux.values, flux.window.clone()) as f32);
                fluence[visited].fill(Coefficients::zeros());
                station += 1;
            }
        }
        track
    }

    /// `fluence` is ∫ ρψ ds over the station.
    fn score(&mut self, station: usize, rows: &[Row], fluence: &[Coefficients], density_g_cm3: f64) {
        let sum =
            |weights: fn(&Row) -> Coefficients| rows.iter().zip(fluence).map(|(r, f)| weights(r).dot(f)).sum::<f64>();
        self.deposited.add(station, sum(|row| row.deposited));
        self.to_water.add(station, sum(|row| row.to_water));
        self.let_medium.add(station, density_g_cm3 * sum(|row| row.let_medium));
        self.let_water.add(station, sum(|row| row.let_water));
        self.nuclear.add(station, sum(|row| row.nuclear));

        // In falling energy, so that the parts of one step are neighbours.
        let parts: Vec<(usize, f64)> = (rows.iter().zip(fluence).rev())
            .flat_map(|(row, fluence)| row.scattered.iter().map(move |(step, weights)| (*step, weights.dot(fluence))))
            .collect();
        self.most_collisions = self.most_collisions.max(parts.iter().map(|part| part.1).sum());
        for parts in parts.chunk_by(|a, b| a.0 == b.0) {
            let protons: f64 = parts.iter().map(|part| part.1).sum();
            if protons.abs() > FEWEST_COLLISIONS * self.most_collisions {
                self.scattered[parts[0].0].add(station, protons);
            }
        }
    }
}

/// The block LU factors of 1 − (s/2) L, eliminated from the highest group down.
struct Step {
    /// s times the density.
    length_mm: f64,
    factors: Vec<Factors>,
}

#[derive(Clone, Copy, Default)]
struct Factors {
    inverse: Matrix3<f64>,
    from_above: Matrix3<f64>,
    from_below: Matrix3<f64>,
}

impl Step {
    fn new(rows: &[Row], length_mm: f64) -> Self {
        let half = length_mm / 2.0;
        let mut factors = vec![Factors::default(); rows.len()];
        let mut above = Factors::default();
        for (row, factors) in rows.iter().zip(&mut factors).rev() {
            let pivot = Matrix3::identity() - half * (row.own + row.from_above * above.from_below);
            let inverse = pivot.try_inverse().expect("the operator is dissipative, so no pivot is singular");
            above = Factors {
                inverse,
                from_above: half * inverse * row.from_above,
                from_below: half * inverse * row.from_below,
            };
            *factors = above;
        }
        Self { length_mm, factors }
    }
}

/// ψ, which is zero outside a window of groups that slides down as the proton slows.
struct Flux {
    values: Vec<Coefficients>,
    window: Range<usize>,
    midway: Vec<Coefficients>,
    negligible: f64,
}

impl Flux {
    fn new(groups: &Groups) -> Self {
        let values = groups.initial.clone();
        let mut flux =
            Self { window: 0..values.len(), midway: values.clone(), values, negligible: EMPTY / groups.width_mev };
        flux.trim();
        flux
    }

    fn trim(&mut self) {
        while !self.window.is_empty() && self.values[self.window.end - 1].amax() < self.negligible {
            self.window.end -= 1;
        }
        while !self.window.is_empty() && self.values[self.window.start].amax() < self.negligible {
            self.values[self.window.start] = Coefficients::zeros();
            self.window.start += 1;
        }
    }

    /// Solves (1 − (s/2) L) m = ψ for the flux m midway, adds s m to `fluence`, and sets ψ to 2m − ψ.
    /// Returns the lowest group reached.
    fn advance(&mut self, step: &Step, fluence: &mut [Coefficients]) -> usize {
        let mut lowest = self.window.end;
        let mut neighbour = Coefficients::zeros();
        while lowest > self.window.start || (lowest > 0 && neighbour.amax() >= self.negligible) {
            lowest -= 1;
            let factors = &step.factors[lowest];
            neighbour = factors.inverse * self.values[lowest] + factors.from_above * neighbour;
            self.midway[lowest] = neighbour;
        }
        self.window.start = lowest;
        neighbour = Coefficients::zeros();
        for group in self.window.clone() {
            neighbour = self.midway[group] + step.factors[group].from_below * neighbour;
            fluence[group] += step.length_mm * neighbour;
            self.values[group] = 2.0 * neighbour - self.values[group];
        }
        self.trim();
        lowest
    }
}
