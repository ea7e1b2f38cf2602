//! Plans, spot lists, beam models and treatment records.

mod apertures;
mod beam_models;
mod records;
mod shifters;
mod spot_lists;

use dicom_dictionary_std::tags;

use super::*;
use crate::formats::{CtOptions, read_ct, spot_list};

const LIBRARY: &str = "Nozzle exit to Isocenter distance\n400\nSMX to Isocenter distance\n2000\n\
    SMY to Isocenter distance\n2500\nRS_ID = Thin plate # a remark\nRS_density = 1.2\nRS_WET = 23\n2 energies\n\
    NominalEnergy MeanEnergy EnergySpread ProtonsMU Weight1 SpotSize1x Divergence1x Correlation1x SpotSize1y \
    Divergence1y Correlation1y Weight2 SpotSize2x Divergence2x Correlation2x SpotSize2y Divergence2y Correlation2y\n\
    100 101 1.0 1e8 0.9 3 0.01 0 2 0.005 1 0.1 9 0 0 8 0 0\n\
    200 203 0.2 3e8 0.7 3 0.01 0 2 0.005 1 0.3 9 0 0 8 0 0\n";
const CSV: &str = "#\"BMODPOS 400.0 mm\",,,\n100,101,1.0,1e8,3,2,0.01,0.005,0,1\n200,203,0.2,3e8,3,2,0.01,0.005,0,1\n";

fn listed(spots: &str, model: &str) -> Result<Vec<Field>> {
    let delivery = Delivery { isocenter_mm: Some([0.0; 3]), ..Delivery::default() };
    spot_list::parse(spots)?.fields(&BeamModel::parse(model)?, &delivery, &mut Vec::new())
}

fn first_beam(change: impl FnOnce(&mut Object)) -> impl FnOnce(&mut Object) {
    |plan| edit(plan, tags::ION_BEAM_SEQUENCE, |beams| change(&mut beams[0]))
}

fn point(index: usize, change: impl FnOnce(&mut Object)) -> impl FnOnce(&mut Object) {
    first_beam(move |beam| edit(beam, tags::ION_CONTROL_POINT_SEQUENCE, |points| change(&mut points[index])))
}

/// Changes every control point of the first beam, which is given with its index.
fn each_point(change: impl Fn(usize, &mut Object)) -> impl FnOnce(&mut Object) {
    first_beam(move |beam| {
        edit(beam, tags::ION_CONTROL_POINT_SEQUENCE, |points| {
            points.iter_mut().enumerate().for_each(|(index, point)| change(index, point));
        });
    })
}

/// An item whose values are written as text, whatever their type.
fn item(values: &[(Tag, &str)]) -> Object {
    let mut object = Object::new_empty();
    for &(tag, text) in values {
        match StandardDataDictionary.by_tag(tag).unwrap().vr().relaxed() {
            VR::FL => set_floats(&mut object, tag, text.split('\\').map(|word| word.parse().unwrap())),
            _ => set(&mut object, tag, text),
        }
    }
    object
}

fn set_floats(object: &mut Object, tag: Tag, values: impl IntoIterator<Item = f64>) {
    set(object, tag, PrimitiveValue::F32(values.into_iter().map(|value| value as f32).collect()));
}

fn put(object: &mut Object, sequence: Tag, new: impl IntoIterator<Item = Object>) {
    edit(object, sequence, |items| *items = new.into_iter().collect());
}

fn items(object: &Object, sequence: Tag) -> Vec<Object> {
    object.get(sequence).unwrap().items().unwrap().to_vec()
}

fn numbers(object: &Object, tag: Tag) -> Vec<f64> {
    object.get(tag).unwrap().to_multi_float64().unwrap()
}

fn spots(fields: &[Field]) -> Vec<&crate::model::Spot> {
    fields.iter().flat_map(|field| &field.spots).collect()
}

fn warnings(change: impl FnOnce(&mut Object)) -> Vec<String> {
    changed_plan(&Delivery::default(), change).unwrap().1
}

#[track_caller]
fn assert_warned(warnings: &[String], part: &str) {
    assert!(warnings.iter().any(|warning| warning.contains(part)), "no {part:?} in {warnings:?}");
}

fn setting(change: impl FnOnce(&mut Object)) -> impl FnOnce(&mut Object) {
    point(0, |point| edit(point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, |settings| change(&mut settings[0])))
}

fn fields(change: impl FnOnce(&mut Object)) -> Result<Vec<Field>> {
    Ok(changed_plan(&Delivery::default(), change)?.0)
}

