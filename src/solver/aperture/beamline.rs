//! What lies between a field's nozzle and the skin, and the state in which a layer reaches its apertures.

use std::f64::consts::FRAC_1_SQRT_2;

use super::lattice::FanOptics;
use super::shadow::{Face, Plate};
use super::tuning::*;
use crate::model::{Aperture, Field, Medium, Optics, Slab, Spot};
use crate::physics::{Substance, range_straggling_mm2, water};
use crate::solver::beam_frame::{Proton, Scene, Segment, upstream};
use crate::solver::depth::tuning::THIN_DENSITY;

/// The depth of an aperture's downstream face.
pub fn exit_mm(aperture: &Aperture) -> f64 {
    aperture.start_mm + aperture.thickness_mm
}

/// An aperture's plate as if it had no opening.
pub fn slab(aperture: &Aperture) -> Slab {
    let &Aperture { start_mm, thickness_mm, composition, density_g_cm3, .. } = aperture;
    Slab { start_mm, thickness_mm, composition, density_g_cm3 }
}

/// The highest energy that enough of the spots' protons have to matter.
pub fn top_energy_mev<'a>(spots: impl IntoIterator<Item = &'a Spot>) -> f64 {
    let top = |spot: &Spot| {
        let straggling = range_straggling_mm2(water().range_mm(spot.energy_mev).max(1e-3)).sqrt();
        let sigma_mev = spot.energy_sigma_mev.hypot(straggling * water().stopping_mev_mm(spot.energy_mev));
        spot.energy_mev + LEAKING_SIGMAS * sigma_mev
    };
    spots.into_iter().map(top).fold(0.0, f64::max)
}

/// What is left of `energy_mev` behind some slabs.
pub fn energy_behind_mev(slabs: &[Slab], energy_mev: f64) -> f64 {
    slabs.iter().fold(energy_mev, |energy_mev, slab| {
        let substance = Substance::new(&slab.composition);
        substance.energy_mev(substance.range_mm(energy_mev) - slab.density_g_cm3 * slab.thickness_mm)
    })
}

pub struct Beamline {
    /// With its apertures in the order of their downstream faces.
    pub field: Field,
    /// For each aperture, the shifters and air up to that face.
    paths: Vec<Vec<Segment>>,
    /// The last of those faces.
    pub exit_mm: f64,
    /// Where the median spot first meets more than air, from the first aperture on.
    pub skin_mm: f64,
}

/// Gaussians of one spectrum and one shape, behind the last aperture.
pub struct Arrival {
    pub energy_mev: f64,
    pub energy_sigma_mev: f64,
    /// The share of protons that met no nucleus on the way.
    pub survival: f64,
    /// The plane from which the last aperture's edge seems to cast its shadow.
    pub plane_mm: f64,
    /// In that plane.
    pub optics: [FanOptics; 2],
    /// From there to the depth that the narrow spots are placed for.
    pub distance_mm: f64,
    /// Of each aperture.
    faces: Vec<[Face; 2]>,
}

impl Beamline {
    /// `field` must have an aperture.
    pub fn new(scene: &Scene, field: &Field) -> Self {
        let mut field = field.clone();
        field.apertures.sort_by(|a, b| exit_mm(a).total_cmp(&exit_mm(b)));
        let path = |aperture: &Aperture| {
            let slabs = field.slabs.iter().filter(|slab| slab.start_mm < aperture.start_mm).copied().collect();
            upstream(scene, &Field { slabs, ..field.with_spots(Vec::new()) }, exit_mm(aperture))
        };
        let paths = field.apertures.iter().map(path).collect();
        let exit_mm = field.apertures.iter().map(exit_mm).fold(f64::NEG_INFINITY, f64::max);
        let skin_mm = skin_mm(&scene.problem.medium, &field).unwrap_or(exit_mm.max(0.0));
        let mut beamline = Self { field, paths, exit_mm, skin_mm };
        beamline.fan_out_lone_beam();
        beamline
    }

