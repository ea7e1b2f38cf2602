//! A beam's range shifters, and which of them are in it at a control point.

use std::collections::BTreeMap;

use dicom_dictionary_std::tags;

use super::control_point::State;
use super::counted;
use crate::error::Result;
use crate::formats::dicom::dataset::{Dataset, invalid, missing};
use crate::formats::plan::{Inserted, warn};
use crate::formats::text::quoted;

/// A plan gives a plate's water-equivalent thickness for each energy. Values within this share of one another are
/// taken as one plate, of their mean.
const SAME_PLATE: f64 = 0.01;
/// A shifter this close to the snout's end is mounted on it, and moves with it.
const ON_SNOUT_MM: f64 = 150.0;

#[derive(Clone, Default)]
pub struct ShifterState {
    /// As [`Inserted::spelling`] gives it.
    setting: String,
    water_equivalent_mm: Option<f64>,
    distance_mm: Option<f64>,
    /// Where the snout was when that distance was stated.
    snout_mm: Option<f64>,
}

#[derive(Clone)]
struct Device {
    id: String,
    is_analog: bool,
    /// For each setting that the plan uses, the mean water-equivalent thickness if it is one plate.
    plates_mm: BTreeMap<String, Option<f64>>,
    /// Whether a record names another shifter than the plan, whose thickness then does not hold.
    is_replaced: bool,
}

/// By their numbers.
#[derive(Clone)]
pub struct Shifters(BTreeMap<i32, Device>);

impl ShifterState {
    pub fn parse(item: &Dataset) -> Result<Self> {
        let setting = item.text(tags::RANGE_SHIFTER_SETTING).ok_or_else(|| missing(tags::RANGE_SHIFTER_SETTING))?;
        Ok(Self {
            setting: Inserted::spelling(&setting),
            water_equivalent_mm: item.number(tags::RANGE_SHIFTER_WATER_EQUIVALENT_THICKNESS)?.filter(|&mm| mm != 0.0),
            distance_mm: item.number(tags::ISOCENTER_TO_RANGE_SHIFTER_DISTANCE)?,
            snout_mm: None,
        })
    }

    pub fn update(&mut self, later: &Self, snout_mm: Option<f64>) {
        let kept_mm = self.water_equivalent_mm.filter(|_| self.setting == later.setting);
        (self.setting, self.water_equivalent_mm) = (later.setting.clone(), later.water_equivalent_mm.or(kept_mm));
        if later.distance_mm.is_some() {
            (self.distance_mm, self.snout_mm) = (later.distance_mm, later.snout_mm.or(snout_mm));
        }
    }

    fn distance_mm(&self, state: &State) -> Option<f64> {
        let distance_mm = self.distance_mm?;
        let is_on_snout = self.snout_mm.is_some_and(|snout_mm| (snout_mm - distance_mm).abs() <= ON_SNOUT_MM);
        Some(distance_mm + if is_on_snout && distance_mm >= 0.0 { state.retracted_mm(self.snout_mm) } else { 0.0 })
    }
}

impl Shifters {
    pub fn parse(beam: &Dataset, states: &[State], warnings: &mut Vec<String>) -> Result<Self> {
        let mut devices = BTreeMap::new();
        for item in counted(beam, tags::NUMBER_OF_RANGE_SHIFTERS, tags::RANGE_SHIFTER_SEQUENCE)? {
            let id = item.text(tags::RANGE_SHIFTER_ID).unwrap_or_default();
            let number = item.require(tags::RANGE_SHIFTER_NUMBER, Dataset::integer)?;
            let own: Vec<_> = states.iter().filter_map(|state| state.shifters.get(&number)).collect();
            if own.is_empty() {
                let name = quoted(&id);
                let warning = format!("the plan lists range shifter {name} without a setting");
                warn(warnings, warning + ", so it is taken to be in the beam");
            }
            let is_analog = item.code(tags::RANGE_SHIFTER_TYPE) == "ANALOG";
            if devices
                .insert(number, Device { id, is_analog, plates_mm: plates_mm(&own), is_replaced: false })
                .is_some()
            {
                return Err(invalid(tags::RANGE_SHIFTER_NUMBER, "is the same for two shifters; export the plan again"));
            }
        }
        Ok(Self(devices))
    }

    /// The same, with the IDs that a beam's record gives.
    pub fn as_recorded(&self, session: &Dataset, warnings: &mut Vec<String>) -> Result<Self> {
        let mut recorded = self.clone();
        for item in session.items(tags::RECORDED_RANGE_SHIFTER_SEQUENCE)? {
            let number = item.integer(tags::REFERENCED_RANGE_SHIFTER_NUMBER)?;
            if let Some(device) = number.and_then(|number| recorded.0.get_mut(&number))
                && let Some(id) = item.text(tags::RANGE_SHIFTER_ID).filter(|id| !id.eq_ignore_ascii_case(&device.id))
            {
                let (used, planned) = (quoted(&id), quoted(&device.id));
                warn(warnings, format!("a record has range shifter {used}, which is used in place of {planned}"));
                (device.id, device.is_replaced) = (id, true);
            }
        }
        Ok(recorded)
    }

    pub fn inserted(&self, state: &State) -> Result<Vec<Inserted>> {
        if state.shifters.keys().any(|number| !self.0.contains_key(number)) {
            let fault = "sets an unknown range shifter, one that the plan's beam does not list; export it again";
            return Err(invalid(tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, fault));
        }
        let unstated = ShifterState { setting: "IN".into(), ..ShifterState::default() };
        let all = self.0.iter().map(|(number, device)| (device, state.shifters.get(number).unwrap_or(&unstated)));
        let insert = |(device, own): (&Device, &ShifterState)| {
            let plate_mm = device.plates_mm.get(&own.setting).copied().flatten();
            let distance_mm = own.distance_mm(state);
            Inserted {
                id: device.id.clone(),
                setting: own.setting.clone(),
                distance_mm,
                snout_mm: state.number(tags::SNOUT_POSITION).filter(|_| distance_mm.is_none_or(|mm| mm < 0.0)),
                water_equivalent_mm: plate_mm.or(own.water_equivalent_mm).filter(|_| !device.is_replaced),
                adjustable: device.is_analog || own.setting != "IN",
            }
        };
        Ok(all.filter(|(_, own)| own.setting != "OUT").map(insert).collect())
    }
}

fn plates_mm(states: &[&ShifterState]) -> BTreeMap<String, Option<f64>> {
    let mut stated: BTreeMap<String, Vec<f64>> = BTreeMap::new();
    for state in states {
        stated.entry(state.setting.clone()).or_default().extend(state.water_equivalent_mm);
    }
    let plate = |all: Vec<f64>| {
        let (least, most) = (all.iter().copied().reduce(f64::min)?, all.iter().copied().reduce(f64::max)?);
        (most - least <= SAME_PLATE * most).then(|| all.iter().sum::<f64>() / all.len() as f64)
    };
    stated.into_iter().map(|(setting, all)| (setting, plate(all))).collect()
}
