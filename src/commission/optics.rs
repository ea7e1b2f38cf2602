//! The size, divergence and correlation of a spot, from its sigma in several planes in air.
//!
//! A BDL's optics include the air's scattering: neither a run nor MCsquare adds it. So a spot only drifts.

use super::model::{Model, Quantity, Row, axis_name};
use super::trend::{Point, polynomial};
use super::tuning::*;
use super::{Remarks, by_energy, largest};
use crate::formats::measurements::SpotSize;
use crate::model::Optics;
use crate::{Error, Result};

/// One Gaussian along one axis: σ² = (sigma + growth z)² + (angle z)², at z behind the isocentre.
///
/// Measurements fix these three nearly independently, and any three make a possible beam, so they can be smoothed.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    pub sigma_mm: f64,
    pub growth_rad: f64,
    /// The spread of the angles at one point of the isocentre's plane.
    pub angle_rad: f64,
}

impl Envelope {
    pub fn optics(&self, upstream_mm: f64) -> Optics {
        let divergence_rad = self.growth_rad.hypot(self.angle_rad);
        let correlation = self.growth_rad / divergence_rad;
        Optics { sigma_mm: self.sigma_mm, divergence_rad, correlation }.drifted(-upstream_mm)
    }

    pub fn sigma_at(&self, upstream_mm: f64) -> f64 {
        self.optics(upstream_mm).sigma_mm
    }

    /// Through sizes (distance upstream, sigma). What fewer than three planes leave open is typical.
    pub fn through(sizes: &[[f64; 2]]) -> Self {
        let planes = plane_count(sizes);
        let mean = |column: usize| sizes.iter().map(|size| size[column]).sum::<f64>() / sizes.len() as f64;
        let typical = |sigma_mm: f64| Self {
            sigma_mm,
            growth_rad: sigma_mm / GROWTH_LENGTH_MM,
            angle_rad: sigma_mm / GROWTH_LENGTH_MM,
        };
        let in_one_plane = typical(mean(1) / typical(1.0).sigma_at(mean(0)));
        let angle_rad = match planes {
            1 => return in_one_plane,
            2 => in_one_plane.angle_rad,
            _ => {
                let variances: Vec<_> = sizes.iter().map(|&[up, sigma]| [-up, sigma * sigma, 1.0 / sigma]).collect();
                let terms = polynomial(&variances, 3);
                (terms[2] - terms[1].powi(2) / (4.0 * terms[0])).max(LEAST_ANGLE_RAD.powi(2)).sqrt()
            }
        };
        // With the angle known, the rest is a straight line. It changes sign behind a focus.
        let straight = |sign: &dyn Fn(f64) -> f64| {
            let rest = |&[up, sigma]: &[f64; 2]| {
                [-up, sign(up) * (sigma.powi(2) - (angle_rad * up).powi(2)).max(0.0).sqrt(), 1.0]
            };
            let terms = polynomial(&sizes.iter().map(rest).collect::<Vec<_>>(), 2);
            Self { sigma_mm: terms[0].abs(), growth_rad: terms[1] * terms[0].signum(), angle_rad }
        };
        let focused = sizes.iter().filter(|_| planes > 2).map(|size| straight(&|up| (size[0] - up).signum()));
        let better = |a: Self, b: Self| if b.misfit(sizes) < a.misfit(sizes) { b } else { a };
        focused.fold(straight(&|_| 1.0), better)
    }

    /// Its three members, ready for smoothing. Those of a wide Gaussian are measured less exactly.
    fn points(&self, nominal_mev: f64) -> [Point; 3] {
        let size = Point::new(nominal_mev, self.sigma_mm, SLACK_SIZE_SHARE * self.sigma_mm);
        let resolved_rad = SLACK_ANGLE_RAD.max(SLACK_DIVERGENCE_SHARE * self.growth_rad.hypot(self.angle_rad));
        let angle = |value_rad| Point::new(nominal_mev, value_rad, resolved_rad);
        [Point { slack: size.slack.min(SLACK_SIZE_MM), ..size }, angle(self.growth_rad), angle(self.angle_rad)]
    }

    /// The largest error, as a share of the size.
    fn misfit(&self, sizes: &[[f64; 2]]) -> f64 {
        largest(sizes.iter().map(|&[upstream_mm, sigma_mm]| sigma_mm / self.sigma_at(upstream_mm) - 1.0))
    }
}

fn plane_count(sizes: &[[f64; 2]]) -> usize {
    let mut planes_mm: Vec<f64> = sizes.iter().map(|size| size[0]).collect();
    planes_mm.sort_by(f64::total_cmp);
    planes_mm.dedup_by(|next, kept| *next - *kept < SAME_PLANE_MM);
    planes_mm.len()
}

/// The one size, if any, that is far off a curve which the others follow well.
pub fn outlier(sizes: &[[f64; 2]]) -> Option<usize> {
    let without = |index: usize| {
        let others = [&sizes[..index], &sizes[index + 1..]].concat();
        let envelope = Envelope::through(&others);
        (index, envelope.misfit(&others), envelope.misfit(&sizes[index..=index]))
    };
    let candidates = if plane_count(sizes) >= OUTLIER_PLANES { 0..sizes.len() } else { 0..0 };
    let (index, others, own) = candidates.map(without).min_by(|a, b| a.1.total_cmp(&b.1))?;
    (own > OUTLIER_SIZE_SHARE && own > OUTLIER_RATIO.powi(2) * others).then_some(index)
}