    /// The shifters behind the last aperture.
    pub fn later_slabs(&self) -> impl Iterator<Item = &Slab> {
        let last_mm = self.field.apertures.last().map_or(self.exit_mm, |aperture| aperture.start_mm);
        self.field.slabs.iter().filter(move |slab| slab.start_mm >= last_mm)
    }

    /// Gives a parallel field whose spots share one axis the fan that their own protons follow. That changes nothing
    /// for the spots, but the narrow ones then have the right tilt at every depth.
    fn fan_out_lone_beam(&mut self) {
        let Some(spot) = self.field.spots.first().cloned() else { return };
        let is_parallel = self.field.source_distance_mm.iter().all(|distance| distance.is_infinite());
        if !is_parallel || self.field.spots.iter().any(|other| other.position_mm != spot.position_mm) {
            return;
        }
        let (_, optics) = self.state(self.paths.len() - 1, spot.energy_mev, &spot.profile[0].optics);
        let first_mm = self.field.apertures.iter().map(|aperture| aperture.start_mm).fold(0.0, f64::min);
        let field = &mut self.field;
        field.origin_mm = field.point_mm(spot.position_mm, 0.0);
        field.source_distance_mm = optics.map(|optics| {
            let distance_mm = optics.sigma_mm.powi(2) / optics.covariance() - self.exit_mm;
            let is_usable = optics.covariance() > 0.0 && distance_mm + first_mm >= NEAREST_SOURCE_MM;
            if is_usable { distance_mm } else { f64::INFINITY }
        });
        field.spots.iter_mut().for_each(|spot| spot.position_mm = [0.0; 2]);
        for aperture in &mut field.apertures {
            aperture.divergent = false;
            for corner in aperture.outlines.iter_mut().flatten() {
                *corner = [0, 1].map(|a| corner[a] - spot.position_mm[a]);
            }
        }
    }

    /// The mean proton and the optics at the downstream face of an aperture.
    fn state(&self, aperture: usize, energy_mev: f64, optics: &[Optics; 2]) -> (Proton, [Optics; 2]) {
        let mut proton = Proton::new(water().range_mm(energy_mev));
        for segment in &self.paths[aperture] {
            proton.cross(segment);
        }
        let depth_mm = exit_mm(&self.field.apertures[aperture]);
        (proton, optics.map(|optics| proton.widen(&optics.drifted(depth_mm), energy_mev)))
    }

    /// The plane from which an aperture's edge seems to cast its shadow, and the optics there.
    ///
    /// It lies between the two faces, nearer to the one that more often stops a grazing proton. Where the beam fans
    /// out into a straight wall, that is the downstream face.
    fn edge(&self, index: usize, energy_mev: f64, optics: &[Optics; 2]) -> (f64, [FanOptics; 2]) {
        let (aperture, optics) = (&self.field.apertures[index], self.state(index, energy_mev, optics).1);
        let at = |depth_mm: f64| {
            let source_mm = self.field.source_distance_mm.map(|distance| distance + depth_mm);
            [0, 1].map(|a| FanOptics::new(&optics[a].drifted(depth_mm - exit_mm(aperture)), source_mm[a]))
        };
        let corners = aperture.outlines.iter().flatten();
        let slope =
            |corner: &[f64; 2], a: usize| corner[a].abs() / (self.field.source_distance_mm[a] + aperture.start_mm);
        let slopes = corners.clone().map(|corner| slope(corner, 0).max(slope(corner, 1)));
        let slope_rad = if aperture.divergent { 0.0 } else { slopes.sum::<f64>() / corners.count().max(1) as f64 };
        let divergence_rad = at(exit_mm(aperture)).iter().map(FanOptics::divergence_rad).sum::<f64>() / 2.0;
        let bias = libm::erf(slope_rad / divergence_rad.max(1e-9) * FRAC_1_SQRT_2);
        let plane_mm =
            aperture.start_mm + aperture.thickness_mm * (1.0 + if aperture.shields { -bias } else { bias }) / 2.0;
        (plane_mm, at(plane_mm))
    }

