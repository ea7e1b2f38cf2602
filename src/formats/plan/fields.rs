//! From a plan, a beam model and the case to the solver's fields.

use super::{Beam, Delivery, Format, Inserted, Plan, PlannedSpot, Segment, aperture, shifter, warn};
use crate::error::{Error, Result};
use crate::formats::beam_model::BeamModel;
use crate::formats::placement::MAX_COORDINATE_MM;
use crate::model::{Field, Slab, Spot};

/// No machine scans further than this from its axis.
const MAX_SCAN_MM: f64 = 1000.0;
/// A million times what a fraction takes.
const MAX_PROTONS: f64 = 1e18;
const MAX_FIELDS: usize = 5000;
const MAX_SPOTS: f64 = 5e6;
/// A scanned line becomes spots at most this far apart. With a sigma of 2 mm or more they leave no ripple.
const LINE_STEP_MM: f64 = 2.0;

impl Plan {
    /// One field for each segment of each beam, with the protons of one fraction.
    pub fn fields(&self, model: &BeamModel, delivery: &Delivery, warnings: &mut Vec<String>) -> Result<Vec<Field>> {
        self.check_size()?;
        // A .pld file names no devices, so those of the case are in every beam.
        let added = delivery.range_shifters.iter().filter(|_| self.format == Format::Pld);
        let added: Vec<Inserted> = added.map(Inserted::described).collect();
        let inserted: Vec<&Inserted> = self.settings().flat_map(|setting| &setting.shifters).chain(&added).collect();
        shifter::check_descriptions(&inserted, &delivery.range_shifters, warnings)?;
        aperture::check_descriptions(self.settings().flat_map(|s| &s.apertures), &delivery.apertures, warnings);
        self.check_machine(model, delivery, warnings);

        let mut fields = Vec::new();
        for beam in &self.beams {
            for segment in &beam.segments {
                let field = beam.field(segment, &added, model, delivery, warnings);
                fields.push(field.map_err(|error| error.at(beam.label()))?);
            }
        }
        Ok(fields)
    }

    fn check_size(&self) -> Result<()> {
        let segments = || self.beams.iter().flat_map(|beam| &beam.segments);
        let spots: f64 = segments().flat_map(|segment| &segment.spots).map(PlannedSpot::step_count).sum();
        if segments().count() > MAX_FIELDS || spots > MAX_SPOTS {
            return Err(Error::input(format!(
                "the plan has {spots:.0} spots in {} settings of angles and devices, and the limits are {MAX_SPOTS} \
                 and {MAX_FIELDS}; check its units, or calculate it in parts",
                segments().count()
            )));
        }
        Ok(())
    }
}

impl Beam {
    fn field(
        &self,
        Segment { setting, spots }: &Segment,
        added: &[Inserted],
        model: &BeamModel,
        delivery: &Delivery,
        warnings: &mut Vec<String>,
    ) -> Result<Field> {
        let origin_mm = delivery.isocenter_mm.or(setting.isocenter_mm);
        let origin_mm = origin_mm.ok_or_else(|| Error::input("it has no isocentre; give plan.isocenter_mm"))?;
        if !origin_mm.iter().all(|x| x.abs() <= MAX_COORDINATE_MM) {
            return Err(Error::input(format!("its isocentre {origin_mm:?} is not a position in mm")));
        }
        let mut field = Field {
            name: self.name.clone(),
            origin_mm,
            axes: setting.angles.axes(self.position),
            source_distance_mm: self.source_distances_mm(model, warnings),
            air_scatters: model.air_scatters,
            slabs: slabs(setting.shifters.iter().chain(added), model, delivery, warnings)?,
            spots: spots
                .iter()
                .flat_map(PlannedSpot::steps)
                .map(|spot| self.spot(spot, model))
                .collect::<Result<_>>()?,
            ..Field::default()
        };
        for planned in &setting.apertures {
            let aperture = planned.plate(&field, model, delivery, warnings)?;
            field.apertures.extend(aperture);
        }
        // A retracted snout can hold its devices upstream of the beam model's plane.
        let starts = field.slabs.iter().map(|slab| slab.start_mm).chain(field.apertures.iter().map(|a| a.start_mm));
        let nozzle_mm = starts.fold(-model.plane_mm, f64::min);
        if field.source_distance_mm.iter().any(|&distance| distance <= -nozzle_mm) {
            return Err(Error::input(format!(
                "its virtual sources, {:?} mm from the isocentre, are not upstream of the nozzle; check their unit",
                field.source_distance_mm
            )));
        }
        Ok(Field { nozzle_mm: Some(nozzle_mm), ..field })
    }

