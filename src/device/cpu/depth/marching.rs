//! One march under way. Each step updates the basis from sums over the state, collides, and drifts.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::arguments::{CollisionStep, StateLayout};
use super::basis::{Basis, NextStep, Operators};
use super::matter::StepMatter;
use super::scores;
use super::spectrum::RangeSpectrum;
use super::state::{TileState, add_layer, add_up};
use super::step::Spare;
use crate::Result;
use crate::device::Cpu;
use crate::device::depth::{March, Marched, RowWindow, Status, Table};
use crate::device::frame::{Matter, Tally};
use crate::solver::tuning::{DIVERGED, FEWEST_PROTONS, LEADING_SHARE, NEGLIGIBLE, SPENT};

/// Some of a state, summed over the cells.
#[derive(Default)]
struct StateSums {
    /// Of the columns.
    gram: DMatrix<f64>,
    /// Each column's rows.
    profile: DMatrix<f64>,
    /// In each row.
    protons: Vec<f64>,
}

pub struct Marching {
    pub status: Status,
    basis: Basis,
    window: RowWindow,
    layout: StateLayout,
    /// With the scores of each step so far.
    tiles: Vec<(TileState, Vec<Vec<f32>>)>,
    spare: Spare,
    sums: StateSums,
    /// What entered.
    first_mev: f64,
    first_protons: f64,
    /// Those of the step in hand.
    matter: StepMatter,
    operators: Option<Operators>,
    ranks: Vec<u32>,
    excess: f64,
}

impl Marching {
    pub fn enter(cpu: &Cpu, march: &March) -> Result<Self> {
        let (basis, window) = (march.first.basis.clone(), march.first.window);
        let layout = StateLayout { cells: march.tiles.shape, columns: basis.columns(), rows: window.rows };
        cpu.check_room(layout.len() * march.tiles.corners.len())?;
        let tiles = march.first.layers.par_iter().map(|layers| {
            let fill = |y: usize, line: &mut [f32]| layers.iter().for_each(|layer| add_layer(layer, y, layout, line));
            (TileState::new(cpu.arch, layout, fill), Vec::new())
        });
        let mut marching = Self {
            status: Status::Running { rank: 0 },
            basis,
            window,
            layout,
            tiles: tiles.collect(),
            spare: Spare::default(),
            sums: StateSums::default(),
            first_mev: 0.0,
            first_protons: 0.0,
            matter: StepMatter::default(),
            operators: None,
            ranks: Vec::new(),
            excess: 0.0,
        };
        marching.sums = marching.sums_of(march, &marching.tiles);
        let spectrum = marching.spectrum(march, &marching.sums);
        (marching.first_mev, marching.first_protons) = (spectrum.energy_mev(), spectrum.total());
        marching.check(march);
        Ok(marching)
    }

    pub fn is_running(&self) -> bool {
        matches!(self.status, Status::Running { .. })
    }

    fn sums_of(&self, march: &March, tiles: &[(TileState, Vec<Vec<f32>>)]) -> StateSums {
        let (StateLayout { columns, rows, .. }, sums) = (self.layout, add_up(tiles.iter().map(|(tile, _)| &tile.sums)));
        let (gram, profile) = sums.split_at(columns * columns);
        let profile = DMatrix::from_column_slice(rows, columns, profile);
        let protons = (&profile * self.basis.count(&march.cone)).as_slice().to_vec();
        StateSums { gram: DMatrix::from_column_slice(columns, columns, gram), profile, protons }
    }

    fn spectrum<'a>(&self, march: &'a March, sums: &'a StateSums) -> RangeSpectrum<'a> {
        RangeSpectrum { ranges: &march.ranges, window: self.window, protons: &sums.protons }
    }

    /// Ends the march if it has diverged, is spent, or has no step left.
    fn check(&mut self, march: &March) {
        let energy_mev = self.spectrum(march, &self.sums).energy_mev();
        let is_finite = self.sums.gram.iter().all(|sum| sum.is_finite());
        if !(is_finite && energy_mev <= self.first_mev + DIVERGED * self.first_mev.abs()) {
            self.status = Status::Diverged;
        } else if energy_mev <= (SPENT * self.first_mev).max(0.0) || self.ranks.len() == march.steps.len() {
            self.status = Status::Ended;
        }
    }

