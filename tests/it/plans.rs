//! Plans as clinics export them, from the case's keys to the dose.

use std::fs;

use dicom_core::value::DataSetSequence;
use dicom_core::{DataElement, Tag, VR};
use dicom_dictionary_std::tags;
use dicom_object::InMemDicomObject as Object;
use ndarray::{Axis, Slice};

use crate::support::{Scratch, assert_has, source};

const ON_CT: &str = "ct.path = 'dicom'\nstructures.path = ''\n[plan]\npath = 'dicom'\nbeam_model = 'model.txt'\n";

/// The synthetic patient, with a change to its plan.
fn patient(keys: &str, change: impl FnOnce(&mut Object)) -> Scratch {
    let scratch = Scratch::with_case(keys);
    scratch.copy(&source("assets/patient/dicom"), "dicom");
    scratch.write("model.txt", fs::read(source("assets/patient/beam-model.txt")).unwrap());
    let mut plan = dicom_object::open_file(scratch.path("dicom/plan.dcm")).unwrap();
    change(&mut plan);
    plan.write_to_file(scratch.path("dicom/plan.dcm")).unwrap();
    scratch
}

/// Changes the items of a sequence, which need not exist yet.
fn edit(object: &mut Object, tag: Tag, change: impl FnOnce(&mut Vec<Object>)) {
    let mut items = object.get(tag).and_then(|element| element.items()).unwrap_or_default().to_vec();
    change(&mut items);
    object.put(DataElement::new(tag, VR::SQ, DataSetSequence::from(items)));
}

/// What `check` says of each beam.
fn beams(text: &str) -> Vec<&str> {
    text.lines().filter(|line| line.trim_start().starts_with("Field ")).collect()
}

#[test]
fn a_plan_goes_on_a_repeat_ct_only_with_an_isocentre() {
    let planned = patient(ON_CT, |_| {}).succeed("check case.toml");
    let scratch =
        patient(ON_CT, |plan| drop(plan.put(DataElement::new(tags::FRAME_OF_REFERENCE_UID, VR::UI, "2.25.2"))));
    assert_has(&scratch.fail("check case.toml"), "its isocentre on this CT as plan.isocenter_mm");
    let repeated = scratch.succeed("check case.toml --set plan.isocenter_mm=[12,-8,4.5]");
    assert_has(&repeated, "another frame of reference");
    assert_eq!((beams(&repeated), beams(&planned).len()), (beams(&planned), 2));
}

/// With the gantry at 90°, its Y points to the head.
#[test]
fn a_jaw_that_is_closed_to_the_axis_shields_its_half_of_the_field() {
    let keys = "phantom = { size_mm = 100, voxel_mm = 5, hu = 0 }\nphysics.nuclear = false\nsolver.accuracy = 'fast'\n\
        output = { letd = false, formats = 'npy' }\n\
        [plan]\npath = 'dicom'\nbeam_model = 'model.txt'\nisocenter_mm = [50, 50, 50]\n\
        [[plan.aperture]]\nid = 'jaws'\nmaterial = 'brass'\nthickness_mm = 40\ndistance_mm = 60\n";
    let halves = |positions: &str| {
        let kind = DataElement::new(tags::RT_BEAM_LIMITING_DEVICE_TYPE, VR::CS, "ASYMY");
        let opening = [kind.clone(), DataElement::new(tags::LEAF_JAW_POSITIONS, VR::DS, positions)];
        let scratch = patient(keys, |plan| {
            edit(plan, tags::FRACTION_GROUP_SEQUENCE, |groups| {
                edit(&mut groups[0], tags::REFERENCED_BEAM_SEQUENCE, |references| references.truncate(1));
            });
            edit(plan, tags::ION_BEAM_SEQUENCE, |beams| {
                let sequence = tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE;
                edit(&mut beams[0], sequence, |devices| devices.push(Object::from_element_iter([kind])));
                edit(&mut beams[0], tags::ION_CONTROL_POINT_SEQUENCE, |points| {
                    let sequence = tags::BEAM_LIMITING_DEVICE_POSITION_SEQUENCE;
                    edit(&mut points[0], sequence, |jaws| jaws.push(Object::from_element_iter(opening)));
                });
            });
        });
        scratch.run("--out o");
        let dose = scratch.array("o/dose.npy");
        // Each leaves out the penumbra, 10 mm to either side of the edge.
        [0..8, 12..20].map(|slices| dose.slice_axis(Axis(0), Slice::from(slices)).sum())
    };
    let (open, [feet, head]) = (halves(r"-300\300"), halves(r"-300\0"));
    assert!((feet / open[0] - 1.0).abs() < 0.05 && head < 0.03 * open[1], "{feet} and {head} of {open:?}");
}

#[test]
fn mcsquares_and_ibas_spot_lists_take_what_they_lack_from_the_ct_and_the_case() {
    let scratch = patient(&format!("{ON_CT}[[plan.range_shifter]]\nid = 'RS40'\ndistance_mm = 140\n"), |_| {});
    // The CT's right, posterior and inferior faces are at -80, 96 and -63 mm.
    let pencil = "#FIELD-DESCRIPTION\n###GantryAngle\n90\n###IsocenterPosition\n92 104 67.5\n###RangeShifterID\nRS40\n\
        ###RangeShifterType\nbinary\n####Energy (MeV)\n120\n####RangeShifterSetting\nIN\n\
        ####RangeShifterWaterEquivalentThickness\n40\n####X Y Weight\n1 2 3\n";
    scratch.write("PlanPencil.txt", pencil);
    scratch.write("left.pld", "Beam,1,A,B,C,D,E,3,1,1\r\nLayer,1,120,1,2,1\r\nElement,1,2,0,0\r\nElement,1,2,1,0\r\n");
    scratch.write("spots.csv", "energy_mev,x_mm,y_mm,mu,gantry_deg,range_shifter\n120,1,2,3,90,RS40\n");
    let check = |settings: &str| scratch.succeed(&format!("check case.toml --set plan.path={settings}"));
    let listed = check("spots.csv --set plan.isocenter_mm=[12,-8,4.5]");
    assert_has(beams(&listed)[0], "through (12, -8, 4.5) mm, range shifter of 34.");
    assert_eq!(beams(&check("PlanPencil.txt")), beams(&listed));
    assert_eq!(beams(&check("left.pld --set plan.gantry_deg=90 --set plan.isocenter_mm=[12,-8,4.5]")), beams(&listed));
}