#[test]
fn metersets_follow_beam_numbers_and_set_up_beams_are_left_out() {
    let plain = fields(|_| {}).unwrap();
    let shuffled = fields(|plan| {
        edit(plan, tags::FRACTION_GROUP_SEQUENCE, |groups| {
            edit(&mut groups[0], tags::REFERENCED_BEAM_SEQUENCE, |references| references.reverse());
        });
        edit(plan, tags::ION_BEAM_SEQUENCE, |beams| {
            beams.insert(0, Object::new_empty());
            set(&mut beams[0], tags::BEAM_NUMBER, "7");
            set(&mut beams[0], tags::TREATMENT_DELIVERY_TYPE, "SETUP");
        });
    });
    assert_eq!(shuffled.unwrap(), plain);

    let group = open("dicom/plan.dcm").get(tags::FRACTION_GROUP_SEQUENCE).unwrap().items().unwrap()[0].clone();
    let reference = &group.get(tags::REFERENCED_BEAM_SEQUENCE).unwrap().items().unwrap()[0];
    let meterset = reference.get(tags::BEAM_METERSET).unwrap().to_float64().unwrap();
    let counted = fields(first_beam(|beam| set(beam, tags::PRIMARY_DOSIMETER_UNIT, "NP"))).unwrap();
    let mu = plain[0].spots.iter().map(|spot| spot.protons / (1e8 * (spot.energy_mev / 100.0).powf(0.7)));
    assert_near(&[counted[0].spots.iter().map(|spot| spot.protons).sum(), mu.sum()], &[meterset; 2], 3e-4 * meterset);
}

#[test]
fn an_energy_left_out_is_that_of_the_point_before() {
    let moved = fields(first_beam(|beam| {
        edit(beam, tags::ION_CONTROL_POINT_SEQUENCE, |points| {
            let energy = points[2].take(tags::NOMINAL_BEAM_ENERGY).unwrap();
            points[1].put(energy);
        });
    }));
    assert_eq!(moved.unwrap(), fields(|_| {}).unwrap());
}

#[test]
fn what_would_give_a_wrong_dose_is_refused_by_name() {
    for (tag, value, cause) in [
        (tags::RADIATION_TYPE, "PHOTON", "\"PHOTON\"; only protons"),
        (tags::RADIATION_TYPE, "ION", "\"ION\"; only protons"),
        (tags::NUMBER_OF_BLOCKS, "1", "beam 1 \"Left\": IonBlockSequence"),
        (tags::NUMBER_OF_COMPENSATORS, "1", "compensator"),
        (tags::NUMBER_OF_WEDGES, "1", "wedge"),
        (tags::NUMBER_OF_BOLI, "1", "ReferencedBolusSequence"),
        (tags::NUMBER_OF_RANGE_MODULATORS, "1", "ridge filter"),
        (tags::NUMBER_OF_RANGE_SHIFTERS, "2", "RangeShifterSequence"),
        (tags::NUMBER_OF_CONTROL_POINTS, "100", "100 are announced"),
        (tags::SCAN_MODE, "UNIFORM", "only spot scanning"),
        (tags::MODULATED_SCAN_MODE_TYPE, "WOBBLING", "only spot scanning"),
        (tags::PATIENT_SUPPORT_TYPE, "CHAIR", "chair"),
        (tags::PRIMARY_DOSIMETER_UNIT, "MINUTE", "not MU or NP"),
        (tags::FINAL_CUMULATIVE_METERSET_WEIGHT, "50", "weights add up"),
        (tags::BEAM_NUMBER, "2", "exactly once"),
    ] {
        assert_refused(fields(first_beam(|beam| set(beam, tag, value))), cause);
    }
    for sequence in [
        tags::ION_BLOCK_SEQUENCE,
        tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE,
        tags::ENHANCED_RT_BEAM_LIMITING_DEVICE_SEQUENCE,
    ] {
        let add = |beam: &mut Object| edit(beam, sequence, |items| items.push(Object::new_empty()));
        assert_refused(fields(first_beam(add)), "export");
    }
    for (tag, value, cause) in [
        (tags::GANTRY_ANGLE, "91", "moves while the beam is on"),
        (tags::NOMINAL_BEAM_ENERGY, "231", "231 MeV is outside"),
        (tags::NOMINAL_BEAM_ENERGY, "NaN", "not numbers"),
    ] {
        let index = if tag == tags::GANTRY_ANGLE { 3 } else { 2 };
        assert_refused(fields(point(index, |point| set(point, tag, value))), cause);
    }
    assert_refused(fields(|plan| edit(plan, tags::PATIENT_SETUP_SEQUENCE, Vec::clear)), "PatientPosition");
}

