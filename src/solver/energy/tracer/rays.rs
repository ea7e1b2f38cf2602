//! A field as parallel rays through the grid.
//!
//! The rays pass through a lattice that subdivides the cells of the grid's face towards the beam. At any
//! slant every cell is then crossed by the same length of ray, so that no moiré pattern arises.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::f64::consts::SQRT_2;
use std::ops::Range;

use super::groups::Spectrum;
use crate::model::{Field, Gaussian, Grid, Medium, Spot};

/// How far a spot is followed, in standard deviations.
const REACH: f64 = 5.0;
/// Keeps a pencil of no width a Gaussian.
const LEAST_SIGMA_MM: f64 = 1e-6;
/// The longest station of a slanted ray; it is how exactly material boundaries are placed.
const SLANTED_STATION_MM: f64 = 0.2;

pub struct TracedRay {
    entry_mm: [f64; 3],
    /// Its length inside the grid.
    pub stations: f64,
    /// An index into [`Bundle::paths`].
    pub path: usize,
}

/// The spots of a field that share a spectrum.
pub struct RayLayer {
    pub spectrum: Spectrum,
    /// Those that miss the grid included.
    pub total_protons: f64,
    /// By index into [`Bundle::rays`].
    pub protons: Vec<(usize, f64)>,
}

pub struct Bundle {
    pub direction: [f64; 3],
    pub station_mm: f64,
    pub rays: Vec<TracedRay>,
    /// The material of each station. A ray's materials are the beginning of its path.
    pub paths: Vec<Vec<u16>>,
    pub layers: Vec<RayLayer>,
}

impl Bundle {
    pub fn new(medium: &Medium, field: &Field) -> Self {
        let lattice = Lattice::new(&medium.grid, field);
        let direction = field.axes[2];
        let cell_mm = medium.grid.spacing_mm[lattice.normal] / direction[lattice.normal].abs();
        let station_mm = if lattice.slanted { cell_mm / (cell_mm / SLANTED_STATION_MM).ceil() } else { cell_mm };
        let mut bundle = Self { direction, station_mm, rays: Vec::new(), paths: Vec::new(), layers: Vec::new() };

        let mut spectra: Vec<Spectrum> = Vec::new();
        for spectrum in field.spots.iter().map(Spectrum::of) {
            if !spectra.contains(&spectrum) {
                spectra.push(spectrum);
            }
        }
        let mut known: HashMap<[i64; 2], Option<usize>> = HashMap::new();
        for spectrum in spectra {
            let (mut total_protons, mut protons) = (0.0, BTreeMap::new());
            for spot in field.spots.iter().filter(|spot| Spectrum::of(spot) == spectrum) {
                total_protons += spot.protons;
                for gaussian in &spot.profile {
                    lattice.cover(field, spot, gaussian, |pixel, share| {
                        let add_ray = || bundle.add_ray(&medium.grid, lattice.centre_mm(pixel));
                        if let Some(ray) = *known.entry(pixel).or_insert_with(add_ray) {
                            *protons.entry(ray).or_insert(0.0) += spot.protons * gaussian.weight * share;
                        }
                    });
                }
            }
            bundle.layers.push(RayLayer { spectrum, total_protons, protons: protons.into_iter().collect() });
        }
        bundle.find_paths(medium);
        bundle
    }

    /// The indices of the paths that a layer's rays take.
    pub fn paths_of(&self, layer: &RayLayer) -> BTreeSet<usize> {
        layer.protons.iter().map(|&(ray, _)| self.rays[ray].path).collect()
    }

