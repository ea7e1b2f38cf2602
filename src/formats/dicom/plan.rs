//! RT Ion Plan (PS3.3 C.8.8.25), for protons scanned in spots at fixed angles.

use std::path::Path;

use dicom_core::Tag;
use dicom_dictionary_std::{tags, uids};

use super::dataset::{Dataset, invalid, missing, name};
use super::file::File;
use super::{Identity, Kind, folder};
use crate::error::{Error, Result};
use crate::formats::plan::{Beam, Inserted, Plan, PlannedSpot};
use crate::formats::position::PatientPosition;
use crate::formats::text::quoted;

/// What would shape the dose and is not modelled: its name, the element that counts it, and its sequence.
const DEVICES: [(&str, Option<Tag>, Tag); 6] = [
    ("an aperture or block", Some(tags::NUMBER_OF_BLOCKS), tags::ION_BLOCK_SEQUENCE),
    ("a compensator", Some(tags::NUMBER_OF_COMPENSATORS), tags::ION_RANGE_COMPENSATOR_SEQUENCE),
    ("a wedge", Some(tags::NUMBER_OF_WEDGES), tags::ION_WEDGE_SEQUENCE),
    ("a bolus", Some(tags::NUMBER_OF_BOLI), tags::REFERENCED_BOLUS_SEQUENCE),
    ("a range modulator or ridge filter", Some(tags::NUMBER_OF_RANGE_MODULATORS), tags::RANGE_MODULATOR_SEQUENCE),
    ("a collimator", None, tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE),
];
/// How far the spots' weights may miss their stated total, by rounding.
const WEIGHT_SLACK: f64 = 2e-3;

pub fn read_plan(path: &Path, warnings: &mut Vec<String>) -> Result<Plan> {
    if !path.is_dir() {
        return File::read(path, |_, dataset| parse(dataset, warnings));
    }
    let is_ion = |dataset: &Dataset| dataset.text(tags::SOP_CLASS_UID).is_some_and(|c| c == uids::RT_ION_PLAN_STORAGE);
    let plans = folder::scan(path, Kind::Plan, warnings, |path, dataset| Ok((is_ion(dataset), path.to_owned())))?;
    // A photon plan is opened only to say why it cannot be used.
    let has_ion = plans.iter().any(|&(is_ion, _)| is_ion);
    let paths: Vec<_> = plans.into_iter().filter(|&(is_ion, _)| is_ion == has_ion).map(|(_, path)| path).collect();
    match folder::only(path, Kind::Plan, &paths, "plan.path")? {
        Some(path) => read_plan(&path, warnings),
        None => Err(Error::input("holds no RT Ion Plan; set plan.path to the plan's file").at(path.display())),
    }
}

pub(super) fn parse(plan: &Dataset, warnings: &mut Vec<String>) -> Result<Plan> {
    Kind::Plan.expect(plan)?;
    plan.items(tags::BEAM_SEQUENCE)?.iter().try_for_each(check_particle)?;
    let items = plan.items(tags::ION_BEAM_SEQUENCE)?;
    if items.is_empty() {
        return Err(Error::input(format!(
            "{} is missing: an RT Ion Plan with beams is needed",
            name(tags::ION_BEAM_SEQUENCE)
        )));
    }
    let groups = plan.items(tags::FRACTION_GROUP_SEQUENCE)?;
    let [group] = &groups[..] else {
        return Err(invalid(
            tags::FRACTION_GROUP_SEQUENCE,
            format!("has {} items; export a plan with one", groups.len()),
        ));
    };
    let (references, setups) =
        (group.items(tags::REFERENCED_BEAM_SEQUENCE)?, plan.items(tags::PATIENT_SETUP_SEQUENCE)?);
    for reference in &references {
        let number = reference.require(tags::REFERENCED_BEAM_NUMBER, Dataset::integer)?;
        let count = numbered(&items, tags::BEAM_NUMBER, number).count();
        if count != 1 || numbered(&references, tags::REFERENCED_BEAM_NUMBER, number).count() != 1 {
            return Err(Error::input(format!(
                "beam {number} of its fraction group is not there exactly once; export it again"
            )));
        }
    }

    let mut beams = Vec::new();
    for item in &items {
        let number = item.require(tags::BEAM_NUMBER, Dataset::integer)?;
        let label = format!("beam {number} {}", quoted(&item.text(tags::BEAM_NAME).unwrap_or_default()));
        if !matches!(item.code(tags::TREATMENT_DELIVERY_TYPE).as_str(), "" | "TREATMENT" | "CONTINUATION") {
            continue;
        }
        let reference = numbered(&references, tags::REFERENCED_BEAM_NUMBER, number).next();
        let meterset = reference.map(|reference| reference.require(tags::BEAM_METERSET, Dataset::number)).transpose();
        match meterset.map_err(|error| error.at(&label))? {
            None | Some(0.0) => warnings.push(format!("{label} has no meterset in the fraction group and is left out")),
            Some(meterset) => {
                beams.push(beam(item, number, meterset, &setups, warnings).map_err(|error| error.at(&label))?)
            }
        }
    }
    if beams.is_empty() {
        return Err(Error::input("none of its beams is a treatment beam with a meterset"));
    }
    let structure_sets = plan.items(tags::REFERENCED_STRUCTURE_SET_SEQUENCE)?;
    let identity = Identity {
        fraction_group: group.integer(tags::FRACTION_GROUP_NUMBER)?,
        structure_set: structure_sets.first().and_then(|set| set.text(tags::REFERENCED_SOP_INSTANCE_UID)),
        ..Identity::of(plan)
    };
    let fractions = group.integer(tags::NUMBER_OF_FRACTIONS_PLANNED)?.filter(|&count| count > 0);
    Ok(Plan { fractions: fractions.map(i32::unsigned_abs), beams, identity: Some(identity), deviations: Vec::new() })
}

