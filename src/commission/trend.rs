//! One quantity across energy: its outliers, its smoothing, and its values between the measured energies.

use nalgebra::{DMatrix, DVector};

use super::tuning::{CLOSE_MEV, OUTLIER_RATIO, OUTLIER_SLACKS, SMOOTHED_ENERGIES};
use super::{by_energy, largest, median};

/// What one measurement gave.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub nominal_mev: f64,
    pub value: f64,
    /// How far smoothing may move it.
    pub slack: f64,
    /// How far it may lie from the trend of close neighbours, and be no outlier.
    pub tolerance: f64,
}

impl Point {
    pub fn new(nominal_mev: f64, value: f64, slack: f64) -> Self {
        Self { nominal_mev, value, slack, tolerance: OUTLIER_SLACKS * slack }
    }
}

/// A value far off the trend of its neighbours.
#[derive(Clone, Copy, Debug)]
pub struct Outlier {
    pub point: Point,
    pub expected: f64,
    /// Only one that stands alone between close neighbours is. Anywhere else, the machine may really step.
    pub replaced: bool,
}

#[derive(Clone, Debug)]
pub struct Trend {
    /// One for each energy, rising; at least one.
    pub measured: Vec<Point>,
    pub outliers: Vec<Outlier>,
    smoothed: Vec<f64>,
}

impl Trend {
    /// From points by rising energy. Those of one energy count as their median.
    pub fn new(points: &[Point], smooth: bool) -> Self {
        let merged = |same: &[Point]| Point { value: median(same.iter().map(|point| point.value)), ..same[0] };
        let measured: Vec<Point> = by_energy(points, |point| point.nominal_mev).into_iter().map(merged).collect();
        let mut trend =
            Self { smoothed: measured.iter().map(|point| point.value).collect(), outliers: Vec::new(), measured };
        if trend.measured.len() >= SMOOTHED_ENERGIES {
            trend.smooth(smooth);
        }
        trend
    }

    /// Finds the outliers, and changes the values if `apply` is set.
    fn smooth(&mut self, apply: bool) {
        let (points, last) = (&self.measured, self.measured.len() - 1);
        let alone: Vec<bool> = (0..=last).map(|index| stands_alone(points, index)).collect();
        let steady: Vec<Point> = points.iter().zip(&alone).filter(|&(_, &alone)| !alone).map(|(p, _)| *p).collect();
        for (index, point) in points.iter().enumerate() {
            let (expected, is_inner) = (expected(&steady, point), 0 < index && index < last);
            let replaced = apply && alone[index] && is_inner && gap_mev(points, index) <= CLOSE_MEV;
            if alone[index] || is_inner && is_far(points, index, expected) {
                self.outliers.push(Outlier { point: *point, expected, replaced });
            }
            if replaced {
                self.smoothed[index] = expected;
            } else if apply && !alone[index] {
                let change = parabola(&steady, point.nominal_mev, SMOOTHED_ENERGIES + 1) - point.value;
                self.smoothed[index] += change.max(-point.slack).min(point.slack);
            }
        }
    }

    /// The lowest and the highest energy that was measured.
    pub fn span_mev(&self) -> [f64; 2] {
        [0, self.measured.len() - 1].map(|index| self.measured[index].nominal_mev)
    }

    /// By a cubic that never overshoots (Fritsch and Butland 1984). Beyond the ends it stays as it is there.
    pub fn at(&self, nominal_mev: f64) -> f64 {
        let above = self.measured.partition_point(|point| point.nominal_mev < nominal_mev);
        if above == 0 || above == self.measured.len() {
            return self.smoothed[above.saturating_sub(1)];
        }
        let (width, chord) = self.chord(above - 1);
        let t = (nominal_mev - self.measured[above - 1].nominal_mev) / width;
        let bend = (1.0 - t) * (self.slope(above - 1) - chord) - t * (self.slope(above) - chord);
        self.smoothed[above - 1] + width * t * (chord + (1.0 - t) * bend)
    }

    /// The distance to the next energy, and the slope on the way.
    fn chord(&self, index: usize) -> (f64, f64) {
        let width = self.measured[index + 1].nominal_mev - self.measured[index].nominal_mev;
        (width, (self.smoothed[index + 1] - self.smoothed[index]) / width)
    }

    fn slope(&self, index: usize) -> f64 {
        let (_, before) = self.chord(index.saturating_sub(1));
        let (_, after) = self.chord(index.min(self.measured.len() - 2));
        if before * after > 0.0 { 2.0 * before * after / (before + after) } else { 0.0 }
    }
}

/// The distance to the further of a point's neighbours.
fn gap_mev(points: &[Point], index: usize) -> f64 {
    let around = &points[index.saturating_sub(1)..points.len().min(index + 2)];
    largest(around.iter().map(|other| other.nominal_mev - points[index].nominal_mev))
}

/// Neighbours that are further away foretell a value less well.
fn is_far(points: &[Point], index: usize, expected: f64) -> bool {
    (points[index].value - expected).abs() > points[index].tolerance * (gap_mev(points, index) / CLOSE_MEV).max(1.0)
}

fn without(points: &[Point], point: &Point) -> Vec<Point> {
    points.iter().filter(|other| other.nominal_mev != point.nominal_mev).copied().collect()
}

/// What the other `points` give at this one's energy.
fn expected(points: &[Point], point: &Point) -> f64 {
    parabola(&without(points, point), point.nominal_mev, SMOOTHED_ENERGIES)
}

/// Whether a point is far off the trend, and its neighbours agree with each other once it is gone.
fn stands_alone(points: &[Point], index: usize) -> bool {
    let (point, others) = (&points[index], without(points, &points[index]));
    let off = |point: &Point| point.value - expected(&others, point);
    let neighbours = &others[index.saturating_sub(2)..others.len().min(index + 2)];
    is_far(points, index, expected(&others, point))
        && off(point).abs() > OUTLIER_RATIO * largest(neighbours.iter().map(off))
}

/// At `nominal_mev`, the least-squares parabola through the `count` points nearest to it.
fn parabola(points: &[Point], nominal_mev: f64, count: usize) -> f64 {
    let mut near: Vec<_> = points.iter().map(|point| [point.nominal_mev - nominal_mev, point.value, 1.0]).collect();
    near.sort_by(|a, b| a[0].abs().total_cmp(&b[0].abs()));
    near.truncate(count);
    polynomial(&near, near.len().min(3)).first().copied().unwrap_or(0.0)
}

/// The coefficients, from the constant on, of the polynomial nearest to points (x, y, the inverse of y's error).
pub fn polynomial(points: &[[f64; 3]], terms: usize) -> Vec<f64> {
    let unit = largest(points.iter().map(|point| point[0])).max(f64::MIN_POSITIVE);
    let powers = DMatrix::from_fn(points.len(), terms, |i, n| points[i][2] * (points[i][0] / unit).powi(n as i32));
    let values = DVector::from_fn(points.len(), |i, _| points[i][2] * points[i][1]);
    let solved = powers.tr_mul(&powers).cholesky().map(|factors| factors.solve(&powers.tr_mul(&values)));
    match solved {
        Some(solved) => (0..).zip(&solved).map(|(n, coefficient)| coefficient / unit.powi(n)).collect(),
        // The points are too few for so many terms.
        None if terms > 0 => [polynomial(points, terms - 1), vec![0.0]].concat(),
        None => Vec::new(),
    }
}
