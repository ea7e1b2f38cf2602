//! One item of the IonBeamSequence: its devices, its control points and their spots.

use dicom_core::Tag;
use dicom_dictionary_std::tags;

use super::apertures::Apertures;
use super::control_point::{self, State};
use super::shifters::Shifters;
use super::{attributes, counted, numbered};
use crate::error::{Error, Result};
use crate::formats::dicom::dataset::{Dataset, invalid, missing};
use crate::formats::plan::{Beam, PlannedSpot, Setting, distinct, warn};
use crate::formats::position::PatientPosition;
use crate::formats::text::quoted;

/// What would shape the dose and is not modelled: its name, the element that counts it, its sequence, and the remedy.
const REFUSED: [(&str, Tag, Tag, &str); 3] = [
    ("a compensator", tags::NUMBER_OF_COMPENSATORS, tags::ION_RANGE_COMPENSATOR_SEQUENCE, AS_STRUCTURE),
    ("a wedge", tags::NUMBER_OF_WEDGES, tags::ION_WEDGE_SEQUENCE, AS_STRUCTURE),
    ("a range modulator or ridge filter", tags::NUMBER_OF_RANGE_MODULATORS, tags::RANGE_MODULATOR_SEQUENCE, IN_MODEL),
];
const AS_STRUCTURE: &str = "draw it as a structure with an override, and export the plan without it";
const IN_MODEL: &str = "use a beam model that was measured behind it, and export the plan without it";
/// The elements that count devices, which a record names but does not describe.
pub const COUNTERS: [Tag; 6] = [
    tags::NUMBER_OF_RANGE_SHIFTERS,
    tags::NUMBER_OF_BLOCKS,
    tags::NUMBER_OF_BOLI,
    tags::NUMBER_OF_COMPENSATORS,
    tags::NUMBER_OF_WEDGES,
    tags::NUMBER_OF_RANGE_MODULATORS,
];
/// How far the spots' weights may miss their stated total, by rounding.
const WEIGHT_SLACK: f64 = 2e-3;

pub struct IonBeam {
    /// Without segments.
    pub beam: Beam,
    pub shifters: Shifters,
    pub apertures: Apertures,
    pub points: Vec<Point>,
    /// What the plan gives for each of [`COUNTERS`].
    pub device_counts: [Option<i32>; 6],
}

/// A control point, and what is delivered from it to the next.
pub struct Point {
    pub state: State,
    pub setting: Setting,
    /// With those of no weight, unless all have none.
    pub spots: Vec<PlannedSpot>,
}

impl IonBeam {
    pub fn parse(
        item: &Dataset,
        number: i32,
        meterset: f64,
        setups: &[Dataset],
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        check_particle(item)?;
        let items = counted(item, tags::NUMBER_OF_CONTROL_POINTS, tags::ION_CONTROL_POINT_SEQUENCE)?;
        check_delivery(item, &items)?;
        let setup = setup(item, setups)?;
        attributes::report_beam(item, setup, warnings)?;
        let boli = counted(item, tags::NUMBER_OF_BOLI, tags::REFERENCED_BOLUS_SEQUENCE)?;
        let boli = boli.iter().map(|bolus| bolus.require(tags::REFERENCED_ROI_NUMBER, Dataset::integer));
        let beam = Beam {
            number,
            name: item.text(tags::BEAM_NAME).unwrap_or_else(|| format!("Beam {number}")),
            position: PatientPosition::parse(&setup.code(tags::PATIENT_POSITION))?,
            position_is_stated: true,
            machine: item.text(tags::TREATMENT_MACHINE_NAME),
            source_distance_mm: item.array(tags::VIRTUAL_SOURCE_AXIS_DISTANCES)?,
            counts_protons: counts_protons(item)?,
            boli: distinct(boli.collect::<Result<Vec<_>>>()?),
            ..Beam::default()
        };
        let states = control_point::states(&items)?;
        let first = states.first().ok_or_else(|| missing(tags::ION_CONTROL_POINT_SEQUENCE))?;
        let (shifters, apertures) = (Shifters::parse(item, &states, warnings)?, Apertures::parse(item, first)?);
        let mut parsed = Self { beam, shifters, apertures, points: Vec::new(), device_counts: device_counts(item) };
        let energies = states.iter().map(|state| state.number(tags::NOMINAL_BEAM_ENERGY)).collect::<Vec<_>>();
        let spots = control_point::spots(&items, &energies, tags::SCAN_SPOT_METERSET_WEIGHTS, scans_lines(item))?;
        for (state, spots) in states.into_iter().zip(spots) {
            parsed.points.push(Point { setting: parsed.setting(&state)?, state, spots });
        }
        parsed.scale_weights(item, meterset)?;
        parsed.check_at_rest(warnings)?;
        parsed.note_spot_sizes(&items, warnings)?;
        Ok(parsed)
    }

