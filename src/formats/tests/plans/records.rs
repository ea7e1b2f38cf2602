//! Treatment records of the synthetic plan.

use std::fmt::Write;
use std::ops::ControlFlow;

use tempfile::TempDir;

use super::*;
use crate::formats::plan::{self, Deviations};
use crate::{Case, Device, DeviceChoice, Job};

/// The spots of one energy, as x, y and MU.
#[derive(Clone)]
struct Layer {
    index: usize,
    energy_mev: f64,
    spots: Vec<[f64; 3]>,
}

/// Those of the plan's first or second beam.
fn planned(beam: usize) -> Vec<Layer> {
    let plan = open("dicom/plan.dcm");
    let reference = &items(&items(&plan, tags::FRACTION_GROUP_SEQUENCE)[0], tags::REFERENCED_BEAM_SEQUENCE)[beam];
    let mu_per_weight = numbers(reference, tags::BEAM_METERSET)[0] / 100.0;
    let layer = |(index, point): (usize, &Object)| {
        let (map, weights) =
            (numbers(point, tags::SCAN_SPOT_POSITION_MAP), numbers(point, tags::SCAN_SPOT_METERSET_WEIGHTS));
        let spots = map.chunks(2).zip(weights).map(|(at, weight)| [at[0], at[1], weight * mu_per_weight]).collect();
        Layer { index, energy_mev: numbers(point, tags::NOMINAL_BEAM_ENERGY)[0], spots }
    };
    let points = items(&items(&plan, tags::ION_BEAM_SEQUENCE)[beam], tags::ION_CONTROL_POINT_SEQUENCE);
    points.iter().enumerate().step_by(2).map(layer).collect()
}

fn total(layers: &[Layer]) -> f64 {
    layers.iter().flat_map(|layer| &layer.spots).map(|spot| spot[2]).sum()
}

/// A beam's record, with a pair of control points for each layer.
fn session(beam: usize, fraction: i32, status: &str, layers: &[Layer]) -> Object {
    let (mut points, mut sum) = (Vec::new(), 0.0);
    for (layer, closes) in layers.iter().flat_map(|layer| [(layer, false), (layer, true)]) {
        let mut point = item(&[
            (tags::REFERENCED_CONTROL_POINT_INDEX, &(layer.index + usize::from(closes)).to_string()),
            (tags::NOMINAL_BEAM_ENERGY, &layer.energy_mev.to_string()),
            (tags::DELIVERED_METERSET, &format!("{sum:.6}")),
        ]);
        let metersets = || layer.spots.iter().map(|spot| if closes { 0.0 } else { spot[2] });
        set_floats(&mut point, tags::SCAN_SPOT_POSITION_MAP, layer.spots.iter().flat_map(|spot| [spot[0], spot[1]]));
        set_floats(&mut point, tags::SCAN_SPOT_METERSETS_DELIVERED, metersets());
        sum += metersets().sum::<f64>();
        points.push(point);
    }
    let mut session = item(&[
        (tags::REFERENCED_BEAM_NUMBER, &(beam + 1).to_string()),
        (tags::CURRENT_FRACTION_NUMBER, &fraction.to_string()),
        (tags::TREATMENT_TERMINATION_STATUS, status),
        (tags::DELIVERED_PRIMARY_METERSET, &format!("{sum:.6}")),
    ]);
    put(&mut session, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE, points);
    session
}

fn whole(beam: usize) -> Object {
    session(beam, 1, "NORMAL", &planned(beam))
}

fn record(instance: usize, plan: &str, session: Object) -> Object {
    let mut record = item(&[
        (tags::SOP_CLASS_UID, uids::RT_ION_BEAMS_TREATMENT_RECORD_STORAGE),
        (tags::SOP_INSTANCE_UID, &format!("2.25.{instance}")),
        (tags::PRIMARY_DOSIMETER_UNIT, "MU"),
    ]);
    put(&mut record, tags::REFERENCED_RT_PLAN_SEQUENCE, [item(&[(tags::REFERENCED_SOP_INSTANCE_UID, plan)])]);
    put(&mut record, tags::TREATMENT_SESSION_ION_BEAM_SEQUENCE, [session]);
    record
}

/// A folder with a record of each, named by its place.
fn recorded(sessions: impl IntoIterator<Item = Object>) -> TempDir {
    let (folder, plan) = (tempfile::tempdir().unwrap(), open("dicom/plan.dcm"));
    for (place, session) in sessions.into_iter().enumerate() {
        let record = record(place, &plan.get(tags::SOP_INSTANCE_UID).unwrap().to_str().unwrap(), session);
        save(record, &folder.path().join(place.to_string()), uids::IMPLICIT_VR_LITTLE_ENDIAN);
    }
    folder
}

