//! What a particle deposits on its way to rest in water, by its residual range.

use crate::device::secondaries::{BINS, PADDED, PADDING, PHASES, SLOWING_LEN};
use crate::physics::secondaries::nonelastic_shares;
use crate::physics::water;

#[derive(Clone, Copy, Default)]
pub struct Remaining {
    pub energy_mev: f64,
    /// What a secondary deposits, with the charged products of its own collisions; and that times the stopping power.
    pub deposit_mev: f64,
    pub weighted: f64,
    /// The chance that a secondary comes to rest. One that a nucleus only deflects goes on.
    pub survival: f64,
    /// The same for a primary, which any nucleus takes out of the beam.
    pub primary_survival: f64,
}

pub struct Slowing {
    pub bin_mm: f64,
    /// [`PHASES`] to a bin, from zero range on.
    entries: Vec<Remaining>,
}

impl Slowing {
    pub fn new(bin_mm: f64) -> Self {
        let step_mm = bin_mm / PHASES as f64;
        let mut entries = vec![Remaining { survival: 1.0, primary_survival: 1.0, ..Remaining::default() }];
        for i in 1..=(BINS + 1) * PHASES {
            let (below, energy_mev) = (entries[i - 1], water().energy_mev(i as f64 * step_mm));
            let (lost_mev, rates) = (energy_mev - below.energy_mev, water().nuclear_mm(energy_mev));
            let rate = rates.proton_elastic + rates.nonelastic;
            let charged = rates.proton_elastic + rates.nonelastic * nonelastic_shares(energy_mev).iter().sum::<f64>();
            let (onward, left_mev) = ((-rate * step_mm).exp(), lost_mev + charged * step_mm * energy_mev);
            entries.push(Remaining {
                energy_mev,
                deposit_mev: left_mev + onward * below.deposit_mev,
                weighted: left_mev * lost_mev / step_mm + onward * below.weighted,
                survival: onward * below.survival,
                primary_survival: (-(rate + rates.nucleus_elastic) * step_mm).exp() * below.primary_survival,
            });
        }
        Self { bin_mm, entries }
    }

    /// The nearest entry above zero range.
    pub fn at(&self, range_mm: f64) -> Remaining {
        self.entries[((range_mm / self.bin_mm * PHASES as f64).round() as usize).clamp(1, self.entries.len() - 1)]
    }

    /// A bin as a ray with this phase sees it, for each particle that will come to rest.
    fn seen(&self, bin: usize, phase: usize) -> [f64; 2] {
        let entry = self.entries[(bin + 1) * PHASES - phase];
        [entry.deposit_mev, entry.weighted].map(|value| value / entry.survival)
    }

    /// What a unit in a source's bin deposits, once rays of all phases have shared it with the next.
    pub fn yield_mev(&self, bin: usize) -> f64 {
        let shared = |phase: usize| {
            let upper = phase as f64 / PHASES as f64;
            (1.0 - upper) * self.seen(bin, phase)[0] + upper * self.seen(bin + 1, phase)[0]
        };
        (0..PHASES).map(shared).sum::<f64>() / PHASES as f64
    }

    /// In the kernels' order.
    pub fn tables(&self) -> Vec<f32> {
        let entry = |i: usize| (i % PADDED).checked_sub(PADDING).map(|bin| self.seen(bin, i / PADDED % PHASES));
        (0..SLOWING_LEN).map(|i| entry(i).map_or(0.0, |both| both[i / (PHASES * PADDED)] as f32)).collect()
    }
}