    pub fn as_planned(&self) -> Beam {
        let mut beam = self.beam.clone();
        self.points.iter().for_each(|point| beam.add(point.setting.clone(), point.spots.iter().copied()));
        beam
    }

    fn setting(&self, state: &State) -> Result<Setting> {
        state.setting(&self.shifters, &self.apertures)
    }

    /// Weights are shares of the beam's meterset, and already count all paintings of a spot.
    fn scale_weights(&mut self, item: &Dataset, meterset: f64) -> Result<()> {
        let total = item.require(tags::FINAL_CUMULATIVE_METERSET_WEIGHT, Dataset::number)?;
        if total <= 0.0 || meterset < 0.0 {
            let tag = if total <= 0.0 { tags::FINAL_CUMULATIVE_METERSET_WEIGHT } else { tags::BEAM_METERSET };
            return Err(invalid(tag, "is not positive; export the plan again"));
        }
        let sum: f64 = self.points.iter().flat_map(|point| &point.spots).map(|spot| spot.meterset).sum();
        if (sum / total - 1.0).abs() > WEIGHT_SLACK {
            let fault = format!("is {total}, but the spots' weights add up to {sum}; export the plan again");
            return Err(invalid(tags::FINAL_CUMULATIVE_METERSET_WEIGHT, fault));
        }
        let spots = self.points.iter_mut().flat_map(|point| &mut point.spots);
        spots.for_each(|spot| spot.meterset = spot.meterset * meterset / total);
        Ok(())
    }

    /// Nothing may move from a control point with spots to the next one (PS3.3 C.8.8.25.7). Some programs write one
    /// point for each layer, though, and then the next one is already another layer.
    fn check_at_rest(&self, warnings: &mut Vec<String>) -> Result<()> {
        for [point, next] in self.points.array_windows().filter(|[point, _]| !point.spots.is_empty()) {
            let Some(what) = point.setting.change(&next.setting) else { continue };
            let energy = |point: &Point| point.state.number(tags::NOMINAL_BEAM_ENERGY);
            if energy(point) == energy(next) {
                return Err(Error::input(format!(
                    "{what} moves while the beam is on, as in a continuous arc; export it in steps, with each setting \
                     held over a pair of control points"
                )));
            }
            let label = self.beam.label();
            warn(warnings, format!("in {label} {what} changes with the energy, and is taken to rest within a layer"));
        }
        Ok(())
    }

    /// Keeps the sizes that can be compared with a beam model, which has one tune.
    fn note_spot_sizes(&mut self, items: &[Dataset], warnings: &mut Vec<String>) -> Result<()> {
        let layers =
            || self.points.iter().zip(items).filter_map(|(point, item)| Some((point.spots.first()?, point, item)));
        for (spot, _, item) in layers().filter(|(_, point, _)| point.setting.shifters.is_empty()) {
            if let [x, y] = item.numbers(tags::SCANNING_SPOT_SIZE)?[..]
                && x.min(y) > 0.0
            {
                self.beam.spot_sizes_mm.push((spot.nominal_mev, [x, y]));
            }
        }
        let tunes = distinct(layers().filter_map(|(.., item)| item.text(tags::SCAN_SPOT_TUNE_ID)));
        if let [first, second, ..] = &tunes[..] {
            let (label, first, second) = (self.beam.label(), quoted(first), quoted(second));
            let fault = "and the beam model has one spot size for each energy";
            warnings.push(format!("{label} has several spot tunes (ScanSpotTuneID {first}, {second}), {fault}"));
        }
        Ok(())
    }
}

pub fn check_particle(beam: &Dataset) -> Result<()> {
    let integer = |tag| beam.integer(tag).ok().flatten();
    let remedy = "only protons are supported, so give a proton plan";
    match (
        beam.code(tags::RADIATION_TYPE).as_str(),
        integer(tags::RADIATION_MASS_NUMBER),
        integer(tags::RADIATION_ATOMIC_NUMBER),
    ) {
        ("PROTON", ..) | ("ION", Some(1), Some(1)) => Ok(()),
        ("ION", Some(mass), Some(charge)) => {
            Err(Error::input(format!("the radiation is ions of Z = {charge} and A = {mass}; {remedy}")))
        }
        (other, ..) => Err(invalid(tags::RADIATION_TYPE, format!("is {}; {remedy}", quoted(other)))),
    }
}

