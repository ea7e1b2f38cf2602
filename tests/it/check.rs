//! The check of a run against a planning system's RT Dose.

use std::path::PathBuf;

use dicom_core::value::DataSetSequence;
use dicom_core::{DataElement, PrimitiveValue, Tag, VR};
use dicom_dictionary_std::{tags, uids};
use dicom_object::mem::InMemElement;
use dicom_object::{FileMetaTableBuilder, InMemDicomObject};
use lowbeam::{Grid, Volume};
use serde_json::Value;

use crate::support::{Scratch, assert_has, quick_patient, source};

/// An RT Dose as planning systems export it: explicit VR, 32 bits, and each frame's own z.
#[derive(Clone)]
struct Export {
    dose: Volume,
    dose_type: &'static str,
    summation: &'static str,
    units: &'static str,
    beam: Option<i32>,
    plan: String,
    frame: String,
    /// Further elements.
    more: Vec<InMemElement>,
}

fn text(tag: Tag, vr: VR, value: impl ToString) -> InMemElement {
    DataElement::new(tag, vr, value.to_string())
}

fn decimals(tag: Tag, values: impl IntoIterator<Item = f64>) -> InMemElement {
    text(tag, VR::DS, values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join("\\"))
}

fn sequence(tag: Tag, item: Vec<InMemElement>) -> InMemElement {
    DataElement::new(tag, VR::SQ, DataSetSequence::from(vec![InMemDicomObject::from_element_iter(item)]))
}

impl Export {
    /// The physical dose of all fractions of the synthetic patient's plan.
    fn new(dose: Volume) -> Self {
        let plan = dicom_object::open_file(source("assets/patient/dicom/plan.dcm")).unwrap();
        let [plan, frame] = [tags::SOP_INSTANCE_UID, tags::FRAME_OF_REFERENCE_UID]
            .map(|tag| plan.element(tag).unwrap().to_str().unwrap().into_owned());
        Self { dose, dose_type: "PHYSICAL", summation: "PLAN", units: "GY", beam: None, plan, frame, more: Vec::new() }
    }

    /// A cube of even dose in the patient.
    fn cube() -> Self {
        let grid = Grid { shape: [3; 3], spacing_mm: [4.0; 3], origin_mm: [0.0; 3] };
        Self::new(Volume { grid, values: vec![1.0; 27] })
    }

    fn of_beam(self, number: i32) -> Self {
        Self { summation: "BEAM", beam: Some(number), ..self }
    }

    fn with(mut self, element: InMemElement) -> Self {
        self.more.push(element);
        self
    }

