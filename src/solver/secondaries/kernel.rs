//! Where one proton's secondaries leave their energy, by water-equivalent depth and distance from its axis.

use super::widths::{RINGS, Widths};
use crate::physics::secondaries::{Kind, Secondary, emit, nonelastic_shares};
use crate::physics::{Equivalent, water};
use crate::solver::beam_frame::{BeamPath, Proton, Segment};

/// Energy, protons' energy times their stopping power, and protons' energy.
pub type Scores = [f32; 3];

/// The field's mean path, from the nozzle on, in bins of equal water-equivalent thickness.
pub struct Path {
    pub bin_mm: f64,
    /// The bins before the medium.
    pub upstream: usize,
    /// The range that the shifters and air take; the first bin may be partly empty.
    upstream_mm: f64,
    /// For each bin, the depth of its middle and the integral of the matter in it.
    bins: Vec<(f64, Equivalent)>,
}

impl Path {
    /// Beyond the medium's end it goes on through water, to `top_mm`.
    pub fn new(beam_path: &BeamPath, bin_mm: f64, top_mm: f64) -> Self {
        let thickness = |segment: &Segment| segment.length_mm * f64::from(segment.material.stopping);
        let upstream_mm: f64 = beam_path.upstream.iter().map(thickness).sum();
        let upstream = (upstream_mm / bin_mm).ceil() as usize;
        let mut bins = vec![(0.0, Equivalent::default()); upstream + (top_mm / bin_mm).ceil() as usize];
        let last = beam_path.water_path[beam_path.water_path.len() - 1];
        let beyond = Segment {
            start_mm: last.start_mm + last.length_mm,
            length_mm: 2.0 * (top_mm + bin_mm),
            material: Equivalent::WATER,
        };
        let mut at = upstream as f64 - upstream_mm / bin_mm;
        for segment in beam_path.upstream.iter().chain(&beam_path.water_path).chain([&beyond]) {
            let end = at + thickness(segment) / bin_mm;
            for (i, (depth_mm, matter)) in bins.iter_mut().enumerate().take(end.ceil() as usize).skip(at as usize) {
                let (low, high) = (at.max(i as f64), end.min(i as f64 + 1.0));
                if high > low {
                    let mm = segment.length_mm / (end - at);
                    matter.add(&segment.material, ((high - low) * mm) as f32);
                    if low <= i as f64 + 0.5 || *depth_mm == 0.0 {
                        *depth_mm = segment.start_mm + (high.min(i as f64 + 0.5).max(low) - at) * mm;
                    }
                }
            }
            at = end;
        }
        Self { bin_mm, upstream, upstream_mm, bins }
    }

    /// How much longer the path is than in water, from where secondaries begin to be made in earnest.
    pub fn gap_mm(&self) -> f64 {
        let first = usize::from(self.upstream > 0);
        let gaps = self.bins[first..].windows(2).map(|pair| (pair[1].0 - pair[0].0 - self.bin_mm).max(0.0));
        gaps.sum()
    }

    /// The bins within the medium.
    pub fn len(&self) -> usize {
        self.bins.len() - self.upstream
    }
}

/// By residual range: a proton's energy; the integral of its stopping power over that energy; its chance a
/// millimetre of meeting a nucleus that does more than deflect it; and what charged particles then get,
/// which for a secondary stays where it happens.
pub struct Slowing {
    step_mm: f64,
    /// The values before zero range.
    lead: usize,
    values: Vec<[f32; 4]>,
}

impl Slowing {
    pub fn new(step_mm: f64, top_mm: f64) -> Self {
        let (mut before, mut integral) = (0.0, 0.0);
        let values = (0..(top_mm / step_mm) as usize + 3).map(|i| {
            let energy = water().energy_mev(i as f64 * step_mm);
            // Each piece in eight, since the stopping power changes fast near the end.
            let pieces = if i < 4 { 8 } else { 1 };
            for piece in (0..pieces).rev().filter(|_| i > 0) {
                let here = water().energy_mev((i as f64 - f64::from(piece) / f64::from(pieces)) * step_mm);
                integral += (here - before) * water().stopping_mev_mm((here + before) / 2.0);
                before = here;
            }
            let rates = water().nuclear_mm(energy);
            let rate = rates.proton_elastic + rates.nonelastic;
            let charged = rates.proton_elastic + rates.nonelastic * nonelastic_shares(energy).iter().sum::<f64>();
            [energy, integral, rate, energy * charged / rate].map(|value| value as f32)
        });
        Self { step_mm, lead: 0, values: values.collect() }
    }

    /// The same for a mean over ranges that are spread by `sigma_mm`.
    fn spread(&self, sigma_mm: f64, top_mm: f64) -> Self {
        let lead = (3.0 * sigma_mm / self.step_mm).ceil() as usize;
        let weights: Vec<f32> = (0..17).map(|i| (-(0.375 * (i as f32 - 8.0)).powi(2) / 2.0).exp()).collect();
        let total: f32 = weights.iter().sum();
        let value = |i: usize| {
            let range_mm = (i as f64 - lead as f64) * self.step_mm;
            let terms =
                (-8..).zip(&weights).map(|(j, weight)| (weight, self.at(range_mm + 0.375 * sigma_mm * f64::from(j))));
            terms.fold([0.0; 4], |sum, (weight, value)| [0, 1, 2, 3].map(|c| sum[c] + weight / total * value[c]))
        };
        Self {
            step_mm: self.step_mm,
            lead,
            values: (0..lead + (top_mm / self.step_mm) as usize + 3).map(value).collect(),
        }
    }