pub fn device_counts(beam: &Dataset) -> [Option<i32>; 6] {
    COUNTERS.map(|tag| beam.integer(tag).ok().flatten())
}

pub fn counts_protons(dataset: &Dataset) -> Result<bool> {
    match dataset.code(tags::PRIMARY_DOSIMETER_UNIT).as_str() {
        "MU" => Ok(false),
        "NP" => Ok(true),
        unit => {
            Err(invalid(tags::PRIMARY_DOSIMETER_UNIT, format!("is {}, not MU or NP; export it in MU", quoted(unit))))
        }
    }
}

/// Whether a weight is spread along the way from the position before (PS3.3 C.8.8.25.8).
pub fn scans_lines(beam: &Dataset) -> bool {
    matches!(beam.code(tags::MODULATED_SCAN_MODE_TYPE).as_str(), "LINEAR" | "MIXED")
}

fn check_delivery(beam: &Dataset, points: &[Dataset]) -> Result<()> {
    let refuse =
        |what: &str, remedy: &str| Err(Error::input(format!("it has {what}, which is not modelled; {remedy}")));
    for (device, counter, sequence, remedy) in REFUSED {
        if beam.integer(counter)? > Some(0) || !beam.items(sequence)?.is_empty() {
            return refuse(device, remedy);
        }
    }
    if has_scatterer(beam, points)? {
        return refuse("a scatterer", IN_MODEL);
    }
    if !beam.items(tags::ENHANCED_RT_BEAM_LIMITING_DEVICE_SEQUENCE)?.is_empty() {
        let remedy = "export its collimators in the IonBeamLimitingDeviceSequence";
        return refuse("an EnhancedRTBeamLimitingDeviceSequence", remedy);
    }
    if beam.code(tags::PATIENT_SUPPORT_TYPE) == "CHAIR" {
        return refuse("a chair for the patient", "give a spot list with the gantry and couch angles that aim alike");
    }
    for (tag, allowed) in [
        (tags::SCAN_MODE, &["MODULATED", "MODULATED_SPEC"][..]),
        (tags::MODULATED_SCAN_MODE_TYPE, &["", "STATIONARY", "LEAPING", "LINEAR", "MIXED"]),
    ] {
        let mode = beam.code(tag);
        if !allowed.contains(&mode.as_str()) {
            let remedy = "only spot scanning and line scanning are supported, so give a plan of those";
            return Err(invalid(tag, format!("is {}; {remedy}", quoted(&mode))));
        }
    }
    Ok(())
}

/// One that is listed counts unless it is always set to be out.
fn has_scatterer(beam: &Dataset, points: &[Dataset]) -> Result<bool> {
    let mut settings = Vec::new();
    for point in points {
        settings.extend(point.items(tags::LATERAL_SPREADING_DEVICE_SETTINGS_SEQUENCE)?);
    }
    let is_in = |device: &Dataset| {
        let number = device.integer(tags::LATERAL_SPREADING_DEVICE_NUMBER).ok().flatten().unwrap_or(-1);
        let own = numbered(&settings, tags::REFERENCED_LATERAL_SPREADING_DEVICE_NUMBER, number);
        distinct(own.map(|setting| setting.code(tags::LATERAL_SPREADING_DEVICE_SETTING))) != ["OUT"]
    };
    let devices = beam.items(tags::LATERAL_SPREADING_DEVICE_SEQUENCE)?;
    Ok(devices.iter().any(|device| device.code(tags::LATERAL_SPREADING_DEVICE_TYPE) == "SCATTERER" && is_in(device)))
}

/// The patient's set-up that the beam names, or the first if all have one position.
fn setup<'a, 'b>(beam: &Dataset, setups: &'a [Dataset<'b>]) -> Result<&'a Dataset<'b>> {
    let code = |setup: &Dataset| setup.code(tags::PATIENT_POSITION);
    let named = beam.integer(tags::REFERENCED_PATIENT_SETUP_NUMBER)?;
    let named = named.and_then(|number| numbered(setups, tags::PATIENT_SETUP_NUMBER, number).next());
    let common = setups.first().filter(|first| setups.iter().all(|setup| code(setup) == code(first)));
    named.or(common).filter(|setup| !code(setup).is_empty()).ok_or_else(|| missing(tags::PATIENT_POSITION))
}
