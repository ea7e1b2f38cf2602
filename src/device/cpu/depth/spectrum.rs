//! The protons in each row of the window, summed over the field.

use crate::device::depth::{PHASES, Ranges, RowWindow, Table};

pub struct RangeSpectrum<'a> {
    pub ranges: &'a Ranges,
    pub window: RowWindow,
    pub protons: &'a [f64],
}

impl RangeSpectrum<'_> {
    fn rows(&self, table: Table) -> impl Iterator<Item = (f64, f64)> {
        (0..).zip(self.protons).map(move |(row, &n)| (n, self.ranges.at(table, self.window.position(row))))
    }

    pub fn total(&self) -> f64 {
        self.protons.iter().sum()
    }

    pub fn energy_mev(&self) -> f64 {
        self.rows(Table::Energy).map(|(protons, energy)| protons * energy).sum()
    }

    /// The residual range that this share of the protons does not exceed.
    pub fn range_mm(&self, share: f64) -> f64 {
        let mut below = -share * self.total();
        let row = self.protons.iter().position(|protons| {
            below += protons;
            below >= 0.0
        });
        self.ranges.range_mm(self.window.position(row.unwrap_or(0)))
    }

    /// The mean of a power of a table over the protons.
    pub fn mean(&self, table: Table, power: i32) -> f64 {
        let sum: f64 = self.rows(table).map(|(protons, value)| protons.abs() * value.powi(power)).sum();
        sum / self.protons.iter().map(|protons| protons.abs()).sum::<f64>()
    }

    /// The window that will hold these protons, but for `negligible` at each end, after they slow down
    /// by between the first and the last of `shifts`. Its rows move by the middle one.
    pub fn next_window(&self, shifts: [f64; 3], negligible: f64) -> RowWindow {
        let skippable = |rows: &mut dyn Iterator<Item = &f64>| {
            let sums = rows.scan(0.0, |sum, protons| {
                *sum += protons.abs();
                Some(*sum)
            });
            sums.take_while(|&sum| sum < negligible).count().min(self.protons.len() - 1)
        };
        let low = self.window.position(skippable(&mut self.protons.iter())) as i64;
        let high = self.window.position(self.protons.len() - 1 - skippable(&mut self.protons.iter().rev())) as i64;
        let [least, usual, most] = shifts.map(|rows| (rows * PHASES as f64).round() as i64);
        let spare = PHASES as i64;
        let high = (high - least + spare).min(self.ranges.top() as i64);
        RowWindow::covering(self.window.origin as i64 - usual, (low - most - spare).min(high), high)
    }
}
