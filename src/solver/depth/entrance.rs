//! The state where the march begins: every spot of every layer, in one matrix.
//!
//! A Gaussian with covariance C between position and angle is Σ Cⁿ/n! · G⁽ⁿ⁾(x) f⁽ⁿ⁾(θ) (Mehler's series),
//! along each axis. Each term is an image times an angular function, so the series is already of low rank.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::basis::Basis;
use super::cone::{Cone, delta};
use super::ranges::{KERNEL_ROWS, Ranges, RowWindow, kernel};
use super::resolution::Resolution;
use super::tuning::{FADE_FROM, UNDEFLECTED_AT};
use crate::device::depth::{PHASES, StateLayout};
use crate::model::Optics;
use crate::physics::water;
use crate::solver::beam_frame::{Layer, gaussian_cells};

pub struct Entrance<'a> {
    pub basis: Basis<'a>,
    pub window: RowWindow,
    pub layout: StateLayout,
    /// Each layer, with the state's columns for each of its terms.
    layers: Vec<(Series, DMatrix<f32>)>,
    /// The energy left upstream, or passing beside the frame.
    pub missing_mev: f64,
}

/// One layer's series.
struct Series {
    /// The first cell and the number of cells that the images cover, along each axis.
    cells: [(usize, usize); 2],
    /// For each line of cells, each term's image along it.
    images: Vec<f32>,
    /// The collided part of each term's angular function.
    angles: DMatrix<f64>,
    /// The table position of the first of `shares`, which are a row apart.
    first_row: i64,
    shares: Vec<f32>,
    missing_mev: f64,
}

/// The orders of the derivatives in x and y of each term.
fn terms(order: usize) -> impl Iterator<Item = [usize; 2]> {
    (0..=order).flat_map(|n| (0..=n).map(move |b| [n - b, b]))
}

/// Each term's angular function, from its Fourier transform: degree ℓ stands for the wave number √(ℓ(ℓ+1)).
///
/// What is too narrow for P_N fades out towards ℓ = N, and is left to the uncollided part.
fn angles(cone: &Cone, optics: &[Optics; 2], order: usize) -> DMatrix<f64> {
    const AZIMUTHS: usize = 12;
    let mut angles = DMatrix::zeros(cone.len(), terms(order).count());
    let variance = optics.map(|o| o.divergence_rad.powi(2));
    if variance == [0.0; 2] {
        return angles;
    }
    let top = cone.order as f64;
    let uncollided = (-(variance[0] + variance[1]) / 4.0 * (UNDEFLECTED_AT * top).powi(2)).exp();
    let fade =
        |l: usize| (1.0 + (PI * ((l as f64 / top - FADE_FROM) / (1.0 - FADE_FROM)).max(0.0)).cos()) / 2.0 * delta(l);
    let fades: Vec<f64> = (0..=cone.order).map(fade).collect();
    let waves: Vec<f64> = (0..=cone.order).map(|l| ((l * (l + 1)) as f64).sqrt()).collect();
    // Symmetry leaves a quarter of the circle to integrate over.
    let azimuths: [f64; AZIMUTHS] = std::array::from_fn(|i| FRAC_PI_2 * (i as f64 + 0.5) / AZIMUTHS as f64);
    let widths = azimuths.map(|phi| variance[0] * phi.cos().powi(2) + variance[1] * phi.sin().powi(2));
    let transform: Vec<[f64; AZIMUTHS]> = waves.iter().map(|k| widths.map(|w| (-k * k * w / 2.0).exp())).collect();
    let strength = optics.map(|o| o.correlation * o.divergence_rad);
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    let mut moments = vec![0.0; cone.order + 1];
    for ([a, b], out) in terms(order).zip(angles.as_mut_slice().chunks_mut(cone.len())) {
        let (n, sine) = (a + b, b % 2 == 1);
        let radial: Vec<f64> = fades.iter().zip(&waves).map(|(fade, k)| fade * k.powi(n as i32)).collect();
        let size = strength[0].powi(a as i32) * strength[1].powi(b as i32) / (factorial(a) * factorial(b));
        for m in (n % 2..=cone.azimuthal_order()).step_by(2).filter(|&m| m > 0 || !sine) {
            let sign = if (n + m) % 4 == 0 { 1.0 } else { -1.0 };
            let scale = sign * size * if m == 0 { 1.0 } else { SQRT_2 } / AZIMUTHS as f64;
            let weights = azimuths.map(|phi| {
                let harmonic = if sine { (m as f64 * phi).sin() } else { (m as f64 * phi).cos() };
                scale * harmonic * phi.cos().powi(a as i32) * phi.sin().powi(b as i32)
            });
            let flat = if n + m == 0 { uncollided } else { 0.0 };
            for ((moment, values), radial) in moments.iter_mut().zip(&transform).zip(&radial) {
                *moment = radial * (values.iter().zip(&weights).map(|(v, w)| v * w).sum::<f64>() - flat);
            }
            cone.project(m, sine, &moments, out);
        }
    }
    angles
}

