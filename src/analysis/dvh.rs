//! Cumulative dose-volume histograms.

use rayon::prelude::*;

use crate::model::{Grid, Structure};

/// Steps between a structure's lowest and highest dose.
const BINS: usize = 2000;
/// Steps of the dose column in the table of curves.
const CSV_STEPS: usize = 500;

/// How much of a structure receives each dose. A voxel counts by the share of it that is inside.
#[derive(Clone, Debug, PartialEq)]
pub struct Dvh {
    pub name: String,
    pub colour: [u8; 3],
    pub volume_cm3: f64,
    pub mean_gy: f64,
    pub min_gy: f64,
    pub max_gy: f64,
    /// The volume above each of `BINS + 1` doses, from `min_gy` to `max_gy`.
    above_percent: Vec<f32>,
}

impl Dvh {
    /// `None` if no part of the structure lies on the grid.
    pub fn new(structure: &Structure, grid: &Grid, dose_gy: &[f32]) -> Option<Self> {
        let mut inside: Vec<(f32, f32)> = Vec::new();
        structure.cover(grid, |first, shares| {
            let voxels = dose_gy[first..].iter().zip(shares).filter(|(_, share)| **share > 1e-6);
            inside.extend(voxels.map(|(&dose, &share)| (dose, share.min(1.0))));
        });
        let doses = inside.iter().map(|&(dose, _)| dose);
        let (min_gy, max_gy) = (f64::from(doses.clone().reduce(f32::min)?), f64::from(doses.reduce(f32::max)?));
        let bins_per_gy = if max_gy > min_gy { BINS as f64 / (max_gy - min_gy) } else { 0.0 };

        // Bin i holds the doses in (edge i − 1, edge i], so the first one holds the lowest dose alone.
        let (mut bins, mut voxels, mut integral) = (vec![0.0; BINS + 1], 0.0, 0.0);
        for (dose, share) in inside.iter().map(|&(dose, share)| (f64::from(dose), f64::from(share))) {
            bins[(((dose - min_gy) * bins_per_gy).ceil() as usize).min(BINS)] += share;
            voxels += share;
            integral += share * dose;
        }
        let (mut above_percent, mut above) = (vec![0.0; BINS + 1], 0.0);
        for edge in (0..BINS).rev() {
            above += bins[edge + 1];
            above_percent[edge] = (100.0 * above / voxels) as f32;
        }
        Some(Self {
            name: structure.name.clone(),
            colour: structure.colour,
            volume_cm3: voxels * grid.voxel_volume_mm3() / 1000.0,
            mean_gy: integral / voxels,
            min_gy,
            max_gy,
            above_percent,
        })
    }

    /// The dose that this much of the volume receives at least: D98 for 98.
    pub fn dose_gy(&self, volume_percent: f64) -> f64 {
        let edge = self.above_percent.partition_point(|&above| f64::from(above) >= volume_percent);
        if edge == 0 || edge > BINS {
            return if edge == 0 { self.min_gy } else { self.max_gy };
        }
        let [before, after] = [edge - 1, edge].map(|i| f64::from(self.above_percent[i]));
        let position = (edge - 1) as f64 + (before - volume_percent) / (before - after);
        self.min_gy + (self.max_gy - self.min_gy) * position / BINS as f64
    }

    /// The mean, D98, D95, D50 and D2.
    pub fn figures_gy(&self) -> [f64; 5] {
        [self.mean_gy, self.dose_gy(98.0), self.dose_gy(95.0), self.dose_gy(50.0), self.dose_gy(2.0)]
    }

    /// The share of the volume that receives at least this dose.
    pub fn volume_percent(&self, dose_gy: f64) -> f64 {
        if dose_gy <= self.min_gy || dose_gy >= self.max_gy {
            return if dose_gy <= self.min_gy { 100.0 } else { 0.0 };
        }
        let position = BINS as f64 * (dose_gy - self.min_gy) / (self.max_gy - self.min_gy);
        let edge = (position as usize).min(BINS - 1);
        let [before, after] = [edge, edge + 1].map(|i| f64::from(self.above_percent[i]));
        before + (position - edge as f64) * (after - before)
    }
}