    fn write(&self, scratch: &Scratch, name: &str) {
        let (Grid { shape: [nx, ny, nz], spacing_mm, origin_mm }, scale) = (self.dose.grid, 1e-6);
        let pixels = self.dose.values.iter().flat_map(|&gy| ((f64::from(gy) / scale).round() as u32).to_le_bytes());
        let number = |tag, value: usize| DataElement::new(tag, VR::US, PrimitiveValue::from(value as u16));
        let mut plan = vec![text(tags::REFERENCED_SOP_INSTANCE_UID, VR::UI, &self.plan)];
        plan.extend(self.beam.map(|beam| {
            let beams =
                sequence(tags::REFERENCED_BEAM_SEQUENCE, vec![text(tags::REFERENCED_BEAM_NUMBER, VR::IS, beam)]);
            sequence(
                tags::REFERENCED_FRACTION_GROUP_SEQUENCE,
                vec![beams, text(tags::REFERENCED_FRACTION_GROUP_NUMBER, VR::IS, 1)],
            )
        }));
        let instance = name.bytes().fold(0_u64, |sum, byte| sum.wrapping_mul(31).wrapping_add(byte.into()));
        let mut object = InMemDicomObject::from_element_iter([
            text(tags::SOP_CLASS_UID, VR::UI, uids::RT_DOSE_STORAGE),
            text(tags::SOP_INSTANCE_UID, VR::UI, format!("2.25.{instance}")),
            text(tags::MODALITY, VR::CS, "RTDOSE"),
            text(tags::FRAME_OF_REFERENCE_UID, VR::UI, &self.frame),
            decimals(tags::IMAGE_POSITION_PATIENT, origin_mm),
            decimals(tags::IMAGE_ORIENTATION_PATIENT, [1.0, 0.0, 0.0, 0.0, 1.0, 0.0]),
            decimals(tags::PIXEL_SPACING, [spacing_mm[1], spacing_mm[0]]),
            decimals(tags::GRID_FRAME_OFFSET_VECTOR, (0..nz).map(|z| origin_mm[2] + z as f64 * spacing_mm[2])),
            decimals(tags::DOSE_GRID_SCALING, [scale]),
            text(tags::NUMBER_OF_FRAMES, VR::IS, nz),
            text(tags::PHOTOMETRIC_INTERPRETATION, VR::CS, "MONOCHROME2"),
            number(tags::SAMPLES_PER_PIXEL, 1),
            number(tags::ROWS, ny),
            number(tags::COLUMNS, nx),
            number(tags::BITS_ALLOCATED, 32),
            number(tags::BITS_STORED, 32),
            number(tags::HIGH_BIT, 31),
            number(tags::PIXEL_REPRESENTATION, 0),
            text(tags::DOSE_UNITS, VR::CS, self.units),
            text(tags::DOSE_TYPE, VR::CS, self.dose_type),
            text(tags::DOSE_SUMMATION_TYPE, VR::CS, self.summation),
            sequence(tags::REFERENCED_RT_PLAN_SEQUENCE, plan),
            DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::from(pixels.collect::<Vec<_>>())),
        ]);
        object.extend(self.more.clone());
        let header = FileMetaTableBuilder::new().transfer_syntax(uids::EXPLICIT_VR_LITTLE_ENDIAN);
        let mut bytes = Vec::new();
        object.with_meta(header).unwrap().write_all(&mut bytes).unwrap();
        scratch.write(name, bytes);
    }
}

/// An array of the result in `own/`, times a factor, without its first slices.
fn own(scratch: &Scratch, name: &str, factor: f32, skipped: usize) -> Volume {
    let mut grid: Grid = serde_json::from_value(scratch.json("own/summary.json")["grid"].clone()).unwrap();
    let array = scratch.array(&format!("own/{name}.npy"));
    let values = array.iter().skip(skipped * grid.shape[0] * grid.shape[1]).map(|gy| factor * gy).collect();
    grid.shape[2] -= skipped;
    grid.origin_mm[2] += skipped as f64 * grid.spacing_mm[2];
    Volume { grid, values }
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!(found.as_f64().is_some_and(|found| (found - expected).abs() <= tolerance), "{found}, not {expected}");
}