/// The items whose element `tag` holds `number`.
fn numbered<'a, 'b>(items: &'a [Dataset<'b>], tag: Tag, number: i32) -> impl Iterator<Item = &'a Dataset<'b>> {
    items.iter().filter(move |item| item.integer(tag).ok().flatten() == Some(number))
}

fn check_particle(beam: &Dataset) -> Result<()> {
    let integer = |tag| beam.integer(tag).ok().flatten();
    match (
        beam.code(tags::RADIATION_TYPE).as_str(),
        integer(tags::RADIATION_MASS_NUMBER),
        integer(tags::RADIATION_ATOMIC_NUMBER),
    ) {
        ("PROTON", ..) | ("ION", Some(1), Some(1)) => Ok(()),
        ("ION", Some(mass), Some(charge)) => Err(Error::input(format!(
            "the radiation is ions of Z = {charge} and A = {mass}; only protons are supported"
        ))),
        (other, ..) => Err(invalid(tags::RADIATION_TYPE, format!("is {}; only protons are supported", quoted(other)))),
    }
}

fn check_delivery(beam: &Dataset) -> Result<()> {
    let refuse =
        |what: &str| Err(Error::input(format!("it has {what}, which is not modelled, so the dose would be wrong")));
    for (device, counter, sequence) in DEVICES {
        let count = counter.map(|tag| beam.integer(tag)).transpose()?.flatten();
        if count > Some(0) || !beam.items(sequence)?.is_empty() {
            return refuse(device);
        }
    }
    let spreaders = beam.items(tags::LATERAL_SPREADING_DEVICE_SEQUENCE)?;
    if spreaders.iter().any(|device| device.code(tags::LATERAL_SPREADING_DEVICE_TYPE) == "SCATTERER") {
        return refuse("a scatterer");
    }
    if beam.code(tags::PATIENT_SUPPORT_TYPE) == "CHAIR" {
        return refuse("a chair for the patient");
    }
    for (tag, allowed) in [
        (tags::SCAN_MODE, &["MODULATED", "MODULATED_SPEC"][..]),
        (tags::MODULATED_SCAN_MODE_TYPE, &["", "STATIONARY", "LEAPING"]),
    ] {
        let mode = beam.code(tag);
        if !allowed.contains(&mode.as_str()) {
            return Err(invalid(tag, format!("is {}; only spot scanning is supported", quoted(&mode))));
        }
    }
    Ok(())
}

