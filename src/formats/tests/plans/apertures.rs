//! Blocks, jaws and leaves in a plan. Its sources are 1900 and 2300 mm from the isocentre, and its snout 140 mm.

use super::*;
use crate::formats::plan::ApertureKeys;
use crate::model::Aperture;
use crate::physics::WATER;

fn block(changes: &[(Tag, &str)]) -> Object {
    let mut block = item(&[
        (tags::BLOCK_NAME, "Eye"),
        (tags::BLOCK_TYPE, "APERTURE"),
        (tags::BLOCK_DIVERGENCE, "ABSENT"),
        (tags::BLOCK_MOUNTING_POSITION, "SOURCE_SIDE"),
        (tags::ISOCENTER_TO_BLOCK_TRAY_DISTANCE, "95"),
        (tags::BLOCK_THICKNESS, "30"),
        (tags::BLOCK_NUMBER_OF_POINTS, "3"),
        (tags::BLOCK_DATA, r"19\23\-19\0\0\-23"),
    ]);
    block.extend(item(changes));
    block
}

fn blocked(blocks: Vec<Object>) -> impl FnOnce(&mut Object) {
    first_beam(|beam| put(beam, tags::ION_BLOCK_SEQUENCE, blocks))
}

/// A collimator of this type, 95 mm from the isocentre, with positions for each layer.
fn collimated(kind: &'static str, positions: impl Fn(usize) -> &'static str) -> impl FnOnce(&mut Object) {
    move |plan| {
        let kind = (tags::RT_BEAM_LIMITING_DEVICE_TYPE, kind);
        let distance = (tags::ISOCENTER_TO_BEAM_LIMITING_DEVICE_DISTANCE, "95");
        let device = item(&[kind, distance, (tags::LEAF_POSITION_BOUNDARIES, r"-23\0\23")]);
        first_beam(|beam| put(beam, tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE, [device]))(plan);
        each_point(|index, point| {
            let opening = item(&[kind, (tags::LEAF_JAW_POSITIONS, positions(index / 2))]);
            put(point, tags::BEAM_LIMITING_DEVICE_POSITION_SEQUENCE, [opening]);
        })(plan);
    }
}

fn first(change: impl FnOnce(&mut Object)) -> Aperture {
    fields(change).unwrap()[0].apertures[0].clone()
}

/// A point at (19, 23) mm in the plane of the isocentre is 0.01 mm closer to the axis for each mm upstream.
#[test]
fn a_block_has_its_real_size_on_its_side_of_the_tray() {
    for (changes, start_mm, corner_mm) in [
        (&[][..], -125.0, [18.05, 22.05]),
        (&[(tags::BLOCK_MOUNTING_POSITION, "PATIENT_SIDE")], -95.0, [18.05, 22.05]),
        (&[(tags::BLOCK_DIVERGENCE, "PRESENT")], -125.0, [17.75, 21.75]),
    ] {
        let aperture = first(blocked(vec![block(changes)]));
        assert_eq!((aperture.start_mm, aperture.thickness_mm, aperture.shields), (start_mm, 30.0, false));
        assert_near(&aperture.outlines[0][0], &corner_mm, 1e-9);
    }
}

#[test]
fn a_block_turns_with_the_collimator_and_moves_with_the_snout() {
    let moved = fields(|plan| {
        blocked(vec![block(&[])])(plan);
        point(0, |point| set(point, tags::BEAM_LIMITING_DEVICE_ANGLE, "90"))(plan);
        point(2, |point| set(point, tags::SNOUT_POSITION, 180_f32))(plan);
    });
    for (field, start_mm) in moved.unwrap().iter().zip([-125.0, -165.0]) {
        assert_eq!(field.apertures[0].start_mm, start_mm);
        // Anticlockwise as seen from the source: the collimator's X is the gantry's Y.
        assert_near(&field.apertures[0].outlines[0][0], &[-23.0 * 0.95, 19.0 * 2205.0 / 2300.0], 1e-9);
    }
}

#[test]
fn openings_share_a_plate_and_shields_do_not() {
    let shield = || block(&[(tags::BLOCK_TYPE, "SHIELDING")]);
    let apertures = &fields(blocked(vec![block(&[]), shield(), block(&[]), shield()])).unwrap()[0].apertures;
    let found: Vec<_> = apertures.iter().map(|aperture| (aperture.outlines.len(), aperture.shields)).collect();
    assert_eq!(found, [(2, false), (1, true), (1, true)]);
    assert_refused(fields(blocked(vec![block(&[(tags::BLOCK_NUMBER_OF_POINTS, "4")])])), "BlockData");
    assert_refused(fields(blocked(vec![block(&[(tags::BLOCK_TYPE, "")])])), "BlockType");
}

