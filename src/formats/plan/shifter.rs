//! Range shifters: from what the case, the plan and the beam model each know, a plate of real thickness.

use super::{Material, distinct, warn};
use crate::error::{Error, Result};
use crate::formats::beam_model::{BeamModel, ListedShifter, ShifterKind};
use crate::formats::text::quoted;
use crate::model::Slab;
use crate::physics::{LEXAN, Substance, water};

const LEXAN_DENSITY_G_CM3: f64 = 1.2;
/// Where stopping powers are compared. For a plastic their ratio hardly depends on it.
const REFERENCE_ENERGY_MEV: f64 = 100.0;
const MAX_WATER_EQUIVALENT_MM: f64 = 400.0;
pub(super) const MAX_DISTANCE_MM: f64 = 2000.0;

/// A range shifter as the case describes it. What it gives goes before the plan and the beam model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RangeShifter {
    /// The plan's RangeShifterID.
    pub id: String,
    /// The plan's RangeShifterSetting, if the description is of that one alone.
    pub setting: Option<String>,
    pub material: Option<Material>,
    pub thickness_mm: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
    /// From the isocentre to its downstream face.
    pub distance_mm: Option<f64>,
}

/// A range shifter as a beam uses it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::formats) struct Inserted {
    pub id: String,
    /// As [`Inserted::spelling`] gives it.
    pub setting: String,
    /// From the isocentre to its downstream face.
    pub distance_mm: Option<f64>,
    /// The same of the snout, where `distance_mm` is missing or negative.
    pub snout_mm: Option<f64>,
    pub water_equivalent_mm: Option<f64>,
    /// Its thickness is a matter of its setting, so the beam model cannot know it.
    pub adjustable: bool,
}

impl RangeShifter {
    fn has_thickness(&self) -> bool {
        self.thickness_mm.or(self.water_equivalent_mm).is_some()
    }

    fn is_for(&self, shifter: &Inserted) -> bool {
        shifter.is(&self.id) && self.setting.as_ref().is_none_or(|own| Inserted::spelling(own) == shifter.setting)
    }
}

impl Inserted {
    /// A plate that is simply in the beam.
    pub fn plate(id: &str, distance_mm: Option<f64>) -> Self {
        Self { id: id.trim().into(), setting: "IN".into(), distance_mm, ..Self::default() }
    }

    pub(super) fn described(keys: &RangeShifter) -> Self {
        Self { setting: Self::spelling(keys.setting.as_deref().unwrap_or("IN")), ..Self::plate(&keys.id, None) }
    }

    /// One way to write each setting. Leading zeros stay, since in `010` each digit is a plate.
    pub fn spelling(setting: &str) -> String {
        let setting = setting.trim().to_uppercase();
        match setting.parse::<f64>() {
            Ok(0.0) => "OUT".into(),
            Ok(_) if setting == "1" => "IN".into(),
            Ok(number) if setting.contains('.') => Self::spelling_of_number(number),
            _ => setting,
        }
    }

    fn spelling_of_number(number: f64) -> String {
        if number == 1.0 { "IN".into() } else { number.to_string() }
    }

    /// Nothing if the beam model says that it holds no matter.
    pub(super) fn slab(
        &self,
        model: &BeamModel,
        described: &[RangeShifter],
        warnings: &mut Vec<String>,
    ) -> Result<Option<Slab>> {
        let (name, case) = (self.label(), self.description(described));
        let listed = model.shifters.iter().find(|shifter| self.is(&shifter.id));
        if listed.is_some_and(|shifter| shifter.kind == ShifterKind::Empty) && !case.has_thickness() {
            warn(warnings, format!("{name} is left out, since its RS_type in the beam model says that it is empty"));
            return Ok(None);
        }
        let listed_density = listed.and_then(|shifter| shifter.density_g_cm3);
        let (composition, density_g_cm3) =
            case.material.unwrap_or((LEXAN, listed_density.unwrap_or(LEXAN_DENSITY_G_CM3)));
        let stopping = |substance: &Substance| substance.stopping_mev_mm(REFERENCE_ENERGY_MEV);
        let ratio = density_g_cm3 * stopping(&Substance::new(&composition)) / stopping(water());
        let water_mm = self.water_mm(&case, ratio, listed, warnings)?;
        let thickness_mm = case.thickness_mm.unwrap_or(water_mm / ratio);
        // At this density a shifter is Lexan or PMMA, which scatter alike.
        if case.material.is_none() && !listed_density.is_some_and(|density| (1.15..=1.25).contains(&density)) {
            let size = |mm: f64| if self.adjustable { String::new() } else { format!("{mm:.1} mm of ") };
            let warning = format!(
                "the material of {name} is not given, so it is taken as {}Lexan at {density_g_cm3} g/cm³; a \
                 [[plan.range_shifter]] can name another",
                size(thickness_mm)
            );
            warn(warnings, warning);
        }
        let distance_mm = case.distance_mm.map_or_else(|| self.planned_distance_mm(warnings), Ok)?;
        Ok(Some(Slab { start_mm: -distance_mm - thickness_mm, thickness_mm, composition, density_g_cm3 }))
    }

    /// The case's entry for this setting, filled up from its entry for the whole shifter.
    fn description(&self, described: &[RangeShifter]) -> RangeShifter {
        let find = |of_setting: bool| {
            let found = described.iter().find(|keys| keys.is_for(self) && keys.setting.is_some() == of_setting);
            found.cloned().unwrap_or_default()
        };
        let (own, whole) = (find(true), find(false));
        let (material, distance_mm) = (own.material.or(whole.material), own.distance_mm.or(whole.distance_mm));
        RangeShifter { material, distance_mm, ..if own.has_thickness() { own } else { whole } }
    }