    /// Visits the cells that a ray crosses within `stations`, each with the station at which it is left.
    pub fn walk(&self, grid: &Grid, ray: &TracedRay, stations: Range<f64>, mut visit: impl FnMut(usize, f64)) {
        let end = stations.end.min(ray.stations);
        if stations.start >= end {
            return;
        }
        let mut voxel = self.voxel(grid, ray, stations.start + 1e-9);
        let speed = self.direction.map(|component| component * self.station_mm);
        let stride = [0, 1, 2].map(|a| grid.spacing_mm[a] / speed[a].abs());
        let mut exits = [0, 1, 2].map(|a| {
            let to_centre = (grid.centre_mm(voxel)[a] - ray.entry_mm[a]) / speed[a];
            if stride[a].is_finite() { to_centre + stride[a] / 2.0 } else { f64::INFINITY }
        });
        loop {
            let axis = (1..3).fold(0, |nearest, a| if exits[a] < exits[nearest] { a } else { nearest });
            let next = voxel[axis].wrapping_add_signed(speed[axis].signum() as isize);
            if exits[axis] >= end - 1e-9 || next >= grid.shape[axis] {
                return visit(grid.index(voxel), end);
            }
            visit(grid.index(voxel), exits[axis]);
            voxel[axis] = next;
            exits[axis] += stride[axis];
        }
    }

    fn voxel(&self, grid: &Grid, ray: &TracedRay, station: f64) -> [usize; 3] {
        let corner = grid.min_mm();
        [0, 1, 2].map(|a| {
            let offset_mm = ray.entry_mm[a] + station * self.station_mm * self.direction[a] - corner[a];
            ((offset_mm / grid.spacing_mm[a]) as usize).min(grid.shape[a] - 1)
        })
    }

    /// Adds the ray through a point, unless it misses the grid.
    fn add_ray(&mut self, grid: &Grid, point_mm: [f64; 3]) -> Option<usize> {
        let (mut entry, mut exit) = (f64::NEG_INFINITY, f64::INFINITY);
        for (a, component) in self.direction.into_iter().enumerate() {
            let [low, high] = [grid.min_mm(), grid.max_mm()].map(|corner| (corner[a] - point_mm[a]) / component);
            (entry, exit) = (entry.max(low.min(high)), exit.min(low.max(high)));
        }
        let stations = (exit - entry) / self.station_mm;
        (stations > 1e-6).then(|| {
            let entry_mm = [0, 1, 2].map(|a| point_mm[a] + entry * self.direction[a]);
            self.rays.push(TracedRay { entry_mm, stations, path: 0 });
            self.rays.len() - 1
        })
    }

    /// In dictionary order a sequence comes just before those that it begins, which can stand for it.
    fn find_paths(&mut self, medium: &Medium) {
        let mut sequences: BTreeMap<Vec<u16>, Vec<usize>> = BTreeMap::new();
        for (index, ray) in self.rays.iter().enumerate() {
            let material = |i: usize| medium.voxels[medium.grid.index(self.voxel(&medium.grid, ray, i as f64 + 0.5))];
            sequences
                .entry((0..(ray.stations - 1e-7).ceil() as usize).map(material).collect())
                .or_default()
                .push(index);
        }
        for (sequence, rays) in sequences.into_iter().rev() {
            if !self.paths.last().is_some_and(|path| path.starts_with(&sequence)) {
                self.paths.push(sequence);
            }
            rays.into_iter().for_each(|ray| self.rays[ray].path = self.paths.len() - 1);
        }
    }
}

/// Pixels in the plane of the grid's low face along `normal`, the axis nearest to the beam.
struct Lattice {
    normal: usize,
    across: [usize; 2],
    slanted: bool,
    corner_mm: [f64; 3],
    pixel_mm: [f64; 2],
    /// How far a ray moves across for each millimetre along the normal.
    slopes: [f64; 2],
    /// The part of the plane, from the corner, whose rays can meet the grid.
    projection_mm: [Range<f64>; 2],
}

