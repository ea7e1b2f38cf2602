//! The rows of residual range, and water's physics tabulated along them.
//!
//! Rows are points that stand for a smooth distribution. The energy and stopping power of a row are
//! those of water smoothed by the kernel that interpolates between rows, so the Bragg peak, which no
//! grid resolves, is still integrated rightly. They reach a few rows below zero range.

use super::{PHASES, ROW_MULTIPLE, TABLE_MARGIN, TABLES, Table};
use crate::physics::{PROTON_MASS_MEV, excitation_shape, scattering_power_mm, water};

/// The rows on either side that interpolation reaches.
pub const KERNEL_ROWS: usize = 4;

/// Eight-point Lagrange interpolation: the weight of a row `distance` rows away.
pub fn kernel(distance: f64) -> f64 {
    let (x, reach) = (distance.abs(), KERNEL_ROWS as i32);
    let whole = x as i32;
    if whole >= reach {
        return 0.0;
    }
    let others = (whole + 1 - reach..=whole + reach).filter(|&node| node != 0).map(f64::from);
    let (above, below) = others.fold((1.0, 1.0), |(above, below), node| (above * (node - x), below * node));
    above / below
}

/// Consecutive rows. They slide with the beam, so that most protons stay on a row from step to step.
#[derive(Clone, Copy, Debug)]
pub struct RowWindow {
    /// The table position of the first row.
    pub origin: usize,
    pub rows: usize,
}

impl RowWindow {
    /// The table position of zero range.
    pub const ZERO: usize = TABLE_MARGIN * PHASES;

    /// The window over table positions `low` to `high`, with a row at `anchor`, less rows that hold no energy.
    pub fn covering(anchor: i64, low: i64, high: i64) -> Self {
        let (phases, floor) = (PHASES as i64, (Self::ZERO - KERNEL_ROWS * PHASES) as i64 + 1);
        let lowest = floor + (anchor - floor).rem_euclid(phases);
        let origin = (low - (low - anchor).rem_euclid(phases)).max(lowest);
        let needed = ((high - origin).max(0) as usize).div_ceil(PHASES) + 1;
        let rows = needed.next_multiple_of(ROW_MULTIPLE);
        Self { origin: (origin - phases * (rows - needed).div_ceil(2) as i64).max(lowest) as usize, rows }
    }

    pub fn position(&self, row: usize) -> usize {
        self.origin + row * PHASES
    }
}

pub struct Ranges {
    pub row_mm: f64,
    /// The rows of one phase of one table.
    pub table_rows: usize,
    pub values: Vec<f32>,
}

/// The most that a proton can give an electron. Such collisions go as 1/ε², so the third cumulant of the
/// energy lost is its variance times half of this.
fn hardest_mev(energy_mev: f64) -> f64 {
    2.0 * 0.511 * energy_mev * (energy_mev + 2.0 * PROTON_MASS_MEV) / PROTON_MASS_MEV.powi(2)
}

/// E, S, Sφ and S².
fn scored(energy_mev: f64, stopping: f64) -> [f64; 4] {
    [energy_mev, stopping, stopping * excitation_shape(energy_mev), stopping * stopping]
}

impl Ranges {
    /// Below `hold_mm` scattering stays as it is there: wider angles move no dose and cost rank.
    pub fn new(row_mm: f64, top_mm: f64, hold_mm: f64, nuclear: bool) -> Self {
        let table_rows = (top_mm / row_mm).ceil() as usize + 2 * TABLE_MARGIN + 2 * ROW_MULTIPLE;
        let mut ranges = Self { row_mm, table_rows, values: vec![0.0; TABLES * PHASES * table_rows] };
        let range_mm = |position: f64| (position - RowWindow::ZERO as f64) * row_mm / PHASES as f64;
        let water = water();

        let rates = |position: usize| {
            let range_mm = range_mm(position as f64).max(row_mm / 8.0);
            let energy = water.energy_mev(range_mm);
            let collisions = if nuclear { water.nuclear_mm(energy) } else { Default::default() };
            let variance = water.straggling_mev2_mm(energy) / water.stopping_mev_mm(energy).powi(2) / row_mm;
            [
                excitation_shape(energy),
                scattering_power_mm(range_mm.max(hold_mm)) * row_mm,
                variance,
                variance * hardest_mev(energy) / 2.0 / water.stopping_mev_mm(energy) / row_mm,
                collisions.proton_elastic * row_mm,
                (collisions.nucleus_elastic + collisions.nonelastic) * row_mm,
            ]
        };
        ranges.interpolate(Table::Shape, 0, PHASES, rates);

        // Near zero range: means over each table position, smoothed. Further up, smoothing changes nothing.
        let (reach, smoothed_end) = (KERNEL_ROWS * PHASES, RowWindow::ZERO + 3 * KERNEL_ROWS * PHASES);
        let means: Vec<[f64; 4]> = (RowWindow::ZERO - 2 * reach..smoothed_end + reach)
            .map(|position| [-0.5, 0.5].map(|side| water.energy_mev(range_mm(position as f64 + side).max(0.0))))
            .map(|[low, high]| scored((low + high) / 2.0, (high - low) * PHASES as f64 / row_mm))
            .collect();
        let weights: Vec<f64> =
            (0..2 * reach).map(|i| kernel((i as f64 - reach as f64) / PHASES as f64) / PHASES as f64).collect();
        ranges.interpolate(Table::Energy, RowWindow::ZERO - reach, PHASES / 16, |position| {
            if position < smoothed_end {
                let terms = means[position + reach - RowWindow::ZERO..].iter().zip(&weights);
                return terms.fold([0.0; 4], |sum, (mean, weight)| [0, 1, 2, 3].map(|c| sum[c] + weight * mean[c]));
            }
            let energy = water.energy_mev(range_mm(position as f64));
            scored(energy, water.stopping_mev_mm(energy))
        });
        ranges
    }

    /// Fills N tables from position `start` on, with straight lines between values `spacing` apart.
    fn interpolate<const N: usize>(
        &mut self,
        first: Table,
        start: usize,
        spacing: usize,
        at: impl Fn(usize) -> [f64; N],
    ) {
        let mut low = at(start);
        for position in (start..self.table_rows * PHASES).step_by(spacing) {
            let high = at(position + spacing);
            for (n, (low, high)) in low.into_iter().zip(high).enumerate() {
                for i in 0..spacing {
                    let index = self.index(first as usize + n, position + i);
                    self.values[index] = (low + (high - low) * i as f64 / spacing as f64) as f32;
                }
            }
            low = high;
        }
    }

    fn index(&self, table: usize, position: usize) -> usize {
        (table * PHASES + position % PHASES) * self.table_rows + position / PHASES
    }

    pub fn at(&self, table: Table, position: usize) -> f64 {
        f64::from(self.values[self.index(table as usize, position)])
    }

    /// φ where protons are about to stop, and a plane's scores are sensitive to the range lost.
    pub fn last_shape(&self) -> f64 {
        excitation_shape(water().energy_mev(2.0 * self.row_mm))
    }

    /// The table position of a residual range.
    pub fn position(&self, range_mm: f64) -> f64 {
        RowWindow::ZERO as f64 + range_mm / self.row_mm * PHASES as f64
    }

    /// The residual range at a table position.
    pub fn range_mm(&self, position: usize) -> f64 {
        (position as f64 - RowWindow::ZERO as f64) * self.row_mm / PHASES as f64
    }

    /// No window has to reach above this table position.
    pub fn top(&self) -> usize {
        (self.table_rows - TABLE_MARGIN - 2 * ROW_MULTIPLE + KERNEL_ROWS) * PHASES
    }
}