/// The histogram of each structure that lies on the grid, with a warning for those that leave it.
pub fn dvhs(structures: &[Structure], grid: &Grid, dose_gy: &[f32], warnings: &mut Vec<String>) -> Vec<Dvh> {
    let found: Vec<Option<Dvh>> = structures.par_iter().map(|structure| Dvh::new(structure, grid, dose_gy)).collect();
    for (structure, dvh) in structures.iter().zip(&found) {
        let warning = match dvh {
            None => "encloses no part of the dose grid and has no DVH",
            Some(_) if leaves(structure, grid) => "reaches beyond the dose grid; its DVH covers the part inside",
            Some(_) => continue,
        };
        let warning = format!("structure {:?} {warning}", structure.name);
        if !warnings.contains(&warning) {
            warnings.push(warning);
        }
    }
    found.into_iter().flatten().collect()
}

/// Whether a contour is more than a voxel outside the grid.
fn leaves(structure: &Structure, grid: &Grid) -> bool {
    let (low, high) = (grid.min_mm(), grid.max_mm());
    let outside = |a: usize, at_mm: f64| at_mm < low[a] - grid.spacing_mm[a] || at_mm > high[a] + grid.spacing_mm[a];
    let mut contours = structure.contours.iter();
    contours.any(|c| outside(2, c.z_mm) || c.points_mm.iter().any(|&[x, y]| outside(0, x) || outside(1, y)))
}

/// The least and the greatest that `figure` is for structure number `index`, over the scenarios.
pub fn dvh_band(scenarios: &[Vec<Dvh>], index: usize, figure: impl Fn(&Dvh) -> f64) -> Option<[f64; 2]> {
    let values = scenarios.iter().filter_map(|dvhs| dvhs.get(index)).map(|dvh| [figure(dvh); 2]);
    values.reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
}

/// A column of doses, then for each structure the percentage of its volume that receives at least that dose.
pub fn dvh_curves_csv(dvhs: &[Dvh], dose_column: &str) -> String {
    let names = dvhs.iter().map(|dvh| csv_text(&format!("{} (volume_percent)", dvh.name)));
    let mut text = csv_row(dose_column.to_owned(), names);
    let top_gy = dvhs.iter().map(|dvh| dvh.max_gy).fold(0.0, f64::max);
    for step in 0..=if top_gy > 0.0 { CSV_STEPS } else { 0 } {
        let dose_gy = top_gy * (step as f64 / CSV_STEPS as f64);
        text += &csv_row(csv_number(dose_gy), dvhs.iter().map(|dvh| format!("{:.3}", dvh.volume_percent(dose_gy))));
    }
    text
}

/// A row for each structure. `unit` ends the name of each dose column.
pub fn dvh_figures_csv(dvhs: &[Dvh], unit: &str) -> String {
    let columns = ["mean", "d98", "d50", "d2", "min", "max"].map(|name| format!("{name}_{unit}"));
    let mut text = csv_row("structure,volume_cm3".to_owned(), columns);
    for dvh in dvhs {
        let [d98, d50, d2] = [98.0, 50.0, 2.0].map(|percent| dvh.dose_gy(percent));
        let figures = [dvh.volume_cm3, dvh.mean_gy, d98, d50, d2, dvh.min_gy, dvh.max_gy];
        text += &csv_row(csv_text(&dvh.name), figures.map(csv_number));
    }
    text
}

fn csv_row(first: String, rest: impl IntoIterator<Item = String>) -> String {
    rest.into_iter().fold(first, |row, cell| row + "," + &cell) + "\n"
}

fn csv_number(value: f64) -> String {
    format!("{:?}", value as f32)
}

/// A quoted cell that no spreadsheet takes for a formula.
fn csv_text(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    format!("\"{guard}{}\"", text.replace('"', "\"\"").replace(char::is_control, " "))
}
