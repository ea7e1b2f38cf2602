//! Plans, spot lists and beam models.

use dicom_dictionary_std::tags;

use super::*;
use crate::formats::plan::RangeShifter;
use crate::formats::{CtOptions, read_ct, spot_list};
use crate::physics::WATER;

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

fn setting(change: impl FnOnce(&mut Object)) -> impl FnOnce(&mut Object) {
    point(0, |point| edit(point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, |settings| change(&mut settings[0])))
}

fn fields(change: impl FnOnce(&mut Object)) -> Result<Vec<Field>> {
    Ok(changed_plan(&Delivery::default(), change)?.0)
}

#[test]
fn both_beam_models_are_interpolated_and_drifted_to_the_isocentre() {
    for (model, spread_mev, core) in [(LIBRARY, 0.008 * 125.0, 0.85), (CSV, 0.8, 1.0)] {
        let field = &listed("energy_mev,x_mm,y_mm,mu\n125,5,-6,2\n", model).unwrap()[0];
        let (spot, [x, y]) = (&field.spots[0], field.spots[0].profile[0].optics);
        assert_near(&[spot.energy_mev, spot.energy_sigma_mev, spot.protons / 1e8], &[126.5, spread_mev, 3.0], 1e-12);
        // Uncorrelated, 3 mm and 4 mm add in squares; fully correlated, 2 mm and 2 mm add.
        assert_near(&[x.sigma_mm, x.correlation, y.sigma_mm, spot.profile[0].weight], &[5.0, 0.8, 4.0, core], 1e-12);
        assert_eq!((spot.position_mm, field.nozzle_mm), ([5.0, -6.0], Some(-400.0)));
    }
}

#[test]
fn faulty_beam_models_are_refused() {
    for (model, old, new, cause) in [
        (LIBRARY, "2 energies", "3 energies", "3 energies are announced"),
        (LIBRARY, "SMY", "SMZ", "SMY to Isocenter distance\" is missing"),
        (LIBRARY, " 0.3 9 0 0 8 0 0", " 0.3", "12 values where the table has 18"),
        (LIBRARY, "200 203", "100 203", "two different rows"),
        (CSV, "BMODPOS", "", "BMODPOS 500 mm"),
        (CSV, "400.0 mm", "40 cm", "not a distance in mm"),
        (CSV, "0.01,", "10,", "line 2: sigma x' is 10"),
        (CSV, ",0,1\n", ",0,1.5\n", "correlation of y"),
    ] {
        assert_refused(BeamModel::parse(&model.replace(old, new)), cause);
    }
}

#[test]
fn a_spot_list_is_grouped_into_beams() {
    let spots = "Energy (MeV);x_mm;y_mm;protons;gantry_deg;range_shifter;range_shifter_distance_mm\n\
        100;0;0;1e6;0\n110;1,5;0;2e6;90;thin plate;390\n120;0;0;3e6;0;none\n130;0;0;0;45\n";
    let fields = listed(spots, LIBRARY).unwrap();
    let protons: Vec<Vec<f64>> = fields.iter().map(|f| f.spots.iter().map(|spot| spot.protons).collect()).collect();
    assert_eq!(protons, [vec![1e6, 3e6], vec![2e6]]);
    // Lexan stops protons 1.15 times as much as water does.
    let slab = fields[1].slabs[0];
    assert_near(&[slab.thickness_mm, slab.start_mm, fields[1].nozzle_mm.unwrap()], &[20.0, -410.0, -410.0], 0.15);
}

