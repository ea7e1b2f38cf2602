//! A long run as pieces: they are solved in any order and place, and added up in one order.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use serde::Serialize;
use sha2::{Digest, Sha256};

use super::matrices::{Block, Matrices};
use super::store::{self, Fingerprint, Outcome, Payload, Store};
use crate::case::{Setup, limits};
use crate::device::Device;
use crate::model::{Method, Problem, Solution};
use crate::output::{Influence, Results, Sums, Timing};
use crate::solver::{self, Observer, Progress};
use crate::{Error, Result};

#[derive(Debug)]
pub(super) enum Goal {
    Dose,
    Influence(Box<Matrices>),
}

#[derive(Clone, Debug, Serialize)]
enum Piece {
    Dose { scenario: usize, fields: Range<usize> },
    Beamlets(Block),
}

/// The fields, scenarios or blocks of spots of a [`Job`](super::Job), and the sum of those that are done.
///
/// [`Pieces::run`] solves them here. To solve them elsewhere, make the same `Pieces` there, call
/// [`Pieces::compute`], and hand its bytes to [`Pieces::accept`].
#[derive(Debug)]
pub struct Pieces {
    work: Work,
    collected: Collected,
}

/// What is to be done. It does not change, so threads share it.
#[derive(Debug)]
struct Work {
    setup: Arc<Setup>,
    goal: Goal,
    pieces: Vec<Piece>,
    fingerprint: OnceLock<Fingerprint>,
}

#[derive(Debug, Default)]
struct Collected {
    store: Option<Store>,
    /// How many pieces have been added. Adding in their order makes the sum independent of the schedule.
    added: usize,
    /// Pieces that wait for an earlier one: in memory, or else in the store.
    waiting: BTreeMap<usize, Option<Outcome>>,
    sums: Option<Sums>,
    /// One for each scenario that was asked for.
    matrices: Vec<Influence>,
    timing: Timing,
}

impl Pieces {
    pub(super) fn new(setup: Arc<Setup>, goal: Goal) -> Self {
        let pieces = match &goal {
            Goal::Dose => dose_pieces(&setup),
            Goal::Influence(matrices) => matrices.blocks().into_iter().map(Piece::Beamlets).collect(),
        };
        let work = Work { setup, goal, pieces, fingerprint: OnceLock::new() };
        Self { collected: work.nothing_collected(), work }
    }

    /// Lets the matrices wait in a nameless file on the disk of `folder`, and not in memory. They can then only be
    /// written. It must come before the first piece.
    pub(crate) fn spool_beside(&mut self, folder: &Path) -> Result<()> {
        Influence::spool_beside(&mut self.collected.matrices, folder)
    }

    /// The files that the matrices will be written to.
    pub(crate) fn matrix_files(&self) -> Vec<String> {
        Influence::file_names(&self.collected.matrices)
    }

    /// How many pieces there are.
    pub fn count(&self) -> usize {
        self.work.pieces.len()
    }

    /// The pieces that are not done yet.
    pub fn missing(&self) -> Vec<usize> {
        (self.collected.added..self.count()).filter(|index| !self.collected.waiting.contains_key(index)).collect()
    }

    /// Keeps each piece in `folder` from now on, and takes up those that are there. Pieces made from other inputs
    /// are refused; damaged ones are solved again.
    pub fn keep_in(&mut self, folder: impl AsRef<Path>) -> Result<()> {
        let (store, kept) = Store::open(folder.as_ref(), *self.work.fingerprint(), self.count())?;
        self.collected.store = Some(store);
        for index in kept.into_iter().filter(|&index| index >= self.collected.added) {
            self.collected.waiting.entry(index).or_insert(None);
        }
        self.collected.catch_up(&self.work)
    }

