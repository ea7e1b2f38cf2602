//! What comes back from a batch whose marches have ended.

use std::ops::Range;
use std::sync::Arc;

use super::layout::{Ledger, Progress, SEGMENT, tile_segments};
use super::marching::Marching;
use crate::Result;
use crate::device::depth::{March, Marched, MarchedTile};
use crate::device::gpu::frame::GpuTally;
use crate::device::gpu::{Gpu, cut_short, words};
use crate::device::{Cost, Memory};

/// Where a tile is in the batch's tally.
struct Placed {
    segments: Range<usize>,
    cells: usize,
    /// Its march's planes in the patient, and those behind it too. They follow the empty one.
    inside: usize,
    planes: usize,
}

fn placed(marches: &[March], progress: &[Progress]) -> Vec<Vec<Placed>> {
    let mut end = 0;
    let of_march = |(march, progress): (&March, &Progress)| {
        let steps = &march.steps[..progress.made as usize];
        let [inside, behind]: [usize; 2] = [false, true]
            .map(|behind| steps.iter().filter(|step| step.behind == behind).map(|step| step.scored_planes()).sum());
        let tile = |_| {
            end += tile_segments(march);
            Placed {
                segments: end - tile_segments(march)..end,
                cells: march.tiles.cells(),
                inside,
                planes: inside + behind,
            }
        };
        march.tiles.corners.iter().map(tile).collect()
    };
    marches.iter().zip(progress).map(of_march).collect()
}

/// The kernels that pass over the state skip its empty blocks, so only they know their work.
fn count_work(gpu: &Gpu, ledgers: &[Ledger]) {
    let sum = |of: &dyn Fn(&Ledger) -> f32| ledgers.iter().map(|ledger| f64::from(of(ledger))).sum::<f64>() as usize;
    for (i, name) in ["mix", "collide", "drift", "gram"].into_iter().enumerate() {
        gpu.meter().counted(name, Cost::new(sum(&|ledger| ledger.moved[i]), sum(&|ledger| ledger.products[i])));
    }
    gpu.meter().counted("score", Cost::new(sum(&|ledger| ledger.scored), 0));
}

/// `progress` is the last that was read.
pub fn scores(
    gpu: &Gpu,
    marches: &[March],
    marching: Marching,
    progress: &[Progress],
) -> Result<Vec<Marched<GpuTally>>> {
    let (Marching { tally, ranks, ledgers, sizes, .. }, placed) = (marching, placed(marches, progress));
    let address = |tile: &Placed, plane: usize| plane * sizes.plane_len + tile.segments.start * SEGMENT;
    let planes_of =
        |tile: &Placed| (1..=tile.planes).map(|plane| words([address(tile, plane), tile.cells])).collect::<Vec<_>>();
    let peaks = gpu.clip(&tally, &placed.iter().flatten().flat_map(planes_of).collect::<Vec<_>>())?;
    let arrays = gpu.read_with(&[&ranks, &ledgers, &peaks], |arrays| {
        arrays.iter().map(|array| array.to_vec()).collect::<Vec<_>>()
    })?;
    let (mut ranks, ledgers, mut peaks): (&[u32], &[Ledger], &[f32]) =
        (bytemuck::cast_slice(&arrays[0]), bytemuck::cast_slice(&arrays[1]), &arrays[2]);
    count_work(gpu, ledgers);
    if !ledgers.iter().all(|ledger| ledger.lost_mev.is_finite()) {
        return Err(cut_short());
    }

    let store = Arc::new(tally);
    let mut of_tile = |tile: &Placed| {
        let sum = |of: fn(&Ledger) -> f32| {
            ledgers[tile.segments.clone()].iter().map(|ledger| f64::from(of(ledger))).sum::<f64>()
        };
        let escaped_mev = sum(|ledger| ledger.left_mev) + sum(|ledger| ledger.lost_mev);
        let peak = peaks[..tile.inside].iter().copied().fold(0.0, f32::max);
        peaks = &peaks[tile.planes..];
        let from =
            |plane: usize| GpuTally { store: store.clone(), address: address(tile, plane), plane_len: sizes.plane_len };
        let tallies = [tile.inside.min(1), tile.inside + 1].map(from);
        MarchedTile { tallies, peak, deposited_mev: sum(|ledger| ledger.entered_mev) - escaped_mev, escaped_mev }
    };
    let of_march = |((march, progress), tiles): ((&March, &Progress), &Vec<Placed>)| {
        let own = ranks[..progress.made as usize].to_vec();
        ranks = &ranks[march.steps.len()..];
        Marched { tiles: tiles.iter().map(&mut of_tile).collect(), ranks: own, excess: progress.excess.into() }
    };
    Ok(marches.iter().zip(progress).zip(&placed).map(of_march).collect())
}