    /// Its water-equivalent thickness, by the case, the plan or the beam model. `ratio` is its relative stopping power.
    fn water_mm(
        &self,
        case: &RangeShifter,
        ratio: f64,
        listed: Option<&ListedShifter>,
        warnings: &mut Vec<String>,
    ) -> Result<f64> {
        let name = self.label();
        let listed_mm = listed.and_then(|shifter| shifter.water_equivalent_mm).filter(|_| !self.adjustable);
        let stated_mm =
            case.water_equivalent_mm.or(case.thickness_mm.map(|mm| mm * ratio)).or(self.water_equivalent_mm);
        let Some(water_mm) = stated_mm.or(listed_mm) else {
            let setting =
                if self.adjustable { format!(" setting = {},", quoted(&self.setting)) } else { String::new() };
            return Err(Error::input(format!(
                "{name} is unknown: neither the plan nor the beam model gives its thickness; \
                 add a [[plan.range_shifter]] with this id,{setting} its material and its thickness_mm"
            )));
        };
        if !(water_mm > 0.0 && water_mm <= MAX_WATER_EQUIVALENT_MM) {
            return Err(Error::input(format!(
                "{name} equals {water_mm} mm of water, outside 0 to {MAX_WATER_EQUIVALENT_MM}; give its thickness_mm \
                 in a [[plan.range_shifter]]"
            )));
        }
        let is_analog = listed.is_some_and(|shifter| shifter.kind == ShifterKind::Analog);
        if is_analog && stated_mm.is_none() {
            warn(warnings, format!("{name} is analog and has no setting, so it is taken as its RS_WET, {water_mm} mm"));
        }
        for (source, other_mm) in [("plan", self.water_equivalent_mm), ("beam model", listed_mm.filter(|_| !is_analog))]
        {
            if let Some(other_mm) = other_mm.filter(|other_mm| (other_mm - water_mm).abs() > 1.0) {
                let warning =
                    format!("{name} is taken as {water_mm:.1} mm of water, but the {source} says {other_mm:.1}");
                warn(warnings, warning);
            }
        }
        Ok(water_mm)
    }

    fn planned_distance_mm(&self, warnings: &mut Vec<String>) -> Result<f64> {
        let (name, remedy) = (self.label(), "give its distance_mm in a [[plan.range_shifter]]");
        let distance_mm = match (self.distance_mm, self.snout_mm) {
            (Some(offset_mm), Some(snout_mm)) if offset_mm < 0.0 && snout_mm + offset_mm >= 0.0 => {
                let distance_mm = snout_mm + offset_mm;
                let warning = format!(
                    "the plan's distance of {name} is negative, so it is counted from the snout, which puts the \
                     shifter {distance_mm:.1} mm from the isocentre; if that is wrong, {remedy}"
                );
                warn(warnings, warning);
                distance_mm
            }
            (Some(distance_mm), _) => distance_mm,
            (None, Some(snout_mm)) => {
                warn(warnings, format!("the plan does not say where {name} is, so it is put at the snout position"));
                snout_mm
            }
            (None, None) => return Err(Error::input(format!("the plan does not say where {name} is; {remedy}"))),
        };
        if !(0.0..=MAX_DISTANCE_MM).contains(&distance_mm) {
            let fault = format!("{name} is {distance_mm} mm from the isocentre, outside 0 to {MAX_DISTANCE_MM}");
            return Err(Error::input(format!("{fault}; {remedy}")));
        }
        Ok(distance_mm)
    }

    fn is(&self, id: &str) -> bool {
        self.id.eq_ignore_ascii_case(id.trim())
    }

    fn label(&self) -> String {
        format!("range shifter {}", quoted(&self.id))
    }
}

/// Refuses descriptions that clash or that cannot fit the plan, and warns of those that nothing uses.
pub(super) fn check_descriptions(
    inserted: &[&Inserted],
    described: &[RangeShifter],
    warnings: &mut Vec<String>,
) -> Result<()> {
    let setting = |keys: &RangeShifter| keys.setting.as_deref().map(Inserted::spelling);
    for (i, keys) in described.iter().enumerate() {
        let refuse = |fault: String| Err(Error::input(fault).at(format!("plan.range_shifter[{i}]")));
        let name =
            quoted(&keys.id) + &setting(keys).map_or(String::new(), |own| format!(" at setting {}", quoted(&own)));
        let is_twin = |other: &RangeShifter| Inserted::described(other).is(&keys.id) && setting(other) == setting(keys);
        if described[..i].iter().any(is_twin) {
            return refuse(format!("{name} is described twice; remove one, or give each its setting"));
        }
        if keys.thickness_mm.is_some() && keys.water_equivalent_mm.is_some() {
            return refuse("give thickness_mm or water_equivalent_mm, not both".into());
        }
        let uses = || inserted.iter().filter(|shifter| keys.is_for(shifter));
        if uses().next().is_none() {
            warnings.push(format!("plan.range_shifter describes {name}, which no beam uses"));
        }
        let has_own = |shifter: &Inserted| {
            described.iter().any(|own| own.setting.is_some() && own.has_thickness() && own.is_for(shifter))
        };
        let settings = distinct(uses().filter(|shifter| !has_own(shifter)).map(|shifter| quoted(&shifter.setting)));
        if keys.has_thickness() && settings.len() > 1 {
            return refuse(format!(
                "the plan uses {name} at the settings {}, and one thickness cannot fit them all; give a \
                 [[plan.range_shifter]] for each, with its setting",
                settings.join(", ")
            ));
        }
    }
    Ok(())
}