#[test]
fn the_plans_dose_is_found_converted_compared_and_held_to_limits() {
    let scratch = quick_patient("");
    scratch.run("--out own --set output.dose_to_water=true");
    assert!(scratch.json("own/summary.json")["reference"].is_null());
    // Ten fractions at an RBE of 1.1, and 1 % too high. An earlier result in the folder is no reference.
    let export = Export { dose_type: "EFFECTIVE", ..Export::new(own(&scratch, "dose_water", 11.0 * 1.01, 2)) };
    export.write(&scratch, "dicom/RD.Synthetic");
    scratch.copy(&scratch.path("own"), "dicom/earlier");

    let said = scratch.run("--out o");
    for part in ["divided by 10 fractions", "RBE of 1.1", "dose to water, by assumption", "Gamma    100.00 %"] {
        assert_has(&said, part);
    }
    let (summary, page) = (scratch.json("o/summary.json"), scratch.text("o/report.html"));
    let (found, low) = (&summary["reference"], 100.0 * (1.0 / 1.01 - 1.0));
    assert_near(&found["mean_percent"], low, 0.001);
    let target = found["structures"].as_array().unwrap().iter().find(|one| one["name"] == "Target").unwrap();
    for figure in ["mean", "d98", "d95", "d50", "d2"] {
        let theirs = target["reference"][format!("{figure}_gy")].as_f64().unwrap();
        assert_near(&target["lowbeam"][format!("{figure}_gy")], theirs / 1.01, 1e-4);
        let expected = low * theirs / found["maximum_gy"].as_f64().unwrap();
        assert_near(&target["difference"][format!("{figure}_percent")], expected, 0.01);
    }
    assert_near(&target["reference"]["mean_gy"], 2.0, 0.3);
    assert!(summary["limits_met"].is_null());
    for part in ["Check against the reference", "Structures against the reference", "by assumption", "<h2>Gamma"] {
        assert_has(&page, part);
    }
    assert!(!page.contains("Synthetic") && !summary.to_string().contains("Synthetic"));

    let limits =
        "[[reference.limit]]\ngamma_pass_percent = 95\n[[reference.limit]]\nstructure = 'target'\nd95_percent = 2";
    scratch.write("case.toml", scratch.text("case.toml") + limits);
    assert_has(&scratch.run("--out o"), "Limit    met: d95_percent of Target is -0.");
    assert_eq!(scratch.json("o/summary.json")["limits_met"], true);
    // Taken as physical, the same file is 10 % too high. The results are written all the same.
    let said = scratch.expect("run case.toml --device cpu --out missed --quiet --set reference.rbe=1", 3);
    for part in ["limit missed: gamma_pass_percent", "limit missed: d95_percent of Target", "set reference.rbe = 1.1"] {
        assert_has(&said, part);
    }
    assert_eq!(scratch.json("missed/summary.json")["limits_met"], false);
    assert_has(&scratch.text("missed/report.html"), "2 of 2 missed");
}

#[test]
fn doses_by_beam_are_added_though_their_grids_differ() {
    let scratch = quick_patient("[reference]\ndose_to = 'medium'\n");
    assert_has(&scratch.run("--out own --set output.per_beam=true"), "[reference] has no effect");
    for (beam, skipped) in [(1, 3), (2, 1)] {
        let export = Export::new(own(&scratch, &format!("dose_beam{beam}"), 1.0, skipped)).of_beam(beam);
        Export { summation: "BEAM_SESSION", ..export }.write(&scratch, &format!("dicom/doses/{beam}.dcm"));
    }
    scratch.run("--out o");
    let found = &scratch.json("o/summary.json")["reference"];
    assert_eq!(found["source"], "the sum of 2 RT Dose files, by beam");
    assert_near(&found["max_percent"], 0.0, 0.01);
}