#[test]
fn faulty_spot_lists_are_refused() {
    for (spots, cause) in [
        ("beam,energy_mev,x_mm,y_mm,mu\n#1,100,0,0,1\nb,100,0,0,1\n", "line 2: a beam's name"),
        ("100,0,0,1\n", "needs a header row"),
        ("energy_mev,x_mm,y_mm,mu,gantry\n100,0,0,1,90\n", "\"gantry\" is unknown"),
        ("energy_mev,x_mm,y_mm,mu,protons\n100,0,0,1,1\n", "mu or protons"),
        ("energy_mev,x_mm,y_mm,mu\n100,0,0,-1\n", "line 2: mu is negative"),
        ("energy_mev,x_mm,y_mm,mu\n100,0,0,0\n", "weight of zero"),
        ("energy_mev,x_mm,y_mm,mu\n99.9,0,0,1\n", "outside the beam model's 100 to 200"),
        ("energy_mev,x_mm,y_mm,mu,isocenter_x_mm\n100,0,0,1,1\n", "isocenter_y_mm is missing"),
        ("energy_mev,x_mm,y_mm,mu,beam,couch_deg\n100,0,0,1,a,0\n100,0,0,1,A,5\n", "line 3: beam \"a\""),
    ] {
        assert_refused(listed(spots, LIBRARY), cause);
    }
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
        (tags::NUMBER_OF_BLOCKS, "1", "beam 1 \"Left\": it has an aperture"),
        (tags::NUMBER_OF_COMPENSATORS, "1", "compensator"),
        (tags::NUMBER_OF_WEDGES, "1", "wedge"),
        (tags::NUMBER_OF_BOLI, "1", "bolus"),
        (tags::NUMBER_OF_RANGE_MODULATORS, "1", "ridge filter"),
        (tags::NUMBER_OF_RANGE_SHIFTERS, "2", "RangeShifterSequence"),
        (tags::NUMBER_OF_CONTROL_POINTS, "100", "100 are announced"),
        (tags::SCAN_MODE, "UNIFORM", "only spot scanning"),
        (tags::MODULATED_SCAN_MODE_TYPE, "LINEAR", "only spot scanning"),
        (tags::PATIENT_SUPPORT_TYPE, "CHAIR", "chair"),
        (tags::PRIMARY_DOSIMETER_UNIT, "MINUTE", "not MU or NP"),
        (tags::FINAL_CUMULATIVE_METERSET_WEIGHT, "50", "weights add up"),
        (tags::BEAM_NUMBER, "2", "exactly once"),
    ] {
        assert_refused(fields(first_beam(|beam| set(beam, tag, value))), cause);
    }
    for sequence in [tags::ION_BLOCK_SEQUENCE, tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE] {
        let add = |beam: &mut Object| edit(beam, sequence, |items| items.push(Object::new_empty()));
        assert_refused(fields(first_beam(add)), "not modelled");
    }
    for (tag, value, cause) in [
        (tags::GANTRY_ANGLE, "91", "GantryAngle (300A,011E) changes"),
        (tags::NOMINAL_BEAM_ENERGY, "231", "231 MeV is outside"),
        (tags::NOMINAL_BEAM_ENERGY, "NaN", "not numbers"),
    ] {
        assert_refused(fields(point(2, |point| set(point, tag, value))), cause);
    }
    assert_refused(fields(point(0, |point| set(point, tags::GANTRY_PITCH_ANGLE, 5_f32))), "GantryPitchAngle");
    assert_refused(fields(|plan| edit(plan, tags::PATIENT_SETUP_SEQUENCE, Vec::clear)), "PatientPosition");
}

#[test]
fn a_shifter_is_described_by_the_case_then_the_plan_then_the_beam_model() {
    let planned = || setting(|setting| set(setting, tags::RANGE_SHIFTER_WATER_EQUIVALENT_THICKNESS, 23_f32));
    let renamed =
        || first_beam(|beam| edit(beam, tags::RANGE_SHIFTER_SEQUENCE, |s| set(&mut s[0], tags::RANGE_SHIFTER_ID, "X")));
    let water = RangeShifter { id: "x".into(), material: Some((WATER, 2.0)), ..RangeShifter::default() };
    let with = |shifter| Delivery { range_shifters: vec![shifter], ..Delivery::default() };
    let unset = point(0, |point| edit(point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, Vec::clear));
    let both = |plan: &mut Object| {
        planned()(plan);
        renamed()(plan);
    };
    for (result, thickness_mm, warning) in [
        (changed_plan(&Delivery::default(), |_| {}), 40.0 / 1.15, None),
        (changed_plan(&Delivery::default(), planned()), 20.0, Some("the beam model says 40.0")),
        (changed_plan(&Delivery::default(), both), 20.0, Some("Lexan")),
        (changed_plan(&Delivery::default(), unset), 40.0 / 1.15, Some("without a setting")),
        (changed_plan(&with(water.clone()), both), 11.5, None),
        (changed_plan(&with(RangeShifter { thickness_mm: Some(9.0), ..water }), both), 9.0, Some("plan says 23.0")),
    ] {
        let (fields, warnings) = result.unwrap();
        let slab = fields[0].slabs[0];
        assert_near(&[slab.thickness_mm, slab.start_mm + slab.thickness_mm], &[thickness_mm, -140.0], 0.2);
        assert!(warning.map_or(warnings.is_empty(), |warning| warnings[0].contains(warning)), "{warnings:?}");
    }
    assert_refused(fields(renamed()), "range shifter \"X\" is unknown");
    assert_refused(fields(setting(|setting| set(setting, tags::RANGE_SHIFTER_SETTING, "0110"))), "is unknown");
    assert!(fields(setting(|setting| set(setting, tags::RANGE_SHIFTER_SETTING, "OUT"))).unwrap()[0].slabs.is_empty());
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
    assert_refused(read_plan(&path, warnings).unwrap().check_ct(&ct, warnings), "another frame of reference");
}
