//! The inner grids and tolerances, chosen from the spots, their spectra and the medium.

use super::steps::{self, Step};
use super::tuning::*;
use crate::device::depth::{KERNEL_ROWS, ROW_MULTIPLE};
use crate::model::{Field, Optics};
use crate::solver::beam_frame::{BeamPath, Extent, Frame, Scene, peak_share};

/// What a field shares with its beamlets: the sizes that its frame was asked to have, and its steps from `start_mm` on.
pub struct Spacing {
    pub cell_mm: f64,
    pub row_mm: f64,
    /// Whether those rows are too coarse for the field's shallowest layers.
    pub blurred: bool,
    start_mm: f64,
    pub steps: Vec<Step>,
    /// How many times more generously than the tolerance asks the basis is augmented.
    pub augmentation: f64,
    /// How many times finer than those that can show in the dose the angles are that it heeds.
    pub sharpness: f64,
}

/// What a march is for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Field,
    /// With the spacing of their whole field, once that is known.
    Beamlets(Option<&'a Spacing>),
}

/// The lengths of a field that its grids are measured against.
pub struct BeamSize {
    /// The longest layer's range in water, and how far it goes in the medium.
    pub range_mm: f64,
    pub length_mm: f64,
    /// The narrowest spot's sigma.
    pub sigma_mm: f64,
    /// What scattering adds to the longest layer's sigma.
    scattered_mm: f64,
}

impl BeamSize {
    fn new(beam_path: &BeamPath, voxel_mm: f64) -> Self {
        let scattered_mm = beam_path.most(|spread| spread.scattered_mm);
        let needle_mm = (NEEDLE_SCATTER_SHARE * scattered_mm).min(NEEDLE_VOXELS * voxel_mm);
        Self {
            range_mm: beam_path.most(|spread| spread.layer.range_mm()),
            length_mm: beam_path.most(|spread| spread.length_mm),
            sigma_mm: beam_path.least(|spread| spread.narrowest_mm).max(needle_mm).min(WIDEST_SIGMA_MM),
            scattered_mm,
        }
    }
}

pub struct Resolution<'a> {
    pub frame: Frame<'a>,
    pub spacing: Spacing,
    pub beam: BeamSize,
    /// No proton has a longer range.
    pub top_mm: f64,
    /// The most rows that are expected at once.
    pub rows: usize,
    /// The lateral cell that the accuracy asks for; memory may force a larger one.
    pub wanted_cell_mm: f64,
    pub angular_order: usize,
    pub azimuthal_order: usize,
    /// Wider angles than this are not followed.
    pub cone_rad: f64,
    /// ϑ.
    pub tolerance: f64,
    /// How much coarser than a whole field a faint part is solved.
    pub coarsening: f64,
    pub max_rank: usize,
    pub level: Level,
}

impl<'a> Resolution<'a> {
    /// For `part`, which has some of the spots of `field` and this `share` of their energy. `None` if it misses the medium.
    pub fn new(
        scene: &Scene,
        field: &'a Field,
        (part, share): (&Field, f64),
        beam_path: &BeamPath,
        purpose: Purpose,
        planned_cell_mm: Option<f64>,
    ) -> Option<Self> {
        let settings = &scene.problem.settings;
        let coarsening = (FULL_ACCURACY_SHARE / share).sqrt().clamp(1.0, MAX_COARSENING);
        let (level, given) = match (Level::new(settings.accuracy), purpose) {
            (level, Purpose::Field) => (level.coarsened(coarsening), None),
            (level, Purpose::Beamlets(given)) => (level.for_beamlets().coarsened(coarsening), given),
        };
        let voxel_mm = scene.problem.dose_grid.spacing_mm.into_iter().fold(f64::MAX, f64::min);
        let beam = BeamSize::new(beam_path, voxel_mm);

        let (row_mm, blurred) = range_row_mm(beam_path, &beam, &level, voxel_mm, given);
        let (top_mm, rows) = expected_rows(beam_path, row_mm);

        let peak_share = peak_share(part).max(LEAST_PEAK_SHARE);
        let own_mm = lateral_cell_mm(field, beam_path, &beam, &level, peak_share);
        let kept_mm =
            planned_cell_mm.filter(|planned_mm| (planned_mm / own_mm).max(own_mm / planned_mm) <= KEPT_CELL_RATIO);
        let wanted_cell_mm = given.map(|given| given.cell_mm).or(kept_mm).unwrap_or(own_mm);
        let (frame, cell_mm) =
            frame_within_memory(scene, field, extent(beam_path, &level), wanted_cell_mm, row_mm, rows)?;
        let rays = frame.rays.map(|rays| (rays as f64 / coarsening).ceil() as usize);
        let frame = Frame { rays, ..frame }.between(beam_path.start_mm..f64::INFINITY)?;

        let steps = given.map(|given| steps::cut_to(&given.steps, given.start_mm, &frame));
        let steps = steps.filter(|steps| !steps.is_empty());
        let steps = steps.unwrap_or_else(|| steps::group(&frame, beam_path, step_mm(&beam, &level, row_mm)));
        let augmentation =
            given.map_or((peak_share / LEAST_PEAK_SHARE).min(MAX_AUGMENTATION), |given| given.augmentation);
        let sharpness = given.map_or((MAX_AUGMENTATION * peak_share).max(1.0), |given| given.sharpness);

        let divergence_rad = beam_path.most(|spread| spread.divergence_rad(field, beam_path.start_mm));
        Some(Self {
            spacing: Spacing { cell_mm, row_mm, blurred, start_mm: frame.start_mm, steps, augmentation, sharpness },
            frame,
            beam,
            top_mm,
            rows,
            wanted_cell_mm,
            angular_order: settings.angular_order.unwrap_or(level.angular_order),
            azimuthal_order: level.azimuthal_order,
            cone_rad: CONE_RAD.hypot(CONE_DIVERGENCES * divergence_rad),
            tolerance: settings.tolerance.unwrap_or(level.tolerance),
            coarsening,
            max_rank: settings.max_rank.unwrap_or(RANK_LIMIT),
            level,
        })
    }

