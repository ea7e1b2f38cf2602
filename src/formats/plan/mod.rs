//! Treatment plans, and the fields that a beam model makes of them.

mod deviations;
mod file;
mod geometry;
mod shifter;

pub use self::deviations::Deviations;
pub use self::file::read;
pub(super) use self::shifter::Inserted;
pub use self::shifter::RangeShifter;
use super::beam_model::BeamModel;
use super::ct::Ct;
use super::identity::Identity;
use super::placement::MAX_COORDINATE_MM;
use super::position::PatientPosition;
use super::text::quoted;
use crate::error::{Error, Result};
use crate::model::{Field, Slab, Spot};

/// No machine scans further than this from its axis.
const MAX_SCAN_MM: f64 = 1000.0;
/// A million times what a fraction takes.
const MAX_PROTONS: f64 = 1e18;

#[derive(Clone, Debug)]
pub struct Plan {
    pub fractions: Option<u32>,
    /// Those that give dose; at least one.
    pub beams: Vec<Beam>,
    /// Only a DICOM plan has one.
    pub identity: Option<Identity>,
    /// One for each planned beam if the spots are those of treatment records; otherwise none.
    #[allow(dead_code)]
    pub deviations: Vec<Deviations>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Beam {
    pub number: i32,
    pub name: String,
    /// That of its first spot.
    pub gantry_deg: f64,
    pub couch_deg: f64,
    pub isocenter_mm: Option<[f64; 3]>,
    pub position: PatientPosition,
    /// Whether the file gave `position`.
    pub(super) position_is_stated: bool,
    pub(super) pitch_deg: f64,
    pub(super) roll_deg: f64,
    pub(super) source_distance_mm: Option<[f64; 2]>,
    pub(super) shifters: Vec<Inserted>,
    /// Otherwise metersets are in monitor units.
    pub(super) counts_protons: bool,
    pub(super) spots: Vec<PlannedSpot>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PlannedSpot {
    pub nominal_mev: f64,
    /// Along the gantry's X and Y, in the plane of the isocentre.
    pub position_mm: [f64; 2],
    /// For one fraction; positive.
    pub meterset: f64,
}

/// What the case says about how a plan is delivered.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// Replaces the isocentre of every beam.
    pub isocenter_mm: Option<[f64; 3]>,
    pub range_shifters: Vec<RangeShifter>,
}

impl Plan {
    /// Refuses a plan whose coordinates are not those of the CT.
    pub fn check_ct(&self, ct: &Ct, warnings: &mut Vec<String>) -> Result<()> {
        if let (Some(plan), Some(image)) = (&self.identity, &ct.identity) {
            match (&plan.frame_of_reference, &image.frame_of_reference) {
                (Some(planned), Some(scanned)) if planned == scanned => {}
                (Some(planned), Some(scanned)) => {
                    return Err(Error::input(format!(
                        "the plan is for another frame of reference ({planned}) than the CT ({scanned}); \
                         give the CT that it was planned on"
                    )));
                }
                _ => warnings
                    .push("the plan or the CT names no frame of reference: check that they belong together".into()),
            }
        }
        let Some(scanned) = ct.position else { return Ok(()) };
        match self.beams.iter().find(|beam| beam.position != scanned) {
            Some(beam) if beam.position_is_stated => {
                warnings.push(format!(
                    "the patient was scanned {scanned} and is treated {}, as the plan says",
                    beam.position
                ));
            }
            Some(_) => {
                let remedy = "add a column patient_position to say how the patient is treated";
                return Err(Error::input(format!(
                    "the CT is {scanned}, and the spot list gives no position; {remedy}"
                )));
            }
            None => {}
        }
        Ok(())
    }

    /// The ROI numbers of the boli that its beams name.
    #[allow(dead_code)]
    pub fn bolus_rois(&self) -> Vec<i32> {
        Vec::new()
    }

    /// The place in `beams` of the one that a field is part of.
    pub fn beam_of(&self, field: usize) -> usize {
        let mut end = 0;
        let is_before = |beam: &&Beam| {
            end += beam.field_count();
            end <= field
        };
        self.beams.iter().take_while(is_before).count()
    }

