//! The state where the march begins: every spot of every layer, in one matrix.
//!
//! A Gaussian with covariance C between position and angle is Σ Cⁿ/n! · G⁽ⁿ⁾(x) f⁽ⁿ⁾(θ) (Mehler's series),
//! along each axis. Each term is an image times an angular function, so the series is already of low rank.

use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::resolution::Resolution;
use super::tuning::{COUNT, FADE_FROM, UNDEFLECTED_AT};
use crate::device::depth::{
    Basis, Cone, FirstState, KERNEL_ROWS, LayerImages, PHASES, Ranges, RowWindow, delta, kernel,
};
use crate::model::Optics;
use crate::physics::water;
use crate::solver::beam_frame::{Frame, Layer, gaussian_cells};

/// What the host keeps of an entrance.
pub struct Entered {
    /// The protons that the state counts as one.
    pub unit: f64,
    /// For each tile, the energy left upstream or passing beside it.
    pub missing_mev: Vec<f64>,
}

/// What all series of a march share.
struct Entrance<'a> {
    resolution: &'a Resolution<'a>,
    cone: &'a Cone,
    ranges: &'a Ranges,
    /// The table position of a row.
    anchor: i64,
    unit: f64,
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
    fn new(layer: &Layer, frame: &Frame, entrance: &Entrance) -> Self {
        let &Entrance { resolution, cone, ranges, anchor, unit } = entrance;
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

    fn into_images(self, cone: &Cone, basis: &Basis, window: RowWindow) -> LayerImages {
        let protons: Vec<f64> = (0..self.angles.ncols()).map(|term| f64::from(term == 0)).collect();
        let offset = (self.first_row - window.origin as i64) / PHASES as i64;
        let first_row = (offset.max(0) as usize).min(window.rows);
        LayerImages {
            cells: self.cells.map(|(first, count)| first..first + count),
            images: self.images,
            coefficients: basis.coefficients(cone, &self.angles, &protons).cast(),
            first_row,
            shares: self.shares.into_iter().skip((-offset).max(0) as usize).take(window.rows - first_row).collect(),
        }
    }
}

/// The state after the first half step's drift, from each tile's window of the frame and its layers.
pub fn first_state(
    tiles: &[(Frame, Vec<Layer>)],
    resolution: &Resolution,
    cone: &Cone,
    ranges: &Ranges,
) -> (FirstState, Entered) {
    let arrives = |layer: &&Layer| layer.survival > 0.0;
    let all = || tiles.iter().flat_map(|(_, layers)| layers);
    let unit = all().map(Layer::protons).sum::<f64>() / COUNT;
    // A beam of one energy then starts on a single row.
    let anchor = ranges.position(all().find(arrives).map_or(0.0, Layer::range_mm)).round() as i64;
    let entrance = Entrance { resolution, cone, ranges, anchor, unit };
    let of_tile = |(frame, layers): &(Frame, Vec<Layer>)| {
        layers.par_iter().filter(arrives).map(|layer| Series::new(layer, frame, &entrance)).collect()
    };
    let series: Vec<Vec<Series>> = tiles.par_iter().map(of_tile).collect();

    let mut content: Vec<f64> = vec![0.0; cone.len()];
    series.iter().flatten().filter(|s| s.angles.amax() > 0.0).for_each(|s| content.extend(s.content().iter()));
    let content = DMatrix::from_vec(cone.len(), content.len() / cone.len(), content);
    let basis = Basis::spanning(cone, content, resolution.part_tolerance());

    let low = series.iter().flatten().map(|s| s.first_row).min().unwrap_or(anchor);
    let high = series.iter().flatten().map(|s| s.first_row + ((s.shares.len() - 1) * PHASES) as i64).max();
    let window = RowWindow::covering(anchor, low, high.unwrap_or(anchor).min(ranges.top() as i64));
    let missing_mev = |(series, (_, layers)): (&Vec<Series>, &(Frame, Vec<Layer>))| {
        let stopped = layers.iter().filter(|layer| !arrives(layer)).map(|layer| layer.protons() * layer.energy_mev);
        series.iter().map(|series| series.missing_mev).chain(stopped).sum()
    };
    let entered = Entered { unit, missing_mev: series.iter().zip(tiles).map(missing_mev).collect() };
    let images = |series: Vec<Series>| series.into_iter().map(|s| s.into_images(cone, &basis, window)).collect();
    let layers = series.into_iter().map(images).collect();
    (FirstState { basis, window, layers }, entered)
}