    /// ϑ for this part of the field.
    pub fn part_tolerance(&self) -> f64 {
        self.tolerance * self.coarsening.powi(2)
    }

    /// The depth halfway through a step, where it scatters. Past the last step, the end.
    pub fn middle_mm(&self, step: usize) -> f64 {
        let planes =
            self.spacing.steps.get(step).map_or(self.frame.planes..self.frame.planes, |step| step.planes.clone());
        (self.frame.depth_mm(planes.start) + self.frame.depth_mm(planes.end)) / 2.0
    }

    /// Ranges spread less than this would ring between the rows.
    pub fn least_range_sigma_mm(&self) -> f64 {
        LEAST_SPECTRUM_ROWS * self.spacing.row_mm
    }

    /// The order at which to end a spot's Mehler series, and the share of the dose that this leaves wrong.
    ///
    /// After a drift d, term n changes the spot's peak by xⁿ, with x = 2Cd/(σ² + θ²d²).
    pub fn series_order(&self, optics: &[Optics; 2], range_mm: f64) -> (usize, f64) {
        let length_mm = self.beam.length_mm - (self.beam.range_mm - range_mm).clamp(0.0, self.beam.length_mm);
        let ratio = |o: &Optics, distance_mm: f64| {
            let scattered = self.beam.scattered_mm.powi(2) * (distance_mm / self.beam.length_mm).powi(3);
            let variance = o.sigma_mm.powi(2) + (o.divergence_rad * distance_mm).powi(2) + scattered;
            2.0 * o.covariance().abs() * distance_mm / variance
        };
        let ratios = optics.iter().flat_map(|o| (1..=4).map(move |i| ratio(o, length_mm * f64::from(i) / 4.0)));
        let x = ratios.fold(0.0, f64::max);
        let error = |order: usize| x.powi(order as i32 + 1);
        let order = (0..MAX_SERIES_ORDER)
            .find(|&n| error(n) < SERIES_TOLERANCES * self.part_tolerance())
            .unwrap_or(MAX_SERIES_ORDER);
        (order, error(order))
    }

    /// About how many cells the widest spot needs on its own.
    pub fn spot_cells(&self, beam_path: &BeamPath) -> f64 {
        let sigma_mm = beam_path.most(|spread| spread.drifted_mm.hypot(self.level.tail_widening * spread.scattered_mm));
        (2.0 * self.level.margin_sigmas * sigma_mm / self.spacing.cell_mm).powi(2).min(self.frame.cells() as f64)
    }

