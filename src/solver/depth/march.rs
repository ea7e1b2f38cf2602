//! The march itself. Each step updates the basis from sums over the state, collides, and drifts.

use nalgebra::DMatrix;

use super::basis::{Basis, NextStep, Operators};
use super::cone::Cone;
use super::entrance::Entrance;
use super::matter::StepMatter;
use super::ranges::{Ranges, RowWindow};
use super::resolution::Resolution;
use super::scores::{Scored, Scores};
use super::spectrum::RangeSpectrum;
use super::tuning::*;
use crate::device::Backend;
use crate::device::depth::{CollisionStep, StateLayout, Table};
use crate::solver::beam_frame::{BeamPath, Layer, Scene};
use crate::solver::observer::{Observer, report};
use crate::{Error, Result};

/// What a field's protons count as. It keeps the faintest tails, and their squares, within f32's normal range.
const COUNT: f64 = 1e8;
/// The share of a field's progress that its march stands for; gathering the dose is the rest.
const PROGRESS_SHARE: f64 = 0.95;

pub struct Marched {
    /// In the patient, and behind it.
    pub scored: [Scored; 2],
    /// Upstream, beside the frame, and out of the far end.
    pub escaped_mev: f64,
    pub ranks: Vec<u32>,
    pub depths_mm: Vec<f32>,
    /// The most that the rank limit cut off in a step, over what the tolerance allows.
    pub excess: f64,
}

pub fn march<B: Backend>(
    scene: &Scene,
    beam_path: &BeamPath,
    resolution: &Resolution,
    backend: &B,
    observer: Observer,
) -> Result<Marched> {
    let (cone, ranges) = (cone(scene, resolution)?, ranges(scene, resolution));
    let (mut march, mut sums) = March::enter(scene, beam_path, resolution, &cone, &ranges, backend)?;
    let (frame, mut ranks, mut depths_mm, mut excess) = (&resolution.frame, Vec::new(), Vec::new(), 0.0_f64);
    for (index, step) in resolution.spacing.steps.iter().enumerate() {
        if march.is_spent(&sums) {
            break;
        }
        let matter = march.matter(index, &sums);
        let update = march.basis.advance(&march.next_step(index, &sums, &matter))?;
        sums = march.step(index, &sums, &matter, &update.operators)?;
        log::debug!("depth {:.1} mm: rank {}, {:?}", resolution.middle_mm(index), update.rank, march.layout);

        let reached_mm = frame.depth_mm(step.planes.end) - frame.start_mm;
        excess = excess.max(update.excess);
        ranks.push(update.rank as u32);
        depths_mm.push(reached_mm as f32);
        report(observer, PROGRESS_SHARE * (reached_mm / resolution.beam.length_mm).min(1.0), update.rank)?;
    }
    let (scored, escaped_mev) = march.finish(&sums)?;
    Ok(Marched { scored, escaped_mev, ranks, depths_mm, excess })
}

fn cone(scene: &Scene, resolution: &Resolution) -> Result<Cone> {
    let Resolution { angular_order, azimuthal_order, cone_rad, .. } = *resolution;
    let range_mm = LAW_RANGE_SHARE * resolution.beam.range_mm;
    Cone::new(angular_order, azimuthal_order, cone_rad, scene.problem.physics.scattering, range_mm)
}

fn ranges(scene: &Scene, resolution: &Resolution) -> Ranges {
    let held_mm = (HELD_RANGE_SHARE * resolution.beam.range_mm).min(HELD_RANGE_MM);
    Ranges::new(resolution.spacing.row_mm, resolution.top_mm, held_mm, scene.problem.physics.nuclear)
}

/// The state, summed over the cells.
struct StateSums<'a> {
    /// Of the columns.
    gram: DMatrix<f64>,
    /// Each column's rows.
    profile: DMatrix<f64>,
    spectrum: RangeSpectrum<'a>,
}

