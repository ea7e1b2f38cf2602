//! The inner grids and tolerances, chosen from the spots, their spectra and the medium.

use std::ops::Range;

use super::basis::RANK_LIMIT;
use crate::device::depth::ROW_MULTIPLE;
use crate::model::{Accuracy, Field, Optics};
use crate::solver::frame::{Approach, Frame, Reach, Scene};

/// What `solver.accuracy` stands for.
struct Level {
    rows_per_sigma: f64,
    cells_per_sigma: f64,
    /// Behind an edge, cells across the width that scattering blurs it to.
    cells_per_blur: f64,
    /// Over the range, or over 100 mm if it is longer.
    steps_per_range: f64,
    /// How far the frame reaches, in spot sigmas.
    margin_sigmas: f64,
    angular_order: usize,
    azimuthal_order: usize,
    tolerance: f64,
}

impl Level {
    fn new(accuracy: Accuracy) -> Self {
        match accuracy {
            Accuracy::Fast => Self {
                rows_per_sigma: 1.2,
                cells_per_sigma: 1.5,
                cells_per_blur: 1.5,
                steps_per_range: 14.0,
                margin_sigmas: 3.2,
                angular_order: 200,
                azimuthal_order: 4,
                tolerance: 0.012,
            },
            Accuracy::Standard => Self {
                rows_per_sigma: 1.5,
                cells_per_sigma: 2.0,
                cells_per_blur: 3.5,
                steps_per_range: 22.0,
                margin_sigmas: 3.6,
                angular_order: 240,
                azimuthal_order: 6,
                tolerance: 0.006,
            },
            Accuracy::Fine => Self {
                rows_per_sigma: 2.0,
                cells_per_sigma: 3.0,
                cells_per_blur: 7.5,
                steps_per_range: 48.0,
                margin_sigmas: 4.2,
                angular_order: 320,
                azimuthal_order: 8,
                tolerance: 0.0035,
            },
        }
    }
}

/// The most planes that one step scores.
const MAX_PLANES: usize = 24;
/// The most rows that the ranges of a field are given.
const MAX_ROWS: f64 = 800.0;
/// The most cells times rows. At rank 30 the state then takes 1 GiB.
const MAX_STATE_ROWS: f64 = 8e6;
/// Wider spots get no wider cells.
const WIDEST_SIGMA_MM: f64 = 10.0;
/// The highest order of the series for correlated spots.
const MAX_SERIES_ORDER: usize = 10;

/// What a field shares with its beamlets: the sizes that its frame was asked to have, and its steps from `start_mm` on.
pub struct Spacing {
    cell_mm: f64,
    pub row_mm: f64,
    /// Whether those rows are too coarse for the field's shallowest layers.
    blurred: bool,
    start_mm: f64,
    pub steps: Vec<Step>,
    /// How many times more generously than the tolerance asks the basis is augmented.
    pub caution: f64,
}

impl Spacing {
    /// The same steps, cut to a frame that has some of the same planes.
    fn steps_within(&self, frame: &Frame) -> Vec<Step> {
        let skipped = ((frame.start_mm - self.start_mm) / frame.plane_mm).round() as isize;
        let own = |plane: usize| plane.saturating_add_signed(-skipped).min(frame.planes);
        let mut first = 0;
        let cut = |step: &Step| {
            let planes = std::mem::replace(&mut first, own(step.planes.end))..own(step.planes.end);
            (!planes.is_empty()).then_some(Step { planes, ..*step })
        };
        self.steps.iter().filter_map(cut).collect()
    }
}

pub struct Step {
    pub planes: Range<usize>,
    /// Its length, with thin matter counting for less.
    pub effort_mm: f64,
    /// Whether only air is left on the field's mean path.
    pub behind: bool,
}

pub struct Resolution<'a> {
    pub frame: Frame<'a>,
    pub spacing: Spacing,
    /// No proton has a longer range.
    pub top_mm: f64,
    /// The longest layer's range in water, and how far it goes in the medium.
    pub range_mm: f64,
    pub length_mm: f64,
    /// The narrowest spot's sigma.
    pub sigma_mm: f64,
    /// What scattering adds to the longest layer's sigma.
    scattered_mm: f64,
    pub angular_order: usize,
    pub azimuthal_order: usize,
    /// Wider angles than this are not followed.
    pub cone_rad: f64,
    /// ϑ.
    pub tolerance: f64,
    pub max_rank: usize,
    /// The most rows that are expected at once.
    pub rows: usize,
    pub warnings: Vec<String>,
}