#[test]
fn a_tray_of_matter_is_a_plate_under_the_block() {
    let field = &fields(|plan| {
        blocked(vec![block(&[])])(plan);
        first_beam(|beam| set(beam, tags::TOTAL_BLOCK_TRAY_WATER_EQUIVALENT_THICKNESS, 4.6_f32))(plan);
    })
    .unwrap()[0];
    assert_near(
        &[field.slabs[1].start_mm, field.slabs[1].thickness_mm, field.apertures[0].start_mm],
        &[-99.0, 4.0, -129.0],
        0.03,
    );
}

#[test]
fn the_case_goes_before_the_plan_and_what_neither_says_is_reported() {
    let named = || blocked(vec![block(&[(tags::MATERIAL_ID, "Wax")])]);
    let (plain, warnings) = changed_plan(&Delivery::default(), named()).unwrap();
    assert_eq!(plain[0].apertures[0].density_g_cm3, 8.5);
    assert_warned(&warnings, "material \"Wax\" of the block \"Eye\" is not known");

    let all = ApertureKeys { thickness_mm: Some(50.0), distance_mm: Some(10.0), ..ApertureKeys::default() };
    let own = ApertureKeys { id: Some("eye".into()), thickness_mm: Some(20.0), ..ApertureKeys::default() };
    let materials = [("Wax".to_owned(), (WATER, 0.9))].into();
    let (fields, warnings) =
        changed_plan(&Delivery { apertures: vec![all, own], materials, ..Delivery::default() }, named()).unwrap();
    let Aperture { start_mm, thickness_mm, density_g_cm3, .. } = fields[0].apertures[0];
    assert_eq!(([start_mm, thickness_mm, density_g_cm3], warnings), ([-30.0, 20.0, 0.9], vec![]));
}

#[test]
fn leaves_open_a_rectangle_for_each_pair_layer_by_layer() {
    let positions = |layer| if layer < 3 { r"-20\-10\10\20" } else { r"5\0\5\10" };
    let (fields, warnings) = changed_plan(&Delivery::default(), collimated("MLCX", positions)).unwrap();
    let corners =
        |field: &Field| field.apertures[0].outlines.iter().flat_map(|o| [o[0], o[2]]).flatten().collect::<Vec<_>>();
    assert_eq!(fields.len(), 3);
    assert_near(&corners(&fields[0]), &[-19.0, -22.05, 9.5, 0.0, -9.5, 0.0, 19.0, 22.05], 1e-9);
    assert_near(&corners(&fields[1]), &[0.0, 0.0, 9.5, 22.05], 1e-9);
    // By PSTAR, 230 MeV protons go about 49 g/cm² into copper, which is 58 mm of brass.
    assert_near(&[fields[0].apertures[0].thickness_mm], &[1.1 * 58.0], 2.5);
    assert_warned(&warnings, "the thickness of the leaves \"MLCX\" is not known");
    assert_near(&first(collimated("MLCY", positions)).outlines[0][0], &[-21.85, -20.0 * 2205.0 / 2300.0], 1e-9);
    assert_refused(super::fields(collimated("MLCX", |_| r"-20\20")), "2 values for the 2 pairs");
}

#[test]
fn jaws_count_only_if_they_are_near_the_spots() {
    let plain = changed_plan(&Delivery::default(), |_| {}).unwrap();
    for kind in ["X", "Y", "ASYMX", "ASYMY"] {
        assert_eq!(changed_plan(&Delivery::default(), collimated(kind, |_| r"-200\200")).unwrap(), plain);
        let (axis, outline) = (usize::from(kind.ends_with('Y')), &first(collimated(kind, |_| r"-200\0")).outlines[0]);
        assert!(outline[2][axis] == 0.0 && outline[2][1 - axis] > 500.0);
    }
    assert!(first(collimated("X", |_| r"0\0")).outlines.is_empty());
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn a_planning_systems_block_is_read() {
    let folder = PathBuf::from(std::env::var_os("LOWBEAM_DATA").unwrap());
    let plan = read_plan(&folder.join("clinical/samples/proton-counts-with-block.plan.dcm"), &mut Vec::new()).unwrap();
    let plate =
        crate::formats::plan::RangeShifter { id: "40mm".into(), water_equivalent_mm: Some(40.0), ..Default::default() };
    let delivery = Delivery { range_shifters: vec![plate], ..Delivery::default() };
    let fields =
        plan.fields(&BeamModel::read(&patient("beam-model.txt")).unwrap(), &delivery, &mut Vec::new()).unwrap();
    let aperture = &fields[0].apertures[0];
    assert_eq!((fields.len(), aperture.outlines[0].len(), aperture.thickness_mm), (1, 72, 30.0));
    assert_near(&[aperture.start_mm, aperture.outlines[0][0][0]], &[-192.27, -15.661 * (1.0 - 192.27 / 1800.0)], 1e-3);
}