    /// Solves the missing pieces, each device taking the next when it is free.
    pub fn run(&mut self, devices: &[Device], observer: Observer) -> Result<()> {
        let (missing, count) = (self.missing(), self.count());
        let fractions =
            Mutex::new((0..count).map(|i| f64::from(missing.binary_search(&i).is_err())).collect::<Vec<_>>());
        let (queue, failed) = (Mutex::new(missing.into_iter()), AtomicBool::new(false));
        let (work, collected) = (&self.work, Mutex::new(&mut self.collected));
        let solve_one = |index: usize, device: &Device| {
            let outcome = work.solve(index, device, &|progress| {
                let mut fractions = lock(&fractions);
                fractions[index] = progress.fraction;
                let fraction = fractions.iter().sum::<f64>() / count as f64;
                if failed.load(Ordering::Relaxed) {
                    ControlFlow::Break(())
                } else {
                    observer(Progress { fraction, ..progress })
                }
            })?;
            lock(&fractions)[index] = 1.0;
            lock(&collected).take(work, index, outcome, None)
        };
        let first_error = OnceLock::new();
        let drain = |device| {
            while let Some(index) = { lock(&queue).next() }.filter(|_| !failed.load(Ordering::Relaxed)) {
                if let Err(error) = solve_one(index, device) {
                    first_error.get_or_init(|| error);
                    failed.store(true, Ordering::Relaxed);
                }
            }
        };
        let devices = super::some(devices)?;
        std::thread::scope(|scope| {
            for device in &devices[1..] {
                scope.spawn(|| drain(device));
            }
            drain(&devices[0]);
        });
        first_error.into_inner().map_or(Ok(()), Err)
    }

    /// Solves one piece, for [`Pieces::accept`].
    pub fn compute(&self, index: usize, device: &Device, observer: Observer) -> Result<Vec<u8>> {
        limits::within("the piece", index as f64, 0.0..=(self.count() - 1) as f64)?;
        store::encode(self.work.fingerprint(), index, &self.work.solve(index, device, observer)?)
    }

    /// Takes a piece that [`Pieces::compute`] made from the same inputs. One that is done already changes nothing.
    pub fn accept(&mut self, bytes: &[u8]) -> Result<()> {
        let (index, outcome) = store::decode(self.work.fingerprint(), self.count(), bytes)?;
        self.collected.take(&self.work, index, outcome, Some(bytes))
    }

    /// Hands over the sum of the pieces of [`Job::dose_pieces`](super::Job::dose_pieces), once all are done.
    pub fn results(&mut self) -> Result<Results> {
        let other_kind = || Error::input("these are the pieces of an influence matrix, not of a dose");
        let Goal::Dose = self.work.goal else { return Err(other_kind()) };
        let Collected { sums, timing, .. } = self.finish()?;
        Results::new(self.work.setup.clone(), sums.ok_or_else(other_kind)?, timing)
    }

    /// Hands over the matrix of [`Job::influence_pieces`](super::Job::influence_pieces), once all are done.
    pub fn influence(&mut self) -> Result<Influence> {
        if self.collected.matrices.len() > 1 {
            return Err(Error::input("these are the pieces of several matrices; take them with influences()"));
        }
        Ok(self.influences()?.remove(0))
    }

    /// Hands over the matrices of [`Job::influence_pieces_with`](super::Job::influence_pieces_with), one for each
    /// scenario, once all are done.
    pub fn influences(&mut self) -> Result<Vec<Influence>> {
        let Goal::Influence(_) = self.work.goal else {
            return Err(Error::input("these are the pieces of a dose, not of an influence matrix"));
        };
        let mut matrices = self.finish()?.matrices;
        matrices.iter_mut().for_each(Influence::finish);
        Ok(matrices)
    }

    fn finish(&mut self) -> Result<Collected> {
        if self.collected.added < self.count() {
            return Err(Error::input(format!("{} of {} pieces are missing", self.missing().len(), self.count())));
        }
        let store = self.collected.store.take();
        Ok(std::mem::replace(&mut self.collected, Collected { store, ..self.work.nothing_collected() }))
    }

    pub(crate) fn discard_kept(&self) {
        self.collected.store.iter().for_each(|store| store.discard(self.count()));
    }
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn dose_pieces(setup: &Setup) -> Vec<Piece> {
    let count = setup.problem.fields.len();
    let of_scenario = |scenario| {
        // The methods that march in energy take all directions in one solve.
        let apart = setup.problem.settings.method == Method::Depth || (setup.spec.output.per_beam && scenario == 0);
        let size = if apart { 1 } else { count };
        (0..count).step_by(size).map(move |first| Piece::Dose { scenario, fields: first..first + size })
    };
    (0..setup.scenarios.len()).flat_map(of_scenario).collect()
}

/// Solves a problem without its spots of no protons.
pub(super) fn solve(mut problem: Cow<Problem>, devices: &[Device], observer: Observer) -> Result<Solution> {
    if problem.fields.iter().flat_map(|field| &field.spots).any(|spot| spot.protons == 0.0) {
        let fields = &mut problem.to_mut().fields;
        fields.iter_mut().for_each(|field| field.spots.retain(|spot| spot.protons > 0.0));
        fields.retain(|field| !field.spots.is_empty());
    }
    if problem.fields.is_empty() {
        return Ok(Solution::empty(problem.dose_grid, &problem.wanted));
    }
    solver::solve(&problem, devices, observer)
}

impl Work {
    fn matrices(&self) -> Option<&Matrices> {
        if let Goal::Influence(matrices) = &self.goal { Some(matrices) } else { None }
    }