    /// `None` if a shifter stops them.
    pub fn arrival(&self, spot: &Spot, optics: &[Optics; 2]) -> Option<Arrival> {
        let last = self.paths.len() - 1;
        let proton = Some(self.state(last, spot.energy_mev, optics).0).filter(|proton| proton.range_mm > 0.0)?;
        let edges: Vec<_> = (0..=last).map(|index| self.edge(index, spot.energy_mev, optics)).collect();
        let (plane_mm, optics) = edges[last];
        let shifted_mm: f64 = self.later_slabs().map(|slab| slab.thickness_mm * slab.density_g_cm3).sum();
        let matched_mm = self.skin_mm.max(self.exit_mm) + MATCHED_RANGE_SHARE * (proton.range_mm - shifted_mm).max(1.0);

        let faces = |(aperture, (edge_mm, optics)): (&Aperture, &(f64, [FanOptics; 2]))| {
            // An earlier edge is as blurred at the matched depth as its longer way there makes it.
            let further_mm = ((matched_mm - edge_mm).powi(2) - (matched_mm - plane_mm).powi(2)).max(0.0).sqrt();
            [aperture.start_mm, exit_mm(aperture)].map(|face_mm| {
                let drawn = self.field.magnification(if aperture.divergent { aperture.start_mm } else { face_mm });
                Face {
                    scale: [0, 1].map(|a| self.field.magnification(plane_mm)[a] / drawn[a]),
                    lever_mm: optics.map(|optics| optics.divergence_rad() * (face_mm - edge_mm - further_mm)),
                }
            })
        };
        let energy_mev = water().energy_mev(proton.range_mm);
        let spectrum_mm = spot.energy_sigma_mev / water().stopping_mev_mm(spot.energy_mev);
        Some(Arrival {
            energy_mev,
            energy_sigma_mev: spectrum_mm.hypot(proton.range_variance_mm2.sqrt()) * water().stopping_mev_mm(energy_mev),
            survival: proton.survival,
            plane_mm,
            optics,
            distance_mm: matched_mm - plane_mm,
            faces: self.field.apertures.iter().zip(&edges).map(faces).collect(),
        })
    }

    /// The apertures as a layer sees them, for the protons that strike just those in `struck`.
    pub fn plates(&self, arrival: &Arrival, struck: &[usize]) -> Vec<Plate<'_>> {
        let apertures = self.field.apertures.iter().zip(&arrival.faces).enumerate();
        apertures
            .map(|(index, (Aperture { outlines, shields, .. }, &faces))| Plate {
                outlines,
                shields: *shields,
                faces,
                struck: struck.contains(&index),
            })
            .collect()
    }
}

fn skin_mm(medium: &Medium, field: &Field) -> Option<f64> {
    let (grid, corner) = (&medium.grid, medium.grid.min_mm());
    let is_matter = |point: [f64; 3]| {
        let at = [0, 1, 2].map(|a| (point[a] - corner[a]) / grid.spacing_mm[a]);
        (0..3).all(|a| (0.0..grid.shape[a] as f64).contains(&at[a])) && {
            let material = medium.voxels[grid.index(at.map(|at| at as usize))];
            medium.materials[usize::from(material)].density_g_cm3 >= f64::from(THIN_DENSITY)
        }
    };
    let first_mm = field.apertures.iter().map(|aperture| aperture.start_mm).reduce(f64::min)?;
    let depths = (0..(SKIN_REACH_MM / SKIN_STEP_MM) as usize).map(|step| first_mm + (step as f64 + 0.5) * SKIN_STEP_MM);
    let spots = field.spots.iter().step_by(field.spots.len().div_ceil(SKIN_RAYS).max(1));
    let mut skins: Vec<f64> = spots
        .filter_map(|spot| depths.clone().find(|&depth_mm| is_matter(field.point_mm(spot.position_mm, depth_mm))))
        .collect();
    skins.sort_by(f64::total_cmp);
    skins.get(skins.len() / 2).copied()
}
