//! Turns spots and the apertures in their way into plain fields.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::beamline::{Arrival, Beamline, energy_behind_mev, slab, top_energy_mev};
use super::lattice::{Footprint, Lattice, cells_between};
use super::shadow::{Plate, Shadow};
use super::tuning::*;
use crate::model::{Field, Gaussian, Slab, Spot};
use crate::solver::beam_frame::{Extent, Scene};

/// A field's apertures, ready for any of its spots. What comes of a spot does not depend on the others' protons, so
/// beamlets add up to their field.
pub struct Collimator {
    /// The field as it was given, without its apertures or spots.
    open: Field,
    beamline: Beamline,
    /// The first is that of the protons which strike nothing.
    routes: Vec<Route>,
    nuclear: bool,
    /// The sigma of the narrow spots that the dose grid asks for.
    wanted_sigma_mm: f64,
    level: Level,
    pub warnings: Vec<String>,
}

/// The protons that strike some plates, get through them, and miss the others.
struct Route {
    struck: Vec<usize>,
    /// Of the area that they light up.
    width_mm: f64,
}

/// What gets past the apertures.
pub struct Passage {
    /// The Gaussians that no edge touches, unchanged, in the field as it was given.
    pub whole: Option<Field>,
    /// What is left of the others, as narrow spots: through the openings, then through each set of thin plates.
    pub cut: Vec<Field>,
}

/// One Gaussian of one spot, by their indices.
type Member = (usize, usize);

impl Collimator {
    /// `field` must have an aperture.
    pub fn new(scene: &Scene, field: &Field) -> Self {
        let (problem, beamline) = (scene.problem, Beamline::new(scene, field));
        let level = Level::new(problem.settings.accuracy);
        let voxels_per_mm = |axis: &[f64; 3]| {
            axis.iter().zip(problem.dose_grid.spacing_mm).map(|(part, mm)| (part / mm).powi(2)).sum::<f64>().sqrt()
        };
        let wanted_sigma_mm = level.sigma_voxels / voxels_per_mm(&field.axes[0]).max(voxels_per_mm(&field.axes[1]));
        let open = Field { apertures: Vec::new(), ..field.with_spots(Vec::new()) };
        let nuclear = problem.physics.nuclear;
        let (routes, warnings) = (Vec::new(), Vec::new());
        let mut collimator = Self { open, beamline, routes, nuclear, wanted_sigma_mm, level, warnings };
        let layers = collimator.layers(&collimator.beamline.field.spots);
        collimator.routes = collimator.routes(&layers);
        collimator.warnings = collimator.warnings(&layers);
        collimator
    }

    /// `spots` are some of the field's, with any numbers of protons.
    pub fn pass(&self, spots: &[Spot]) -> Passage {
        // The beamline may have moved the origin to the spots' common axis.
        let shift = [0, 1].map(|a| {
            let offset = |i: usize| (self.beamline.field.origin_mm[i] - self.open.origin_mm[i]) * self.open.axes[a][i];
            offset(0) + offset(1) + offset(2)
        });
        let moved = |spot: &Spot| Spot { position_mm: [0, 1].map(|a| spot.position_mm[a] - shift[a]), ..spot.clone() };
        let moved: Vec<Spot> = spots.iter().map(moved).collect();
        let (mut layers, mut whole, mut cut) = (self.layers(&moved), BTreeSet::new(), Vec::new());
        for route in &self.routes {
            let parts = layers.par_iter().map(|(arrival, members)| self.cut(route, arrival, members, &moved));
            let (narrow, untouched): (Vec<_>, Vec<_>) = parts.unzip();
            whole.extend(untouched.into_iter().flatten());
            layers.iter_mut().for_each(|(_, members)| members.retain(|member| !whole.contains(member)));
            cut.extend(Some(self.behind(route, narrow.concat())).filter(|field| !field.spots.is_empty()));
        }
        let kept = spots.iter().enumerate().filter_map(|(index, spot)| {
            let gaussians = spot.profile.iter().enumerate().filter(|&(gaussian, _)| whole.contains(&(index, gaussian)));
            let profile: Vec<Gaussian> = gaussians.map(|(_, &gaussian)| gaussian).collect();
            (!profile.is_empty()).then_some(Spot { profile, ..*spot })
        });
        Passage { whole: (!whole.is_empty()).then(|| self.open.with_spots(kept.collect())), cut }
    }

    /// The plain fields that stand for one of the field's spots; `None` if no edge touches it.
    pub fn cut_spot(&self, spot: &Spot) -> Option<Vec<Field>> {
        let Passage { whole, cut } = self.pass(std::slice::from_ref(spot));
        let lit = spot.profile.iter().filter(|gaussian| gaussian.weight > 0.0).count();
        let is_whole = whole.as_ref().is_some_and(|field| field.spots[0].profile.len() == lit);
        (!is_whole).then(|| whole.into_iter().chain(cut).collect())
    }

