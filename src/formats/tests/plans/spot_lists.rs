//! Spot lists: CSV, MCsquare's PlanPencil and IBA's .pld.

use super::*;
use crate::formats::plan::{self, RangeShifter};
use crate::model::Grid;

const SPOTS: &str = "beam,energy_mev,x_mm,y_mm,mu,gantry_deg,couch_deg,range_shifter,range_shifter_distance_mm\n\
    a,120,-5,2.5,3,90,10,Thin plate,300\na,120,5,0,1,90,10,Thin plate,300\na,110,0,0,4,90,10\n";
const PENCIL: &str = "#TREATMENT-PLAN-DESCRIPTION\n#PlanName\nA plan\n#NumberOfFractions\n5\n##FractionID\n1\n\
    ##NumberOfFields\n1\n###FieldsID\n1\n#TotalMetersetWeightOfAllFields\n8.0\n\n#FIELD-DESCRIPTION\n###FieldID\n1\n\
    ###FinalCumulativeMeterSetWeight\n8.0\n###GantryAngle\n90.0\n###PatientSupportAngle\n10.0\n\
    ###IsocenterPosition\n10.0\t 20.0\t 30.0\n###RangeShifterID\nThin plate\n###RangeShifterType\nbinary\n\
    ###NumberOfControlPoints\n2\n\n#SPOTS-DESCRIPTION\n####ControlPointIndex\n1\n####SpotTunnedID\n1\n\
    ####CumulativeMetersetWeight\n4.0\n####Energy (MeV)\n120.0\n####RangeShifterSetting\nIN\n\
    ####IsocenterToRangeShifterDistance\n300.0\n####RangeShifterWaterEquivalentThickness\n23.0\n\
    ####NbOfScannedSpots\n2\n####X Y Weight\n-5.0 2.5 3.0\n5.0 0.0 1.0 0.25 \n####ControlPointIndex\n2\n\
    ####Energy (MeV)\n110.0\n####RangeShifterSetting\nOUT\n####NbOfScannedSpots\n1\n####X Y Weight\n0.0 0.0 4.0\n";
/// Its weights are a quarter of the MU.
const PLD: &str = "Beam,123,Doe, Jr.,J,Jane,Plan,Doe left,8.0,2.0,2\nLayer,3.0,120.0,1.0,4,1\n\
    Element,-5.0,2.5,0.0,0.0\nElement,-5.0,2.5,0.75,0.0\nElement,5.0,0.0,0.0,0.0\nElement,5.0,0.0,0.25,0.0\n\
    Layer,Spot1,110.0,2.0,2\nElement,0.0,0.0,0.0,0.0\nElement,0.0,0.0,1.0,0.0\n";

fn parsed(text: &str, choices: &Choices, delivery: &Delivery) -> Result<(Plan, Vec<Field>, Vec<String>)> {
    let mut warnings = Vec::new();
    let plan = plan::parse(text, choices, &mut warnings)?;
    let fields = plan.fields(&BeamModel::parse(LIBRARY)?, delivery, &mut warnings)?;
    Ok((plan, fields, warnings))
}

fn centred() -> Delivery {
    Delivery { isocenter_mm: Some([0.0; 3]), ..Delivery::default() }
}

fn unnamed(fields: Vec<Field>) -> Vec<Field> {
    fields.into_iter().map(|field| Field { name: String::new(), ..field }).collect()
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
        ("energy_mev,x_mm,y_mm,mu,beam,patient_position\n100,0,0,1,a,HFS\n100,0,0,1,A,FFS\n", "line 3: beam \"a\""),
    ] {
        assert_refused(listed(spots, LIBRARY), cause);
    }
}

#[test]
fn a_header_may_name_its_columns_and_units_in_other_ways() {
    let usual = listed("energy_mev,x_mm,y_mm,mu,gantry_deg\n125,5,-20,2,90\n", LIBRARY).unwrap();
    for spots in [
        "Gantry angle (°),Y (cm),Spot X [mm],Nominal energy (MeV),Meterset (MU)\n90,-2,5,125,2\n",
        "energy;x;y;mu;gantry\nMeV;cm;mm;MU;deg\n125;0,5;-20;2;90\n",
        "energy_mev,x_mm,y_mm,mu,gantry_deg\n[MeV],[mm],[mm],[MU],[deg]\n125,5,-20,2,90\n",
        "# energy_mev x_mm y_mm mu gantry_deg\n125 5 -20 2 90\n",
    ] {
        assert_eq!(listed(spots, LIBRARY).unwrap(), usual, "{spots}");
    }
    assert_refused(listed("energy_mev,x_mm,y_mm,mu\nMeV,cm,cm,MU\n125,5,-2,2\n", LIBRARY), "is unknown");
}

