//! One item of the TreatmentSessionIonBeamSequence: a beam, from where it was started to where it stopped.

use dicom_dictionary_std::tags;

use crate::error::{Error, Result};
use crate::formats::dicom::dataset::{Dataset, invalid, missing, name};
use crate::formats::dicom::plan::beam::{COUNTERS, IonBeam, Point, check_particle, device_counts, scans_lines};
use crate::formats::dicom::plan::control_point::{self, COUCH, State};
use crate::formats::dicom::plan::{attributes, counted};
use crate::formats::plan::{PlannedSpot, Setting, warn};

/// A recorded energy this close to a planned one is that of the same layer.
const SAME_LAYER_MEV: f64 = 0.2;
/// How far the spots' metersets may miss the beam's. Their monitor is often not the primary one.
const TOTAL_SLACK: f64 = 5e-3;
/// A gantry further than this from the plan, or a couch, gets a warning.
const ANGLE_SLACK_DEG: f64 = 0.2;
/// Matching spots takes a time of the product of a layer's planned and delivered ones.
const MAX_SPOT_PAIRS: usize = 1 << 30;

pub struct Session {
    pub beam: i32,
    pub was_interrupted: bool,
    pub layers: Vec<Layer>,
}

/// What was delivered from one control point to the next.
pub struct Layer {
    /// The place of the plan's control point, which has spots.
    pub point: usize,
    pub setting: Setting,
    pub spots: Vec<PlannedSpot>,
    /// The place of each among the planned ones, if that is known.
    pub places: Option<Vec<usize>>,
}

impl Session {
    pub fn gave_protons(item: &Dataset) -> Result<bool> {
        let points = item.items(tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE)?;
        let has_spots = |point: &Dataset| {
            point
                .numbers(tags::SCAN_SPOT_METERSETS_DELIVERED)
                .is_ok_and(|all| all.iter().any(|&meterset| meterset > 0.0))
        };
        let has_meterset = item.number(tags::DELIVERED_PRIMARY_METERSET)? > Some(0.0);
        Ok(points.iter().any(has_spots) || has_meterset && check_particle(item).is_ok())
    }

    pub fn parse(item: &Dataset, planned: &IonBeam, warnings: &mut Vec<String>) -> Result<Self> {
        let points = item.items(tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE)?;
        let status = item.code(tags::TREATMENT_TERMINATION_STATUS);
        let was_interrupted = !matches!(status.as_str(), "" | "NORMAL" | "UNKNOWN");
        // An interrupted beam may announce the control points of the whole plan.
        if !was_interrupted {
            counted(item, tags::NUMBER_OF_CONTROL_POINTS, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE)?;
        }
        attributes::report_session(item, warnings)?;
        compare_devices(item, planned, warnings);
        let readings = points.iter().map(|point| point.number(tags::DELIVERED_METERSET)).collect::<Result<Vec<_>>>()?;
        let readings: Vec<f64> = readings.into_iter().collect::<Option<_>>().unwrap_or_default();
        let totals = [item.number(tags::DELIVERED_PRIMARY_METERSET)?, readings.last().map(|last| last - readings[0])];
        let label = planned.beam.label();

        let layers = if points.iter().any(|point| point.bytes(tags::SCAN_SPOT_METERSETS_DELIVERED).is_some()) {
            let limits = if was_interrupted { limits(&points, &readings, totals[0])? } else { Vec::new() };
            let layers = layers(item, &points, planned, &limits, warnings)?;
            let sum: f64 = layers.iter().flat_map(|layer| &layer.spots).map(|spot| spot.meterset).sum();
            let differs = |total: &f64| (sum - total).abs() > TOTAL_SLACK * total;
            if let Some(total) = totals.iter().flatten().next().filter(|_| totals.iter().flatten().all(differs)) {
                let fault = format!("a record of {label} states a meterset of {total:.2}");
                warn(warnings, format!("{fault}, but its spots, which are used, add up to {sum:.2}"));
            }
            layers
        } else {
            let total = totals[0].or(totals[1]).ok_or_else(|| missing(tags::SCAN_SPOT_METERSETS_DELIVERED))?;
            if total > 0.0 {
                let fault = "lists no spots, so it is taken as planned, as far as its meterset goes";
                warn(warnings, format!("a record of {label} {fault}"));
            }
            stretch_of_plan(planned, readings.first().copied().unwrap_or(0.0), total)
        };
        Ok(Self { beam: planned.beam.number, was_interrupted, layers })
    }
}