    pub fn resample(&mut self, matter: &Matter, march: &March, step: usize) {
        self.matter = StepMatter::new(matter, march, &march.steps[step]);
    }

    pub fn update_basis(&mut self, march: &March, index: usize) -> Result<()> {
        let (step, spectrum) = (&march.steps[index], self.spectrum(march, &self.sums));
        // The last protons of a field matter less, the fewer they are.
        let thinning = (self.first_protons / spectrum.total().max(FEWEST_PROTONS * self.first_protons)).sqrt();
        let next = NextStep {
            gram: self.sums.gram.clone(),
            sums: self.sums.profile.row_sum_tr(),
            optical_depth: self.matter.scattering(&march.fluence) * spectrum.mean(Table::OpticalDepth, 2).sqrt(),
            drift: step.drift,
            importance: march.cone.importance((march.finest_rad)(index, spectrum.range_mm(LEADING_SHARE))),
            tolerance: step.tolerance * thinning,
            augmentation: march.augmentation,
            max_rank: march.max_rank,
            slant_scale: 1.0 / step.magnification,
        };
        let update = self.basis.advance(&march.cone, &next)?;
        self.ranks.push(update.rank as u32);
        (self.status, self.excess) = (Status::Running { rank: update.rank }, self.excess.max(update.excess));
        self.operators = Some(update.operators);
        Ok(())
    }

    pub fn transport(&mut self, cpu: &Cpu, march: &March, index: usize) -> Result<()> {
        let Some(operators) = self.operators.take() else { return Ok(()) };
        let (from, step, spectrum) = (self.layout, &march.steps[index], self.spectrum(march, &self.sums));
        let shifts = self.matter.shifts(&march.fluence, spectrum.mean(Table::Shape, 1));
        let slowed = spectrum.next_window(shifts, NEGLIGIBLE * self.first_protons);
        let to = StateLayout { columns: operators.columns, rows: slowed.rows, ..from };
        let [along_x, along_y]: [Vec<f32>; 2] =
            [0, 1].map(|a| operators.slopes[a].iter().map(|slope| (slope * step.cells_per_slope[a]) as f32).collect());
        let collision = CollisionStep {
            from,
            to,
            origins: [self.window.origin, slowed.origin],
            table_rows: march.ranges.table_rows,
            planes: step.scored_planes(),
            records: &[],
            plane_ends: &[],
            enter: &operators.enter,
            decay: &operators.decay,
            count: &operators.count,
            leave: &operators.leave,
            shifts: [&along_x, &along_y],
            turn: &operators.turn,
            faint: (march.faint * self.first_protons / (march.tiles.all_cells() * from.rows) as f64) as f32,
        };
        cpu.check_room(to.len().saturating_sub(from.len()) * self.tiles.len())?;
        let bands = rayon::current_num_threads().div_ceil(self.tiles.len());
        self.tiles.par_iter_mut().enumerate().for_each(|(tile, (state, scores))| {
            let StepMatter { records, plane_ends } = &self.matter.of_tile(march, tile);
            let collision = CollisionStep { records, plane_ends, ..collision };
            let step = || state.step(cpu.arch, &collision, &march.ranges.values, &self.spare, bands);
            scores.push(cpu.run("step", collision.cost(), step));
        });
        log::debug!("step {index}: {:?}, {to:?}", self.status);
        (self.window, self.layout) = (slowed, to);
        self.sums = self.sums_of(march, &self.tiles);
        self.check(march);
        Ok(())
    }

    pub fn scores(mut self, march: &March) -> Marched<Tally> {
        let remaining = |tile: &[_]| self.spectrum(march, &self.sums_of(march, tile)).energy_mev();
        let remaining_mev: Vec<f64> = self.tiles.chunks(1).map(remaining).collect();
        self.spare = Spare::default();
        let scores: Vec<_> = self.tiles.into_iter().map(|(_, scores)| scores).collect();
        let sorted = |(scores, remaining_mev)| scores::sorted(scores, &march.steps, march.tiles.cells(), remaining_mev);
        let tiles = scores.into_par_iter().zip(remaining_mev).map(sorted).collect();
        Marched { tiles, ranks: self.ranks, excess: self.excess }
    }
}