impl<'a> Resolution<'a> {
    /// `None` if the field misses the medium. Spots of a larger field may be given that field's `spacing`.
    pub fn new(scene: &Scene, field: &'a Field, approach: &Approach, spacing: Option<&Spacing>) -> Option<Self> {
        let (problem, mut warnings) = (scene.problem, Vec::new());
        let level = Level::new(problem.settings.accuracy);
        let range_mm = approach.most(|reach| reach.layer.range_mm());
        let length_mm = approach.most(|reach| reach.length_mm);
        let scattered_mm = approach.most(|reach| reach.scattered_mm);
        // A spot that is narrow against both a voxel and its own later width need not be resolved as it enters.
        let voxel_mm = problem.dose_grid.spacing_mm.into_iter().fold(f64::MAX, f64::min);
        let sigma_mm = approach.least(|reach| reach.narrowest_mm).max((scattered_mm / 3.0).min(voxel_mm / 2.0));
        let sigma_mm = sigma_mm.min(WIDEST_SIGMA_MM);

        // Straggling sets the sharpest feature in range. Far below a voxel's size it cannot show.
        let mean_sigma_mm = approach.mean(|reach| reach.layer.range_sigma_mm());
        let range_sigma_mm = mean_sigma_mm.min(1.25 * approach.least(|reach| reach.layer.range_sigma_mm()));
        let needed_mm = (range_sigma_mm / level.rows_per_sigma).min(range_mm / 16.0).min(2.5);
        let needed_mm = needed_mm.max((voxel_mm / 25.0).min(0.08));
        let top_mm = approach.most(|reach| reach.layer.top_range_mm());
        let row_mm = spacing.map_or(needed_mm, |given| given.row_mm).max(top_mm / MAX_ROWS);
        let blurred = spacing.map_or(row_mm > 1.5 * needed_mm && row_mm > voxel_mm / 3.0, |given| given.blurred);
        if blurred {
            warnings.push(format!(
                "{}: its ranges differ so much that the shallowest Bragg peaks are blurred by {row_mm:.1} mm; \
                 run the lowest energies as a case of their own",
                field.name
            ));
        }
        let top_mm = top_mm + 4.0 * row_mm;
        let spread_mm = top_mm - approach.least(|reach| reach.layer.range_mm() - 5.0 * reach.layer.range_sigma_mm());
        let rows = ((spread_mm + 4.0 * approach.range_step_mm).min(top_mm) / row_mm) as usize + ROW_MULTIPLE;

        // Where neighbouring columns stop at different depths, cells must follow the scattering between them.
        let smooth_mm = sigma_mm / level.cells_per_sigma;
        let blur_mm = approach.mean(|reach| reach.blur_mm(field, approach.start_mm));
        // Where one Bragg peak makes only a part of the dose, so do its errors.
        let peak_share = peak_share(field).max(0.3);
        let caution = spacing.map_or((peak_share / 0.3).min(2.0), |given| given.caution);
        let edge_mm = (blur_mm / level.cells_per_blur).max((smooth_mm / 5.0).min(0.5)) / peak_share.powf(0.8);
        let gradient = approach.range_step_mm / approach.cell_mm;
        let sloped_mm = mean_sigma_mm / level.rows_per_sigma / gradient;
        let mut cell_mm = spacing.map_or(smooth_mm.min(sloped_mm.max(edge_mm)), |given| given.cell_mm);

        // Single scattering gives tails that reach further than a Gaussian's. Faint layers need less room.
        let protons = approach.most(|reach| reach.layer.protons());
        let extent = approach.extent(|reach| {
            let sigmas = (level.margin_sigmas.powi(2) + 2.0 * (reach.layer.protons() / protons).ln()).max(9.0).sqrt();
            sigmas * reach.drifted_mm.hypot(1.7 * reach.scattered_mm)
        });
        let mut frame = Frame::new(scene, field, extent, cell_mm, 0.8 * row_mm)?;
        let wanted_mm = cell_mm;
        while (frame.cells() * rows) as f64 > MAX_STATE_ROWS {
            cell_mm *= 1.1;
            frame = Frame::new(scene, field, extent, cell_mm, 0.8 * row_mm)?;
        }
        if cell_mm > 1.3 * wanted_mm {
            warnings.push(format!(
                "{}: to fit in memory its lateral cells are {cell_mm:.2} mm, where the accuracy asks for \
                 {wanted_mm:.2} mm; penumbras and edges are blurred",
                field.name
            ));
        }

        let angular_order = problem.settings.angular_order.unwrap_or(level.angular_order);
        let step_mm = (range_mm.min(100.0).min(40.0 * sigma_mm) / level.steps_per_range).min(6.0 * row_mm);
        let given = spacing.map(|given| given.steps_within(&frame)).filter(|steps| !steps.is_empty());
        let steps = given.unwrap_or_else(|| steps(&frame, approach, step_mm));
        let optics = |reach: &Reach| reach.layer.optics(field, approach.start_mm);
        let divergence_rad = |reach: &Reach| optics(reach).iter().map(|o| o.divergence_rad).fold(0.0, f64::max);
        let mut resolution = Self {
            spacing: Spacing { cell_mm, row_mm, blurred, start_mm: frame.start_mm, steps, caution },
            frame,
            top_mm,
            range_mm,
            length_mm,
            sigma_mm,
            scattered_mm,
            angular_order,
            azimuthal_order: level.azimuthal_order,
            cone_rad: 0.28_f64.hypot(4.0 * approach.most(divergence_rad)),
            tolerance: problem.settings.tolerance.unwrap_or(level.tolerance),
            max_rank: problem.settings.max_rank.unwrap_or(RANK_LIMIT),
            rows,
            warnings,
        };
        if approach.mean(|reach| resolution.series_order(&optics(reach), reach.layer.range_mm()).1) > 0.05 {
            resolution.warnings.push(format!(
                "{}: its spots spread or converge so fast that their width at depth may be off by several percent",
                field.name
            ));
        }
        if approach.mean(divergence_rad) > 0.08 {
            resolution.warnings.push(format!(
                "{}: its protons enter with angles over 0.08 rad, and marching in depth holds for small angles only",
                field.name
            ));
        }
        let coarsest = Level::new(Accuracy::Fast);
        if resolution.tolerance > coarsest.tolerance || angular_order < coarsest.angular_order * 3 / 4 {
            resolution.warnings.push(
                "solver.tolerance or solver.angular_order is coarser than accuracy = \"fast\" would choose, so the \
                 dose may be far off; leave them out"
                    .into(),
            );
        }
        Some(resolution)
    }