#[test]
fn a_plan_pencil_file_gives_the_fields_of_the_same_spots_as_a_list() {
    let (plan, fields, warnings) = parsed(PENCIL, &Choices::default(), &centred()).unwrap();
    assert_eq!((plan.beams.len(), plan.fractions, fields.len(), warnings.len()), (1, Some(5), 2, 0));
    assert_eq!(unnamed(fields), unnamed(listed(SPOTS, LIBRARY).unwrap()));

    let (_, fields, warnings) = parsed(&PENCIL.replace("23.0", "0"), &Choices::default(), &centred()).unwrap();
    assert!(fields.len() == 1 && fields[0].slabs.is_empty());
    assert_warned(&warnings, "as in MCsquare");
}

/// OpenTPS writes the distances from the image's right, posterior and inferior faces.
#[test]
fn a_plan_pencil_isocentre_counts_from_a_corner_of_the_image() {
    let grid = Grid::from_corner([-100.0, 200.0, 50.0], [2.0; 3], [50, 60, 70]);
    for (position, expected_mm) in [(None, [-90.0, 300.0, 80.0]), (Some("hfp".into()), [-10.0, 220.0, 80.0])] {
        let choices = Choices { patient_position: position, ..Choices::default() };
        let (plan, mut fields, mut warnings) = parsed(PENCIL, &choices, &Delivery::default()).unwrap();
        plan.place(&mut fields, &grid, &mut warnings);
        assert!(fields.iter().all(|field| field.origin_mm == expected_mm), "{:?}", fields[0].origin_mm);
        assert_eq!(warnings.is_empty(), choices.patient_position.is_some());
    }
}

#[test]
fn a_pld_file_gives_the_fields_of_the_same_spots_as_a_list() {
    let choices = Choices { gantry_deg: vec![90.0], couch_deg: vec![10.0], ..Choices::default() };
    let plate = RangeShifter { id: "Thin plate".into(), distance_mm: Some(300.0), ..RangeShifter::default() };
    let delivery = Delivery { range_shifters: vec![plate], ..centred() };
    let expected = unnamed(listed(&SPOTS.replace("4,90,10\n", "4,90,10,Thin plate,300\n"), LIBRARY).unwrap());
    let by_painting = PLD.replace("110.0,2.0,2", "110.0,2.0,2,4").replace("0.0,1.0,0.0", "0.0,0.25,0.0");
    for text in [PLD, &by_painting, &PLD.replace(',', ";").replace('.', ",").to_uppercase()] {
        let (plan, fields, warnings) = parsed(text, &choices, &delivery).unwrap();
        assert_eq!((unnamed(fields), warnings), (expected.clone(), vec![]));
        assert!(!format!("{plan:?}").contains("Doe"));
    }
    let (plan, _, warnings) = parsed(&PLD.repeat(2), &Choices::default(), &centred()).unwrap();
    assert_eq!(plan.beams.len(), 2);
    assert_warned(&warnings, "plan.gantry_deg");
}

#[test]
fn a_comma_within_a_pld_files_meterset_is_refused() {
    for mu in ["1,008.0", "\"1,008.0\"", "8,5", "\"8,5\""] {
        assert_refused(parsed(&PLD.replace("8.0", mu), &Choices::default(), &centred()), "remove the commas");
    }
}

#[test]
fn a_file_that_lost_a_line_is_refused_or_has_lost_no_spot() {
    for text in [PENCIL, PLD] {
        let (_, whole, _) = parsed(text, &Choices::default(), &centred()).unwrap();
        for lost in 0..text.lines().count() {
            let lines: Vec<&str> = text.lines().collect();
            for kept in [lines[..lost].to_vec(), [&lines[..lost], &lines[lost + 1..]].concat()] {
                let result = parsed(&kept.join("\n"), &Choices::default(), &centred());
                assert!(result.ok().is_none_or(|(_, fields, _)| spots(&fields) == spots(&whole)), "line {lost}");
            }
        }
    }
}

#[test]
fn keys_that_cannot_apply_are_refused() {
    let angles = Choices { gantry_deg: vec![0.0, 90.0], ..Choices::default() };
    assert_refused(parsed(PLD, &angles, &centred()), "2 angles for its 1 beams");
    assert_refused(parsed(SPOTS, &angles, &centred()), "plan.gantry_deg goes only with");
    let group = Choices { fraction_group: Some(1), ..Choices::default() };
    assert_refused(parsed(PENCIL, &group, &centred()), "plan.fraction_group goes only with");
}

#[test]
fn damage_gives_an_error_or_sound_fields() {
    for text in [PENCIL, PLD] {
        super::super::fuzz::fuzz_copy(text, |path| {
            let (_, fields, _) = parsed(&crate::formats::text::read(path)?, &Choices::default(), &centred())?;
            assert!(fields.iter().all(|field| field.energy_mev().is_finite() && field.axes[2][0].is_finite()));
            Ok(())
        });
    }
}