    fn source_distances_mm(&self, model: &BeamModel, warnings: &mut Vec<String>) -> [f64; 2] {
        let Some(distances) = self.source_distance_mm.or(model.source_distance_mm) else {
            warn(warnings, "neither the plan nor the beam model gives source distances, so the spots run parallel");
            return [f64::INFINITY; 2];
        };
        let differs = |listed: &[f64; 2]| (0..2).any(|a| (listed[a] / distances[a] - 1.0).abs() > 0.02);
        if let Some([x, y]) = model.source_distance_mm.filter(differs) {
            let warning = format!(
                "the plan's source distances, {:.0} and {:.0} mm, are used, but the beam model has {x:.0} and {y:.0}: \
                 it may be of another machine",
                distances[0], distances[1]
            );
            warn(warnings, warning);
        }
        distances
    }

    fn spot(&self, planned: PlannedSpot, model: &BeamModel) -> Result<Spot> {
        let PlannedSpot { nominal_mev, position_mm, meterset, .. } = planned;
        let unit = model.spot(nominal_mev)?;
        let protons = if self.counts_protons { meterset } else { meterset * unit.protons };
        if position_mm.iter().any(|x| x.abs() > MAX_SCAN_MM) {
            return Err(Error::input(format!(
                "a spot at {position_mm:?} mm is more than {MAX_SCAN_MM} mm off the axis; check its unit"
            )));
        }
        if !(0.0..=MAX_PROTONS).contains(&protons) {
            return Err(Error::input(format!("a spot has {protons:e} protons; check the unit of its meterset")));
        }
        Ok(Spot { position_mm, protons, ..unit })
    }
}

fn slabs<'a>(
    shifters: impl Iterator<Item = &'a Inserted>,
    model: &BeamModel,
    delivery: &Delivery,
    warnings: &mut Vec<String>,
) -> Result<Vec<Slab>> {
    let slabs = shifters.filter_map(|shifter| shifter.slab(model, &delivery.range_shifters, warnings).transpose());
    let mut slabs = slabs.collect::<Result<Vec<Slab>>>()?;
    slabs.sort_by(|a, b| a.start_mm.total_cmp(&b.start_mm));
    if slabs.windows(2).any(|pair| pair[0].start_mm + pair[0].thickness_mm > pair[1].start_mm + 0.5) {
        return Err(Error::input("its range shifters overlap; give each its distance_mm in a [[plan.range_shifter]]"));
    }
    Ok(slabs)
}

impl PlannedSpot {
    fn step_count(&self) -> f64 {
        let ([x, y], [from_x, from_y]) = (self.position_mm, self.from_mm.unwrap_or(self.position_mm));
        ((x - from_x).hypot(y - from_y) / LINE_STEP_MM).ceil().max(1.0)
    }

    /// The spot itself, or for a line the middles of its equal steps.
    fn steps(&self) -> impl Iterator<Item = Self> {
        let (count, to, from) = (self.step_count(), self.position_mm, self.from_mm.unwrap_or(self.position_mm));
        (0..count as u32).map(move |step| {
            let share = (f64::from(step) + 0.5) / count;
            let position_mm = [0, 1].map(|a| from[a] + share * (to[a] - from[a]));
            Self::new(self.nominal_mev, position_mm, self.meterset / count)
        })
    }
}
