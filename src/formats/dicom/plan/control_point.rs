//! Control points of plans and records. Each states only what has changed since the one before.

use std::collections::BTreeMap;

use dicom_core::Tag;
use dicom_dictionary_std::tags;

use super::apertures::Apertures;
use super::shifters::{ShifterState, Shifters};
use crate::error::Result;
use crate::formats::dicom::dataset::{Dataset, invalid, missing};
use crate::formats::plan::{Angles, PlannedSpot, Setting};

/// How the couch is turned.
pub const COUCH: [Tag; 4] = [
    tags::PATIENT_SUPPORT_ANGLE,
    tags::TABLE_TOP_ECCENTRIC_ANGLE,
    tags::TABLE_TOP_PITCH_ANGLE,
    tags::TABLE_TOP_ROLL_ANGLE,
];
const MACHINE: [Tag; 5] = [
    tags::NOMINAL_BEAM_ENERGY,
    tags::GANTRY_ANGLE,
    tags::GANTRY_PITCH_ANGLE,
    tags::BEAM_LIMITING_DEVICE_ANGLE,
    tags::SNOUT_POSITION,
];
/// A snout's reading wavers by less than this while it rests.
const SAME_SNOUT_MM: f64 = 0.5;
/// A hundred times what the largest layers have.
const MAX_LAYER_SPOTS: usize = 200_000;

/// What one or more control points have stated.
#[derive(Clone, Default)]
pub struct State {
    /// Those of [`COUCH`] and [`MACHINE`].
    pub numbers: BTreeMap<Tag, f64>,
    isocenter_mm: Option<[f64; 3]>,
    /// By their numbers.
    pub shifters: BTreeMap<i32, ShifterState>,
    /// The LeafJawPositions of each RTBeamLimitingDeviceType.
    pub leaves: BTreeMap<String, Vec<f64>>,
}

impl State {
    pub fn parse(point: &Dataset) -> Result<Self> {
        let mut state = Self { isocenter_mm: point.array(tags::ISOCENTER_POSITION)?, ..Self::default() };
        for tag in COUCH.into_iter().chain(MACHINE) {
            state.numbers.extend(point.number(tag)?.map(|number| (tag, number)));
        }
        for item in point.items(tags::RANGE_SHIFTER_SETTINGS_SEQUENCE)? {
            let number = item.require(tags::REFERENCED_RANGE_SHIFTER_NUMBER, Dataset::integer)?;
            state.shifters.insert(number, ShifterState::parse(&item)?);
        }
        for item in point.items(tags::BEAM_LIMITING_DEVICE_POSITION_SEQUENCE)? {
            let kind = item.code(tags::RT_BEAM_LIMITING_DEVICE_TYPE);
            state.leaves.insert(kind, item.numbers(tags::LEAF_JAW_POSITIONS)?);
        }
        Ok(state)
    }

    /// Takes over all that `later` states.
    pub fn update(&mut self, later: &Self) {
        self.numbers.extend(&later.numbers);
        self.isocenter_mm = later.isocenter_mm.or(self.isocenter_mm);
        self.leaves.extend(later.leaves.clone());
        let snout_mm = self.number(tags::SNOUT_POSITION);
        for (&number, shifter) in &later.shifters {
            self.shifters.entry(number).or_default().update(shifter, snout_mm);
        }
    }

    pub fn number(&self, tag: Tag) -> Option<f64> {
        self.numbers.get(&tag).copied()
    }

    /// How far the snout has moved away from the isocentre since it was at `earlier_mm`.
    pub fn retracted_mm(&self, earlier_mm: Option<f64>) -> f64 {
        let moved_mm = self.number(tags::SNOUT_POSITION).zip(earlier_mm).map(|(now, earlier)| now - earlier);
        moved_mm.filter(|mm| mm.abs() >= SAME_SNOUT_MM).unwrap_or(0.0)
    }

    /// The isocentre is a point of the patient, so an eccentric turn of the table top only adds to that of the couch.
    pub fn angles(&self) -> Result<Angles> {
        let (required, optional) =
            (|tag| self.number(tag).ok_or_else(|| missing(tag)), |tag| self.number(tag).unwrap_or(0.0));
        Ok(Angles {
            gantry_deg: required(tags::GANTRY_ANGLE)?,
            gantry_pitch_deg: optional(tags::GANTRY_PITCH_ANGLE),
            couch_deg: required(tags::PATIENT_SUPPORT_ANGLE)? % 360.0
                + optional(tags::TABLE_TOP_ECCENTRIC_ANGLE) % 360.0,
            pitch_deg: optional(tags::TABLE_TOP_PITCH_ANGLE),
            roll_deg: optional(tags::TABLE_TOP_ROLL_ANGLE),
        })
    }

    pub fn setting(&self, shifters: &Shifters, apertures: &Apertures) -> Result<Setting> {
        Ok(Setting {
            angles: self.angles()?,
            isocenter_mm: self.isocenter_mm,
            shifters: shifters.inserted(self)?.into_iter().chain(apertures.tray(self)).collect(),
            apertures: apertures.placed(self)?,
        })
    }
}

/// The state at each control point of a plan. What only a later one states, but for the energy, holds from the start.
pub fn states(points: &[Dataset]) -> Result<Vec<State>> {
    let stated = points.iter().map(State::parse).collect::<Result<Vec<_>>>()?;
    let mut state = State::default();
    stated.iter().rev().for_each(|earlier| state.update(earlier));
    state.numbers.remove(&tags::NOMINAL_BEAM_ENERGY);
    let follow = |stated: &State| {
        state.update(stated);
        state.clone()
    };
    Ok(stated.iter().map(follow).collect())
}

/// The spots of each control point, with the values of `metersets`; none where those are all zero.
pub fn spots(
    points: &[Dataset],
    energies: &[Option<f64>],
    metersets: Tag,
    as_lines: bool,
) -> Result<Vec<Vec<PlannedSpot>>> {
    let (mut layers, mut map) = (Vec::new(), Vec::new());
    for (point, energy) in points.iter().zip(energies) {
        if point.bytes(tags::SCAN_SPOT_POSITION_MAP).is_some() {
            map = point.numbers(tags::SCAN_SPOT_POSITION_MAP)?;
        }
        let weights = point.numbers(metersets)?;
        if weights.iter().all(|&weight| weight == 0.0) {
            layers.push(Vec::new());
            continue;
        }
        if map.len() != 2 * weights.len() {
            let fault = format!("has {} values for {} spots; export the file again", map.len(), weights.len());
            return Err(invalid(tags::SCAN_SPOT_POSITION_MAP, fault));
        }
        if weights.len() > MAX_LAYER_SPOTS || weights.iter().any(|&weight| weight < 0.0) {
            let fault = format!("has a negative value, or more than {MAX_LAYER_SPOTS}; export the file again");
            return Err(invalid(metersets, fault));
        }
        let (nominal_mev, positions) = (energy.ok_or_else(|| missing(tags::NOMINAL_BEAM_ENERGY))?, map.as_chunks().0);
        let spot = |(i, meterset): (usize, f64)| {
            let from_mm = i.checked_sub(1).filter(|_| as_lines).map(|before| positions[before]);
            PlannedSpot { nominal_mev, position_mm: positions[i], from_mm, meterset }
        };
        layers.push(weights.into_iter().enumerate().map(spot).collect());
    }
    Ok(layers)
}