fn compare_devices(item: &Dataset, planned: &IonBeam, warnings: &mut Vec<String>) {
    for (tag, (in_plan, recorded)) in
        COUNTERS.into_iter().zip(planned.device_counts.into_iter().zip(device_counts(item)))
    {
        if let Some((in_plan, recorded)) = in_plan.zip(recorded).filter(|(in_plan, recorded)| in_plan != recorded) {
            let (element, label) = (name(tag), planned.beam.label());
            warn(
                warnings,
                format!("{element} of {label} is {recorded} in a record, but the plan's {in_plan} are used"),
            );
        }
    }
}

/// The meterset from each control point to the next, for a record that lists spots which the beam never got to.
/// There are none unless the steps at the points with spots make up the beam's `total`: some programs give each
/// reading after the point's spots, and not before them.
fn limits(points: &[Dataset], readings: &[f64], total: Option<f64>) -> Result<Vec<f64>> {
    let steps: Vec<f64> = readings.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let (total, mut listed, mut counted) = (total.unwrap_or(steps.iter().sum()), 0.0, 0.0);
    for (i, point) in points.iter().enumerate() {
        let own: f64 = point.numbers(tags::SCAN_SPOT_METERSETS_DELIVERED)?.iter().sum();
        listed += own;
        counted += steps.get(i).filter(|_| own > 0.0).unwrap_or(&0.0);
    }
    let slack = TOTAL_SLACK * total;
    Ok(if listed > total + slack && (counted - total).abs() <= slack { steps } else { Vec::new() })
}

/// What the record leaves unsaid is as planned. Where there are `limits`, they cap each control point's meterset.
fn layers(
    item: &Dataset,
    points: &[Dataset],
    planned: &IonBeam,
    limits: &[f64],
    warnings: &mut Vec<String>,
) -> Result<Vec<Layer>> {
    let (shifters, mut recorded) = (planned.shifters.as_recorded(item, warnings)?, State::default());
    // The energies are filled in below, since they may be the plan's.
    let energies = vec![Some(0.0); points.len()];
    let all = control_point::spots(points, &energies, tags::SCAN_SPOT_METERSETS_DELIVERED, scans_lines(item))?;
    let mut layers = Vec::new();
    for (i, (delivered, mut spots)) in points.iter().zip(all).enumerate() {
        recorded.update(&State::parse(delivered)?);
        if spots.is_empty() {
            continue;
        }
        let point = planned_point(delivered, &recorded, planned)?;
        let own = &planned.points[point];
        if own.spots.len().saturating_mul(spots.len()) > MAX_SPOT_PAIRS {
            return Err(Error::input("a layer has too many spots to compare with the plan; give them as a spot list"));
        }
        let state = delivered_state(own, &recorded, &planned.beam.label(), warnings)?;
        let nominal_mev = state.number(tags::NOMINAL_BEAM_ENERGY).unwrap_or(own.spots[0].nominal_mev);
        spots.iter_mut().for_each(|spot| spot.nominal_mev = nominal_mev);
        if limits.get(i).is_some_and(|&limit| cap(&mut spots, limit)) {
            let fault = "lists more spots than its DeliveredMeterset allows, and those past that are left out";
            warn(warnings, format!("the record of the interrupted {} {fault}", planned.beam.label()));
        }
        let places = places(delivered, spots.len(), own.spots.len())?;
        layers.push(Layer { point, setting: state.setting(&shifters, &planned.apertures)?, spots, places });
    }
    Ok(layers)
}