fn delivered(path: &Path, delivered_fraction: Option<i32>) -> Result<(Vec<Field>, Vec<Deviations>, Vec<String>)> {
    let (choices, mut warnings) =
        (Choices { delivered: Some(path.into()), delivered_fraction, ..Choices::default() }, vec![]);
    let plan = plan::read(&patient("dicom/plan.dcm"), &choices, &mut warnings)?;
    let fields = plan.fields(&BeamModel::read(&patient("beam-model.txt"))?, &Delivery::default(), &mut warnings)?;
    Ok((fields, plan.deviations, warnings))
}

fn deviations(sessions: impl IntoIterator<Item = Object>) -> Deviations {
    delivered(recorded(sessions).path(), None).unwrap().1.remove(0)
}

/// In a cube of water around the isocentre.
fn dose(plan: &Path, records: Option<&Path>) -> Vec<f64> {
    let keys = "phantom = { size_mm = 120, voxel_mm = 5, hu = 0 }\nplan.isocenter_mm = [60, 60, 60]\n\
        solver.accuracy = 'fast'\nphysics.nuclear = false\noutput.letd = false";
    let mut case = Case::from_toml(keys, "").unwrap();
    case.set_path("plan.path", plan).unwrap().set_path("plan.beam_model", &patient("beam-model.txt")).unwrap();
    if let Some(records) = records {
        case.set_path("plan.delivered", records).unwrap();
    }
    let devices = [Device::open(DeviceChoice::Cpu, None).unwrap()];
    let results = Job::new(&case).unwrap().run(&devices, &|_| ControlFlow::Continue(())).unwrap();
    results.dose().values.iter().map(|&gy| gy.into()).collect()
}

/// The place of the layer with the most spots.
fn largest(layers: &[Layer]) -> usize {
    (0..layers.len()).max_by_key(|&place| layers[place].spots.len()).unwrap()
}

/// What came before and after an interruption in the middle of that layer.
fn interrupted(layers: &[Layer]) -> [Vec<Layer>; 2] {
    let place = largest(layers);
    let (mut before, mut after) = (layers[..=place].to_vec(), layers[place..].to_vec());
    after[0].spots = before[place].spots.split_off(layers[place].spots.len() / 2);
    [before, after]
}

#[test]
fn a_record_equal_to_the_plan_gives_the_plans_dose() {
    let (records, plan) = (recorded([whole(0), whole(1)]), patient("dicom/plan.dcm"));
    let expected = dose(&plan, None);
    assert_near(&dose(&plan, Some(records.path())), &expected, 1e-4);
    assert!(expected.iter().any(|&gy| gy > 1.0));

    let (_, deviations, warnings) = delivered(records.path(), None).unwrap();
    assert!(warnings.is_empty() && deviations.len() == 2, "{warnings:?}");
    for beam in deviations {
        assert_eq!((beam.missed_spots, beam.interruptions, beam.largest_shift_mm), (0, 0, 0.0));
        assert_near(&[beam.largest_meterset_percent, beam.delivered_meterset - beam.planned_meterset], &[0.0; 2], 1e-4);
    }
}

