//! The plan and the beam model that a case names.

use super::limits::{POSITION_MM, all_within, at_most, optional, within};
use super::materials::Catalogue;
use super::patient::Patient;
use super::{Case, spec};
use crate::Result;
use crate::formats::beam_model::BeamModel;
use crate::formats::plan::{self, ApertureKeys, Choices, Delivery, Material, RangeShifter};
use crate::model::{Field, Grid};

impl Patient {
    /// Reads the plan, which is quick, and makes fields of its beams.
    pub fn read_plan(
        &mut self,
        case: &Case,
        keys: &spec::Plan,
        catalogue: &Catalogue,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Field>> {
        let mut delivery = Delivery {
            isocenter_mm: keys.isocenter_mm.map(|at| all_within("plan.isocenter_mm", at.0, POSITION_MM)).transpose()?,
            range_shifters: each("plan.range_shifter", &keys.range_shifter, |keys| range_shifter(keys, catalogue))?,
            apertures: each("plan.aperture", &keys.aperture, |keys| aperture(keys, catalogue))?,
            ..Delivery::default()
        };
        let choices = choices(case, keys)?;
        let model = case
            .table("plan.beam_model")
            .map_or_else(|| BeamModel::read(&case.path(&keys.beam_model)), BeamModel::parse);
        let model = model.map_err(|error| error.at("plan.beam_model"))?;
        let plan = self.plan.insert(match case.table("plan.path") {
            Some(text) => plan::parse(text, &choices, warnings).map_err(|error| error.at("plan.path"))?,
            None => plan::read(&case.path(&keys.path), &choices, warnings)?,
        });
        plan.is_moved = delivery.isocenter_mm.is_some();
        let known = |name: &str| Some((name.to_owned(), material(name, catalogue).ok()?));
        delivery.materials = plan.material_names().into_iter().filter_map(known).collect();
        plan.fields(&model, &delivery, warnings)
    }

    /// Moves the fields of a plan whose isocentres count from a corner of the CT or phantom, whose voxels are `grid`.
    pub fn place_beams(&self, fields: &mut [Field], grid: &Grid, warnings: &mut Vec<String>) {
        if let Some(plan) = &self.plan {
            plan.place(fields, grid, warnings);
        }
    }
}

fn each<T, U>(key: &str, list: &[T], convert: impl Fn(&T) -> Result<U>) -> Result<Vec<U>> {
    at_most(key, list.len(), 1000)?;
    list.iter().enumerate().map(|(i, entry)| convert(entry).map_err(|error| error.at(format!("{key}[{i}]")))).collect()
}

fn choices(case: &Case, keys: &spec::Plan) -> Result<Choices> {
    let angle = |&degrees: &f64| within("the angle", degrees, -360.0..=360.0);
    Ok(Choices {
        fraction_group: keys.fraction_group,
        delivered: keys.delivered.as_ref().map(|path| case.path(path)),
        delivered_fraction: keys.delivered_fraction,
        gantry_deg: each("plan.gantry_deg", &keys.gantry_deg, angle)?,
        couch_deg: each("plan.couch_deg", &keys.couch_deg, angle)?,
        patient_position: keys.patient_position.clone(),
    })
}

fn material(name: &str, catalogue: &Catalogue) -> Result<Material> {
    catalogue.named(name).map(|matter| (matter.composition, matter.density_g_cm3))
}

fn range_shifter(keys: &spec::RangeShifter, catalogue: &Catalogue) -> Result<RangeShifter> {
    Ok(RangeShifter {
        id: keys.id.clone(),
        setting: keys.setting.clone(),
        material: keys.material.as_deref().map(|name| material(name, catalogue)).transpose()?,
        thickness_mm: optional("thickness_mm", keys.thickness_mm, 0.01..=400.0)?,
        water_equivalent_mm: optional("water_equivalent_mm", keys.water_equivalent_mm, 0.01..=400.0)?,
        distance_mm: optional("distance_mm", keys.distance_mm, 0.0..=2000.0)?,
    })
}

fn aperture(keys: &spec::PlanAperture, catalogue: &Catalogue) -> Result<ApertureKeys> {
    Ok(ApertureKeys {
        id: keys.id.clone(),
        material: keys.material.as_deref().map(|name| material(name, catalogue)).transpose()?,
        thickness_mm: optional("thickness_mm", keys.thickness_mm, 0.1..=300.0)?,
        distance_mm: optional("distance_mm", keys.distance_mm, 0.0..=2000.0)?,
    })
}
