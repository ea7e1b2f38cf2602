//! Range shifters: from what the case, the plan and the beam model each know, a plate of real thickness.

use crate::error::{Error, Result};
use crate::formats::beam_model::BeamModel;
use crate::formats::text::quoted;
use crate::model::{Composition, Slab};
use crate::physics::{LEXAN, Substance, water};

const LEXAN_DENSITY_G_CM3: f64 = 1.2;
/// Where stopping powers are compared. For a plastic their ratio hardly depends on it.
const REFERENCE_ENERGY_MEV: f64 = 100.0;
const MAX_WATER_EQUIVALENT_MM: f64 = 400.0;

/// A range shifter as the case describes it. What it gives goes before the plan and the beam model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RangeShifter {
    /// The plan's RangeShifterID.
    pub id: String,
    /// Its composition, and its density in g/cm³.
    pub material: Option<(Composition, f64)>,
    pub thickness_mm: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
}

/// A range shifter as a beam uses it.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::formats) struct Inserted {
    pub id: String,
    /// From the isocentre to its downstream face.
    pub distance_mm: f64,
    pub water_equivalent_mm: Option<f64>,
    /// Its thickness is a matter of its setting, so the beam model cannot know it.
    pub adjustable: bool,
}

impl Inserted {
    pub(super) fn slab(
        &self,
        model: &BeamModel,
        described: &[RangeShifter],
        warnings: &mut Vec<String>,
    ) -> Result<Slab> {
        let name = format!("range shifter {}", quoted(&self.id));
        let unknown = RangeShifter::default();
        let case = described.iter().find(|shifter| self.is(&shifter.id)).unwrap_or(&unknown);
        let listed = model.shifters.iter().find(|shifter| self.is(&shifter.id));
        let listed_mm = listed.and_then(|shifter| shifter.water_equivalent_mm).filter(|_| !self.adjustable);
        let listed_density = listed.and_then(|shifter| shifter.density_g_cm3);

        let (composition, density_g_cm3) =
            case.material.unwrap_or((LEXAN, listed_density.unwrap_or(LEXAN_DENSITY_G_CM3)));
        let stopping = |substance: &Substance| substance.stopping_mev_mm(REFERENCE_ENERGY_MEV);
        let ratio = density_g_cm3 * stopping(&Substance::new(&composition)) / stopping(water());
        if case.thickness_mm.is_some() && case.water_equivalent_mm.is_some() {
            return Err(Error::input(format!("{name}: give thickness_mm or water_equivalent_mm, not both")));
        }
        let case_mm = case.water_equivalent_mm.or(case.thickness_mm.map(|thickness| thickness * ratio));
        let Some(water_mm) = case_mm.or(self.water_equivalent_mm).or(listed_mm) else {
            return Err(Error::input(format!(
                "{name} is unknown: neither the plan nor the beam model gives its thickness; \
                 add a [[plan.range_shifter]] with this id, its material and its thickness_mm"
            )));
        };
        if !(water_mm > 0.0 && water_mm <= MAX_WATER_EQUIVALENT_MM) {
            return Err(Error::input(format!(
                "{name} equals {water_mm} mm of water, outside 0 to {MAX_WATER_EQUIVALENT_MM}"
            )));
        }
        if !(0.0..=2000.0).contains(&self.distance_mm) {
            return Err(Error::input(format!(
                "{name} is {} mm from the isocentre, outside 0 to 2000",
                self.distance_mm
            )));
        }

        let thickness_mm = case.thickness_mm.unwrap_or(water_mm / ratio);
        for (source, other_mm) in [("plan", self.water_equivalent_mm), ("beam model", listed_mm)] {
            if let Some(other_mm) = other_mm.filter(|other_mm| (other_mm - water_mm).abs() > 1.0) {
                warnings
                    .push(format!("{name} is taken as {water_mm:.1} mm of water, but the {source} says {other_mm:.1}"));
            }
        }
        // At this density a shifter is Lexan or PMMA, which scatter alike.
        if case.material.is_none() && !listed_density.is_some_and(|density| (1.15..=1.25).contains(&density)) {
            warnings.push(format!(
                "the material of {name} is not given, so it is taken as {thickness_mm:.1} mm of Lexan at \
                 {density_g_cm3} g/cm³ ({water_mm:.1} mm of water); a [[plan.range_shifter]] can name another"
            ));
        }
        Ok(Slab { start_mm: -self.distance_mm - thickness_mm, thickness_mm, composition, density_g_cm3 })
    }

    pub(super) fn is(&self, id: &str) -> bool {
        self.id.eq_ignore_ascii_case(id.trim())
    }
}