fn beam(item: &Dataset, number: i32, meterset: f64, setups: &[Dataset], warnings: &mut Vec<String>) -> Result<Beam> {
    check_particle(item)?;
    check_delivery(item)?;
    let points = item.items(tags::ION_CONTROL_POINT_SEQUENCE)?;
    let announced = item.integer(tags::NUMBER_OF_CONTROL_POINTS)?;
    if points.is_empty() || announced.is_some_and(|count| count as usize != points.len()) {
        let fault = format!("has {} items where {} are announced", points.len(), announced.unwrap_or(2));
        return Err(invalid(tags::ION_CONTROL_POINT_SEQUENCE, fault));
    }
    let angle = |tag| Ok::<_, Error>(fixed(&points, tag)?.map(|[degrees]| degrees));
    for tag in [tags::GANTRY_PITCH_ANGLE, tags::TABLE_TOP_ECCENTRIC_ANGLE] {
        if angle(tag)?.is_some_and(|degrees| degrees % 360.0 != 0.0) {
            return Err(invalid(tag, "is not zero, which is not supported"));
        }
    }
    let counts_protons = match item.code(tags::PRIMARY_DOSIMETER_UNIT).as_str() {
        "MU" => false,
        "NP" => true,
        unit => return Err(invalid(tags::PRIMARY_DOSIMETER_UNIT, format!("is {}, not MU or NP", quoted(unit)))),
    };
    Ok(Beam {
        number,
        name: item.text(tags::BEAM_NAME).unwrap_or_else(|| format!("Beam {number}")),
        gantry_deg: angle(tags::GANTRY_ANGLE)?.ok_or_else(|| missing(tags::GANTRY_ANGLE))?,
        couch_deg: angle(tags::PATIENT_SUPPORT_ANGLE)?.ok_or_else(|| missing(tags::PATIENT_SUPPORT_ANGLE))?,
        isocenter_mm: fixed(&points, tags::ISOCENTER_POSITION)?,
        position: position(item, setups)?,
        position_is_stated: true,
        pitch_deg: angle(tags::TABLE_TOP_PITCH_ANGLE)?.unwrap_or(0.0),
        roll_deg: angle(tags::TABLE_TOP_ROLL_ANGLE)?.unwrap_or(0.0),
        source_distance_mm: item.array(tags::VIRTUAL_SOURCE_AXIS_DISTANCES)?,
        shifters: shifters(item, &points, warnings)?,
        counts_protons,
        spots: spots(item, &points, meterset)?,
    })
}

/// A value that later control points may repeat or leave out, but not change.
fn fixed<const N: usize>(points: &[Dataset], tag: Tag) -> Result<Option<[f64; N]>> {
    let values = points.iter().filter_map(|point| point.array::<N>(tag).transpose()).collect::<Result<Vec<_>>>()?;
    if values.iter().any(|value| (0..N).any(|i| (value[i] - values[0][i]).abs() > 1e-3)) {
        return Err(invalid(tag, "changes during the beam, as in an arc; export each setting as a beam of its own"));
    }
    Ok(values.first().copied())
}

fn position(beam: &Dataset, setups: &[Dataset]) -> Result<PatientPosition> {
    let code = |setup: &Dataset| setup.code(tags::PATIENT_POSITION);
    let named = beam.integer(tags::REFERENCED_PATIENT_SETUP_NUMBER)?;
    let named = named.and_then(|number| numbered(setups, tags::PATIENT_SETUP_NUMBER, number).next());
    let common = setups.first().filter(|first| setups.iter().all(|setup| code(setup) == code(first)));
    let code = named.or(common).map(code).filter(|code| !code.is_empty());
    PatientPosition::parse(&code.ok_or_else(|| missing(tags::PATIENT_POSITION))?)
}