impl Lattice {
    fn new(grid: &Grid, field: &Field) -> Self {
        let direction = field.axes[2];
        let normal = (1..3).fold(0, |best, a| if direction[a].abs() > direction[best].abs() { a } else { best });
        let across = [(normal + 1) % 3, (normal + 2) % 3];
        let slopes = across.map(|a| direction[a] / direction[normal]);
        let slanted = slopes.iter().any(|slope| slope.abs() > 1e-6);
        let optics = field.spots.iter().flat_map(|spot| &spot.profile).flat_map(|gaussian| gaussian.optics);
        let sigma_mm = optics.map(|optics| optics.sigma_mm).fold(f64::INFINITY, f64::min);
        // A slanted ray gives all of a pixel's protons to one cell, though the pixel straddles several.
        let divisions = |cell_mm: f64| if slanted { (12.0 * cell_mm / sigma_mm).ceil().clamp(1.0, 8.0) } else { 1.0 };
        let pixel_mm = across.map(|a| grid.spacing_mm[a] / divisions(grid.spacing_mm[a]));
        let size_mm = |a: usize| grid.spacing_mm[a] * grid.shape[a] as f64;
        let projection_mm = [0, 1].map(|i| {
            let shift_mm = -slopes[i] * size_mm(normal);
            shift_mm.min(0.0)..size_mm(across[i]) + shift_mm.max(0.0)
        });
        Self { normal, across, slanted, corner_mm: grid.min_mm(), pixel_mm, slopes, projection_mm }
    }

    fn centre_mm(&self, pixel: [i64; 2]) -> [f64; 3] {
        let mut point = self.corner_mm;
        (0..2).for_each(|i| point[self.across[i]] += (pixel[i] as f64 + 0.5) * self.pixel_mm[i]);
        point
    }

    /// A vector's projection on the plane, cast along the beam.
    fn project(&self, vector: [f64; 3]) -> [f64; 2] {
        [0, 1].map(|i| vector[self.across[i]] - self.slopes[i] * vector[self.normal])
    }

    /// Visits each pixel that a Gaussian reaches, with its share of it. In the plane the two coordinates
    /// may be correlated, so the Gaussian is cut into strips, and each strip is a Gaussian of its own.
    fn cover(&self, field: &Field, spot: &Spot, gaussian: &Gaussian, mut visit: impl FnMut([i64; 2], f64)) {
        let point_mm = field.point_mm(spot.position_mm, 0.0);
        let centre = self.project([0, 1, 2].map(|a| point_mm[a] - self.corner_mm[a]));
        let [u, v] = [0, 1].map(|i| self.project(field.axes[i]).map(|x| x * gaussian.optics[i].sigma_mm));
        let sigma = u[0].hypot(v[0]).max(LEAST_SIGMA_MM);
        let tilt = (u[0] * u[1] + v[0] * v[1]) / (sigma * sigma);
        let strip_sigma = (u[1] * u[1] + v[1] * v[1] - (tilt * sigma).powi(2)).max(0.0).sqrt().max(LEAST_SIGMA_MM);
        let strips = if tilt.abs() < 1e-6 { 1 } else { 4 };
        for (column, span) in self.pixels(0, centre[0], sigma) {
            let width = (span.end - span.start) / f64::from(strips);
            for low in (0..strips).map(|strip| span.start + f64::from(strip) * width) {
                let share = normal_share(low..low + width);
                for (row, span) in self.pixels(1, centre[1] + tilt * sigma * (low + width / 2.0), strip_sigma) {
                    visit([column, row], share * normal_share(span));
                }
            }
        }
    }

    /// The pixels along one axis within a Gaussian's reach, each with its span in standard deviations.
    fn pixels(&self, axis: usize, centre_mm: f64, sigma_mm: f64) -> impl Iterator<Item = (i64, Range<f64>)> {
        let (pixel_mm, projection) = (self.pixel_mm[axis], &self.projection_mm[axis]);
        let first = ((centre_mm - REACH * sigma_mm).max(projection.start) / pixel_mm).floor() as i64;
        let end = ((centre_mm + REACH * sigma_mm).min(projection.end) / pixel_mm).ceil() as i64;
        let edge = move |pixel: i64| ((pixel as f64 * pixel_mm - centre_mm) / sigma_mm).clamp(-REACH, REACH);
        (first..end).map(move |pixel| (pixel, edge(pixel)..edge(pixel + 1)))
    }
}

/// The share of a standard normal distribution, cut off at [`REACH`], that lies in `span`.
fn normal_share(span: Range<f64>) -> f64 {
    (libm::erf(span.end / SQRT_2) - libm::erf(span.start / SQRT_2)) / (2.0 * libm::erf(REACH / SQRT_2))
}