    /// One field for each beam, with the protons of one fraction.
    pub fn fields(&self, model: &BeamModel, delivery: &Delivery, warnings: &mut Vec<String>) -> Result<Vec<Field>> {
        let mut found = Vec::new();
        let field = |beam: &Beam| beam.field(model, delivery, &mut found).map_err(|error| error.at(beam.label()));
        let fields = self.beams.iter().map(field).collect::<Result<_>>()?;
        for RangeShifter { id, .. } in &delivery.range_shifters {
            if !self.beams.iter().flat_map(|beam| &beam.shifters).any(|shifter| shifter.is(id)) {
                found.push(format!("plan.range_shifter describes {}, which no beam uses", quoted(id)));
            }
        }
        if delivery.isocenter_mm.is_some() && self.beams.iter().any(|b| b.isocenter_mm != self.beams[0].isocenter_mm) {
            found.push("the plan has several isocentres, and plan.isocenter_mm moves them all to one point".into());
        }
        for warning in found {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        Ok(fields)
    }
}

impl Beam {
    /// How many of the solver's fields it makes.
    pub fn field_count(&self) -> usize {
        1
    }

    fn label(&self) -> String {
        format!("beam {} {}", self.number, quoted(&self.name))
    }

    fn field(&self, model: &BeamModel, delivery: &Delivery, warnings: &mut Vec<String>) -> Result<Field> {
        let origin_mm = delivery.isocenter_mm.or(self.isocenter_mm);
        let origin_mm = origin_mm.ok_or_else(|| Error::input("it has no isocentre; give plan.isocenter_mm"))?;
        if !origin_mm.iter().all(|x| x.abs() <= MAX_COORDINATE_MM) {
            return Err(Error::input(format!("its isocentre {origin_mm:?} is not a position in mm")));
        }
        let slabs = self.shifters.iter().map(|shifter| shifter.slab(model, &delivery.range_shifters, warnings));
        let mut slabs = slabs.collect::<Result<Vec<Slab>>>()?;
        slabs.sort_by(|a, b| a.start_mm.total_cmp(&b.start_mm));
        if slabs.windows(2).any(|pair| pair[0].start_mm + pair[0].thickness_mm > pair[1].start_mm + 0.5) {
            return Err(Error::input("its range shifters overlap; check their distances and thicknesses"));
        }
        // A retracted snout can hold its shifter upstream of the beam model's plane.
        let nozzle_mm = slabs.iter().map(|slab| slab.start_mm).fold(-model.plane_mm, f64::min);
        Ok(Field {
            name: self.name.clone(),
            origin_mm,
            axes: self.axes(),
            source_distance_mm: self.source_distances_mm(model, nozzle_mm, warnings)?,
            nozzle_mm: Some(nozzle_mm),
            slabs,
            apertures: Vec::new(),
            spots: self.spots.iter().map(|spot| self.spot(spot, model)).collect::<Result<_>>()?,
        })
    }

    fn source_distances_mm(&self, model: &BeamModel, nozzle_mm: f64, warnings: &mut Vec<String>) -> Result<[f64; 2]> {
        let Some(distances) = self.source_distance_mm.or(model.source_distance_mm) else {
            warnings
                .push("neither the plan nor the beam model gives source distances, so the spots run parallel".into());
            return Ok([f64::INFINITY; 2]);
        };
        if distances.iter().any(|&distance| distance <= -nozzle_mm) {
            let fault =
                format!("its virtual sources, {distances:?} mm from the isocentre, are not upstream of the nozzle");
            return Err(Error::input(fault));
        }
        let differs = |listed: &[f64; 2]| (0..2).any(|a| (listed[a] / distances[a] - 1.0).abs() > 0.02);
        if let Some([x, y]) = model.source_distance_mm.filter(differs) {
            warnings.push(format!(
                "the plan's source distances, {:.0} and {:.0} mm, are used, but the beam model has {x:.0} and {y:.0}: \
                 it may be of another machine",
                distances[0], distances[1]
            ));
        }
        Ok(distances)
    }

    fn spot(&self, planned: &PlannedSpot, model: &BeamModel) -> Result<Spot> {
        let PlannedSpot { nominal_mev, position_mm, meterset } = *planned;
        let unit = model.spot(nominal_mev)?;
        let protons = if self.counts_protons { meterset } else { meterset * unit.protons };
        if position_mm.iter().any(|x| x.abs() > MAX_SCAN_MM) {
            return Err(Error::input(format!(
                "a spot at {position_mm:?} mm is more than {MAX_SCAN_MM} mm off the axis"
            )));
        }
        if !(0.0..=MAX_PROTONS).contains(&protons) {
            return Err(Error::input(format!("a spot has {protons:e} protons; check the unit of its meterset")));
        }
        Ok(Spot { position_mm, protons, ..unit })
    }
}