/// Shares out (residual range, share) among rows in step with `anchor`. Returns the first row's position too.
fn spread_over_rows(spectrum: &[(f64, f64)], ranges: &Ranges, anchor: i64) -> (i64, Vec<f32>) {
    let row = |range_mm: f64| (ranges.position(range_mm) - anchor as f64) / PHASES as f64;
    let first = row(spectrum[0].0).floor() + 1.0 - KERNEL_ROWS as f64;
    let mut shares = vec![0.0; (row(spectrum[spectrum.len() - 1].0).floor() - first) as usize + KERNEL_ROWS + 1];
    for &(range_mm, share) in spectrum {
        let at = row(range_mm) - first;
        let rows = shares.iter_mut().enumerate().skip((at as usize + 1).saturating_sub(KERNEL_ROWS));
        rows.take(2 * KERNEL_ROWS).for_each(|(i, sum)| *sum += (share * kernel(at - i as f64)) as f32);
    }
    (anchor + first as i64 * PHASES as i64, shares)
}

impl Series {
    /// `unit` is the number of protons that the state counts as one.
    fn new(layer: &Layer, resolution: &Resolution, cone: &Cone, ranges: &Ranges, anchor: i64, unit: f64) -> Self {
        let frame = &resolution.frame;
        let optics = layer.optics(frame.field, resolution.middle_mm(0));
        let order = resolution.series_order(&optics, layer.range_mm()).0;
        let angles = angles(cone, &optics, order);

        let profiles: Vec<_> = (layer.spots.iter())
            .map(|(position, _)| [0, 1].map(|a| gaussian_cells(frame, a, position[a], optics[a].sigma_mm, order)))
            .collect();
        let cells = [0, 1].map(|a| {
            let first = profiles.iter().map(|profile| profile[a].0).min().unwrap_or(0);
            (first, profiles.iter().map(|profile| profile[a].0 + profile[a].1[0].len() - first).max().unwrap_or(0))
        });
        let mut images = vec![0.0; cells[0].1 * cells[1].1 * angles.ncols()];
        let mut caught = 0.0;
        for ([(x0, xs), (y0, ys)], (_, protons)) in profiles.iter().zip(&layer.spots) {
            let weight = protons * layer.survival;
            caught += weight * xs[0].iter().sum::<f64>() * ys[0].iter().sum::<f64>();
            for (term, [a, b]) in terms(order).enumerate() {
                for (y, share) in (y0 - cells[1].0..).zip(&ys[b]) {
                    let line = &mut images[(y * angles.ncols() + term) * cells[0].1 + x0 - cells[0].0..];
                    let factor = weight / unit * share;
                    line.iter_mut().zip(&xs[a]).for_each(|(sum, x)| *sum += (factor * x) as f32);
                }
            }
        }

        let spectrum = layer.ranges(ranges.row_mm / 2.0, resolution.least_range_sigma_mm());
        let arriving_mev: f64 = spectrum.iter().map(|&(range, share)| share * water().energy_mev(range.max(0.0))).sum();
        let (first_row, shares) = spread_over_rows(&spectrum, ranges, anchor);
        let missing_mev = layer.protons() * layer.energy_mev - caught * arriving_mev;
        Self { cells, images, angles, first_row, shares, missing_mev }
    }