#[test]
fn a_folders_doses_are_chosen_among_or_passed_over_with_the_reason() {
    let cube = Export::cube;
    let effective = || Export { dose_type: "EFFECTIVE", ..cube() };
    let other_plan = || Export { plan: "2.25.7".into(), ..cube() };
    let medium = |word| text(tags::DOSE_DEPOSITION_CALCULATION_MEDIUM, VR::CS, word);
    let model = sequence(tags::DOSE_CALCULATION_MODEL_SEQUENCE, vec![medium("DOSE_TO_WATER")]);
    let letd = || cube().with(text(tags::SERIES_DESCRIPTION, VR::LO, "Plan 1: LETd"));
    let mut far = cube();
    far.dose.grid.origin_mm[0] = 900.0;
    let usable = [
        (vec![other_plan(), effective()], "RBE of 1.1"),
        (vec![effective(), cube()], "is physical dose"),
        (vec![cube().of_beam(1), cube().of_beam(2), cube()], "an RT Dose of 3"),
        (vec![cube().of_beam(1), cube().of_beam(2), cube().of_beam(7), cube(), cube()], "the sum of 2"),
        (vec![Export { summation: "FRACTION_SESSION", ..cube() }], "is one fraction"),
        (vec![Export { units: "RELATIVE", ..cube() }, effective()], "RBE of 1.1"),
        (vec![Export { summation: "EVALUATION", ..cube() }, effective()], "RBE of 1.1"),
        (vec![letd(), effective()], "RBE of 1.1"),
        (vec![letd()], "perhaps no dose"),
        (vec![cube().with(medium("DOSE_TO_MEDIUM"))], "dose to medium, as the reference's file says"),
        (vec![cube().with(model)], "dose to water, as the reference's file says"),
    ];
    let unusable = [
        (vec![other_plan()], "refers to this plan"),
        (vec![cube(), cube()], "2 RT Dose files could be the plan's"),
        (vec![cube().of_beam(1)], "0 files hold beam 2"),
        (vec![cube().of_beam(1), cube().of_beam(1), cube().of_beam(2)], "2 files hold beam 1"),
        (vec![Export { units: "RELATIVE", ..cube() }], "no dose grid in Gy"),
        (vec![Export { dose_type: "ERROR", ..cube() }], "a dose difference"),
        (vec![Export { summation: "MULTI_PLAN", ..cube() }], "MULTI_PLAN"),
        (vec![Export { summation: "EVALUATION", ..cube() }], "name it with reference.path"),
        (vec![Export { dose_type: "CODED", ..cube() }], "DoseType CODED"),
        (vec![letd(), cube().of_beam(1)], "0 files hold beam 2"),
        (vec![Export { frame: "2.25.7".into(), ..cube() }], "another frame of reference"),
        (vec![far], "no dose within the CT"),
    ];
    let first_unusable = usable.len();
    for (i, (exports, expected)) in usable.into_iter().chain(unusable).enumerate() {
        let scratch = quick_patient("");
        exports.iter().enumerate().for_each(|(i, export)| export.write(&scratch, &format!("dicom/RD{i}.dcm")));
        let said = scratch.succeed("check case.toml");
        assert_has(&said, expected);
        assert_eq!(said.contains("warning: the dose is not compared"), i >= first_unusable, "{said}");
        if i >= first_unusable {
            // A script that relies on limits must not pass for want of a dose.
            assert_has(&scratch.fail("check case.toml --set reference.limit.mean_percent=3"), expected);
        }
    }
}

#[test]
fn one_fraction_group_is_not_checked_against_the_whole_plan() {
    let (scratch, command) = (quick_patient(""), "check case.toml --set plan.fraction_group=1");
    Export::cube().write(&scratch, "dicom/RD.dcm");
    assert_has(&scratch.succeed(command), "not compared with an RT Dose: the plan's RT Dose holds all fraction groups");
    for beam in [1, 2] {
        Export::cube().of_beam(beam).write(&scratch, &format!("dicom/RD{beam}.dcm"));
    }
    assert_has(&scratch.succeed(command), "the sum of 2");
}

#[test]
fn a_named_dose_need_not_say_that_it_is_the_plans() {
    let scratch = quick_patient("");
    for summation in ["EVALUATION", "OTHER", "RECORD", ""] {
        Export { summation, ..Export::cube() }.write(&scratch, "RD.dcm");
        assert_has(&scratch.succeed("check case.toml --reference RD.dcm"), "one fraction, by assumption");
    }
    Export { summation: "CONTROL_POINT", ..Export::cube() }.write(&scratch, "RD.dcm");
    assert_has(&scratch.fail("check case.toml --reference RD.dcm"), "by plan or by beam");
}

#[test]
fn a_damaged_dose_stops_only_a_run_that_asks_for_it() {
    let scratch = quick_patient("");
    Export::cube().write(&scratch, "dicom/RD.dcm");
    let whole = std::fs::read(scratch.path("dicom/RD.dcm")).unwrap();
    scratch.write("dicom/RD.dcm", &whole[..whole.len() - 50]);
    assert_has(&scratch.succeed("check case.toml"), "warning: the dose is not compared");
    assert_has(&scratch.fail("check case.toml --reference dicom/RD.dcm"), "RD.dcm");
    assert!(!scratch.succeed("check case.toml --set reference.path=").contains("not compared"));
}