struct March<'a, B: Backend> {
    scene: &'a Scene<'a>,
    beam_path: &'a BeamPath,
    resolution: &'a Resolution<'a>,
    cone: &'a Cone,
    ranges: &'a Ranges,
    backend: &'a B,
    basis: Basis<'a>,
    window: RowWindow,
    layout: StateLayout,
    tables: B::Buffer,
    state: B::State,
    scores: Scores<'a, B>,
    /// The protons that the state counts as one.
    unit: f64,
    /// With every spot at its widest. It weighs the cells in means over the field.
    fluence: Vec<f32>,
    /// The energy and the protons that entered, once the state has been summed.
    entered: Option<(f64, f64)>,
    /// The energy that did not enter.
    missing_mev: f64,
}

impl<'a, B: Backend> March<'a, B> {
    fn enter(
        scene: &'a Scene,
        beam_path: &'a BeamPath,
        resolution: &'a Resolution,
        cone: &'a Cone,
        ranges: &'a Ranges,
        backend: &'a B,
    ) -> Result<(Self, StateSums<'a>)> {
        let frame = &resolution.frame;
        let layers =
            Layer::all(scene, frame.field, &beam_path.upstream_to(scene, frame.field, frame.start_mm), frame.start_mm);
        let unit = layers.iter().map(Layer::protons).sum::<f64>() / COUNT;
        let entrance = Entrance::new(&layers, resolution, cone, ranges, unit);
        let (state, sums) = backend.enter(entrance.layout, &|y, line| entrance.fill(y, line))?;
        let Entrance { basis, window, layout, missing_mev, .. } = entrance;
        let mut fluence = vec![1e-10; frame.cells()];
        for spread in &beam_path.layers {
            spread.layer.paint(frame, [spread.drifted_mm.hypot(spread.scattered_mm); 2], 1.0 / unit, &mut fluence);
        }
        let mut march = Self {
            scene,
            beam_path,
            resolution,
            cone,
            ranges,
            backend,
            basis,
            window,
            layout,
            tables: backend.upload(&ranges.values)?,
            state,
            scores: Scores::new(backend, resolution)?,
            unit,
            fluence,
            entered: None,
            missing_mev,
        };
        march.checked(&sums).map(|sums| (march, sums))
    }

