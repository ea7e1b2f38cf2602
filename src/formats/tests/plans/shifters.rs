//! Range shifters in a plan. The synthetic plan's first beam has one of 40 mm of water, 140 mm from the isocentre.

use super::*;
use crate::formats::plan::RangeShifter;
use crate::physics::WATER;

/// Gives each layer of the first beam these values for its shifter.
fn by_layer(values: impl Fn(usize) -> Vec<(Tag, String)>) -> impl FnOnce(&mut Object) {
    each_point(move |index, point| {
        let mut setting = item(&[(tags::REFERENCED_RANGE_SHIFTER_NUMBER, "1"), (tags::RANGE_SHIFTER_SETTING, "IN")]);
        values(index / 2).iter().for_each(|(tag, text)| setting.extend(item(&[(*tag, text)])));
        set(&mut setting, tags::ISOCENTER_TO_RANGE_SHIFTER_DISTANCE, 140_f32);
        put(point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, [setting]);
    })
}

fn settings(first: &'static str, later: &'static str) -> impl FnOnce(&mut Object) {
    by_layer(move |layer| vec![(tags::RANGE_SHIFTER_SETTING, if layer < 5 { first } else { later }.into())])
}

fn water(setting: Option<&str>, thickness_mm: Option<f64>) -> RangeShifter {
    let setting = setting.map(str::to_owned);
    RangeShifter { id: "rs40".into(), setting, material: Some((WATER, 1.0)), thickness_mm, ..RangeShifter::default() }
}

/// The thickness and the distance of each plate of the plan.
fn plates(range_shifters: &[RangeShifter], change: impl FnOnce(&mut Object)) -> Result<Vec<f64>> {
    let (fields, _) =
        changed_plan(&Delivery { range_shifters: range_shifters.to_vec(), ..Delivery::default() }, change)?;
    let slabs = fields.iter().flat_map(|field| &field.slabs);
    Ok(slabs.flat_map(|slab| [slab.thickness_mm, -slab.start_mm - slab.thickness_mm]).collect())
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
fn a_shifter_that_goes_out_splits_the_beam_and_keeps_its_spots() {
    let plain = fields(|_| {}).unwrap();
    for out in ["OUT", "0", "000", "0.0"] {
        let split = fields(settings("IN", out)).unwrap();
        assert_eq!(spots(&split), spots(&plain));
        assert!(split.len() == 3 && split[0].slabs == plain[0].slabs && split[1].slabs.is_empty());
        assert_eq!(split[0].spots.chunk_by(|a, b| a.energy_mev == b.energy_mev).count(), 5);
    }
    assert_refused(
        fields(point(1, |point| {
            let values = [(tags::REFERENCED_RANGE_SHIFTER_NUMBER, "1"), (tags::RANGE_SHIFTER_SETTING, "OUT")];
            put(point, tags::RANGE_SHIFTER_SETTINGS_SEQUENCE, [item(&values)]);
        })),
        "a range shifter moves while",
    );
}

#[test]
fn each_setting_needs_a_thickness_of_its_own() {
    let (thick, thin) = (water(Some("111"), Some(30.0)), water(Some("010"), Some(10.0)));
    let expected = [30.0, 140.0, 10.0, 140.0];
    assert_near(&plates(&[thick.clone(), thin.clone()], settings("111", "010")).unwrap(), &expected, 1e-9);
    assert_near(&plates(&[water(None, Some(30.0)), thin], settings("111", "010")).unwrap(), &expected, 1e-9);
    assert_refused(plates(&[water(None, Some(30.0))], settings("111", "010")), "one thickness cannot fit");
    assert_refused(plates(std::slice::from_ref(&thick), settings("111", "10")), "setting = \"10\"");
    assert_refused(plates(&[thick.clone(), thick], settings("111", "111")), "described twice");
    assert_near(&plates(&[water(Some("25"), Some(25.0))], settings("25.0", "25.00")).unwrap(), &[25.0, 140.0], 1e-9);
}

#[test]
fn a_thickness_that_drifts_with_energy_is_one_plate_and_one_that_steps_is_several() {
    let stepped = |step_mm: f64| {
        let wet =
            move |layer| (tags::RANGE_SHIFTER_WATER_EQUIVALENT_THICKNESS, (40.0 + step_mm * layer as f64).to_string());
        plates(&[water(None, None)], by_layer(move |layer| vec![wet(layer)])).unwrap()
    };
    assert_near(&stepped(0.003), &[40.02, 140.0], 0.02);
    assert_near(&stepped(2.0)[..6], &[40.0, 140.0, 42.0, 140.0, 44.0, 140.0], 1e-6);
}

#[test]
fn a_shifter_is_placed_by_the_case_the_plan_or_the_snout() {
    let at = |distance_mm: f32, snout_mm: f32| {
        move |plan: &mut Object| {
            point(0, |point| set(point, tags::SNOUT_POSITION, snout_mm))(plan);
            setting(|setting| set(setting, tags::ISOCENTER_TO_RANGE_SHIFTER_DISTANCE, distance_mm))(plan);
        }
    };
    assert_eq!(fields(at(-61.5, 201.5)).unwrap(), fields(|_| {}).unwrap());
    assert_warned(&warnings(at(-61.5, 201.5)), "counted from the snout");
    assert_refused(fields(at(-300.0, 201.5)), "distance_mm");
    let placed = RangeShifter { distance_mm: Some(90.0), ..water(None, None) };
    assert_near(&plates(&[placed], at(-300.0, 201.5)).unwrap(), &[40.0, 90.0], 1e-6);
    let retracted = point(4, |point| set(point, tags::SNOUT_POSITION, 170_f32));
    assert_near(&plates(&[water(None, None)], retracted).unwrap(), &[40.0, 140.0, 40.0, 170.0], 1e-6);
}

#[test]
fn a_shifter_that_the_library_calls_empty_is_no_plate() {
    let spots = "energy_mev,x_mm,y_mm,mu,range_shifter,range_shifter_distance_mm\n125,0,0,1,Thin plate,100\n";
    for (kind, count) in [("binary", 1), ("analog", 1), ("empty", 0), ("None", 0)] {
        let model = LIBRARY.replace("RS_WET", &format!("RS_type = {kind}\nRS_WET"));
        assert_eq!(listed(spots, &model).unwrap()[0].slabs.len(), count);
    }
}
