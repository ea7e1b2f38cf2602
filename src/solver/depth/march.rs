//! The march itself: drift and take a census, update the basis, collide.

use nalgebra::DMatrix;

use super::basis::Outlook;
use super::cone::Cone;
use super::entrance::Entrance;
use super::matter::Matter;
use super::ranges::Ranges;
use super::resolution::Resolution;
use super::scores::Scores;
use super::spectrum::Spectrum;
use crate::device::Backend;
use crate::device::depth::{Collision, Layout, Table};
use crate::solver::frame::{Layer, Scene, Tally};
use crate::solver::observer::{Observer, report};
use crate::{Error, Result};

/// The march ends when less than this share of the energy is still under way.
const SPENT: f64 = 3e-5;
/// At each end of the window, rows that together hold less than this share of the protons are given up.
const NEGLIGIBLE: f64 = 1e-5;
/// So are a cell's rows that hold less than this share of what an even spread would give them.
const FAINT: f64 = 2e-4;
/// How much steeper than a spot's own flank the basis expects the state to be. A direction that is
/// added a step late leaves errors that cost more rank than it would have.
const DRIFT_WEIGHT: f64 = 1.7;
/// What a field's protons count as. It keeps the faintest tails, and their squares, within f32's normal range.
const COUNT: f64 = 1e8;

pub struct Marched {
    pub tally: Tally,
    /// Upstream, beside the frame, to nuclei, and out of the far end.
    pub escaped_mev: f64,
    /// Into the frame's rim.
    pub sideways_mev: f64,
    pub ranks: Vec<u32>,
    pub depths_mm: Vec<f32>,
    /// The most that the rank limit cut off in a step, over what the tolerance allows.
    pub excess: f64,
}

pub fn march<B: Backend>(scene: &Scene, resolution: &Resolution, backend: &B, observer: Observer) -> Result<Marched> {
    let (frame, physics, range_mm) = (&resolution.frame, scene.problem.physics, resolution.range_mm);
    let cone = Cone::new(
        resolution.angular_order,
        resolution.azimuthal_order,
        resolution.cone_rad,
        physics.scattering,
        0.6 * range_mm,
    );
    let ranges = Ranges::new(resolution.spacing.row_mm, resolution.top_mm, (range_mm / 5.0).min(10.0), physics.nuclear);
    let layers = Layer::all(scene, frame.field, frame.start_mm);
    let unit = layers.iter().map(Layer::protons).sum::<f64>() / COUNT;
    let Entrance { mut basis, mut window, mut layout, values, missing_mev } =
        Entrance::new(&layers, resolution, &cone, &ranges, unit);
    let mut fluence = vec![1e-10; frame.cells()];
    for layer in &layers {
        layer.paint(frame, layer.optics(frame.field, frame.start_mm).map(|o| o.sigma_mm), 1.0 / unit, &mut fluence);
    }

    let tables = backend.upload(&ranges.values)?;
    let mut state = [backend.upload(&values)?, backend.zeros(0)?];
    drop(values);
    let mut scratch = [backend.zeros(0)?, backend.zeros(0)?];
    let mut scores = Scores::new(backend, resolution)?;
    let (mut ranks, mut depths_mm, mut excess) = (Vec::new(), Vec::new(), 0.0_f64);
    let (mut first, mut along_y) = (None, vec![0.0; layout.columns]);
    let left_mev = loop {
        let sums = backend.drift(layout, &along_y, &mut state, &mut scratch)?;
        let (gram, profile) = sums.split_at(layout.columns.pow(2));
        let gram = DMatrix::from_column_slice(layout.columns, layout.columns, gram).cast::<f64>();
        let profile = DMatrix::from_column_slice(layout.rows, layout.columns, profile).cast::<f64>();
        let spectrum = Spectrum { ranges: &ranges, window, protons: (&profile * basis.count()).as_slice().to_vec() };
        let (energy_mev, protons) = (spectrum.energy_mev(), spectrum.total());
        let (first_mev, first_protons) = *first.get_or_insert((energy_mev, protons));
        if !(sums.iter().all(|sum| sum.is_finite()) && energy_mev <= first_mev + 0.01 * first_mev.abs()) {
            return Err(Error::solver(format!(
                "{}: the march in depth diverged; try solver.accuracy = \"fine\", and report this case",
                frame.field.name
            )));
        }
        let (index, spent) = (ranks.len(), energy_mev <= (SPENT * first_mev).max(0.0));
        let Some(step) = resolution.spacing.steps.get(index).filter(|_| !spent) else { break energy_mev };

        let shape = spectrum.mean(Table::Shape, 1);
        let matter = Matter::new(scene, frame, step.planes.clone(), ranges.row_mm, &fluence, shape);
        let (here_mm, next_mm) = (resolution.middle_mm(index), resolution.middle_mm(index + 1));
        let [here, next] = [here_mm, next_mm].map(|depth_mm| frame.field.magnification(depth_mm));
        // The last protons of a field matter less, the fewer they are, and little once they have left for the air.
        let thinning = (first_protons / protons.max(1e-3 * first_protons)).sqrt() * if step.behind { 8.0 } else { 1.0 };
        let operators = basis.advance(&Outlook {
            gram,
            sums: profile.row_sum_tr(),
            optical_depth: matter.scattering * spectrum.mean(Table::OpticalDepth, 2).sqrt(),
            drift: DRIFT_WEIGHT * (next_mm - here_mm) / resolution.sigma_mm,
            tolerance: 10.0 * resolution.tolerance * (step.effort_mm / range_mm).min(0.1) * thinning,
            caution: resolution.spacing.caution,
            max_rank: resolution.max_rank,
            slant_scale: 1.0 / (here[0] * here[1]),
        });

        let slowed = spectrum.next_window(matter.shifts, NEGLIGIBLE * first_protons);
        let to = Layout { columns: operators.columns, rows: slowed.rows, ..layout };
        log::debug!("depth {here_mm:.1} mm: rank {}, {to:?}", operators.rank);
        let along_x: Vec<f32>;
        [along_x, along_y] = [0, 1].map(|axis| {
            let cells = (next_mm - here_mm) / (here[axis] * next[axis] * frame.cell_mm[axis]);
            operators.slopes[axis].iter().map(|slope| (slope * cells) as f32).collect()
        });
        let collision = Collision {
            from: layout,
            to,
            origins: [window.origin, slowed.origin],
            table_rows: ranges.table_rows,
            planes: step.planes.len(),
            records: &matter.records,
            enter: &operators.enter,
            decay: &operators.decay,
            count: &operators.count,
            leave: &operators.leave,
            shifts: &along_x,
            turn: &operators.turn,
            faint: (FAINT * first_protons / (layout.cell_count() * layout.rows) as f64) as f32,
            tally_start: scores.make_room(step.planes.len())?,
        };
        backend.collide(&collision, &tables, &mut state, &mut scores.buffer, &mut scratch)?;
        (window, layout) = (slowed, to);

        let reached_mm = frame.depth_mm(step.planes.end) - frame.start_mm;
        excess = excess.max(operators.excess);
        ranks.push(operators.rank as u32);
        depths_mm.push(reached_mm as f32);
        report(observer, 0.95 * (reached_mm / resolution.length_mm).min(1.0), operators.rank)?;
    };
    drop((state, scratch));

    let (tally, [nuclear_mev, sideways_mev]) = scores.read(unit)?;
    let escaped_mev = missing_mev + nuclear_mev + unit * left_mev;
    Ok(Marched { tally, escaped_mev, sideways_mev, ranks, depths_mm, excess })
}
