//! The narrow spots that stand for what is left of the cut spots of one layer.

use std::collections::BTreeMap;
use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::shadow::Shadow;
use super::tuning::{CELLS_PER_PITCH, FAINT_SHARE, MOST_CONVERGENCE, PITCH_SIGMAS, REACH_SIGMAS, WIDENING};
use crate::model::Optics;
use crate::solver::beam_frame::from_moments;

/// A spot's optics along one axis, with the angles measured from the lines of the field's fan.
#[derive(Clone, Copy, Debug)]
pub struct FanOptics {
    pub sigma_mm: f64,
    /// The mean angle of the protons a millimetre off the spot's axis.
    pub tilt_rad_mm: f64,
    /// The sigma of the angles at one point.
    pub blur_rad: f64,
    /// One over the distance from the fan's source.
    bend_mm: f64,
}

impl FanOptics {
    pub fn new(optics: &Optics, source_mm: f64) -> Self {
        let sigma_mm = optics.sigma_mm.max(1e-4);
        Self {
            sigma_mm,
            tilt_rad_mm: optics.covariance() / sigma_mm.powi(2) - source_mm.recip(),
            blur_rad: optics.divergence_rad * (1.0 - optics.correlation.powi(2)).sqrt(),
            bend_mm: source_mm.recip(),
        }
    }

    /// The sigma of all its angles.
    pub fn divergence_rad(&self) -> f64 {
        self.blur_rad.hypot(self.tilt_rad_mm * self.sigma_mm)
    }

    /// How many times wider than the fan the tilt has made it after `distance_mm`.
    pub fn widening(&self, distance_mm: f64) -> f64 {
        1.0 + self.tilt_rad_mm * self.lever_mm(distance_mm)
    }

    /// How far an angle moves a proton across the fan, in the first plane's lengths.
    fn lever_mm(&self, distance_mm: f64) -> f64 {
        distance_mm / (1.0 + self.bend_mm * distance_mm)
    }

    /// The optics of narrow spots of `sigma_mm`, and how far to spread them out about the cut spot's axis.
    ///
    /// Every spot flies along the fan, so a narrow one cannot have the tilt of its protons. It is put where that tilt
    /// takes them in `distance_mm`. Its own width is taken back there too: by converging, as far as its angles allow,
    /// and for the rest by spreading out less.
    pub fn narrow(&self, sigma_mm: f64, distance_mm: f64) -> (Optics, f64) {
        let (lever_mm, variance, bend) = (self.lever_mm(distance_mm), sigma_mm.powi(2), self.bend_mm);
        let binning = PITCH_SIGMAS.powi(2) * (1.0 / 12.0 + 1.0 / (6.0 * CELLS_PER_PITCH.powi(2)));
        let excess_mm2 = variance * (1.0 + binning);
        let covariance = -(excess_mm2 / (2.0 * lever_mm)).min(MOST_CONVERGENCE * sigma_mm * self.blur_rad);
        let left = (excess_mm2 + 2.0 * covariance * lever_mm) / self.sigma_mm.powi(2);
        let widening = (self.widening(distance_mm).powi(2) - left).max(0.0).sqrt().clamp(WIDENING[0], WIDENING[1]);
        let angle2 = self.blur_rad.powi(2) + bend * (2.0 * covariance + bend * variance);
        (from_moments([variance, covariance + bend * variance, angle2]), widening)
    }
}

/// A spot along one axis: the shadow's cells that it covers, and its share in each.
struct Profile {
    cells: Range<i64>,
    shares: Vec<f64>,
}

impl Profile {
    fn new(shadow: &Shadow, axis: usize, centre_mm: f64, sigma_mm: f64) -> Self {
        let own = cells_between([-1.0, 1.0].map(|side| centre_mm + side * REACH_SIGMAS * sigma_mm), shadow.cell_mm);
        let cells = own.start.max(shadow.cells[axis].start)..own.end.min(shadow.cells[axis].end);
        let below = |face: i64| libm::erf((face as f64 * shadow.cell_mm - centre_mm) / sigma_mm * FRAC_1_SQRT_2);
        let total = below(own.end) - below(own.start);
        Self { shares: cells.clone().map(|cell| (below(cell + 1) - below(cell)) / total).collect(), cells }
    }
}

/// The cells that cover a stretch, where cell i begins at i times `cell_mm`.
pub fn cells_between([low, high]: [f64; 2], cell_mm: f64) -> Range<i64> {
    (low / cell_mm).floor() as i64..(high / cell_mm).ceil() as i64
}

/// A Gaussian spot on a shadow.
pub struct Footprint<'a> {
    shadow: &'a Shadow,
    centre_mm: [f64; 2],
    profiles: [Profile; 2],
}

