//! From the primaries' spectrum in each source to that of its secondaries.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::{Secondaries, SourceRecord};
use crate::device::secondaries::{BINS, Emission, GROUP, PADDED, PADDING};

/// The bins that are worked on at once.
const LANES: usize = 16;

pub fn run(arch: Arch, emission: &Emission, arrays: &mut Secondaries) {
    let (cells, primaries) = (arrays.lattice.footprint_len(), arrays.primaries.as_chunks().0);
    let records = arrays.records.par_chunks(cells);
    let sources = arrays.sources[PADDING..].as_chunks_mut().0.par_chunks_mut(cells);
    let faces = records.zip(sources.zip(arrays.local.par_chunks_mut(cells)));
    faces.for_each(|(records, (sources, local))| arch.dispatch(Face { emission, primaries, records, sources, local }));
}

struct Face<'a> {
    emission: &'a Emission,
    primaries: &'a [[f32; PADDED]],
    records: &'a [SourceRecord],
    sources: &'a mut [[f32; BINS]],
    local: &'a mut [[f32; 4]],
}

impl WithSimd for Face<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let cells = self.records.len();
        for (cell, record) in self.records.iter().enumerate() {
            self.local[cell][3] = 0.0;
            if record.nuclei > 0.0 {
                let first = record.station as usize * cells + cell;
                let stations = [&self.primaries[first], &self.primaries[first + cells]];
                emit(self.emission, record, stations, &mut self.sources[cell], &mut self.local[cell]);
            }
        }
    }
}

#[inline(always)]
fn emit(
    emission: &Emission,
    record: &SourceRecord,
    stations: [&[f32; PADDED]; 2],
    source: &mut [f32; BINS],
    local: &mut [f32; 4],
) {
    let (shift, lost, blend) = (record.depth as usize, record.depth.fract(), record.station.fract());
    let weights = [1.0 - blend, blend].map(|share| [share * (1.0 - lost), share * lost]);
    let (mut spectrum, mut energies) = ([0.0; BINS], [0.0; BINS]);
    for first in (0..BINS.saturating_sub(shift)).step_by(LANES) {
        let [near, far] = stations.map(|station| &station[shift + first..][..LANES + 1]);
        for lane in 0..LANES {
            let bin = first + lane;
            let protons = weights[0][0] * near[lane]
                + weights[0][1] * near[lane + 1]
                + (weights[1][0] * far[lane] + weights[1][1] * far[lane + 1]);
            energies[bin] =
                protons * (record.hydrogen * emission.on_hydrogen[bin] + record.nuclei * emission.on_nuclei[bin]);
            spectrum[bin] = protons * record.nuclei * emission.deflected[bin];
        }
    }
    for (group, energies) in energies.as_chunks::<GROUP>().0.iter().enumerate() {
        let energy = (energies[0] + energies[1]) + (energies[2] + energies[3]);
        if energy > 0.0 {
            for (sum, share) in spectrum.iter_mut().zip(&emission.spectra[group]) {
                *sum += energy * share;
            }
            let [all, weighted, protons, bins] = emission.local[group];
            *local = [local[0] + energy * all, local[1] + energy * weighted, local[2] + energy * protons, bins];
        }
    }
    *source = spectrum;
}