#[test]
fn bad_keys_are_refused_by_name() {
    let scratch = quick_patient("");
    assert_has(&scratch.fail("check case.toml --set reference.limit.mean_percent=3"), "give reference.path");
    Export::cube().write(&scratch, "dicom/RD.dcm");
    for (setting, expected) in [
        ("path=nowhere.dcm", "nowhere.dcm"),
        ("path=dicom/plan.dcm", "is no RT Dose"),
        ("fractions=0", "reference.fractions"),
        ("rbe=nan", "reference.rbe"),
        ("dose_to=air", "water"),
        ("distance_mm=0", "reference.distance_mm"),
        ("limit.d98_percent=2", "needs the key structure"),
        ("limit.structure=Target", "limits nothing"),
        ("limit=[{structure='Tagret',d2_percent=1}]", "did you mean Target?"),
    ] {
        assert_has(&scratch.fail(&format!("check case.toml --set reference.{setting}")), expected);
    }
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn a_raystation_dose_follows_the_isocentre_onto_a_phantom() {
    let scratch = Scratch::new();
    let case = PathBuf::from(std::env::var_os("LOWBEAM_DATA").unwrap()).join("clinical/slab/plan06/case.toml");
    let mut command = scratch.command("run --device cpu --out o --set solver.accuracy=fast");
    assert!(command.arg(case).output().unwrap().status.success());
    let found = &scratch.json("o/summary.json")["reference"];
    assert_near(&found["shift_mm"][1], 43.7 + 55.0, 1e-6);
    assert_near(&found["rbe"], 1.1, 0.0);
    assert_near(&found["mean_percent"], 0.0, 4.0);
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn the_head_plans_report_with_every_map_is_under_15_mb() {
    let scratch = Scratch::new();
    let head = PathBuf::from(std::env::var_os("LOWBEAM_DATA").unwrap()).join("clinical/head");
    let mut command = scratch.command("run --device cpu --out o --set solver.accuracy=fast --set output.rbe=mcnamara");
    command.arg(head.join("case.toml")).arg("--reference").arg(head.join("mcsquare/icru37.dose.mha"));
    assert!(command.output().unwrap().status.success());
    let page = scratch.text("o/report.html");
    assert_eq!(page.matches("name=\"map\"").count(), 7);
    assert!(page.len() < 15_000_000, "{} bytes", page.len());
}

#[test]
fn every_rt_dose_written_has_a_standard_summation_type_and_a_plan() {
    let (beams, planned) = (Scratch::with_case(crate::support::SMALL), quick_patient(""));
    for scratch in [beams, planned] {
        scratch.run(
            "--out o --set output.formats=dicom --set output.per_beam=true --set robustness.scenario.range_percent=3",
        );
        let names: Vec<_> = scratch.list("o").into_iter().filter(|name| name.ends_with(".dcm")).collect();
        assert!(names.len() >= 4, "{names:?}");
        for name in names {
            let file = dicom_object::open_file(scratch.path("o").join(&name)).unwrap();
            let summation = file.element(tags::DOSE_SUMMATION_TYPE).unwrap().to_str().unwrap();
            assert_eq!(summation, if name.contains("beam") { "BEAM_SESSION" } else { "FRACTION_SESSION" });
            let plan = file.value_at((tags::REFERENCED_RT_PLAN_SEQUENCE, tags::REFERENCED_SOP_INSTANCE_UID)).unwrap();
            let is_planned =
                scratch.path("dicom").exists() && !["dose_min.dcm", "dose_max.dcm"].contains(&name.as_str());
            assert_eq!(plan.to_str().unwrap() == Export::cube().plan, is_planned, "{name}");
        }
    }
}