    /// The angular functions, each as long as its part of the state.
    fn content(&self) -> DMatrix<f64> {
        let square = |values: &[f32]| values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>();
        let mut squares = vec![0.0; self.angles.ncols()];
        for (i, line) in self.images.chunks(self.cells[0].1.max(1)).enumerate() {
            squares[i % self.angles.ncols()] += square(line);
        }
        let lengths: Vec<f64> = squares.iter().map(|image| (image * square(&self.shares)).sqrt()).collect();
        DMatrix::from_fn(self.angles.nrows(), lengths.len(), |i, j| self.angles[(i, j)] * lengths[j])
    }

    /// Adds this layer to line `y` of the state. `coefficients` has the state's columns for each term.
    fn add_to(&self, y: usize, coefficients: &DMatrix<f32>, layout: StateLayout, window: RowWindow, line: &mut [f32]) {
        let [(x0, width), (y0, height)] = self.cells;
        if !(y0..y0 + height).contains(&y) {
            return;
        }
        let offset = (self.first_row - window.origin as i64) / PHASES as i64;
        let shares = &self.shares[((-offset).max(0) as usize).min(self.shares.len())..];
        let (first, terms) = ((offset.max(0) as usize).min(layout.rows), self.angles.ncols());
        let images = DMatrix::from_row_slice(terms, width, &self.images[(y - y0) * width * terms..][..width * terms]);
        let amounts = coefficients * images;
        for (amount, column) in amounts.iter().zip(line[x0 * layout.cell_len()..].chunks_exact_mut(layout.rows)) {
            column[first..].iter_mut().zip(shares).for_each(|(sum, share)| *sum += amount * share);
        }
    }
}

impl<'a> Entrance<'a> {
    /// The state after the first half step's drift, counting `unit` protons as one.
    pub fn new(layers: &[Layer], resolution: &Resolution, cone: &'a Cone, ranges: &Ranges, unit: f64) -> Self {
        let (arriving, stopped): (Vec<_>, Vec<_>) = layers.iter().partition(|layer| layer.survival > 0.0);
        // A beam of one energy then starts on a single row.
        let anchor = ranges.position(arriving.first().map_or(0.0, |layer| layer.range_mm())).round() as i64;
        let series: Vec<_> =
            arriving.par_iter().map(|layer| Series::new(layer, resolution, cone, ranges, anchor, unit)).collect();

        let mut content: Vec<f64> = vec![0.0; cone.len()];
        series.iter().filter(|series| series.angles.amax() > 0.0).for_each(|s| content.extend(s.content().iter()));
        let content = DMatrix::from_vec(cone.len(), content.len() / cone.len(), content);
        let basis = Basis::spanning(cone, content, resolution.part_tolerance());

        let low = series.iter().map(|s| s.first_row).min().unwrap_or(anchor);
        let high = series.iter().map(|s| s.first_row + ((s.shares.len() - 1) * PHASES) as i64).max().unwrap_or(anchor);
        let window = RowWindow::covering(anchor, low, high.min(ranges.top() as i64));
        let layout = StateLayout { cells: resolution.frame.shape, columns: basis.columns(), rows: window.rows };
        let coefficients: Vec<DMatrix<f32>> = (series.iter())
            .map(|series| {
                let protons: Vec<f64> = (0..series.angles.ncols()).map(|term| f64::from(term == 0)).collect();
                basis.coefficients(&series.angles, &protons).cast()
            })
            .collect();
        let missing = series.iter().map(|series| series.missing_mev);
        let missing_mev = missing.chain(stopped.iter().map(|layer| layer.protons() * layer.energy_mev)).sum();
        Self { basis, window, layout, layers: series.into_iter().zip(coefficients).collect(), missing_mev }
    }

    /// Adds line `y` of the state to `line`.
    pub fn fill(&self, y: usize, line: &mut [f32]) {
        for (series, coefficients) in &self.layers {
            series.add_to(y, coefficients, self.layout, self.window, line);
        }
    }
}
