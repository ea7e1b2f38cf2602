//! The `[[beam]]` tables as fields, and whether beams meet the medium.

use std::ops::Range;

use nalgebra::Vector3;

use super::limits::{POSITION_MM, all_within, at_most, within};
use super::{Setup, spec};
use crate::model::{Field, Gaussian, Grid, Optics, Spot};
use crate::{Error, Result};

/// Single precision holds the energy of this many protons with room to spare.
const MAX_PROTONS: f64 = 1e18;

/// Where a spot of the case is among the fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub field: usize,
    pub spot: usize,
}

/// A plan's beam is several fields if its angle, shifter or aperture changes from layer to layer. Beams are counted
/// from 0, in the order of the plan.
#[allow(dead_code)]
impl Setup {
    pub fn beam_count(&self) -> usize {
        self.patient.plan.as_ref().map_or(self.problem.fields.len(), |plan| plan.beams.len())
    }

    /// The fields of a beam, which follow one another.
    pub fn beam_fields(&self, beam: usize) -> Range<usize> {
        let Some(plan) = &self.patient.plan else { return beam..beam + 1 };
        let first = plan.beams[..beam].iter().map(|beam| beam.field_count()).sum();
        first..first + plan.beams[beam].field_count()
    }

    /// The beam that a field is part of.
    pub fn beam_of(&self, field: usize) -> usize {
        self.patient.plan.as_ref().map_or(field, |plan| plan.beam_of(field))
    }
}

/// Beams that share a direction become one field, unless they are to be kept `apart`.
pub fn fields(beams: &[spec::Beam], apart: bool) -> Result<(Vec<Field>, Vec<Place>)> {
    at_most("beam", beams.len(), 100_000)?;
    let (mut fields, mut places) = (Vec::<Field>::new(), Vec::new());
    for (i, beam) in beams.iter().enumerate() {
        let at = |error: Error| error.at(format!("beam[{i}]"));
        let own = empty_field(beam, format!("beam {}", i + 1)).map_err(at)?;
        let parallel = |field: &Field| (Vector3::from(field.axes[2]) - Vector3::from(own.axes[2])).norm() < 1e-9;
        let field = fields.iter().position(|field| !apart && parallel(field)).unwrap_or_else(|| {
            fields.push(own);
            fields.len() - 1
        });
        at_most("the list of beam directions", fields.len(), 1000)?;
        let spot = spot(beam, &fields[field]).map_err(at)?;
        places.push(Place { field, spot: fields[field].spots.len() });
        fields[field].spots.push(spot);
    }
    Ok((fields, places))
}

/// Fields whose spots are in order already.
pub fn placed(fields: Vec<Field>) -> (Vec<Field>, Vec<Place>) {
    let spots = |field: usize| (0..fields[field].spots.len()).map(move |spot| Place { field, spot });
    let places = (0..fields.len()).flat_map(spots).collect();
    (fields, places)
}

pub fn reweight(fields: &mut [Field], places: &[Place], counts: &[f64]) -> Result<()> {
    if counts.len() != places.len() {
        return Err(Error::input(format!("{} numbers of protons were given for {} spots", counts.len(), places.len())));
    }
    for field in fields.iter_mut() {
        field.planned_spots = field.spots.iter().filter(|spot| spot.protons > 0.0).cloned().collect();
    }
    for (i, (place, &count)) in places.iter().zip(counts).enumerate() {
        fields[place.field].spots[place.spot].protons = protons(&format!("protons[{i}]"), count)?;
    }
    Ok(())
}

fn empty_field(beam: &spec::Beam, name: String) -> Result<Field> {
    let direction = Vector3::from(all_within("direction", beam.direction.0, -1e6..=1e6)?);
    let along = direction.try_normalize(1e-9).ok_or_else(|| Error::input("direction must not be zero"))?;
    // The first axis is x as seen along the beam, or y for a beam along x.
    let across = |axis: Vector3<f64>| (axis - along * along.dot(&axis)).try_normalize(1e-6);
    let first = across(Vector3::x()).or_else(|| across(Vector3::y())).unwrap_or_else(Vector3::y);
    Ok(Field {
        name,
        origin_mm: all_within("position_mm", beam.position_mm.0, POSITION_MM)?,
        axes: [first.into(), along.cross(&first).into(), along.into()],
        source_distance_mm: [f64::INFINITY; 2],
        nozzle_mm: None,
        air_scatters: true,
        slabs: Vec::new(),
        apertures: Vec::new(),
        ..Field::default()
    })
}

fn spot(beam: &spec::Beam, field: &Field) -> Result<Spot> {
    let energy_mev = within("energy_mev", beam.energy_mev, 10.0..=250.0)?;
    let spread_percent = within("energy_spread_percent", beam.energy_spread_percent, 0.0..=10.0)?;
    let sigma_mm = all_within("sigma_mm", beam.sigma_mm.0, 0.1..=100.0)?;
    let divergence_mrad = all_within("divergence_mrad", beam.divergence_mrad.0, 0.0..=100.0)?;
    let correlation = all_within("correlation", beam.correlation.0, -1.0..=1.0)?;
    let offset = Vector3::from(beam.position_mm.0) - Vector3::from(field.origin_mm);
    let [u, v, depth] = field.axes.map(|axis| offset.dot(&Vector3::from(axis)));
    let optics = [0, 1].map(|a| {
        Optics { sigma_mm: sigma_mm[a], divergence_rad: divergence_mrad[a] / 1e3, correlation: correlation[a] }
            .drifted(-depth)
    });
    Ok(Spot {
        energy_mev,
        energy_sigma_mev: energy_mev * spread_percent / 100.0,
        position_mm: [u, v],
        profile: vec![Gaussian { weight: 1.0, optics }],
        protons: protons("protons", beam.protons)?,
    })
}

/// Zero switches a spot off.
fn protons(key: &str, count: f64) -> Result<f64> {
    within(key, count, 0.0..=MAX_PROTONS)
}

/// Whether a spot's axis passes through the grid's box, widened by `sigmas` of the spot.
pub fn meets(field: &Field, spot: &Spot, grid: &Grid, sigmas: f64) -> bool {
    let sigma_mm = spot.profile[0].optics.iter().fold(0.0, |widest, optics| optics.sigma_mm.max(widest));
    let margin_mm = sigmas * sigma_mm + 1e-9;
    let [start, ahead] = [0.0, 1.0].map(|depth_mm| field.point_mm(spot.position_mm, depth_mm));
    let (mut enter, mut leave) = (f64::NEG_INFINITY, f64::INFINITY);
    for a in 0..3 {
        let faces = [grid.min_mm()[a] - margin_mm, grid.max_mm()[a] + margin_mm];
        let [one, other] = faces.map(|face| (face - start[a]) / (ahead[a] - start[a]));
        (enter, leave) = (enter.max(one.min(other)), leave.min(one.max(other)));
    }
    enter < leave
}