    /// The spots' Gaussians, grouped by spectrum and shape.
    fn layers(&self, spots: &[Spot]) -> Vec<(Arrival, Vec<Member>)> {
        let mut groups = BTreeMap::<_, Vec<Member>>::new();
        for (index, spot) in spots.iter().enumerate() {
            for (number, gaussian) in spot.profile.iter().enumerate().filter(|(_, gaussian)| gaussian.weight > 0.0) {
                let shape = gaussian.optics.map(|o| [o.sigma_mm, o.divergence_rad, o.correlation].map(f64::to_bits));
                let key = (spot.energy_mev.to_bits(), spot.energy_sigma_mev.to_bits(), shape);
                groups.entry(key).or_default().push((index, number));
            }
        }
        let arriving = groups.into_values().filter_map(|members| {
            let (spot, gaussian) = (&spots[members[0].0], members[0].1);
            Some((self.beamline.arrival(spot, &spot.profile[gaussian].optics)?, members))
        });
        arriving.collect()
    }

    fn routes(&self, layers: &[(Arrival, Vec<Member>)]) -> Vec<Route> {
        let field = &self.beamline.field;
        let energy_mev = energy_behind_mev(&field.slabs, top_energy_mev(&field.spots));
        let mut sets = vec![Vec::new()];
        for index in 0..field.apertures.len() {
            let longer = sets.iter().map(|set: &Vec<usize>| [set.as_slice(), &[index]].concat());
            let passable: Vec<_> = longer.filter(|set| energy_behind_mev(&self.slabs(set), energy_mev) > 0.0).collect();
            sets.extend(passable);
        }
        let route = |struck: Vec<usize>| {
            let lit = layers.iter().filter_map(|(arrival, members)| {
                self.lit(arrival, members, &field.spots, &self.beamline.plates(arrival, &struck), WIDTH_SIGMAS)
            });
            let width_mm = lit.flatten().map(|[low, high]| high - low).fold(0.0, f64::max);
            Route { struck, width_mm }
        };
        sets.into_iter().map(route).collect()
    }

    fn slabs(&self, struck: &[usize]) -> Vec<Slab> {
        struck.iter().map(|&index| slab(&self.beamline.field.apertures[index])).collect()
    }

    /// Where a spot's axis crosses a layer's plane.
    fn centre_mm(&self, arrival: &Arrival, spot: &Spot) -> [f64; 2] {
        let scale = self.beamline.field.magnification(arrival.plane_mm);
        [0, 1].map(|a| spot.position_mm[a] * scale[a])
    }