#[test]
fn a_folder_must_hold_one_plan_and_that_for_its_ct() {
    let (folder, warnings) = (tempfile::tempdir().unwrap(), &mut Vec::new());
    assert_refused(read_plan(folder.path(), warnings), "no RT Ion Plan");
    for name in ["a.dcm", "copy.dcm"] {
        std::fs::copy(patient("dicom/plan.dcm"), folder.path().join(name)).unwrap();
    }
    let ct = read_ct(&patient("dicom"), &CtOptions::default(), warnings).unwrap();
    read_plan(folder.path(), warnings).unwrap().check_ct(&ct, warnings).unwrap();
    assert!(warnings.is_empty() && !format!("{:?}", ct.identity).contains("Synthetic"));

    let (mut other, path) = (open("dicom/plan.dcm"), folder.path().join("b.dcm"));
    set(&mut other, tags::FRAME_OF_REFERENCE_UID, "1.2.3");
    save(other, &path, uids::EXPLICIT_VR_LITTLE_ENDIAN);
    assert_refused(read_plan(folder.path(), warnings), "b.dcm (Two fields)");
    let mut plan = read_plan(&path, warnings).unwrap();
    assert_refused(plan.check_ct(&ct, warnings), "plan.isocenter_mm");
    plan.is_moved = true;
    plan.check_ct(&ct, warnings).unwrap();
    assert_warned(warnings, "another frame of reference");
}

#[test]
fn a_stepped_arc_is_a_field_for_each_angle_and_a_whole_turn_is_no_step() {
    let plain = fields(|_| {}).unwrap();
    let turned = fields(each_point(|i, point| set(point, tags::PATIENT_SUPPORT_ANGLE, (360 * (i % 2)).to_string())));
    assert_eq!(turned.unwrap(), plain);

    let arc = fields(each_point(|i, point| set(point, tags::GANTRY_ANGLE, (2 * (i / 2)).to_string()))).unwrap();
    assert!(arc.len() > 10 && spots(&arc) == spots(&plain));
    for (step, field) in arc[..arc.len() - 1].iter().enumerate() {
        let (sin, cos) = (2.0 * step as f64).to_radians().sin_cos();
        assert_near(&field.axes[2], &[-sin, cos, 0.0], 1e-12);
        assert!(field.spots.iter().all(|spot| spot.energy_mev == field.spots[0].energy_mev));
    }
    assert_refused(fields(each_point(|i, point| set(point, tags::GANTRY_ANGLE, i.to_string()))), "continuous arc");
}

#[test]
fn gantry_pitch_and_an_eccentric_turn_aim_the_beam() {
    let direction = |values: &[(Tag, &str)]| fields(point(0, |point| point.extend(item(values)))).unwrap()[0].axes[2];
    // The source, which was above, tips to the foot of the couch.
    assert_eq!(direction(&[(tags::GANTRY_ANGLE, "0"), (tags::GANTRY_PITCH_ANGLE, "90")]), [0.0, 0.0, 1.0]);
    let both = [(tags::PATIENT_SUPPORT_ANGLE, "20"), (tags::TABLE_TOP_ECCENTRIC_ANGLE, "15")];
    assert_eq!(direction(&both), direction(&[(tags::PATIENT_SUPPORT_ANGLE, "35")]));
}

#[test]
fn a_scanned_line_spreads_its_weight_along_the_way() {
    let swept = fields(first_beam(|beam| {
        let mut points = items(beam, tags::ION_CONTROL_POINT_SEQUENCE)[..2].to_vec();
        set_floats(&mut points[0], tags::SCAN_SPOT_POSITION_MAP, [0.0, 1.0, 4.0, 1.0, 4.0, 1.0]);
        set_floats(&mut points[0], tags::SCAN_SPOT_METERSET_WEIGHTS, [0.0, 80.0, 20.0]);
        put(beam, tags::ION_CONTROL_POINT_SEQUENCE, points);
        beam.extend(item(&[(tags::NUMBER_OF_CONTROL_POINTS, "2"), (tags::MODULATED_SCAN_MODE_TYPE, "MIXED")]));
    }));
    let spots = &swept.unwrap()[0].spots;
    let found: Vec<f64> = spots.iter().flat_map(|s| [s.position_mm[0], s.protons / spots[2].protons]).collect();
    assert_near(&found, &[1.0, 2.0, 3.0, 2.0, 4.0, 1.0], 1e-9);
}