impl<'a> Footprint<'a> {
    pub fn new(shadow: &'a Shadow, centre_mm: [f64; 2], sigma_mm: [f64; 2]) -> Self {
        Self { shadow, centre_mm, profiles: [0, 1].map(|a| Profile::new(shadow, a, centre_mm[a], sigma_mm[a])) }
    }

    /// The shadow under each of its rows, with the spot's share in that row.
    fn rows(&self) -> impl Iterator<Item = (&[f32], f64)> {
        let [along, across] = &self.profiles;
        let rows = across.cells.clone().zip(&across.shares).filter(|_| !along.cells.is_empty());
        rows.map(|(row, &share)| {
            (&self.shadow.row(row)[(along.cells.start - self.shadow.cells[0].start) as usize..], share)
        })
    }

    /// The share of its protons that get past.
    pub fn transmission(&self) -> f64 {
        let shares = &self.profiles[0].shares;
        let along = |open: &[f32]| shares.iter().zip(open).map(|(share, &open)| share * f64::from(open)).sum::<f64>();
        self.rows().map(|(open, share)| share * along(open)).sum()
    }
}

/// Protons on a square lattice.
pub struct Lattice {
    pitch_mm: f64,
    /// For each row, the first site that is stored and the protons from there on.
    rows: BTreeMap<i64, (i64, Vec<f64>)>,
}

impl Lattice {
    pub fn new(pitch_mm: f64) -> Self {
        Self { pitch_mm, rows: BTreeMap::new() }
    }

    /// Adds the `protons` of a spot that get past, spread out by `widening` about its centre.
    pub fn add(&mut self, footprint: &Footprint, widening: [f64; 2], protons: f64) {
        let [along, across] = [0, 1].map(|a| self.sites(footprint, a, widening[a]));
        let (Some(&(_, first, _)), Some(&(_, last, _))) = (along.first(), along.last()) else { return };
        let (mut line, mut across) = (vec![0.0; (last + 1 - first) as usize], across.into_iter().peekable());
        for (row, (open, _)) in footprint.rows().enumerate() {
            line.fill(0.0);
            along
                .iter()
                .for_each(|&(cell, site, share)| line[(site - first) as usize] += share * f64::from(open[cell]));
            while let Some((_, site, share)) = across.next_if(|&(cell, ..)| cell == row) {
                let sums = self.stretch(site, first..last + 1);
                sums.iter_mut().zip(&line).for_each(|(sum, part)| *sum += protons * share * part);
            }
        }
    }

    /// How a footprint's cells along an axis fall on the sites, as (cell of the footprint, site, share of the spot).
    fn sites(&self, footprint: &Footprint, axis: usize, widening: f64) -> Vec<(usize, i64, f64)> {
        let (profile, centre_mm) = (&footprint.profiles[axis], footprint.centre_mm[axis]);
        let moved = |face: i64| centre_mm + widening * (face as f64 * footprint.shadow.cell_mm - centre_mm);
        let mut sites = Vec::new();
        for (index, (cell, share)) in profile.cells.clone().zip(&profile.shares).enumerate() {
            let [low, high] = [moved(cell), moved(cell + 1)];
            for site in cells_between([low, high], self.pitch_mm) {
                let overlap_mm = high.min((site + 1) as f64 * self.pitch_mm) - low.max(site as f64 * self.pitch_mm);
                sites.push((index, site, share * overlap_mm.max(0.0) / (high - low)));
            }
        }
        sites
    }

    /// Some sites of a row, which grows to hold them.
    fn stretch(&mut self, row: i64, sites: Range<i64>) -> &mut [f64] {
        let (first, sums) = self.rows.entry(row).or_insert((sites.start, Vec::new()));
        if sites.start < *first {
            sums.splice(..0, (sites.start..*first).map(|_| 0.0));
            *first = sites.start;
        }
        sums.resize(sums.len().max((sites.end - *first) as usize), 0.0);
        &mut sums[(sites.start - *first) as usize..(sites.end - *first) as usize]
    }

    /// The position and protons of each site that matters.
    pub fn occupied(&self) -> impl Iterator<Item = ([f64; 2], f64)> {
        let sites = self
            .rows
            .iter()
            .flat_map(|(&row, (first, sums))| (*first..).zip(sums).map(move |(site, &protons)| ([site, row], protons)));
        let least = FAINT_SHARE * sites.clone().map(|(_, protons)| protons).fold(0.0, f64::max);
        let strong = sites.filter(move |&(_, protons)| protons > least);
        strong.map(|(site, protons)| (site.map(|i| (i as f64 + 0.5) * self.pitch_mm), protons))
    }
}