    /// The depth halfway through a step, where it scatters. Past the last step, the end.
    pub fn middle_mm(&self, step: usize) -> f64 {
        let planes =
            self.spacing.steps.get(step).map_or(self.frame.planes..self.frame.planes, |step| step.planes.clone());
        (self.frame.depth_mm(planes.start) + self.frame.depth_mm(planes.end)) / 2.0
    }

    /// Ranges spread less than this would ring between the rows.
    pub fn least_range_sigma_mm(&self) -> f64 {
        0.8 * self.spacing.row_mm
    }

    /// The order at which to end a spot's Mehler series, and the share of the dose that this leaves wrong.
    ///
    /// After a drift d, term n changes the spot's peak by xⁿ, with x = 2Cd/(σ² + θ²d²).
    pub fn series_order(&self, optics: &[Optics; 2], range_mm: f64) -> (usize, f64) {
        let length_mm = self.length_mm - (self.range_mm - range_mm).clamp(0.0, self.length_mm);
        let ratio = |o: &Optics, distance_mm: f64| {
            let scattered = self.scattered_mm.powi(2) * (distance_mm / self.length_mm).powi(3);
            let variance = o.sigma_mm.powi(2) + (o.divergence_rad * distance_mm).powi(2) + scattered;
            2.0 * o.covariance().abs() * distance_mm / variance
        };
        let ratios = optics.iter().flat_map(|o| (1..=4).map(move |i| ratio(o, length_mm * f64::from(i) / 4.0)));
        let x = ratios.fold(0.0, f64::max);
        let error = |order: usize| x.powi(order as i32 + 1);
        let order = (0..MAX_SERIES_ORDER).find(|&n| error(n) < 2.0 * self.tolerance).unwrap_or(MAX_SERIES_ORDER);
        (order, error(order))
    }

    /// What was chosen, for the summary.
    pub fn chosen(&self) -> Vec<(String, f64)> {
        let chosen = [
            ("angular_order", self.angular_order as f64),
            ("tolerance", self.tolerance),
            ("max_rank", self.max_rank as f64),
            ("lateral_cell_mm", self.frame.cell_mm[0].max(self.frame.cell_mm[1])),
            ("range_cell_mm", self.spacing.row_mm),
            ("plane_mm", self.frame.plane_mm),
            ("step_mm", self.spacing.steps[0].effort_mm),
        ];
        chosen.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

/// The largest share of a field's protons whose Bragg peaks coincide: their energies are within 3 %.
fn peak_share(field: &Field) -> f64 {
    let mut spots: Vec<_> = field.spots.iter().map(|spot| (spot.energy_mev, spot.protons)).collect();
    spots.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut first, mut near, mut most, mut total) = (0, 0.0, 0.0_f64, 0.0);
    for &(energy_mev, protons) in &spots {
        while spots[first].0 * 1.03 < energy_mev {
            (near, first) = (near - spots[first].1, first + 1);
        }
        (near, total) = (near + protons, total + protons);
        most = most.max(near);
    }
    if total > 0.0 { most / total } else { 1.0 }
}

/// Groups the planes into steps of `step_mm` in tissue, and up to twice that in air.
fn steps(frame: &Frame, approach: &Approach, step_mm: f64) -> Vec<Step> {
    let path = &approach.path;
    let mut steps: Vec<Step> = Vec::new();
    for plane in 0..frame.planes {
        let along = (frame.depth_mm(plane) + frame.plane_mm / 2.0 - approach.start_mm) / path[0].length_mm;
        let stopping = f64::from(path[(along as usize).min(path.len() - 1)].material.stopping);
        let effort_mm = frame.plane_mm * (stopping / 2.0).max(stopping.sqrt().clamp(1.0 / 2.0, 1.0));
        let behind = frame.depth_mm(plane) > approach.end_mm;
        let effort_mm = if behind { effort_mm / 2.0 } else { effort_mm };
        match steps.last_mut() {
            Some(step) if step.effort_mm + 0.7 * effort_mm <= step_mm && step.planes.len() < MAX_PLANES => {
                step.planes.end += 1;
                step.effort_mm += effort_mm;
            }
            _ => steps.push(Step { planes: plane..plane + 1, effort_mm, behind }),
        }
    }
    steps
}