    /// The sums that a kernel read back, unless the march has diverged.
    fn checked(&mut self, sums: &[f32]) -> Result<StateSums<'a>> {
        let StateLayout { columns, rows, .. } = self.layout;
        let (gram, profile) = sums.split_at(columns * columns);
        let gram = DMatrix::from_column_slice(columns, columns, gram).cast::<f64>();
        let profile = DMatrix::from_column_slice(rows, columns, profile).cast::<f64>();
        let protons = (&profile * self.basis.count()).as_slice().to_vec();
        let spectrum = RangeSpectrum { ranges: self.ranges, window: self.window, protons };
        let (first_mev, _) = *self.entered.get_or_insert((spectrum.energy_mev(), spectrum.total()));
        if !(sums.iter().all(|sum| sum.is_finite()) && spectrum.energy_mev() <= first_mev + DIVERGED * first_mev.abs())
        {
            return Err(Error::solver(format!(
                "{}: the march in depth diverged; try solver.accuracy = \"fine\", and report this case",
                self.resolution.frame.field.name
            )));
        }
        Ok(StateSums { gram, profile, spectrum })
    }

    fn entered_protons(&self) -> f64 {
        self.entered.unwrap_or_default().1
    }

    fn is_spent(&self, sums: &StateSums) -> bool {
        sums.spectrum.energy_mev() <= (SPENT * self.entered.unwrap_or_default().0).max(0.0)
    }

    fn matter(&self, index: usize, sums: &StateSums) -> StepMatter {
        let (step, shape) = (&self.resolution.spacing.steps[index], sums.spectrum.mean(Table::Shape, 1));
        StepMatter::new(self.scene, &self.resolution.frame, step, self.ranges.row_mm, &self.fluence, shape)
    }

    fn next_step(&self, index: usize, sums: &StateSums, matter: &StepMatter) -> NextStep {
        let resolution = self.resolution;
        let (here_mm, next_mm) = (resolution.middle_mm(index), resolution.middle_mm(index + 1));
        let [along_x, along_y] = resolution.frame.field.magnification(here_mm);
        let range_mm = sums.spectrum.range_mm(LEADING_SHARE);
        let finest_rad = self.beam_path.finest_angle_rad(here_mm, range_mm, resolution.spacing.cell_mm);
        NextStep {
            gram: sums.gram.clone(),
            sums: sums.profile.row_sum_tr(),
            optical_depth: matter.scattering * sums.spectrum.mean(Table::OpticalDepth, 2).sqrt(),
            drift: DRIFT_WEIGHT * (next_mm - here_mm) / resolution.beam.sigma_mm,
            importance: self.cone.importance(finest_rad / resolution.spacing.sharpness),
            tolerance: self.tolerance(index, sums.spectrum.total()),
            augmentation: resolution.spacing.augmentation,
            max_rank: resolution.max_rank,
            slant_scale: 1.0 / (along_x * along_y),
        }
    }

    /// ε. The last protons of a field matter less, the fewer they are, and little once they have left for the air.
    fn tolerance(&self, index: usize, protons: f64) -> f64 {
        let (resolution, entered) = (self.resolution, self.entered_protons());
        let step = &resolution.spacing.steps[index];
        let share = (step.weighted_mm / resolution.beam.range_mm / TOLERANCE_RANGE_SHARE).min(1.0);
        let thinning = (entered / protons.max(FEWEST_PROTONS * entered)).sqrt();
        resolution.part_tolerance() * share * thinning * if step.behind { BEHIND_TOLERANCE } else { 1.0 }
    }

    /// How far each column drifts from the middle of this step to that of the next, in cells along each axis.
    fn shifts(&self, index: usize, operators: &Operators) -> [Vec<f32>; 2] {
        let frame = &self.resolution.frame;
        let (here_mm, next_mm) = (self.resolution.middle_mm(index), self.resolution.middle_mm(index + 1));
        let [here, next] = [here_mm, next_mm].map(|depth_mm| frame.field.magnification(depth_mm));
        [0, 1].map(|axis| {
            let cells = (next_mm - here_mm) / (here[axis] * next[axis] * frame.cell_mm[axis]);
            operators.slopes[axis].iter().map(|slope| (slope * cells) as f32).collect()
        })
    }

    /// Scores, slows down and scatters, and drifts to the middle of the next step.
    fn step(
        &mut self,
        index: usize,
        sums: &StateSums,
        matter: &StepMatter,
        operators: &Operators,
    ) -> Result<StateSums<'a>> {
        let (from, step) = (self.layout, &self.resolution.spacing.steps[index]);
        let slowed = sums.spectrum.next_window(matter.shifts, NEGLIGIBLE * self.entered_protons());
        let to = StateLayout { columns: operators.columns, rows: slowed.rows, ..from };
        let [along_x, along_y] = self.shifts(index, operators);
        let collision = CollisionStep {
            from,
            to,
            origins: [self.window.origin, slowed.origin],
            table_rows: self.ranges.table_rows,
            planes: step.scored_planes(),
            records: &matter.records,
            plane_ends: &matter.plane_ends,
            enter: &operators.enter,
            decay: &operators.decay,
            count: &operators.count,
            leave: &operators.leave,
            shifts: [&along_x, &along_y],
            turn: &operators.turn,
            faint: (FAINT * self.entered_protons() / (from.cell_count() * from.rows) as f64) as f32,
            tally_start: self.scores.make_room(step)?,
        };
        let sums = self.backend.step(&collision, &self.tables, &mut self.state, &mut self.scores.buffer)?;
        (self.window, self.layout) = (slowed, to);
        self.checked(&sums)
    }

    /// The scores, and the energy that did not enter or is still under way.
    fn finish(self, sums: &StateSums) -> Result<([Scored; 2], f64)> {
        drop(self.state);
        Ok((self.scores.read(self.unit)?, self.missing_mev + self.unit * sums.spectrum.energy_mev()))
    }
}