/// The sizes of one Gaussian along one axis at one energy, beside the finished model's.
pub struct Compared {
    pub nominal_mev: f64,
    pub gaussian: usize,
    pub axis: usize,
    pub planes: Vec<Plane>,
    /// The fit to these sizes alone.
    envelope: Envelope,
}

pub struct Plane {
    pub upstream_mm: f64,
    pub measured_mm: f64,
    pub model_mm: f64,
    pub left_out: bool,
}

/// Each Gaussian and axis.
const PROFILES: [(usize, usize); 4] = [(0, 0), (0, 1), (1, 0), (1, 1)];

pub fn fit(sizes: &[SpotSize], model: &mut Model, remarks: &mut Remarks) -> Vec<Compared> {
    let energies = by_energy(sizes, |size| size.nominal_mev).into_iter();
    let mut all: Vec<Compared> =
        energies.flat_map(|sizes| PROFILES.map(|(gaussian, axis)| fit_one(sizes, gaussian, axis))).flatten().collect();

    for (gaussian, axis) in PROFILES {
        let chosen = all.iter().filter(|fit| (fit.gaussian, fit.axis) == (gaussian, axis));
        let points: Vec<_> = chosen.map(|fit| fit.envelope.points(fit.nominal_mev)).collect();
        for (member, quantity) in [Quantity::Size, Quantity::Growth, Quantity::Angle].into_iter().enumerate() {
            model.set(quantity(gaussian, axis), points.iter().map(|points| points[member]).collect());
        }
    }
    let weight = |size: &SpotSize| Some(Point::new(size.nominal_mev, size.weight2?, SLACK_WEIGHT));
    model.set(Quantity::Weight2, sizes.iter().filter_map(weight).collect());

    for fit in &mut all {
        let envelope = model.row(fit.nominal_mev).envelopes[fit.gaussian][fit.axis];
        for plane in &mut fit.planes {
            plane.model_mm = envelope.sigma_at(plane.upstream_mm);
        }
    }
    remark(&all, remarks);
    all
}

/// Refuses optics that no nozzle gives, before anything is simulated with them.
pub fn check(rows: &[Row], nozzle_mm: f64) -> Result<()> {
    for row in rows {
        for Optics { sigma_mm, divergence_rad, .. } in row.envelopes.as_flattened().iter().map(|e| e.optics(nozzle_mm))
        {
            if !(NOZZLE_SIGMA_MM.contains(&sigma_mm) && divergence_rad <= MAX_DIVERGENCE_RAD) {
                return Err(Error::input(format!(
                    "the spot sizes fit no possible beam at {} MeV: it would leave the nozzle with a sigma of \
                     {sigma_mm:.2} mm and a divergence of {divergence_rad:.3} rad; check them and their upstream_mm",
                    row.nominal_mev
                )));
            }
        }
    }
    Ok(())
}

/// Of the `sizes` of one energy; nothing if this Gaussian was not measured there.
fn fit_one(sizes: &[SpotSize], gaussian: usize, axis: usize) -> Option<Compared> {
    let size = |size: &SpotSize| Some([size.upstream_mm.unwrap_or(0.0), size.sigmas_mm[gaussian]?[axis]]);
    let mut measured: Vec<_> = sizes.iter().filter_map(size).collect();
    measured.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let outlier = outlier(&measured);
    let plane = |(index, &[upstream_mm, measured_mm]): (usize, &[f64; 2])| Plane {
        upstream_mm,
        measured_mm,
        model_mm: 0.0,
        left_out: outlier == Some(index),
    };
    let planes: Vec<_> = measured.iter().enumerate().map(plane).collect();
    let envelope = (!planes.is_empty()).then(|| Envelope::through(&counted(&planes)))?;
    Some(Compared { nominal_mev: sizes[0].nominal_mev, gaussian, axis, planes, envelope })
}

fn counted(planes: &[Plane]) -> Vec<[f64; 2]> {
    planes.iter().filter(|plane| !plane.left_out).map(|plane| [plane.upstream_mm, plane.measured_mm]).collect()
}

fn remark(all: &[Compared], remarks: &mut Remarks) {
    let is_open = |fit: &&Compared| plane_count(&counted(&fit.planes)) < 3;
    let mut open: Vec<String> = all.iter().filter(is_open).map(|fit| fit.nominal_mev.to_string()).collect();
    open.dedup();
    if !open.is_empty() {
        let energies = open.join(", ");
        remarks
            .assumed
            .push(format!("the divergence is typical where fewer than three planes fix it: at {energies} MeV"));
    }
    for fit in all {
        let is_off = |plane: &&Plane| (plane.model_mm / plane.measured_mm - 1.0).abs() > WARNED_SIZE_SHARE;
        for Plane { upstream_mm, measured_mm, model_mm, left_out, .. } in fit.planes.iter().filter(is_off) {
            remarks.outliers.push(format!(
                "at {} MeV and {upstream_mm} mm upstream, sigma ({}) is {measured_mm:.2} mm, and the model gives \
                 {model_mm:.2}{}",
                fit.nominal_mev,
                axis_name(fit.gaussian, fit.axis),
                if *left_out { "; it is left out" } else { "" }
            ));
        }
    }
}