/// Weights are shares of the beam's meterset, and already count all paintings of a spot.
fn spots(beam: &Dataset, points: &[Dataset], meterset: f64) -> Result<Vec<PlannedSpot>> {
    let total = beam.require(tags::FINAL_CUMULATIVE_METERSET_WEIGHT, Dataset::number)?;
    if total <= 0.0 || meterset < 0.0 {
        return Err(invalid(
            if total <= 0.0 { tags::FINAL_CUMULATIVE_METERSET_WEIGHT } else { tags::BEAM_METERSET },
            "is not positive",
        ));
    }
    let (mut spots, mut sum, mut energy, mut map) = (Vec::new(), 0.0, None, Vec::new());
    for point in points {
        energy = point.number(tags::NOMINAL_BEAM_ENERGY)?.or(energy);
        if point.bytes(tags::SCAN_SPOT_POSITION_MAP).is_some() {
            map = point.numbers(tags::SCAN_SPOT_POSITION_MAP)?;
        }
        let weights = point.numbers(tags::SCAN_SPOT_METERSET_WEIGHTS)?;
        if weights.iter().all(|&weight| weight == 0.0) {
            continue;
        }
        if map.len() != 2 * weights.len() {
            return Err(invalid(
                tags::SCAN_SPOT_POSITION_MAP,
                format!("has {} values for {} spots", map.len(), weights.len()),
            ));
        }
        if weights.iter().any(|&weight| weight < 0.0) {
            return Err(invalid(tags::SCAN_SPOT_METERSET_WEIGHTS, "has a negative value"));
        }
        let nominal_mev = energy.ok_or_else(|| missing(tags::NOMINAL_BEAM_ENERGY))?;
        for (&position_mm, weight) in map.as_chunks().0.iter().zip(weights).filter(|&(_, weight)| weight > 0.0) {
            spots.push(PlannedSpot { nominal_mev, position_mm, meterset: weight * meterset / total });
            sum += weight;
        }
    }
    if (sum / total - 1.0).abs() > WEIGHT_SLACK {
        let fault = format!("is {total}, but the spots' weights add up to {sum}; export the plan again");
        return Err(invalid(tags::FINAL_CUMULATIVE_METERSET_WEIGHT, fault));
    }
    Ok(spots)
}

/// The shifters that are in the beam.
fn shifters(beam: &Dataset, points: &[Dataset], warnings: &mut Vec<String>) -> Result<Vec<Inserted>> {
    let devices = beam.items(tags::RANGE_SHIFTER_SEQUENCE)?;
    if beam.integer(tags::NUMBER_OF_RANGE_SHIFTERS)? > Some(devices.len() as i32) {
        return Err(missing(tags::RANGE_SHIFTER_SEQUENCE));
    }
    let mut settings = Vec::new();
    for point in points {
        settings.extend(point.items(tags::RANGE_SHIFTER_SETTINGS_SEQUENCE)?);
    }
    let mut inserted = Vec::new();
    for device in &devices {
        let id = device.text(tags::RANGE_SHIFTER_ID).unwrap_or_default();
        let label = format!("range shifter {}", quoted(&id));
        let number = device.require(tags::RANGE_SHIFTER_NUMBER, Dataset::integer)?;
        let own: Vec<_> = settings
            .extract_if(.., |s| s.integer(tags::REFERENCED_RANGE_SHIFTER_NUMBER).ok() == Some(Some(number)))
            .collect();
        if own.is_empty() {
            warnings.push(format!("the plan lists {label} without a setting, so it is taken to be in the beam"));
        }
        let setting = own.first().map_or("IN".into(), |first| first.code(tags::RANGE_SHIFTER_SETTING));
        if setting.is_empty() {
            return Err(missing(tags::RANGE_SHIFTER_SETTING).at(label));
        }
        if own.iter().any(|other| other.code(tags::RANGE_SHIFTER_SETTING) != setting) {
            return Err(invalid(tags::RANGE_SHIFTER_SETTING, "changes during the beam; export each setting as a beam")
                .at(label));
        }
        if setting == "OUT" || setting.parse() == Ok(0.0) {
            continue;
        }
        let value = |items: &[Dataset], tag| {
            fixed(items, tag).map(|value| value.map(|[x]| x)).map_err(|error| error.at(&label))
        };
        let distance_mm = match value(&own, tags::ISOCENTER_TO_RANGE_SHIFTER_DISTANCE)? {
            Some(distance_mm) => distance_mm,
            None => {
                warnings.push(format!("the plan does not say where {label} is, so it is put at the snout position"));
                value(points, tags::SNOUT_POSITION)?
                    .ok_or_else(|| missing(tags::ISOCENTER_TO_RANGE_SHIFTER_DISTANCE).at(&label))?
            }
        };
        let water_equivalent_mm = value(&own, tags::RANGE_SHIFTER_WATER_EQUIVALENT_THICKNESS)?.filter(|&mm| mm != 0.0);
        let adjustable = device.code(tags::RANGE_SHIFTER_TYPE) == "ANALOG" || !matches!(setting.as_str(), "IN" | "1");
        inserted.push(Inserted { id, distance_mm, water_equivalent_mm, adjustable });
    }
    if !settings.is_empty() {
        return Err(invalid(
            tags::RANGE_SHIFTER_SETTINGS_SEQUENCE,
            "sets an unknown range shifter, one that the beam does not list",
        ));
    }
    Ok(inserted)
}
