//! How far the primaries have come on each face, and what they meet there.

use super::{Buffer, Secondaries};
use crate::device::secondaries::{BINS, HaloGrid, PADDING, Source};
use crate::physics::Equivalent;

/// A cell of the footprint on one face.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceRecord {
    /// The range that the primaries have lost, in bins.
    pub depth: f32,
    /// The targets in the half planes on both sides, in mm of water. With no nuclei, nothing is made.
    pub hydrogen: f32,
    pub nuclei: f32,
    /// Which of the primaries' spectra hold here; a fraction blends two.
    pub station: f32,
    /// The water-equivalent thickness that it stands for.
    pub water_mm: f32,
}

pub fn run(grid: &HaloGrid, matter: &[Equivalent], source: &Source) -> Secondaries {
    let (lattice, bin_mm) = (source.lattice, grid.bin_mm as f32);
    let ray = |cell: usize| {
        let [x, y] = [source.window[0] + cell % lattice.cells[0], source.window[1] + cell / lattice.cells[0]];
        &matter[(y * grid.frame.shape[0] + x) * lattice.planes..][..lattice.planes]
    };
    let (cells, mut thickness) = (lattice.cells[0] * lattice.cells[1], vec![0.0; lattice.len()]);
    for cell in 0..cells {
        thickness[cell..]
            .iter_mut()
            .step_by(cells)
            .zip(ray(cell))
            .for_each(|(bins, plane)| *bins = plane.stopping / bin_mm);
    }
    let rays: Vec<_> = (0..lattice.footprint_len()).map(|cell| ray(lattice.cell_of(cell))).collect();
    let (mut records, mut depths) = (Vec::with_capacity(lattice.sources()), vec![0.0; rays.len()]);
    for (face, place) in grid.faces.iter().enumerate() {
        for (cell, (depth, planes)) in depths.iter_mut().zip(&rays).enumerate() {
            let mut around = Equivalent::default();
            planes[face.saturating_sub(1)..lattice.planes.min(face + 1)]
                .iter()
                .for_each(|plane| around.add(plane, 0.5));
            let is_lit =
                [0, 1].iter().any(|next| *depth < source.ranges[(place.station as usize + next) * rays.len() + cell]);
            records.push(SourceRecord {
                depth: *depth,
                hydrogen: around.hydrogen,
                nuclei: if is_lit { around.nuclei } else { 0.0 },
                station: place.station,
                water_mm: around.stopping,
            });
            *depth += planes.get(face).map_or(0.0, |plane| plane.stopping / bin_mm);
        }
        stray(&mut depths, lattice.footprint, place.straying);
    }
    Secondaries {
        lattice,
        thickness,
        records,
        primaries: source.primaries.clone(),
        slowing: grid.slowing.clone(),
        sources: Buffer::zeros(PADDING + BINS * lattice.sources()),
        local: vec![[0.0; 4]; lattice.sources()],
        scores: vec![[0.0; 2]; lattice.len()],
    }
}

/// Lets these shares of the differences between neighbours flow, along each axis.
fn stray(image: &mut [f32], shape: [usize; 2], shares: [f32; 2]) {
    for (a, stride) in [(0, 1), (1, shape[0])] {
        let before = image.to_vec();
        for cell in (0..image.len()).filter(|cell| cell / stride % shape[a] > 0) {
            let flow = shares[a] * (before[cell] - before[cell - stride]);
            (image[cell], image[cell - stride]) = (image[cell] - flow, image[cell - stride] + flow);
        }
    }
}
