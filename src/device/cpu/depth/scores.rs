//! What the steps of a tile scored, sorted into its tallies.

use rayon::prelude::*;

use crate::device::depth::{MarchedTile, Step};
use crate::device::frame::Tally;

/// `scores` are those of the first of `steps`, and `remaining_mev` is still under way.
pub fn sorted(scores: Vec<Vec<f32>>, steps: &[Step], cells: usize, remaining_mev: f64) -> MarchedTile<Tally> {
    let (inside, behind) = scores.split_at(steps[..scores.len()].partition_point(|step| !step.behind));
    let [(inside, [deposited_mev, nuclear_mev, sideways_mev]), (behind, lost_behind_mev)] =
        [inside, behind].map(|scores| by_cell(scores, cells));
    MarchedTile {
        peak: inside.peak(),
        tallies: [inside, behind].map(Tally::clipped),
        deposited_mev,
        escaped_mev: remaining_mev + nuclear_mev + sideways_mev + lost_behind_mev.iter().sum::<f64>(),
    }
}

/// The tally of some steps, and the energy that the protons lost in them to electrons, to nuclei and into the rim.
fn by_cell(steps: &[Vec<f32>], cells: usize) -> (Tally, [f64; 3]) {
    let steps: Vec<(&[[f32; 4]], usize)> = steps.iter().map(|s| (s.as_chunks().0, s.len() / (4 * cells) - 1)).collect();
    let planes = steps.iter().map(|&(_, planes)| planes).sum::<usize>().max(1);
    // Reading a tally appends a few values.
    let mut values: Vec<[f32; 4]> = bytemuck::zeroed_vec(cells * planes + Tally::SPARE);
    values.truncate(cells * planes);
    let ledgers: Vec<[f64; 3]> = (values.par_chunks_mut(planes).enumerate())
        .map(|(cell, ray)| {
            let (mut sums, mut filled) = ([0.0; 3], 0);
            for &(scores, planes) in &steps {
                let scored = &scores[cell * (planes + 1)..][..=planes];
                ray[filled..][..planes].copy_from_slice(&scored[..planes]);
                filled += planes;
                sums = [0, 1, 2].map(|i| sums[i] + f64::from(scored[planes][i]));
            }
            sums
        })
        .collect();
    (Tally { values, planes }, [0, 1, 2].map(|i| ledgers.iter().map(|sums| sums[i]).sum()))
}
