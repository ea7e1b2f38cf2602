//! The kernels of the march in depth. A task is a band of lines of cells, and SIMD lanes run along the range.

mod collide;
mod drift;
mod gram;
mod line;
mod mix;
mod step;

use rayon::prelude::*;

use self::gram::Sums;
use self::line::PackedLine;
use self::step::{Spare, Step};
use super::{Buffer, Cpu};
use crate::Result;
use crate::device::depth::{CollisionStep, DepthKernels, FillLine, StateLayout};

pub struct State {
    lines: Vec<PackedLine>,
    spare: Spare,
}

impl DepthKernels for Cpu {
    type State = State;

    fn enter(&self, layout: StateLayout, fill: FillLine) -> Result<(State, Vec<f32>)> {
        self.check_room(layout.len())?;
        let pack = |dense: &mut Vec<f32>, y: usize| {
            let mut line = PackedLine::default();
            dense.fill(0.0);
            fill(y, dense);
            line.pack(layout, dense);
            let sums = self.arch.dispatch(Sums { layout, line: &line });
            (line, sums)
        };
        let lines = (0..layout.cells[1]).into_par_iter().map_init(|| vec![0.0; layout.line_len()], pack);
        let (lines, sums) = self.total(lines.collect());
        Ok((State { lines, spare: Spare::default() }, sums))
    }

    fn step(
        &self,
        collision: &CollisionStep,
        tables: &Buffer,
        state: &mut State,
        tally: &mut Buffer,
    ) -> Result<Vec<f32>> {
        self.check_room(collision.to.len().saturating_sub(collision.from.len()))?;
        let (step, lines) = (Step::new(self.arch, collision, tables, &state.spare), std::mem::take(&mut state.lines));
        let sums;
        (state.lines, sums) = self.total(self.run("step", collision.cost(), || step.run(lines, tally)));
        Ok(sums)
    }

    #[cfg(test)]
    fn values(&self, state: &State, layout: StateLayout) -> Vec<f32> {
        state.lines.iter().flat_map(|line| line.unpack(layout)).collect()
    }
}

impl Cpu {
    /// Adds up the lines' sums in their order, so that threads do not change the result.
    fn total(&self, finished: Vec<(PackedLine, Vec<f32>)>) -> (Vec<PackedLine>, Vec<f32>) {
        let (lines, parts): (Vec<_>, Vec<_>) = finished.into_iter().unzip();
        let mut sums = vec![0.0; parts[0].len()];
        for part in &parts {
            sums.iter_mut().zip(part).for_each(|(sum, &value)| *sum += f64::from(value));
        }
        self.meter.read_back(sums.len());
        (lines, sums.into_iter().map(|sum| sum as f32).collect())
    }
}