#[test]
fn a_shifted_layer_and_an_interrupted_beam_give_the_dose_of_the_same_spots_as_a_list() {
    let (mut shifted, [cut, _]) = (planned(0), interrupted(&planned(1)));
    let place = largest(&shifted);
    shifted[place].spots.iter_mut().for_each(|spot| (spot[0], spot[1]) = (spot[0] + 4.0, spot[1] - 3.0));
    let records = recorded([session(0, 1, "NORMAL", &shifted), session(1, 1, "MACHINE", &cut)]);

    let mut list =
        "beam,energy_mev,x_mm,y_mm,mu,gantry_deg,couch_deg,range_shifter,range_shifter_distance_mm\n".to_owned();
    for (beam, (layers, shifter)) in [(&shifted, ",RS40,140"), (&cut, "")].into_iter().enumerate() {
        let beams = items(&open("dicom/plan.dcm"), tags::ION_BEAM_SEQUENCE);
        let first = &items(&beams[beam], tags::ION_CONTROL_POINT_SEQUENCE)[0];
        let [gantry, couch] = [tags::GANTRY_ANGLE, tags::PATIENT_SUPPORT_ANGLE].map(|tag| numbers(first, tag)[0]);
        for (layer, [x, y, mu]) in layers.iter().flat_map(|layer| layer.spots.iter().map(move |spot| (layer, spot))) {
            writeln!(list, "{beam},{},{x},{y},{mu},{gantry},{couch}{shifter}", layer.energy_mev).unwrap();
        }
    }
    let path = records.path().join("spots.csv");
    std::fs::write(&path, list).unwrap();
    assert_near(&dose(&patient("dicom/plan.dcm"), Some(records.path())), &dose(&path, None), 1e-4);

    let (_, found, warnings) = delivered(records.path(), None).unwrap();
    let share = total(&shifted[place..=place]) / total(&shifted);
    let Deviations { mean_shift_mm: [x, y], rms_shift_mm, largest_shift_mm, largest_shift_energy_mev, .. } = found[0];
    let expected = [4.0 * share, -3.0 * share, 5.0 * share.sqrt(), 5.0, shifted[place].energy_mev];
    assert_near(&[x, y, rms_shift_mm, largest_shift_mm, largest_shift_energy_mev], &expected, 1e-4);
    let count = |layers: &[Layer]| layers.iter().map(|layer| layer.spots.len()).sum::<usize>();
    assert_eq!((found[1].interruptions, found[1].missed_spots), (1, count(&planned(1)) - count(&cut)));
    assert_near(&[found[1].delivered_meterset, found[1].largest_shift_mm], &[total(&cut), 0.0], 1e-4);
    assert_warned(&warnings, "% of its planned meterset");
}

#[test]
fn a_beam_that_was_resumed_is_whole_again_and_copies_count_once() {
    let [before, after] = interrupted(&planned(0));
    let records = recorded([session(0, 1, "NORMAL", &after), session(0, 1, "OPERATOR", &before)]);
    std::fs::copy(records.path().join("0"), records.path().join("copy")).unwrap();
    save(record(9, "2.25.99", whole(0)), &records.path().join("other"), uids::EXPLICIT_VR_LITTLE_ENDIAN);
    let (fields, found, warnings) = delivered(records.path(), None).unwrap();
    assert_eq!(
        (fields.len(), found[0].interruptions, found[0].missed_spots, found[0].largest_shift_mm),
        (1, 1, 0, 0.0)
    );
    assert_near(&[found[0].largest_meterset_percent, found[1].delivered_meterset], &[0.0; 2], 1e-4);
    assert_warned(&warnings, "1 treatment records of other plans");
    assert_warned(&warnings, "no protons of beam 2");
    assert_refused(delivered(&records.path().join("other"), None), "no record of this plan");
    assert_refused(delivered(&patient("dicom"), None), "holds no RT Ion Beams Treatment Record");
}

#[test]
fn spots_find_their_planned_ones_in_any_order_and_when_repainted() {
    let mut random = fastrand::Rng::with_seed(8);
    for (paintings, is_shuffled) in [(1, true), (3, false), (2, true)] {
        let mut layers = planned(0);
        for layer in &mut layers {
            let painted = |&[x, y, mu]: &[f64; 3]| [x + 0.3, y - 0.4, 1.02 * mu / paintings as f64];
            layer.spots = layer.spots.repeat(paintings).iter().map(painted).collect();
            if is_shuffled {
                random.shuffle(&mut layer.spots);
            }
        }
        let found = deviations([session(0, 1, "NORMAL", &layers)]);
        let figures =
            [found.rms_shift_mm, found.largest_shift_mm, found.rms_meterset_percent, found.largest_meterset_percent];
        assert_near(&figures, &[0.5, 0.5, 2.0, 2.0], 1e-4);
    }
}

#[test]
fn prescribed_indices_say_which_spot_was_meant() {
    let layer = planned(0).swap_remove(largest(&planned(0)));
    let mut swapped = session(0, 1, "MACHINE", &[Layer { spots: layer.spots[..2].to_vec(), ..layer }]);
    edit(&mut swapped, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE, |points| {
        set(&mut points[0], tags::SCAN_SPOT_PRESCRIBED_INDICES, r"2\1");
    });
    let [one, other] = [layer.spots[0], layer.spots[1]];
    assert_near(&[deviations([swapped]).largest_shift_mm], &[(one[0] - other[0]).hypot(one[1] - other[1])], 1e-4);
}