    /// The steps that the protons are expected to need.
    pub fn expected_steps(&self, beam_path: &BeamPath) -> usize {
        let deepest_mm = beam_path.deepest_mm.max(self.frame.start_mm + self.beam.length_mm);
        let steps = &self.spacing.steps;
        (steps.partition_point(|step| self.frame.depth_mm(step.planes.start) < deepest_mm) + SPARE_STEPS)
            .min(steps.len())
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
            ("step_mm", self.spacing.steps[0].weighted_mm),
        ];
        chosen.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

/// The thickness of a range row, and whether it blurs the shallowest peaks. Straggling sets the sharpest feature.
fn range_row_mm(
    beam_path: &BeamPath,
    beam: &BeamSize,
    level: &Level,
    voxel_mm: f64,
    given: Option<&Spacing>,
) -> (f64, bool) {
    let sharpest_mm = beam_path.least(|spread| spread.layer.range_sigma_mm());
    let sigma_mm = beam_path.mean(|spread| spread.layer.range_sigma_mm()).min(SHARPEST_LAYER_SLACK * sharpest_mm);
    let needed_mm = (sigma_mm / level.rows_per_sigma).min(beam.range_mm / MIN_ROWS_PER_RANGE).min(MAX_ROW_MM);
    let needed_mm = needed_mm.max((MIN_ROW_VOXELS * voxel_mm).min(MIN_ROW_MM));
    let least_mm = beam_path.most(|spread| spread.layer.top_range_mm()) / MAX_ROWS;
    let row_mm = given.map_or(needed_mm, |given| given.row_mm).max(least_mm);
    let blurred = row_mm > BLURRED_ROW_RATIO * needed_mm && row_mm > BLURRED_ROW_VOXELS * voxel_mm;
    (row_mm, given.map_or(blurred, |given| given.blurred))
}

/// The longest range that a row may stand for, and the most rows that are expected at once.
fn expected_rows(beam_path: &BeamPath, row_mm: f64) -> (f64, usize) {
    let top_mm = beam_path.most(|spread| spread.layer.top_range_mm()) + KERNEL_ROWS as f64 * row_mm;
    let bottom_mm =
        beam_path.least(|spread| spread.layer.range_mm() - EXPECTED_RANGE_SIGMAS * spread.layer.range_sigma_mm());
    let span_mm = (top_mm - bottom_mm + EXPECTED_RANGE_STEPS * beam_path.range_step_mm).min(top_mm);
    (top_mm, (span_mm / row_mm) as usize + ROW_MULTIPLE)
}

/// Cells resolve the spots. Where neighbouring rays stop at different depths, they must also resolve either that
/// difference or the scattering that blurs it.
fn lateral_cell_mm(field: &Field, beam_path: &BeamPath, beam: &BeamSize, level: &Level, peak_share: f64) -> f64 {
    let smooth_mm = beam.sigma_mm / level.cells_per_sigma;
    let blur_mm = beam_path.mean(|spread| spread.blur_mm(field, beam_path.start_mm));
    let finest_mm = (EDGE_CELL_SHARE * smooth_mm).min(EDGE_CELL_MM);
    let edge_mm = (blur_mm / level.cells_per_blur).max(finest_mm) / peak_share.powf(PEAK_SHARE_POWER);
    let gradient = beam_path.range_step_mm / beam_path.cell_mm;
    let sloped_mm = beam_path.mean(|spread| spread.layer.range_sigma_mm()) / level.rows_per_sigma / gradient;
    smooth_mm.min(sloped_mm.max(edge_mm))
}

/// Where the protons get to, sideways. Faint layers need less room.
pub fn extent(beam_path: &BeamPath, level: &Level) -> Extent {
    let protons = beam_path.most(|spread| spread.layer.protons());
    beam_path.extent(|spread| {
        let squared = level.margin_sigmas.powi(2) + 2.0 * (spread.layer.protons() / protons).ln();
        squared.max(LEAST_MARGIN_SIGMAS.min(level.margin_sigmas).powi(2)).sqrt()
            * spread.drifted_mm.hypot(level.tail_widening * spread.scattered_mm)
    })
}

/// The frame with cells of `cell_mm`, or the least larger ones that fit in memory; and the size that it was asked for.
fn frame_within_memory<'a>(
    scene: &Scene,
    field: &'a Field,
    extent: Extent,
    mut cell_mm: f64,
    row_mm: f64,
    rows: usize,
) -> Option<(Frame<'a>, f64)> {
    loop {
        let frame = Frame::new(scene, field, extent, cell_mm, PLANE_ROWS * row_mm)?;
        if (frame.cells() * rows) as f64 <= MAX_STATE_ROWS {
            return Some((frame, cell_mm));
        }
        cell_mm *= CELL_GROWTH;
    }
}

fn step_mm(beam: &BeamSize, level: &Level, row_mm: f64) -> f64 {
    let length_mm = beam.range_mm.min(STEPPED_RANGE_MM).min(STEPPED_RANGE_SIGMAS * beam.sigma_mm);
    (length_mm / level.steps_per_range).min(MAX_STEP_ROWS * row_mm)
}