#[test]
fn the_case_picks_one_of_several_fraction_groups() {
    let (folder, mut plan) = (tempfile::tempdir().unwrap(), open("dicom/plan.dcm"));
    edit(&mut plan, tags::FRACTION_GROUP_SEQUENCE, |groups| {
        groups.push(groups[0].clone());
        for (place, (group, number)) in groups.iter_mut().zip(["7", "3"]).enumerate() {
            edit(group, tags::REFERENCED_BEAM_SEQUENCE, |references| drop(references.remove(1 - place)));
            group.extend(item(&[(tags::FRACTION_GROUP_NUMBER, number), (tags::NUMBER_OF_FRACTIONS_PLANNED, number)]));
        }
    });
    save(plan, &folder.path().join("plan"), uids::IMPLICIT_VR_LITTLE_ENDIAN);
    let (whole, mut warnings) = (read_plan(&patient("dicom"), &mut Vec::new()).unwrap(), Vec::new());
    let mut read = |fraction_group| {
        crate::formats::plan::read(folder.path(), &Choices { fraction_group, ..Choices::default() }, &mut warnings)
    };
    assert_refused(read(None), "pick one with plan.fraction_group:\n  7 (");
    assert_refused(read(Some(1)), "of the number 1");
    for (beam, number) in whole.beams.into_iter().zip([7, 3]) {
        let plan = read(Some(number)).unwrap();
        assert_eq!((plan.beams, plan.fractions), (vec![beam], Some(number as u32)));
    }
    assert!(warnings.len() == 2 && warnings.iter().all(|w| w.contains("one of the plan's 2 fraction")), "{warnings:?}");
}

#[test]
fn protons_count_whatever_the_beam_is_for() {
    let plain = fields(|_| {}).unwrap();
    for kind in ["TRMT_PORTFILM", "OPEN_PORTFILM", "VERIFICATION", "CONTINUATION"] {
        assert_eq!(fields(first_beam(|beam| set(beam, tags::TREATMENT_DELIVERY_TYPE, kind))).unwrap(), plain);
    }
    for (kind, radiation) in [("SETUP", "PROTON"), ("OPEN_PORTFILM", "PHOTON")] {
        let values = item(&[(tags::TREATMENT_DELIVERY_TYPE, kind), (tags::RADIATION_TYPE, radiation)]);
        let (fields, warnings) = changed_plan(&Delivery::default(), first_beam(|beam| beam.extend(values))).unwrap();
        assert_eq!(fields, plain[1..]);
        assert_warned(&warnings, "left out");
    }
}

#[test]
fn what_bears_on_the_dose_and_is_not_applied_is_reported() {
    assert_eq!(warnings(|_| {}), [""; 0]);
    let some = || [item(&[(tags::ACCESSORY_CODE, "1")])];
    for (sequence, name) in [
        (tags::DEPTH_DOSE_PARAMETERS_SEQUENCE, "DepthDoseParametersSequence"),
        (tags::APPLICATOR_SEQUENCE, "ApplicatorSequence"),
        (tags::GENERAL_ACCESSORY_SEQUENCE, "GeneralAccessorySequence"),
        (tags::BLOCK_SEQUENCE, "BlockSequence (300A,00F4) is not known"),
    ] {
        assert_warned(&warnings(first_beam(|beam| put(beam, sequence, some()))), name);
    }
    let shielded = |plan: &mut Object| {
        edit(plan, tags::PATIENT_SETUP_SEQUENCE, |setups| put(&mut setups[0], tags::SHIELDING_DEVICE_SEQUENCE, some()));
    };
    assert_warned(&warnings(shielded), "ShieldingDeviceSequence");
    assert_warned(&warnings(first_beam(|beam| set(beam, tags::TREATMENT_MACHINE_NAME, "B"))), "several machines");
    assert_warned(&warnings(point(2, |point| set(point, tags::SCAN_SPOT_TUNE_ID, "2"))), "several spot tunes");
    let foil = [item(&[(tags::LATERAL_SPREADING_DEVICE_WATER_EQUIVALENT_THICKNESS, "2")])];
    let spread = point(0, |point| put(point, tags::LATERAL_SPREADING_DEVICE_SETTINGS_SEQUENCE, foil));
    assert_warned(&warnings(spread), "LateralSpreadingDeviceWaterEquivalentThickness");
    let bolus = [item(&[(tags::REFERENCED_ROI_NUMBER, "4")])];
    assert_warned(&warnings(first_beam(|beam| put(beam, tags::REFERENCED_BOLUS_SEQUENCE, bolus))), "boli");
}

#[test]
fn the_plans_spot_size_exposes_another_machines_model() {
    // The model's spots have a FWHM of 7 to 10 mm.
    for (fwhm_mm, count) in [(8.5, 0), (16.0, 1), (4.0, 1)] {
        let sized = |plan: &mut Object| {
            setting(|setting| set(setting, tags::RANGE_SHIFTER_SETTING, "OUT"))(plan);
            point(0, |point| set_floats(point, tags::SCANNING_SPOT_SIZE, [fwhm_mm; 2]))(plan);
        };
        assert_eq!(warnings(sized).iter().filter(|warning| warning.contains("ScanningSpotSize")).count(), count);
    }
}
