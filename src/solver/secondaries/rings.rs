//! The secondaries of primaries in each bin, sorted into rings of directions and bins of range.

use bytemuck::Zeroable;

use super::slowing::Slowing;
use super::tuning::POLAR_RAD;
use crate::device::secondaries::{BINS, Emission, GROUP};
use crate::physics::secondaries::{Kind, Secondary, emit};
use crate::physics::water;

/// The secondaries at one polar angle.
pub struct Ring {
    pub polar_rad: f64,
    pub emission: Emission,
}

impl Ring {
    pub fn all(slowing: &Slowing) -> Vec<Self> {
        let mut rings: Vec<_> = POLAR_RAD.map(|polar_rad| Self { polar_rad, emission: Emission::zeroed() }).into();
        let yields_mev: Vec<f64> = (0..BINS).map(|bin| slowing.yield_mev(bin)).collect();
        // The last bin stays empty.
        for bin in 0..BINS - 1 {
            add_primaries(bin, slowing, &yields_mev, &mut rings);
        }
        rings.iter_mut().for_each(|ring| ring.finish());
        rings
    }

    /// Makes each group's sums over its bins into shares of its energy, and notes the bins that they fill.
    fn finish(&mut self) {
        let (emission, mut filled) = (&mut self.emission, 0);
        for group in 0..BINS / GROUP {
            let bins = group * GROUP..(group + 1) * GROUP;
            let energy: f32 = bins.clone().map(|bin| emission.on_hydrogen[bin] + emission.on_nuclei[bin]).sum();
            emission.spectra[group].iter_mut().chain(&mut emission.local[group]).for_each(|sum| *sum /= energy);
            let deflected = bins.rev().find(|&bin| emission.deflected[bin] > 0.0);
            let last = emission.spectra[group].iter().rposition(|&share| share > 0.0).max(deflected);
            filled = filled.max(last.map_or(0, |last| last + 1));
            emission.local[group][3] = filled as f32;
        }
    }

    /// How far aside its secondaries get, if the primaries start with all bins: the mean weighted by their number and range.
    pub fn aside_bins(&self) -> f64 {
        let (emission, mut sums) = (&self.emission, [0.0; 2]);
        for primary in 0..BINS {
            let energy = emission.on_hydrogen[primary] + emission.on_nuclei[primary];
            let new = emission.spectra[primary / GROUP].iter().map(|share| share * energy).enumerate();
            for (bin, number) in new.chain([(primary, emission.deflected[primary])]) {
                sums =
                    [1, 2].map(|power| sums[power as usize - 1] + f64::from(number) * (bin as f64 + 1.0).powi(power));
            }
        }
        self.polar_rad.sin() * sums[1] / sums[0].max(f64::MIN_POSITIVE)
    }
}

/// The two rings around a direction, each with its share.
fn nearest_rings(cosine: f64) -> [(usize, f64); 2] {
    let outer = POLAR_RAD.partition_point(|polar| polar.cos() > cosine).clamp(1, POLAR_RAD.len() - 1);
    let [inside, outside] = [outer - 1, outer].map(|ring| POLAR_RAD[ring].cos());
    let share = ((inside - cosine) / (inside - outside)).clamp(0.0, 1.0);
    [(outer - 1, 1.0 - share), (outer, share)]
}

/// Adds what a unit of primaries in `bin` makes in a millimetre of water.
fn add_primaries(bin: usize, slowing: &Slowing, yields_mev: &[f64], rings: &mut [Ring]) {
    let primary = slowing.at((bin + 1) as f64 * slowing.bin_mm);
    let (number, mut emitted_mev) = (primary.primary_survival.recip(), 0.0);
    let fragments_mev = emit(primary.energy_mev, 1.0, 1.0, |secondary| {
        let energy_mev = number * secondary.rate_mm * secondary.energy_mev;
        emitted_mev += if secondary.kind == Kind::Deflected { 0.0 } else { energy_mev };
        for (ring, share) in nearest_rings(secondary.cosine) {
            let emission = &mut rings[ring].emission;
            if secondary.kind == Kind::Deflected {
                let deposit_mev = share * energy_mev * primary.deposit_mev / primary.energy_mev;
                emission.deflected[bin] += (deposit_mev / yields_mev[bin]) as f32;
            } else {
                add_new(&secondary, share * energy_mev, bin / GROUP, slowing, yields_mev, emission);
            }
        }
    });
    rings[0].emission.local[bin / GROUP][0] += (number * fragments_mev) as f32;
    let on_hydrogen = number * water().nuclear_mm(primary.energy_mev).proton_elastic * primary.energy_mev;
    for ring in rings {
        ring.emission.on_hydrogen[bin] = on_hydrogen as f32;
        ring.emission.on_nuclei[bin] = (emitted_mev + number * fragments_mev - on_hydrogen).max(0.0) as f32;
    }
}

/// Shares new particles with `energy_mev` in all between the bins around their range. Below the first, they stay.
fn add_new(
    secondary: &Secondary,
    energy_mev: f64,
    group: usize,
    slowing: &Slowing,
    yields_mev: &[f64],
    emission: &mut Emission,
) {
    // A deuteron goes as far as two protons of half its energy, one after the other.
    let nucleons = if secondary.kind == Kind::Deuteron { 2.0 } else { 1.0 };
    let range_mm = nucleons * water().range_mm(secondary.energy_mev / nucleons);
    let (remaining, bins) = (slowing.at(range_mm), (range_mm / slowing.bin_mm).min((BINS - 2) as f64));
    let deposit_mev = energy_mev * remaining.deposit_mev / remaining.energy_mev;
    let (upper, [below, above]) = (bins as usize, [1.0 - bins.fract(), bins.fract()].map(|share| share * deposit_mev));
    emission.spectra[group][upper] += (above / yields_mev[upper]) as f32;
    if let Some(lower) = upper.checked_sub(1) {
        emission.spectra[group][lower] += (below / yields_mev[lower]) as f32;
        return;
    }
    let protons = if secondary.kind == Kind::Proton { below } else { 0.0 };
    let left = [below, protons * remaining.weighted / remaining.deposit_mev, protons];
    emission.local[group].iter_mut().zip(left).for_each(|(sum, part)| *sum += part as f32);
}