/// The one that the record names, if it fits. Otherwise the nearest in energy, and of several such the nearest in angle.
fn planned_point(delivered: &Dataset, recorded: &State, planned: &IonBeam) -> Result<usize> {
    let named = delivered.integer(tags::REFERENCED_CONTROL_POINT_INDEX)?.map(|index| index as usize);
    let difference = |point: &Point, tag| recorded.number(tag).zip(point.state.number(tag)).map(|(a, b)| (a - b).abs());
    let fits = |point: &Point| {
        !point.spots.is_empty() && difference(point, tags::NOMINAL_BEAM_ENERGY).is_none_or(|mev| mev <= SAME_LAYER_MEV)
    };
    let distances = |(place, point): (usize, &Point)| {
        let mev = difference(point, tags::NOMINAL_BEAM_ENERGY).filter(|_| !point.spots.is_empty())?;
        Some((mev, difference(point, tags::GANTRY_ANGLE).unwrap_or(0.0), place))
    };
    let nearest = || {
        let all = planned.points.iter().enumerate().filter_map(distances);
        all.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., place)| place)
    };
    let place = named.filter(|&place| planned.points.get(place).is_some_and(fits)).or_else(nearest);
    place.ok_or_else(|| missing(tags::NOMINAL_BEAM_ENERGY))
}

/// The couch stays as planned: it is turned after imaging to bring the patient to where the plan has them.
fn delivered_state(planned: &Point, recorded: &State, label: &str, warnings: &mut Vec<String>) -> Result<State> {
    let mut state = planned.state.clone();
    state.update(recorded);
    let as_recorded = state.angles()?;
    state.numbers.retain(|tag, _| !COUCH.contains(tag));
    state.numbers.extend(planned.state.numbers.iter().filter(|(tag, _)| COUCH.contains(tag)));
    let used = state.angles()?;
    if used.distance_deg(&as_recorded) > ANGLE_SLACK_DEG {
        let fault = "is not at the planned angles; that is taken to correct the patient's set-up, and is not applied";
        warn(warnings, format!("in a record of {label} the couch {fault}"));
    }
    if used.distance_deg(&planned.setting.angles) > ANGLE_SLACK_DEG {
        warn(warnings, format!("in a record of {label} the gantry is not at the planned angle; the record's is used"));
    }
    let energy = |state: &State| state.number(tags::NOMINAL_BEAM_ENERGY).unwrap_or(0.0);
    if (energy(&state) - energy(&planned.state)).abs() > SAME_LAYER_MEV {
        warn(warnings, format!("a record of {label} has an energy that the plan has not; the record's is used"));
    }
    Ok(state)
}

/// Takes from the last spots what exceeds `limit` by more than rounding, and says whether there was any.
fn cap(spots: &mut [PlannedSpot], limit: f64) -> bool {
    let exceeds = spots.iter().map(|spot| spot.meterset).sum::<f64>() * (1.0 - 4.0 * TOTAL_SLACK) > limit;
    let mut left = limit.max(0.0);
    for spot in spots.iter_mut().filter(|_| exceeds) {
        spot.meterset = spot.meterset.min(left);
        left -= spot.meterset;
    }
    exceeds
}

fn places(point: &Dataset, delivered: usize, planned: usize) -> Result<Option<Vec<usize>>> {
    let indices = point.numbers(tags::SCAN_SPOT_PRESCRIBED_INDICES)?;
    if indices.is_empty() {
        let is_in_order = point.code(tags::SCAN_SPOT_REORDERED) == "NO" && delivered == planned;
        return Ok(is_in_order.then(|| (0..planned).collect()));
    }
    if indices.len() != delivered || indices.iter().any(|index| !(1.0..=planned as f64).contains(index)) {
        let fault = "does not fit the plan's spots; set plan.path to the plan that was delivered";
        return Err(invalid(tags::SCAN_SPOT_PRESCRIBED_INDICES, fault));
    }
    Ok(Some(indices.into_iter().map(|index| index as usize - 1).collect()))
}

/// The planned spots from the meterset `start` on, as far as `length` goes.
fn stretch_of_plan(planned: &IonBeam, start: f64, length: f64) -> Vec<Layer> {
    let mut reached = 0.0;
    let mut part = |spot: &PlannedSpot| {
        let from = f64::max(reached, start);
        reached += spot.meterset;
        PlannedSpot { meterset: (reached.min(start + length) - from).max(0.0), ..*spot }
    };
    let points = planned.points.iter().enumerate().filter(|(_, own)| !own.spots.is_empty());
    let layer = |(point, own): (usize, &Point)| Layer {
        point,
        setting: own.setting.clone(),
        spots: own.spots.iter().map(&mut part).collect(),
        places: Some((0..own.spots.len()).collect()),
    };
    points.map(layer).collect()
}