    #[inline]
    fn at(&self, range_mm: f64) -> [f32; 4] {
        let at = ((range_mm / self.step_mm) as f32 + self.lead as f32).max(0.0);
        let i = (at as usize).min(self.values.len() - 2);
        let (low, high) = (self.values[i], self.values[i + 1]);
        [0, 1, 2, 3].map(|c| low[c] + (at - i as f32) * (high[c] - low[c]))
    }
}

struct Kernel<'a> {
    path: &'a Path,
    widths: &'a Widths,
    /// For each bin of the path, what is left in each ring.
    rings: Vec<[Scores; RINGS]>,
}

impl Kernel<'_> {
    /// Follows secondaries in a straight line from the middle of bin `source`.
    fn follow(&mut self, source: usize, secondary: &Secondary, number: f64, slowing: &Slowing) {
        // A deuteron slows down like two protons of half its energy.
        let nucleons = if secondary.kind == Kind::Deuteron { 2.0 } else { 1.0 };
        let range_mm = water().range_mm(secondary.energy_mev / nucleons);
        let end_mm = nucleons * (range_mm + slowing.lead as f64 * slowing.step_mm);
        let (bin_mm, sine) = (self.path.bin_mm, (1.0 - secondary.cosine.powi(2)).max(0.0).sqrt());
        let bin_length_mm = bin_mm / secondary.cosine.abs().max(1e-6);
        let mut before = slowing.at(range_mm);
        let mut number = (number * secondary.energy_mev) as f32 / before[0].max(1e-6);
        let (mut bin, mut gone_mm, mut edge_mm) = (source, 0.0, bin_length_mm / 2.0);
        while gone_mm < end_mm {
            let next_mm = edge_mm.min(end_mm).min(1.3 * gone_mm + 2.0 * bin_mm);
            let after = slowing.at(range_mm - next_mm / nucleons);
            let struck = number * (before[2] + after[2]) / 2.0 * (next_mm - gone_mm) as f32;
            let (energy, weighted) = (number * (before[0] - after[0]), number * (before[1] - after[1]));
            let protons = f32::from(secondary.kind != Kind::Deuteron);
            let scores = [energy + struck * (before[3] + after[3]) / 2.0, protons * weighted, protons * energy];
            // Through a gap of air a secondary spreads further than its water-equivalent path says.
            let stretch = match bin.abs_diff(source) {
                0 => 1.0,
                bins => (self.path.bins[bin].0 - self.path.bins[source].0).abs() / (bins as f64 * bin_mm),
            };
            let (ring, outer) = self.widths.ring((sine * stretch * (gone_mm + next_mm) / 2.0) as f32);
            for (sums, share) in self.rings[bin][ring..].iter_mut().zip([1.0 - outer, outer]) {
                *sums = [0, 1, 2].map(|c| sums[c] + share * scores[c]);
            }
            (number, before, gone_mm) = (number - struck, after, next_mm);
            if next_mm >= edge_mm {
                bin = if secondary.cosine > 0.0 { bin + 1 } else { bin.wrapping_sub(1) };
                edge_mm += bin_length_mm;
                if bin >= self.rings.len() {
                    return;
                }
            }
        }
    }
}

/// For a proton that leaves the nozzle and would reach the medium with `range_mm`: for each of the
/// widths, then each bin within the medium, the scores of its secondaries.
pub fn kernel(range_mm: f64, range_sigma_mm: f64, path: &Path, slowing: &Slowing, widths: &Widths) -> Vec<Scores> {
    let mut kernel = Kernel { path, widths, rings: vec![[[0.0; 3]; RINGS]; path.bins.len()] };
    let mut primary = Proton::new(range_mm + path.upstream_mm);
    let straggled = slowing.spread(range_sigma_mm, primary.range_mm);
    let mut variances_mm2 = Vec::new();
    for (bin, &(depth_mm, matter)) in path.bins.iter().enumerate() {
        if bin == path.upstream {
            // The spots' own width has what scattering did upstream.
            primary.moments = [0.0; 3];
        }
        let (before, length_mm) =
            (primary, path.bins.get(bin + 1).map_or(path.bin_mm, |next| next.0 - depth_mm).max(1e-6));
        // Rows of the path hold only the ratio at 100 MeV, as do the columns that they are applied to.
        let material = Equivalent { stopping_slope: 0.0, ..matter.scaled(1.0 / length_mm) };
        let share = primary.cross(&Segment { start_mm: depth_mm, length_mm, material }) / length_mm;
        variances_mm2.push((before.moments[0] + primary.moments[0]) / 2.0);
        if share > 0.0 {
            let number = share * (before.survival + primary.survival) / 2.0;
            let energy_mev = water().energy_mev((before.range_mm + primary.range_mm) / 2.0);
            let local = emit(energy_mev, f64::from(matter.hydrogen), f64::from(matter.nuclei), |secondary| {
                let slowing = if secondary.kind == Kind::Deflected { &straggled } else { slowing };
                kernel.follow(bin, &secondary, number * secondary.rate_mm, slowing);
            });
            kernel.rings[bin][0][0] += (number * local) as f32;
        }
    }
    let mut scores = vec![[0.0; 3]; widths.len() * path.len()];
    for (bin, (rings, &variance_mm2)) in kernel.rings.iter().zip(&variances_mm2).skip(path.upstream).enumerate() {
        if rings.iter().any(|ring| ring[0] > 0.0) {
            for (width, shares) in widths.shares(rings, variance_mm2).row_iter().enumerate() {
                scores[width * path.len() + bin] = [shares[0], shares[1], shares[2]];
            }
        }
    }
    scores
}
