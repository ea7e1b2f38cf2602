//! A whole step in one pass. Each line collides and drifts along x, and a few lines behind it the drift along y and
//! the sums follow, while those lines are still in the cache.

use std::sync::{Mutex, PoisonError};

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::Buffer;
use super::arguments::CollisionStep;
use super::collide::Collider;
use super::drift::Drift;
use super::gram::Sums;
use super::line::{PackedCell, PackedLine};
use super::mix::Mix;
use crate::device::depth::ROW_MULTIPLE;

/// Lines that are no longer needed. The last to come back is the first to be used again, and is still cached.
#[derive(Default)]
pub struct Spare(Mutex<Vec<PackedLine>>);

impl Spare {
    fn take(&self) -> PackedLine {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).pop().unwrap_or_default()
    }

    fn give(&self, line: PackedLine) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(line);
    }
}

/// A line at the end of the step, with its sums.
type Finished = (PackedLine, Vec<f32>);

pub struct Step<'a> {
    arch: Arch,
    collision: &'a CollisionStep<'a>,
    tables: &'a [f32],
    spare: &'a Spare,
    drifts: [Drift; 2],
    turn: Mix,
}

impl<'a> Step<'a> {
    pub fn new(arch: Arch, collision: &'a CollisionStep, tables: &'a [f32], spare: &'a Spare) -> Self {
        let drifts = [0, 1].map(|axis| Drift::new(collision.shifts[axis], collision.to.cells[axis]));
        let turn = Mix::new(collision.turn, collision.to.columns, 0..collision.to.columns);
        Self { arch, collision, tables, spare, drifts, turn }
    }

    /// Each thread takes a band of lines. Those that need lines of two bands are finished afterwards, so the result
    /// does not depend on the number of bands.
    pub fn run(&self, mut lines: Vec<PackedLine>, scores: &mut [f32], bands: usize) -> Vec<Finished> {
        let height = lines.len().div_ceil(bands);
        let scores_len = self.collision.to.cells[0] * self.collision.scores_len();
        let mut finished: Vec<Option<Finished>> = lines.iter().map(|_| None).collect();
        (lines.par_chunks_mut(height).zip(finished.par_chunks_mut(height)))
            .zip(scores.par_chunks_mut(height * scores_len))
            .enumerate()
            .for_each(|(band, ((lines, finished), scores))| {
                self.band(band * height, lines, finished, scores.chunks_mut(scores_len));
            });
        let finished = finished.into_par_iter().enumerate();
        let finished =
            finished.map(|(y, done)| done.unwrap_or_else(|| self.finish(y, &lines[self.drifts[1].sources(y)])));
        let finished = finished.collect();
        lines.into_iter().filter(PackedLine::has_room).for_each(|line| self.spare.give(line));
        finished
    }

    /// Replaces the lines from `first` on by their collided forms, and finishes those that need no others.
    fn band<'s>(
        &self,
        first: usize,
        lines: &mut [PackedLine],
        finished: &mut [Option<Finished>],
        mut scores: impl Iterator<Item = &'s mut [f32]>,
    ) {
        let (along_y, end) = (&self.drifts[1], first + lines.len());
        let is_inside = |y: usize| along_y.sources(y).start >= first && along_y.sources(y).end <= end;
        let mut work = Work::new(self);
        for at in 0..lines.len() + along_y.reach {
            if let Some((line, scores)) = lines.get_mut(at).zip(scores.next()) {
                let mut to = self.spare.take();
                self.arch.dispatch(AlongX {
                    step: self,
                    work: &mut work,
                    y: first + at,
                    from: line,
                    to: &mut to,
                    scores,
                });
                self.spare.give(std::mem::replace(line, to));
            }
            let Some(y) = at.checked_sub(along_y.reach).map(|at| first + at).filter(|&y| is_inside(y)) else {
                continue;
            };
            let sources = along_y.sources(y);
            finished[y - first] = Some(self.finish(y, &lines[sources.start - first..sources.end - first]));
            // The lines that a line feeds are those that feed it.
            if y >= along_y.reach && along_y.sources(sources.start).all(is_inside) {
                self.spare.give(std::mem::take(&mut lines[sources.start - first]));
            }
        }
        self.spare.give(work.collided);
    }

    fn finish(&self, y: usize, sources: &[PackedLine]) -> Finished {
        let mut line = self.spare.take();
        self.arch.dispatch(AlongY { step: self, y, sources, to: &mut line });
        let sums = self.arch.dispatch(Sums { layout: self.collision.to, line: &line });
        (line, sums)
    }
}

/// One thread's working memory.
struct Work<'a> {
    collider: Collider<'a>,
    collided: PackedLine,
    shifted: Buffer,
}

impl<'a> Work<'a> {
    fn new(step: &Step<'a>) -> Self {
        let collider = Collider::new(step.collision, step.tables);
        Self { collider, collided: step.spare.take(), shifted: Buffer::zeros(step.collision.to.cell_len()) }
    }
}

/// Collides a line, drifts it along x, and turns it into the basis of the other drift.
struct AlongX<'a, 'b> {
    step: &'a Step<'b>,
    work: &'a mut Work<'b>,
    y: usize,
    from: &'a PackedLine,
    to: &'a mut PackedLine,
    scores: &'a mut [f32],
}

impl WithSimd for AlongX<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (collision, drift) = (self.step.collision, &self.step.drifts[0]);
        let (Work { collider, collided, shifted }, width) = (self.work, collision.to.cells[0]);
        collided.reset(collision.to);
        self.to.reset(collision.to);
        for (x, scores) in self.scores.chunks_exact_mut(collision.scores_len()).enumerate() {
            collider.collide(simd, self.y * width + x, self.from.cell(x), collided, scores);
        }
        let cells: Vec<PackedCell> = (0..width).map(|x| collided.cell(x)).collect();
        for x in 0..width {
            let sources = &cells[drift.sources(x)];
            let span = Drift::span(sources);
            let shifted = &mut shifted[..span.len() * collision.to.columns * ROW_MULTIPLE];
            drift.apply(simd, x, sources, span.clone(), shifted);
            self.step.turn.apply(simd, shifted, self.to.push(span));
        }
    }
}

/// Makes a line from those that feed it.
struct AlongY<'a> {
    step: &'a Step<'a>,
    y: usize,
    sources: &'a [PackedLine],
    to: &'a mut PackedLine,
}

impl WithSimd for AlongY<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (layout, mut sources) = (self.step.collision.to, Vec::new());
        self.to.reset(layout);
        for x in 0..layout.cells[0] {
            sources.clear();
            sources.extend(self.sources.iter().map(|line| line.cell(x)));
            let span = Drift::span(&sources);
            self.step.drifts[1].apply(simd, self.y, &sources, span.clone(), self.to.push(span));
        }
    }
}
