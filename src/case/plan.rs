//! The plan and the beam model that a case names.

use super::limits::{POSITION_MM, all_within, optional};
use super::materials::Catalogue;
use super::patient::Patient;
use super::{Case, spec};
use crate::Result;
use crate::formats::beam_model::BeamModel;
use crate::formats::plan::{self, Delivery, RangeShifter};
use crate::formats::spot_list;
use crate::model::Field;

impl Patient {
    /// Reads the plan, which is quick, and makes a field of each of its beams.
    pub fn read_plan(
        &mut self,
        case: &Case,
        keys: &spec::Plan,
        catalogue: &Catalogue,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Field>> {
        let shifters = keys.range_shifter.iter().enumerate().map(|(i, shifter)| {
            range_shifter(shifter, catalogue).map_err(|error| error.at(format!("plan.range_shifter[{i}]")))
        });
        let delivery = Delivery {
            isocenter_mm: keys.isocenter_mm.map(|at| all_within("plan.isocenter_mm", at.0, POSITION_MM)).transpose()?,
            range_shifters: shifters.collect::<Result<_>>()?,
        };
        let model = case
            .table("plan.beam_model")
            .map_or_else(|| BeamModel::read(&case.path(&keys.beam_model)), BeamModel::parse);
        let model = model.map_err(|error| error.at("plan.beam_model"))?;
        let plan = match case.table("plan.path") {
            Some(text) => spot_list::parse(text).map_err(|error| error.at("plan.path"))?,
            None => plan::read(&case.path(&keys.path), warnings)?,
        };
        let plan = self.plan.insert(plan);
        plan.fields(&model, &delivery, warnings)
    }
}

fn range_shifter(keys: &spec::RangeShifter, catalogue: &Catalogue) -> Result<RangeShifter> {
    let matter = keys.material.as_deref().map(|name| catalogue.named(name)).transpose()?;
    Ok(RangeShifter {
        id: keys.id.clone(),
        material: matter.map(|matter| (matter.composition, matter.density_g_cm3)),
        thickness_mm: optional("thickness_mm", keys.thickness_mm, 0.01..=400.0)?,
        water_equivalent_mm: optional("water_equivalent_mm", keys.water_equivalent_mm, 0.01..=400.0)?,
    })
}
