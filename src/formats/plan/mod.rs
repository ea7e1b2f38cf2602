//! Treatment plans, and the fields that a beam model makes of them.

mod aperture;
mod checks;
mod deviations;
mod fields;
mod file;
mod geometry;
mod pencil;
mod pld;
mod shifter;

use std::collections::BTreeMap;

pub use self::aperture::ApertureKeys;
pub(super) use self::aperture::PlannedAperture;
pub(super) use self::deviations::Comparison;
pub use self::deviations::Deviations;
pub use self::file::{Choices, parse, read};
pub(super) use self::geometry::Angles;
pub(super) use self::shifter::Inserted;
pub use self::shifter::RangeShifter;
use super::identity::Identity;
use super::position::PatientPosition;
use super::text::quoted;
use crate::model::Composition;

/// Isocentres closer than this are one.
const SAME_PLACE_MM: f64 = 1e-3;

/// A composition, and its density in g/cm³.
pub type Material = (Composition, f64);

#[derive(Clone, Debug)]
pub struct Plan {
    pub fractions: Option<u32>,
    /// Those that give dose; at least one.
    pub beams: Vec<Beam>,
    /// Only a DICOM plan has one.
    pub identity: Option<Identity>,
    /// One for each planned beam if the spots are those of treatment records; otherwise none.
    pub deviations: Vec<Deviations>,
    /// Whether the case gives the isocentre, so that the plan's own coordinates do not count.
    pub is_moved: bool,
    pub(super) format: Format,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Format {
    Dicom,
    SpotList,
    /// Its isocentres count from a corner of the CT.
    PlanPencil,
    /// It holds nothing but spots.
    Pld,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Beam {
    pub number: i32,
    pub name: String,
    /// The angles and the isocentre are those of its first spot, as the file gives them.
    pub gantry_deg: f64,
    pub couch_deg: f64,
    pub isocenter_mm: Option<[f64; 3]>,
    pub position: PatientPosition,
    /// Whether the file or the case gave `position`.
    pub(super) position_is_stated: bool,
    pub(super) machine: Option<String>,
    pub(super) source_distance_mm: Option<[f64; 2]>,
    /// Otherwise metersets are in monitor units.
    pub(super) counts_protons: bool,
    /// The ROI numbers of its boli.
    pub(super) boli: Vec<i32>,
    /// Nominal energies, each with the FWHM in air that the plan expects where no device widens it.
    pub(super) spot_sizes_mm: Vec<(f64, [f64; 2])>,
    /// In the order of delivery.
    pub(super) segments: Vec<Segment>,
}

/// Spots that follow one another while nothing moves. Each segment becomes one of the solver's fields.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Segment {
    pub setting: Setting,
    pub spots: Vec<PlannedSpot>,
}

/// How the machine and the couch stand, and what is in the beam.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Setting {
    pub angles: Angles,
    pub isocenter_mm: Option<[f64; 3]>,
    pub shifters: Vec<Inserted>,
    pub apertures: Vec<PlannedAperture>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct PlannedSpot {
    pub nominal_mev: f64,
    /// Along the gantry's X and Y, in the plane of the isocentre.
    pub position_mm: [f64; 2],
    /// In line scanning, where the beam starts its even sweep to `position_mm`.
    pub from_mm: Option<[f64; 2]>,
    /// For one fraction.
    pub meterset: f64,
}

/// What the case says about how a plan is delivered.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    /// Replaces the isocentre of every beam.
    pub isocenter_mm: Option<[f64; 3]>,
    pub range_shifters: Vec<RangeShifter>,
    pub apertures: Vec<ApertureKeys>,
    /// Those of [`Plan::material_names`] that are known.
    pub materials: BTreeMap<String, Material>,
}

impl Plan {
    pub(super) fn new(format: Format, beams: Vec<Beam>) -> Self {
        Self { fractions: None, beams, identity: None, deviations: Vec::new(), is_moved: false, format }
    }

    /// The ROI numbers of the boli that its beams name.
    pub fn bolus_rois(&self) -> Vec<i32> {
        distinct(self.beams.iter().flat_map(|beam| beam.boli.iter().copied()))
    }

    /// What it calls the materials of its blocks.
    pub fn material_names(&self) -> Vec<&str> {
        distinct(self.settings().flat_map(|setting| &setting.apertures).filter_map(|block| block.material.as_deref()))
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

    fn settings(&self) -> impl Iterator<Item = &Setting> {
        self.beams.iter().flat_map(|beam| &beam.segments).map(|segment| &segment.setting)
    }
}

impl Beam {
    /// How many of the solver's fields it makes.
    pub fn field_count(&self) -> usize {
        self.segments.len()
    }

    /// Appends those of the spots that have a meterset.
    pub(super) fn add(&mut self, setting: Setting, spots: impl IntoIterator<Item = PlannedSpot>) {
        let spots: Vec<_> = spots.into_iter().filter(|spot| spot.meterset > 0.0).collect();
        match self.segments.last_mut() {
            _ if spots.is_empty() => {}
            Some(last) if last.setting.change(&setting).is_none() => last.spots.extend(spots),
            Some(_) => self.segments.push(Segment { setting, spots }),
            None => {
                (self.gantry_deg, self.couch_deg) = (setting.angles.gantry_deg, setting.angles.couch_deg);
                self.isocenter_mm = setting.isocenter_mm;
                self.segments.push(Segment { setting, spots });
            }
        }
    }

    pub(super) fn label(&self) -> String {
        format!("beam {} {}", self.number, quoted(&self.name))
    }
}

impl Setting {
    /// What differs in `other`, if anything does.
    pub fn change(&self, other: &Self) -> Option<&'static str> {
        let apart = |(a, b): ([f64; 3], [f64; 3])| (0..3).any(|i| (a[i] - b[i]).abs() > SAME_PLACE_MM);
        let changes = [
            ("the gantry or the couch", !self.angles.is_like(&other.angles)),
            ("the isocentre", self.isocenter_mm.zip(other.isocenter_mm).is_some_and(apart)),
            ("a range shifter", self.shifters != other.shifters),
            ("an aperture", self.apertures != other.apertures),
        ];
        changes.into_iter().find_map(|(what, differs)| differs.then_some(what))
    }
}

impl PlannedSpot {
    pub fn new(nominal_mev: f64, position_mm: [f64; 2], meterset: f64) -> Self {
        Self { nominal_mev, position_mm, from_mm: None, meterset }
    }
}

/// Adds a warning that is not there yet.
pub(super) fn warn(warnings: &mut Vec<String>, warning: impl Into<String>) {
    let warning = warning.into();
    if !warnings.contains(&warning) {
        warnings.push(warning);
    }
}

/// Each value once, rising.
pub(super) fn distinct<T: Ord>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    values.into_iter().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}