#[test]
fn several_fractions_give_their_mean_unless_one_is_picked() {
    let ([cut, _], all) = (interrupted(&planned(0)), total(&planned(0)));
    let records = recorded([whole(0), session(0, 2, "MACHINE", &cut)]);
    for (fraction, expected) in [(None, (all + total(&cut)) / 2.0), (Some(1), all), (Some(2), total(&cut))] {
        let (_, found, warnings) = delivered(records.path(), fraction).unwrap();
        assert_near(&[found[0].delivered_meterset], &[expected], 1e-4);
        assert_eq!(warnings.iter().any(|warning| warning.contains("their mean")), fraction.is_none());
    }
    assert_refused(delivered(records.path(), Some(3)), "one of [1, 2]");
}

#[test]
fn sessions_at_two_gantry_readings_make_two_fields() {
    let at = |(fraction, gantry_deg): (i32, &str)| {
        let mut session = session(0, fraction, "NORMAL", &planned(0));
        edit(&mut session, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE, |points| {
            set(&mut points[0], tags::GANTRY_ANGLE, gantry_deg);
        });
        session
    };
    let (fields, ..) = delivered(recorded([(1, "89.9"), (2, "90.1"), (3, "89.9")].map(at)).path(), None).unwrap();
    assert!(fields.len() == 2 && fields[0].spots.len() == 2 * fields[1].spots.len());
}

#[test]
fn the_meterset_decides_where_an_interrupted_beam_lists_all_spots_or_none() {
    let ([cut, _], sequence) = (interrupted(&planned(0)), tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE);
    for lists_spots in [true, false] {
        let mut stopped = session(0, 1, "MACHINE", &planned(0));
        set(&mut stopped, tags::DELIVERED_PRIMARY_METERSET, format!("{:.6}", total(&cut)));
        edit(&mut stopped, sequence, |points| {
            for point in points {
                let reading = numbers(point, tags::DELIVERED_METERSET)[0].min(total(&cut));
                set(point, tags::DELIVERED_METERSET, format!("{reading:.6}"));
                if !lists_spots {
                    point.remove_element(tags::SCAN_SPOT_METERSETS_DELIVERED);
                }
            }
        });
        let (_, found, warnings) = delivered(recorded([stopped]).path(), None).unwrap();
        assert_near(&[found[0].delivered_meterset], &[total(&cut)], 1e-4);
        assert_warned(&warnings, if lists_spots { "those past that are left out" } else { "lists no spots" });
    }
}

#[test]
fn readings_that_are_missing_or_out_of_step_take_no_spot_away() {
    let [cut, _] = interrupted(&planned(0));
    let after_its_spots = |point: usize| format!("{:.6}", total(&cut[..=point / 2]));
    for reading in [&after_its_spots as &dyn Fn(usize) -> String, &|_| "0".into(), &|_| String::new()] {
        let mut stopped = session(0, 1, "MACHINE", &cut);
        edit(&mut stopped, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE, |points| {
            points.iter_mut().enumerate().for_each(|(i, point)| set(point, tags::DELIVERED_METERSET, reading(i)));
        });
        assert_near(&[deviations([stopped]).delivered_meterset], &[total(&cut)], 1e-4);
    }
}

#[test]
fn the_machine_is_as_recorded_and_the_couch_as_planned() {
    let with = |values: Object| {
        let mut session = whole(0);
        edit(&mut session, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE, |points| points[0].extend(values));
        let (mut fields, _, warnings) = delivered(recorded([session]).path(), None).unwrap();
        (fields.remove(0), warnings)
    };
    let (field, warnings) = with(item(&[(tags::GANTRY_ANGLE, "0"), (tags::TABLE_TOP_PITCH_ANGLE, "2")]));
    assert_eq!(field.axes[2], [0.0, 1.0, 0.0]);
    assert_warned(&warnings, "the gantry is not at the planned angle");
    assert_warned(&warnings, "the couch is not at the planned angles");

    let slab = with(item(&[(tags::SNOUT_POSITION, "160")])).0.slabs[0];
    assert_near(&[slab.start_mm + slab.thickness_mm], &[-160.0], 1e-9);
    let (mut point, out) =
        (item(&[]), [(tags::REFERENCED_RANGE_SHIFTER_NUMBER, "1"), (tags::RANGE_SHIFTER_SETTING, "OUT")]);
    put(&mut point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, [item(&out)]);
    assert!(with(point).0.slabs.is_empty());
}

#[test]
fn damage_gives_an_error_or_sound_figures() {
    let records = recorded([session(0, 1, "MACHINE", &planned(0)[..2])]);
    super::super::fuzz::fuzz_copy(std::fs::read(records.path().join("0")).unwrap(), |path| {
        let (fields, found, _) = delivered(path, None)?;
        assert!(fields.iter().all(|field| field.energy_mev().is_finite()) && found[0].rms_shift_mm.is_finite());
        Ok(())
    });
}