    /// The box in a layer's plane that holds `sigmas` of its spots, as far as the openings let them through.
    fn lit(
        &self,
        arrival: &Arrival,
        members: &[Member],
        spots: &[Spot],
        plates: &[Plate],
        sigmas: f64,
    ) -> Option<Extent> {
        fn bounds(values: impl Iterator<Item = f64>, margin: f64) -> [f64; 2] {
            values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value - margin), high.max(value + margin)])
        }
        let extent = [0, 1].map(|a| {
            let centres = members.iter().map(|&(index, _)| self.centre_mm(arrival, &spots[index])[a]);
            let openings = plates.iter().filter(|plate| plate.shields == plate.struck).map(|plate| {
                let scaled = |corner: &[f64; 2]| plate.faces.map(|face| corner[a] * face.scale[a]);
                let lever_mm = plate.faces.iter().map(|face| face.lever_mm[a].abs()).fold(0.0, f64::max);
                bounds(plate.outlines.iter().flatten().flat_map(scaled), WIDTH_SIGMAS * lever_mm)
            });
            let spots = bounds(centres, sigmas * arrival.optics[a].sigma_mm);
            openings.fold(spots, |[low, high], opening| [low.max(opening[0]), high.min(opening[1])])
        });
        extent.iter().all(|[low, high]| low < high).then_some(extent)
    }

    /// The sigma of a route's narrow spots.
    fn sigma_mm(&self, route: &Route, arrival: &Arrival) -> f64 {
        let widest_mm = WIDEST_SHARE * arrival.optics[0].sigma_mm.min(arrival.optics[1].sigma_mm);
        let sigma_mm = self.wanted_sigma_mm.max(route.width_mm / self.level.most_sigmas_across);
        sigma_mm.min(widest_mm).max(route.width_mm / MOST_SIGMAS_ACROSS)
    }

    /// The narrow spots that a layer sends along a route, and its members that no edge touches.
    fn cut(&self, route: &Route, arrival: &Arrival, members: &[Member], spots: &[Spot]) -> (Vec<Spot>, Vec<Member>) {
        let plates = self.beamline.plates(arrival, &route.struck);
        let Some(lit) = self.lit(arrival, members, spots, &plates, REACH_SIGMAS) else { return Default::default() };
        let sigma_mm = self.sigma_mm(route, arrival);
        let cell_mm = PITCH_SIGMAS * sigma_mm / CELLS_PER_PITCH;
        let shadow = Shadow::new(&plates, lit.map(|stretch| cells_between(stretch, cell_mm)), cell_mm);
        let narrow = arrival.optics.map(|optics| optics.narrow(sigma_mm, arrival.distance_mm));

        let (mut lattice, mut whole) = (Lattice::new(PITCH_SIGMAS * sigma_mm), Vec::new());
        for &(index, gaussian) in members {
            let (spot, sigmas_mm) = (&spots[index], arrival.optics.map(|optics| optics.sigma_mm));
            let footprint = Footprint::new(&shadow, self.centre_mm(arrival, spot), sigmas_mm);
            let transmission = footprint.transmission();
            if route.struck.is_empty() && transmission > 1.0 - WHOLE_LOSS {
                whole.push((index, gaussian));
            } else if transmission > FAINT_SHARE {
                let protons = spot.protons * spot.profile[gaussian].weight;
                lattice.add(&footprint, narrow.map(|(_, widening)| widening), protons);
            }
        }

        let scale = self.beamline.field.magnification(arrival.plane_mm);
        let gaussian = Gaussian { weight: 1.0, optics: narrow.map(|(optics, _)| optics.drifted(-arrival.plane_mm)) };
        let spot = |(at_mm, protons): ([f64; 2], f64)| Spot {
            energy_mev: arrival.energy_mev,
            energy_sigma_mev: arrival.energy_sigma_mev,
            position_mm: [0, 1].map(|a| at_mm[a] / scale[a]),
            profile: vec![gaussian],
            protons: if self.nuclear { arrival.survival * protons } else { protons },
        };
        (lattice.occupied().map(spot).collect(), whole)
    }

    /// The field of narrow spots that start at the last aperture. The plates that they strike are its shifters.
    fn behind(&self, route: &Route, spots: Vec<Spot>) -> Field {
        let field = &self.beamline.field;
        let mut slabs = self.slabs(&route.struck);
        slabs.extend(self.beamline.later_slabs());
        slabs.sort_by(|a, b| a.start_mm.total_cmp(&b.start_mm));
        let start_mm = slabs.iter().map(|slab| slab.start_mm).fold(self.beamline.exit_mm, f64::min);
        let nozzle_mm = field.nozzle_mm.map(|nozzle_mm| nozzle_mm.max(start_mm));
        Field { nozzle_mm, slabs, apertures: Vec::new(), ..field.with_spots(spots) }
    }

    fn warnings(&self, layers: &[(Arrival, Vec<Member>)]) -> Vec<String> {
        let Beamline { field, exit_mm, skin_mm, .. } = &self.beamline;
        let main = || layers.iter().filter(|(_, members)| members[0].1 == 0).map(|(arrival, _)| arrival);
        let sigma_mm = main().map(|arrival| self.sigma_mm(&self.routes[0], arrival)).fold(0.0, f64::max);
        let widens = |arrival: &Arrival| {
            arrival.optics.iter().any(|optics| (optics.widening(arrival.distance_mm) - 1.0).abs() > WARNED_WIDENING)
        };
        let found = [
            (self.nuclear && field.slabs.len() > self.beamline.later_slabs().count()).then(|| {
                "the nuclear secondaries of the range shifter before its aperture are not collimated; they are kept \
                 for spots that pass whole, and left out for the others"
                    .into()
            }),
            (self.routes.len() > 1).then(|| {
                "an aperture is too thin to stop its protons, and those that get through are in the dose; check the \
                 aperture's material and thickness"
                    .into()
            }),
            (skin_mm < exit_mm).then(|| {
                "an aperture lies inside the patient or phantom, so the dose is not right; check its position".into()
            }),
            (sigma_mm > BLURRED_RATIO * self.wanted_sigma_mm).then(|| {
                format!(
                    "it is so wide that its aperture's edge is blurred by a sigma of {sigma_mm:.1} mm; \
                     solver.accuracy = \"fine\" is the sharpest"
                )
            }),
            main().any(widens).then(|| {
                "its spots spread so fast that the edge of those which the aperture cuts may be off by a millimetre \
                 or more near the skin"
                    .into()
            }),
        ];
        let scatter = "protons that scatter off an aperture's edge are left out; they add a few percent to the dose \
                       in the first centimetres, and more behind openings under 20 mm";
        found
            .into_iter()
            .flatten()
            .map(|text: String| format!("{}: {text}", field.name))
            .chain([scatter.into()])
            .collect()
    }
}
