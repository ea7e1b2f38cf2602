//! The synthetic patient, from its DICOM folder to the files of the result.

use std::fs;

use crate::support::{Scratch, assert_has, source};

/// The patient's folder under a telling name, and a case that names it.
fn patient(more_keys: &str) -> Scratch {
    let keys = "[ct]\npath = 'Synthetic-0001'\n[plan]\npath = 'Synthetic-0001'\nbeam_model = 'beam-model.txt'\n";
    let scratch = Scratch::with_case(&format!("{keys}{more_keys}"));
    scratch.copy(&source("assets/patient/dicom"), "Synthetic-0001");
    scratch.write("beam-model.txt", fs::read(source("assets/patient/beam-model.txt")).unwrap());
    scratch
}

fn figure(table: &str, row_start: &str, column: &str) -> f64 {
    let column = table.lines().next().unwrap().split(',').position(|name| name == column).unwrap();
    table.lines().find(|row| row.starts_with(row_start)).unwrap().split(',').nth(column).unwrap().parse().unwrap()
}

#[test]
fn a_dicom_folder_gives_the_planned_dose_and_names_no_patient() {
    let scratch = patient("");
    scratch.succeed(
        "run Synthetic-0001 --beam-model beam-model.txt --device cpu --out o --set solver.accuracy=fast \
         --set output.rbe=1.1 --set robustness.scenario.shift_mm=[0,0,10]",
    );
    // The weights come from an analytic pencil beam that knows nothing of this solver.
    let mean = figure(&scratch.text("o/dvh_figures.csv"), "\"Target\"", "mean_gy_rbe");
    assert!((mean / 2.0 - 1.0).abs() < 0.06, "{mean}");
    let scenarios = scratch.text("o/dvh_scenarios.csv");
    let [nominal, shifted] = ["0,\"Target\"", "1,\"Target\""].map(|row| figure(&scenarios, row, "d98_gy_rbe"));
    assert!(shifted < 0.9 * nominal, "{shifted} and {nominal}");

    let summary = scratch.json("o/summary.json");
    assert_eq!(summary["grid"]["spacing_mm"], serde_json::json!([2.0, 2.0, 2.0]));
    assert_eq!(summary["fractions"], 10);
    assert_has(&scratch.text("o/report.html"), "Brainstem");
    let names = scratch.list("o");
    assert!(
        ["dose.dcm", "dose.mha", "letd.mha", "letd.npy", "dvh.csv"].iter().all(|&name| names.contains(&name.into()))
    );
    for name in names {
        let text = String::from_utf8_lossy(&fs::read(scratch.path("o").join(&name)).unwrap()).to_lowercase();
        assert_eq!(text.contains("synthetic"), name.ends_with(".dcm"), "{name}");
    }
}

#[test]
fn overrides_and_calibrations_reach_the_medium() {
    let scratch = patient("[[structures.override]]\nname = 'target'\nhu = 2000\n");
    assert_has(&scratch.succeed("check case.toml"), "to 2.201 g/cm³");
    assert_has(&scratch.fail("check case.toml --set structures.override.name=Tagret"), "did you mean Target?");
    assert_has(&scratch.fail("check case.toml --set structures.path="), "has no structures");
    scratch.write("scanner.csv", "hu,density\n-1024,0.005\n0,1\n3071,3\n");
    scratch.write("case.toml", scratch.text("case.toml").replace("[plan]", "calibration = 'scanner.csv'\n[plan]"));
    assert_has(&scratch.succeed("check case.toml"), "of 0.0283 to");
}

#[test]
fn a_plan_goes_on_a_phantom_if_it_is_aimed_at_it() {
    let scratch = patient("");
    let text = scratch
        .text("case.toml")
        .replace("[ct]\npath = 'Synthetic-0001'", "[phantom]\nsize_mm = 100\nvoxel_mm = 4\nhu = 0");
    scratch.write("case.toml", text);
    assert_has(&scratch.succeed("check case.toml --set plan.isocenter_mm=[50,50,50]"), "through (50, 50, 50) mm");
    assert_has(&scratch.fail("check case.toml --set plan.isocenter_mm=[50,50,500]"), "beam 1 of the plan misses");
}
