//! The primaries that make the secondaries: each layer's spots, as wide as they are on the field's mean path, and
//! slowed down by the matter of their own cell.

use rayon::prelude::*;

use super::Halo;
use super::geometry::Geometry;
use super::slowing::Slowing;
use super::tuning::{FAINT_FLUENCE, STATIONS};
use crate::device::secondaries::{BINS, Face, Lattice, PADDED, Source};
use crate::solver::beam_frame::{BeamPath, Layer, Proton};

/// The first station stands for the shifters. The others lie evenly along the longest layer's path.
fn station_mm(beam_path: &BeamPath, station: usize) -> f64 {
    let length_mm = beam_path.most(|spread| spread.length_mm);
    beam_path.start_mm + length_mm * station.saturating_sub(1) as f64 / (STATIONS - 1) as f64
}

/// The layers of `own` in a window of the halo's frame. With `all_inside`, the footprint also gets the protons that
/// pass beside it.
pub fn source(
    halo: &Halo,
    own: &BeamPath,
    (window, lattice): ([usize; 2], Lattice),
    unit: f64,
    all_inside: bool,
) -> Source {
    let (geometry, frame) = (&halo.geometry, halo.geometry.frame.window(window, lattice.cells));
    let sliced_mm = geometry.upstream.iter().map(|slice| slice.length_mm * f64::from(slice.material.stopping)).sum();
    let spectra: Vec<_> = own.layers.iter().map(|spread| spectrum(&spread.layer, sliced_mm, &halo.slowing)).collect();
    let footprint: Vec<usize> = (0..lattice.footprint_len()).map(|cell| lattice.cell_of(cell)).collect();
    let mut primaries = vec![0.0; (STATIONS + 1) * footprint.len() * PADDED];
    primaries.par_chunks_mut(footprint.len() * PADDED).enumerate().for_each(|(station, cells)| {
        let mut fluence = vec![0.0; frame.cells()];
        for (spread, (first, shares)) in own.layers.iter().zip(&spectra) {
            fluence.fill(0.0);
            spread.layer.paint(
                &frame,
                sigmas_mm(geometry, &halo.path, &spread.layer, station),
                1.0 / unit,
                &mut fluence,
            );
            let inside: f32 = footprint.iter().map(|&cell| fluence[cell]).sum();
            let scale = if all_inside && inside > 0.0 { fluence.iter().sum::<f32>() / inside } else { 1.0 };
            for (&cell, bins) in footprint.iter().zip(cells.chunks_mut(PADDED)) {
                bins[*first..].iter_mut().zip(shares).for_each(|(sum, share)| *sum += scale * fluence[cell] * share);
            }
        }
    });
    let fluence: Vec<f32> = primaries.chunks(PADDED).map(|bins| bins.iter().sum()).collect();
    let floor = FAINT_FLUENCE * fluence.iter().copied().fold(0.0, f32::max);
    let longest = spectra.iter().map(|(first, shares)| first + shares.len()).max().unwrap_or(0) as f32;
    let ranges = fluence.iter().map(|&fluence| if fluence > floor { longest } else { 0.0 }).collect();
    Source { window, lattice, primaries, ranges }
}

/// A layer's first bin and its shares from there on, `sliced_mm` of water before the medium.
fn spectrum(layer: &Layer, sliced_mm: f64, slowing: &Slowing) -> (usize, Vec<f32>) {
    // Sharing between bins, here and in both kernels, spreads the ranges by half a bin squared.
    let variance = (layer.range_sigma_mm() / slowing.bin_mm).powi(2) - 0.5;
    let (mean, sigma) = ((layer.range_mm() + sliced_mm) / slowing.bin_mm - 1.0, variance.max(0.0).sqrt());
    let side = (3.0 * sigma).ceil().max(4.0) as i32;
    let points = (-side..=side).map(|i| 3.0 * f64::from(i) / f64::from(side)).map(|t| (t, (-t * t / 2.0).exp()));
    let (total, mut shares) = (points.clone().map(|(_, weight)| weight).sum::<f64>(), [0.0; BINS]);
    for (t, weight) in points {
        let at = (mean + t * sigma).clamp(0.0, (BINS - 3) as f64);
        let protons = weight / total * slowing.at((at + 1.0) * slowing.bin_mm).primary_survival;
        shares[at as usize] += (protons * (1.0 - at.fract())) as f32;
        shares[at as usize + 1] += (protons * at.fract()) as f32;
    }
    let first = shares.iter().position(|&share| share > 0.0).unwrap_or(0);
    (first, shares[first..=shares.iter().rposition(|&share| share > 0.0).unwrap_or(first)].to_vec())
}

fn sigmas_mm(geometry: &Geometry, beam_path: &BeamPath, layer: &Layer, station: usize) -> [f64; 2] {
    let (frame, mut proton) = (&geometry.frame, Proton::new(layer.range_mm()));
    let before = beam_path.path.iter().take_while(|segment| segment.start_mm < station_mm(beam_path, station));
    let depth_mm = beam_path.start_mm + before.map(|segment| proton.cross(segment)).sum::<f64>();
    let added_mm2 = if station == 0 { geometry.shifter_blur_mm.powi(2) } else { proton.moments[0] };
    let optics = layer.optics(frame.field, depth_mm);
    // The spot will be widened again: by a twelfth of a cell squared in drawing it, a sixth as rays jump from cell
    // to cell, and a sixth in interpolating. Where voxels are as large as cells, only the jumps are an excess.
    [0, 1].map(|a| {
        let variance = optics[a].sigma_mm.powi(2) + added_mm2;
        let excess = (5.0 * frame.cell_mm[a].powi(2) - 3.0 * geometry.voxel_mm.min(frame.cell_mm[a]).powi(2)) / 12.0;
        (variance - excess).max(variance / 3.0).sqrt()
    })
}

pub fn faces(geometry: &Geometry, beam_path: &BeamPath) -> Vec<Face> {
    let apart_mm = station_mm(beam_path, 2) - beam_path.start_mm;
    let scattered_mm2 = |face: usize| scattered_mm2(beam_path, geometry.depth_mm(face));
    let face = |face: usize| {
        let along = ((geometry.depth_mm(face) - beam_path.start_mm) / apart_mm).clamp(0.0, STATIONS as f64 - 1.001);
        let widening_mm2 = scattered_mm2(face + 1) - scattered_mm2(face);
        Face {
            station: if face < geometry.upstream.len() { 0.0 } else { 1.0 + along as f32 },
            straying: geometry.frame.cell_mm.map(|mm| ((widening_mm2 / (mm * mm)) as f32 / 2.0).min(0.25)),
        }
    };
    (0..=geometry.lattice.planes).map(face).collect()
}

/// About how far the longest layer's protons have strayed by `depth_mm`, squared.
fn scattered_mm2(beam_path: &BeamPath, depth_mm: f64) -> f64 {
    let along = (depth_mm - beam_path.start_mm) / beam_path.most(|spread| spread.length_mm);
    beam_path.most(|spread| spread.scattered_mm).powi(2) * along.clamp(0.0, 1.0).powi(3)
}