    fn nothing_collected(&self) -> Collected {
        let matrices = self.matrices().map_or(Vec::new(), |matrices| matrices.empty(&self.setup));
        Collected { matrices, ..Collected::default() }
    }

    /// A digest of everything that a piece depends on, whatever files it came from.
    fn fingerprint(&self) -> &Fingerprint {
        self.fingerprint.get_or_init(|| {
            let Problem { medium, fields, physics, settings, dose_grid, wanted } = &self.setup.problem;
            let matter = (&medium.grid, &medium.compositions, &medium.materials);
            let tasks = (env!("CARGO_PKG_VERSION"), &self.pieces, &self.setup.scenarios);
            // JSON spells each number so that it reads back the same. A source at infinity is null.
            let text = serde_json::json!([tasks, matter, fields, physics, settings, dose_grid, wanted]).to_string();
            Sha256::new()
                .chain_update(text)
                .chain_update(bytemuck::cast_slice::<_, u8>(&medium.voxels))
                .chain_update(self.matrices().map_or(Vec::new(), Matrices::description))
                .finalize()
                .into()
        })
    }

    fn solve(&self, index: usize, device: &Device, observer: Observer) -> Result<Outcome> {
        let (start, nominal, scenarios) = (Instant::now(), &self.setup.problem, &self.setup.scenarios);
        let payload = match (self.pieces[index].clone(), self.matrices()) {
            (Piece::Dose { scenario, fields }, _) => {
                let mut problem = scenarios[scenario].applied(nominal, fields);
                if scenario > 0 {
                    problem.to_mut().wanted = self.setup.scenario_wanted();
                }
                Payload::Dose(Box::new(solve(problem, std::slice::from_ref(device), observer)?))
            }
            (Piece::Beamlets(block), Some(matrices)) => {
                Payload::MatrixBlock(matrices.solve(&self.setup, &block, device, observer)?)
            }
            (Piece::Beamlets(_), None) => return Err(wrong_kind()),
        };
        Ok(Outcome { payload, device: device.description(), seconds: start.elapsed().as_secs_f64() })
    }
}

impl Collected {
    /// `bytes` is the encoded outcome, where that is at hand.
    fn take(&mut self, work: &Work, index: usize, outcome: Outcome, bytes: Option<&[u8]>) -> Result<()> {
        if index < self.added || self.waiting.contains_key(&index) {
            return Ok(());
        }
        if let Some(store) = &self.store {
            match bytes {
                Some(bytes) => store.save(index, bytes)?,
                None => store.save(index, &store::encode(work.fingerprint(), index, &outcome)?)?,
            }
        }
        self.waiting.insert(index, (self.store.is_none() || index == self.added).then_some(outcome));
        self.catch_up(work)
    }

    fn catch_up(&mut self, work: &Work) -> Result<()> {
        while let Some(waiting) = self.waiting.remove(&self.added) {
            let outcome = match (waiting, &self.store) {
                (Some(outcome), _) => outcome,
                (None, Some(store)) => store.load(self.added, work.pieces.len())?,
                (None, None) => break,
            };
            self.add(work, outcome)?;
            self.added += 1;
        }
        Ok(())
    }

    fn add(&mut self, work: &Work, Outcome { payload, device, seconds }: Outcome) -> Result<()> {
        let (setup, problem) = (&work.setup, &work.setup.problem);
        let timing = match (payload, &work.pieces[self.added], work.matrices()) {
            (Payload::Dose(solution), Piece::Dose { scenario, fields }, _) => {
                let empty = || Sums::new(Solution::empty(problem.dose_grid, &problem.wanted));
                self.sums.get_or_insert_with(empty).add_piece(setup, *scenario, fields.start, *solution);
                &mut self.timing
            }
            (Payload::MatrixBlock(columns), Piece::Beamlets(block), Some(matrices)) => {
                matrices.add(&mut self.matrices, block, columns)?;
                &mut self.matrices[block.matrix].timing
            }
            _ => return Err(wrong_kind()),
        };
        timing.seconds += seconds;
        if !timing.devices.contains(&device) {
            timing.devices.push(device);
        }
        Ok(())
    }
}

fn wrong_kind() -> Error {
    Error::input("a piece is of the wrong kind")
}
